"""The cost of the core in a few milliseconds, where Yosys takes minutes."""

from collections.abc import Iterable

from fadeloop.firmware.boards import BOARDS
from fadeloop.hdl.chain import Chain
from fadeloop.hdl.core import Core
from fadeloop.hdl.lib.cost import Cost
from fadeloop.systems.modem import Modem


def estimate(modem: Modem) -> Cost:
    """Of the whole core, or of the receiver alone if the scenario can have no core."""
    return _total(by_block(modem).values())


def known_part(modem: Modem) -> Cost:
    """Of the blocks that state a cost, which are all that a search can make smaller."""
    return _total(each for each in by_block(modem).values() if each.known)


def by_block(modem: Modem) -> dict[str, Cost]:
    """Under the names of the stages."""
    return Core(modem).costs if modem.transmitter else Chain(modem.receiver).costs


def area(cost: Cost) -> float:
    """In LUTs. A DSP or a block RAM is worth the LUTs that a Pluto's XC7Z010 has for each."""
    part = BOARDS["pluto"].capacity
    return cost.lut + part.lut / part.dsp * cost.dsp + part.lut / part.bram36 * cost.bram36


def _total(costs: Iterable[Cost]) -> Cost:
    total = sum(costs, Cost())
    return Cost(round(total.lut), total.dsp, total.bram36) if total.known else total
