"""Where a tester's stretches run: in the golden model, in Verilator, or in a radio."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import count
from typing import TYPE_CHECKING, Protocol

from fadeloop.core.stretches import Counts
from fadeloop.errors import FadeloopError, InputError
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import Backend, Scenario
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.systems.tester.golden import Setting, Tester

if TYPE_CHECKING:
    from fadeloop.hdl.core.tester import TesterCore
    from fadeloop.radio.device import Device

_POLL_S = 0.002
_EMULATOR_CLOCKS = 1500  # the fewest that it gives the core while a register is read


class Runner(Protocol):
    def stretches(self, setting: Setting, first: int) -> Generator[Counts, None, None]:
        """The counts of each stretch from that one on, until it is closed."""


@contextmanager
def opened(backend: Backend, tester: Tester, workers: Workers, uri: str | None) -> Iterator[Runner]:
    """The hardware's modules are imported only for a back end that has hardware."""
    if backend == "fixed":
        yield _Golden(tester, workers)
        return
    from fadeloop.hdl.core.tester import TesterCore
    from fadeloop.testbench.tester import CLOCK_HZ, SimulatedTester, TesterHost

    core = TesterCore(tester.modem)
    if backend == "rtl":
        with closing(SimulatedTester(core)) as simulated:
            yield simulated.host
        return
    from fadeloop.radio.device import Device

    def sleep() -> int:
        time.sleep(_POLL_S)
        return round(_POLL_S * CLOCK_HZ)

    assert uri
    with closing(Device(uri)) as device:
        _identify(device, core)
        idle = (lambda: _EMULATOR_CLOCKS) if device.is_emulator else sleep
        yield TesterHost(core, device.mailbox, idle)


def _identify(device: "Device", core: "TesterCore") -> None:
    """Refuse a radio that holds anything but this tester."""
    from fadeloop.hdl.core.tester import TesterCore
    from fadeloop.radio.identity import tester_configuration

    build = "`fadeloop pluto build --set hardware.bert=true`"
    if (found := tester_configuration(device, build)) == core.configuration:
        return
    link = core.tester.modem.link
    for name in link.estimators("fixed"):
        with suppress(InputError):  # these settings do not suit that estimator
            if found == TesterCore(modem_of(link, name)).configuration:
                raise FadeloopError(
                    f"{device.uri} holds this scenario's tester for {name}; use --estimator {name}"
                )
    raise FadeloopError(
        f"{device.uri} holds a tester for another modem or profile (configuration 0x{found:08x}); "
        f"use the scenario and the --set options that it was built with, or run {build}"
    )


class _Golden:
    def __init__(self, tester: Tester, workers: Workers) -> None:
        scenario, self._workers = tester.modem.link.scenario, workers
        self._recipe = _Recipe(scenario.identity, tester.modem.estimator, scenario)

    def stretches(self, setting: Setting, first: int) -> Generator[Counts, None, None]:
        counts = partial(_counts, self._recipe, setting)
        yield from self._workers.map(counts, count(first), fewest=1)


@dataclass(frozen=True)
class _Recipe:
    identity: str
    """Stands for the scenario, which is slow to compare."""
    estimator: str
    scenario: Scenario = field(compare=False)


@lru_cache(maxsize=1)
def _tester(recipe: _Recipe) -> Tester:
    return Tester(modem_of(link_of(recipe.scenario), recipe.estimator))


def _counts(recipe: _Recipe, setting: Setting, number: int) -> Counts:
    return _tester(recipe).replay(setting, number).counts
