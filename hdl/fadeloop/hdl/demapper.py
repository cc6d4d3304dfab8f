"""Hard decisions."""

from dataclasses import replace
from typing import Any

from amaranth import Cat, Module, Signal

from fadeloop.fixed.blocks import demapper as model
from fadeloop.hdl.arithmetic import limited
from fadeloop.hdl.component import BlockComponent
from fadeloop.hdl.pipeline import Pipeline


class Demapper(BlockComponent):
    """One axis a clock, one clock late. The thresholds are the even integers."""

    def __init__(self, block: model.Demapper) -> None:
        self._block = block
        super().__init__(block)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, advance, soft = self._block, Signal(), self.i.payload.value
        levels = replace(block.soft, bits=block.qam.bits_per_axis, overflow="saturate")
        level = limited(soft.shift_right(block.soft.fraction_bits + 1), levels)
        index = Cat(level[:-1], ~level[-1])
        m.d.comb += self.i.ready.eq(advance)
        p = Pipeline(m, advance, valid=self.i.valid)
        p.clock(soft=soft, label=index ^ index[1:])
        p.drive(self.o, ("soft", "label"))
        return m
