"""Which core a board holds, and starting it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from fadeloop.errors import FadeloopError, InputError
from fadeloop.hdl.ad936x import block_wrapper, mailbox
from fadeloop.hdl.core import Accessor, Core, registers, tester
from fadeloop.radio.device import Device
from fadeloop.radio.setup import Setup
from fadeloop.scenario.loading import built_in_names, load_scenario
from fadeloop.systems.link import Link
from fadeloop.systems.modem import CoreModem
from fadeloop.systems.registry import core_modem_of, has_core, link_of

_REBUILD = "build one with `fadeloop pluto build` and load it"


def holds_a_block(device: Device) -> bool:
    """Whether its bitstream is one of `pluto build --block`, or of a system with no core."""
    return (
        device.mailbox.version == mailbox.VERSION and _constants(device)["id"] == block_wrapper.ID
    )


def configuration(device: Device) -> int:
    """The hash of what its core was built for. Refuses a board that has none that we can drive."""
    if (version := device.mailbox.version) is None:
        raise FadeloopError(
            f"{device.uri} has a stock bitstream, or another with no fadeloop core; {_REBUILD}, "
            "or give `fadeloop run` --raw. `fadeloop pluto selftest` says what it can do as it is"
        )
    if holds_a_block(device):
        raise FadeloopError(f"{device.uri} holds a block between its DMAs, not a core; {_REBUILD}")
    if _constants(device)["id"] == tester.ID:
        raise FadeloopError(
            f"{device.uri} holds a BER tester, which only `fadeloop bert` can use; for an ordinary "
            f"core, {_REBUILD}"
        )
    core, ours = _constants(device), (registers.ID, registers.VERSION)
    if version != mailbox.VERSION or (core["id"], core["version"]) != ours:
        raise FadeloopError(f"{device.uri} holds a core of another fadeloop version; {_REBUILD}")
    return core["configuration"]


def block_configuration(device: Device, build: str) -> int:
    """The same for a board that must hold a block. `build` is the command that would make it."""
    way_out = f"build the design with `{build}` and load it"
    if device.mailbox.version is None:
        raise FadeloopError(f"{device.uri} has a stock bitstream, or another's; {way_out}")
    if not holds_a_block(device):
        raise FadeloopError(f"{device.uri} holds a modem's core, not a block; {way_out}")
    if (constants := _constants(device))["version"] != block_wrapper.VERSION:
        raise FadeloopError(f"{device.uri} holds a block of another fadeloop version; {way_out}")
    return constants["configuration"]


def tester_configuration(device: Device, build: str) -> int:
    """The same for a board that must hold a BER tester."""
    way_out = f"build one with {build} and load it"
    if device.mailbox.version is None or (constants := _constants(device))["id"] != tester.ID:
        raise FadeloopError(f"{device.uri} holds no BER tester; {way_out}")
    if (device.mailbox.version, constants["version"]) != (mailbox.VERSION, registers.VERSION):
        raise FadeloopError(f"{device.uri} holds a tester of another fadeloop version; {way_out}")
    return constants["configuration"]


def matching(found: int, link: Link, estimators: Iterable[str]) -> CoreModem | None:
    for estimator in estimators:
        with suppress(InputError):  # these settings do not suit that estimator
            modem = core_modem_of(link, estimator)
            if found == Core(modem).configuration:
                return modem
    return None


def among_built_ins(found: int) -> tuple[str, str] | None:
    """A scenario and an estimator. Scenarios that differ only in their channel share a core."""
    for name, link in _built_in_links():
        if modem := matching(found, link, link.estimators("fixed")):
            return name, modem.estimator
    return None


def held_core(device: Device, link: Link, estimators: Sequence[str]) -> CoreModem:
    """The model of the board's core, which must be this link's, with one of these estimators."""
    found = configuration(device)
    if modem := matching(found, link, estimators):
        return modem
    others = (name for name in link.estimators("fixed") if name not in estimators)
    if modem := matching(found, link, others):
        raise another_estimator(device, modem.estimator, estimators)
    raise another_scenario(device, found, among_built_ins(found))


def another_estimator(device: Device, held: str, wanted: Sequence[str]) -> FadeloopError:
    return FadeloopError(
        f"{device.uri} holds this scenario's core for {held}, not for {' or '.join(wanted)}; "
        f"use --estimator {held}, or {_REBUILD}"
    )


def another_scenario(device: Device, found: int, known: tuple[str, str] | None) -> FadeloopError:
    what = " with ".join(known) if known else f"configuration 0x{found:08x}"
    use = "that" if known else "the file and --set options that it was built with"
    return FadeloopError(
        f"{device.uri} holds a core for another scenario ({what}); use {use}, or for this "
        f"scenario {_REBUILD}"
    )


def configured_core(setup: Setup, modem: CoreModem) -> Accessor:
    """The core, stopped, with the scenario's frame length, threshold and tuning."""
    box, design = setup.device.mailbox, Core(modem)
    core = Accessor(design.registers, box.read, box.write)
    setup.on_leaving(core.switch)
    setup.on_leaving(box.route)
    core.switch()
    for name, setting in (design.receiver.registers | design.transmitter.registers).items():
        core[name] = setting.value
        if (read := core[name]) != setting.value:
            raise FadeloopError(
                f"the core's {name} register reads {read} after {setting.value} was written; "
                f"close any other program that is using {setup.device.uri}"
            )
    return core


def _constants(device: Device) -> Accessor:
    """Every design has its id, version and configuration at the same addresses."""
    return Accessor(registers.RegisterMap({}, 0), device.mailbox.read, device.mailbox.write)


def _built_in_links() -> Iterator[tuple[str, Link]]:
    # Backwards, so that a shared core is named after the default, fbmc-eva, and not fbmc-awgn.
    for name in reversed(built_in_names()):
        if has_core(scenario := load_scenario(name)):
            yield name, link_of(scenario)
