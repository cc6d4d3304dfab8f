"""The cost of the core in a few milliseconds, where Yosys takes minutes."""

from fadeloop.firmware.boards import BOARDS
from fadeloop.hdl.chain import Chain
from fadeloop.hdl.lib.cost import Cost
from fadeloop.systems.modem import Modem
from fadeloop.testbench.designs import core


def estimate(modem: Modem) -> Cost:
    """Of the whole core, or of the receiver alone if the scenario can have no core."""
    total = sum(by_block(modem).values(), Cost())
    return Cost(round(total.lut), total.dsp, total.bram36)


def by_block(modem: Modem) -> dict[str, Cost]:
    """Under the names of the stages."""
    return core(modem).costs if modem.transmitter else Chain(modem.receiver).costs


def area(cost: Cost) -> float:
    """In LUTs. A DSP or a block RAM is worth the LUTs that a Pluto's XC7Z010 has for each."""
    part = BOARDS["pluto"].capacity
    return cost.lut + part.lut / part.dsp * cost.dsp + part.lut / part.bram36 * cost.bram36
