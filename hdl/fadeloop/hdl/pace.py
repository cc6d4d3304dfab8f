"""Whether a modem's blocks keep to `hardware.clocks_per_sample`."""

import math
import sys
from weakref import WeakKeyDictionary

from fadeloop.blocks.auxiliary import Auxiliary
from fadeloop.blocks.chain import Chain, Stage
from fadeloop.blocks.encoder import CodeBlock
from fadeloop.blocks.frequency_tracking import FrequencyTracking
from fadeloop.blocks.interleaver import Permutation
from fadeloop.blocks.llr import Llr
from fadeloop.blocks.matrix_filter import MatrixFilter
from fadeloop.blocks.packets import PacketBlock
from fadeloop.blocks.tracking import Tracking
from fadeloop.blocks.window_finder import WindowFinder
from fadeloop.errors import InputError
from fadeloop.hdl.base import component
from fadeloop.hdl.core.sharing import shared_stages
from fadeloop.hdl.waiting import ASSUMED_LATENCY, loads
from fadeloop.systems.modem import Modem

_SET_BY_THE_LINK = (
    *(Tracking, FrequencyTracking, MatrixFilter, WindowFinder, Auxiliary),
    *(Llr, Permutation, CodeBlock, PacketBlock),
)
"""Few subcarriers, dense pilots or a fast code can make these miss the default rate."""

_LOADS: WeakKeyDictionary[Chain, dict[str, float | None]] = WeakKeyDictionary()


def stage_loads(modem: Modem, chain: Chain) -> dict[str, float | None]:
    """The clocks a sample that each stage of the receiver or the transmitter needs.

    A stage in Verilog that states no rate has None, and is named in a warning.
    """
    if not (rates := modem.rates(chain)):
        return {}
    if chain not in _LOADS:
        parts = {stage.name: component(stage.block) for stage in chain.stages}
        _LOADS[chain] = loads(chain, parts, rates)
        for name in (name for name, load in _LOADS[chain].items() if load is None):
            print(
                f"The stage {name} states no clocks_per_sample, and could not be measured. It is "
                f"taken to keep up, with a latency of {ASSUMED_LATENCY} clocks at most; if it does "
                "not, the core will count overflows.",
                file=sys.stderr,
            )
    return _LOADS[chain]


def check_pace(modem: Modem, *, transmits: bool = True) -> None:
    """Refuse a stage that is too slow.

    A scenario that leaves the rate at its default may still be built where the link's own sizes
    make it slower. `shortfall` then says so.
    """
    late = _too_slow(modem, transmits)
    hardware = modem.link.scenario.hardware  # type: ignore[attr-defined]
    is_default = late and modem.clocks_per_sample == type(hardware)().clocks_per_sample
    for stage, load in late:
        if not (is_default and isinstance(stage.block, _SET_BY_THE_LINK)):
            is_own = any(each.name == stage.name for each in modem.own_stages)
            raise InputError(
                f"the stage {stage.name} needs {_rounded_up(load):g} clocks a sample, and "
                f"hardware.clocks_per_sample is {modem.clocks_per_sample:g}; "
                f"{'make it faster, or ' if is_own else ''}"
                f"set hardware.clocks_per_sample={_rounded_up(late[0][1]):g} or more"
            )


def shortfall(modem: Modem) -> str | None:
    """A line on the slowest stage, if that misses the rate."""
    for stage, load in _too_slow(modem, transmits=True):
        return (
            f"The stage {stage.name} needs {_rounded_up(load):g} clocks a sample, and so this "
            f"design misses hardware.clocks_per_sample ({modem.clocks_per_sample:g})."
        )
    return None


def fastest_pace(modem: Modem) -> float:
    """The clocks a sample that the slowest stage of either chain needs."""
    return max((load for _, load in _loads(modem, transmits=True)), default=0)


def _too_slow(modem: Modem, transmits: bool) -> list[tuple[Stage, float]]:
    """The slowest first."""
    late = (
        each for each in _loads(modem, transmits) if round(each[1], 6) > modem.clocks_per_sample
    )
    return sorted(late, key=lambda each: -each[1])


def _loads(modem: Modem, transmits: bool) -> list[tuple[Stage, float]]:
    """A stage that the two chains of a core share does the work of both."""
    stages: list[tuple[Stage, float]] = []
    for chain in filter(None, (modem.receiver, modem.transmitter if transmits else None)):
        found = stage_loads(modem, chain)
        stages += [(stage, found.get(stage.name) or 0) for stage in chain.stages]
    if transmits and modem.transmitter:
        shared = shared_stages(modem.receiver, modem.transmitter)
        both = sum(load for stage, load in stages if any(stage is each for each in shared))
        stages += [(stage, both) for stage in shared[:1]]
    return stages


def _rounded_up(clocks: float) -> float:
    return math.ceil(round(100 * clocks, 4)) / 100
