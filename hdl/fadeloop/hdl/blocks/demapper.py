"""Hard decisions."""

from dataclasses import replace
from typing import Any

from amaranth import Cat, Module, Signal

from fadeloop.blocks import demapper as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import limited
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.pipeline import Pipeline


class Demapper(Component[model.Demapper]):
    """One axis a clock, one clock late. The thresholds are the even integers."""

    steady = True
    clocks_per_sample = 1
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        return 1

    @property
    def cost(self) -> Cost:
        return Cost(lut=4 * self.block.qam.bits_per_axis)

    @property
    def constants(self) -> tuple[Any, ...]:
        return (1,)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, soft = self.block, self.i.payload.value
        advance = Signal()
        levels = replace(block.soft, bits=block.qam.bits_per_axis, overflow="saturate")
        level = limited(soft.shift_right(block.soft.fraction_bits + 1), levels)
        index = Cat(level[:-1], ~level[-1])
        m.d.comb += self.i.ready.eq(advance)
        p = Pipeline(m, advance, valid=self.i.valid)
        p.clock(soft=soft, label=index ^ index[1:])
        p.drive(self.o, ("soft", "label"))
        return m
