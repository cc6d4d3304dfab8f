"""DC removal."""

from typing import Any

from amaranth import Module, Signal, signed

from fadeloop.fixed.blocks import synchroniser as model
from fadeloop.hdl.component import BlockComponent
from fadeloop.hdl.pipeline import PARTS, Pipeline


class DcBlocker(BlockComponent):
    """A sample a clock, one clock late."""

    def __init__(self, block: model.DcBlocker) -> None:
        self._block = block
        super().__init__(block)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, advance = self._block, Signal()
        m.d.comb += self.i.ready.eq(advance)
        centred = {}
        for part in PARTS:
            total = Signal(signed(block.input.bits + block.shift), name=f"{part}_total")
            centred[part] = self.i.payload[part] - total.shift_right(block.shift)
            with m.If(advance & self.i.valid):
                m.d.sync += total.eq(total + centred[part])
        p = Pipeline(m, advance, valid=self.i.valid)
        p.clock(**centred)
        p.drive(self.o)
        return m
