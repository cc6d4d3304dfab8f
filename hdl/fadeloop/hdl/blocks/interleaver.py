"""The interleaver and its inverse."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal

from fadeloop.blocks import interleaver as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost, column_buffer
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.storage import ColumnBuffer


class Permutation(Component[model.Permutation]):
    """Stores one packet while it reads the one before, a bit or an LLR a clock."""

    passes_ready = False
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        return self.block.walk.taken + self.block.walk.reads_a_beat + 1

    @cached_property
    def clocks_per_sample(self) -> float:
        walk = self.block.walk
        return ColumnBuffer.clocks(walk.taken, walk.reads, stages=0) / walk.taken

    @property
    def cost(self) -> Cost:
        walk, width = self.block.walk, self.block.inputs["i"].bits
        return column_buffer(width, walk.taken) + Cost(lut=15 + 6 * walk.taken.bit_length())

    @property
    def constants(self) -> tuple[Any, ...]:
        return 2, *self.block.walk

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        (taken, reads, stride, reads_a_beat), size = self.block.walk, self.block.interleaving.size
        advance = Signal()
        place = Signal(range(size))
        buffer = ColumnBuffer(m, self.i, taken)
        moves = advance & buffer.ready
        _, last = counter(m, "read", reads, moves)
        _, ends_beat = counter(m, "in_beat", reads_a_beat, moves)
        with m.If(moves):
            following = place + Mux(place < size - stride, stride, stride - size)
            m.d.sync += place.eq(Mux(last, 0, following))

        p = buffer.begin(advance, last)
        buffer.read(p, "stored", place)
        p.clock(exists=place < taken if taken < size else Const(1), ends_beat=ends_beat)
        value, valid = Mux(p["exists"], p["stored"].as_value(), 0), p["valid"]
        beat = Signal(self.block.outputs["o"].bits, reset_less=True)
        with m.If(advance & valid):
            m.d.sync += beat.eq(Cat(value, beat))
        p.clock(valid=valid & p["ends_beat"])
        p.add(beat=beat)
        p.drive(self.o, ("beat",))
        return m
