"""The cost of the hardware: by a model in milliseconds, or by Yosys in minutes."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

from fadeloop.firmware.boards import BOARDS
from fadeloop.hdl.chain import Chain
from fadeloop.hdl.core import Core
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.savings import RESOURCES
from fadeloop.hdl.verilog import VerilogModule
from fadeloop.synthesis import xilinx
from fadeloop.systems.modem import Modem
from fadeloop.testbench import designs


def estimate(modem: Modem) -> Cost:
    """Of the whole core, or of the receiver alone if the scenario can have no core."""
    return _total(by_block(modem).values())


def known_part(modem: Modem) -> Cost:
    """Of the blocks that state a cost, which are all that a search can make smaller."""
    return _total(each for each in by_block(modem).values() if each.known)


@lru_cache(maxsize=32)
def by_block(modem: Modem) -> dict[str, Cost]:
    """Under the names of the stages."""
    return Core(modem).costs if modem.transmitter else Chain(modem.receiver).costs


def synthesised(modem: Modem) -> Cost:
    """By Yosys. The board wrapper is left out, since a long `soft` leaves some designs none."""
    design: VerilogModule = designs.core(modem) if modem.transmitter else designs.whole(modem)
    total = xilinx.synthesise(design.verilog, design.module).total
    return Cost(total.lut, total.dsp, total.bram36)


def area(figures: Mapping[str, float]) -> float:
    """In LUTs. A DSP or a block RAM is worth the LUTs that a Pluto's XC7Z010 has for each."""
    part = BOARDS["pluto"].capacity
    return sum(figures[key] * part.lut / getattr(part, key) for key in RESOURCES)


def _total(costs: Iterable[Cost]) -> Cost:
    total = sum(costs, Cost())
    return Cost(round(total.lut), total.dsp, total.bram36) if total.known else total
