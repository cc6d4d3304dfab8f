"""Some of the resource elements of a grid."""

from functools import cached_property
from typing import Any

import numpy as np
from amaranth import Array, Module, Signal, Value
from amaranth.lib.memory import Memory

from fadeloop.blocks import selector as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import Pipeline


class Selector(Component[model.Selector]):
    """Takes an element a clock. A table has a bit for each subcarrier and each kind of row."""

    clocks_per_sample = 1

    def __init__(self, block: model.Selector) -> None:
        super().__init__(block)
        self._kinds, self._kind_of_row = np.unique(block.kept, axis=0, return_inverse=True)

    @property
    def latency(self) -> int:
        return int(self.block.kept.argmax()) + 4

    @cached_property
    def lookahead_beats(self) -> float:
        kept = self.block.kept
        return int(np.flatnonzero(kept)[-1]) + 1 - kept.size

    @property
    def cost(self) -> Cost:
        return Cost(lut=25 + 2 * self.block.output.bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        return 3, self.block.kept, self.block.output

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, kinds = self.block, self._kinds
        advance = Signal()
        m.d.comb += self.i.ready.eq(advance)
        taken = advance & self.i.valid
        carrier, last_carrier = counter(m, "carrier", kinds.shape[1], taken)
        row, _ = counter(m, "row", len(block.kept), taken & last_carrier)

        p = Pipeline(m, advance, valid=self.i.valid)
        p.add(real=self.i.payload.real, imag=self.i.payload.imag)
        entries = (1 << np.arange(len(kinds))) @ kinds
        # A comb repeats, so its table comes to a few LUTs, and block RAM is scarce here.
        m.submodules.masks = masks = Memory(
            shape=len(kinds),
            depth=len(entries),
            init=entries.tolist(),
            attrs={"rom_style": "logic"},
        )
        p.read("kept", masks, carrier)
        p.clock(kind=Value.cast(Array((1 << self._kind_of_row).tolist())[row]))
        p.clock(valid=p["valid"] & (p["kept"] & p["kind"]).any())
        p.quantize(block.input.fraction_bits, block.output)
        p.drive(self.o)
        m.d.sync += self.saturated.eq(p.saturated)
        return m
