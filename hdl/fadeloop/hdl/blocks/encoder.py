"""The convolutional encoder."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from amaranth import Cat, Module, Mux, Signal, Value

from fadeloop.blocks import encoder as model
from fadeloop.fec.convolutional import GENERATORS, TAIL_BITS
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import Pipeline


class CodedBit(NamedTuple):
    """Where a coded bit stands in its packet."""

    step: Value
    is_second: Value
    """It is the second generator's."""
    begins_step: Value
    ends_step: Value


def coded_bit(m: Module, block: model.CodeBlock, moves: Value) -> CodedBit:
    """Follow the puncturing, which begins afresh with each packet."""
    steps, generators = np.divmod(np.flatnonzero(block.puncturing), 2)
    place = Signal(len(steps), init=1, name="puncturing")

    def among(marks: Any) -> Value:
        return Cat(place[i] for i in np.flatnonzero(marks).tolist()).any()

    ends = among(np.diff(steps, append=-1))
    step, last = counter(m, "step", block.steps, moves & ends)
    with m.If(moves):
        m.d.sync += place.eq(Mux(ends & last, 1, place.rotate_left(1)))
    return CodedBit(step, among(generators), among(np.diff(steps, prepend=-1)), ends)


class ConvolutionalEncoder(Component[model.ConvolutionalEncoder]):
    """One coded bit a clock."""

    steady = True
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        return 0

    @cached_property
    def clocks_per_sample(self) -> float:
        return self.block.coded_bits / self.block.bits

    @property
    def cost(self) -> Cost:
        return Cost(lut=15 + 2 * self.block.steps.bit_length())

    @property
    def constants(self) -> tuple[Any, ...]:
        return 2, self.block.bits, self.block.puncturing

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        advance = Signal()
        moves = Signal()
        in_tail = Signal()
        state = Signal(TAIL_BITS)
        at = coded_bit(m, self.block, moves)
        valid = self.i.valid | in_tail
        m.d.comb += [moves.eq(advance & valid), self.i.ready.eq(advance & at.ends_step & ~in_tail)]
        window = Cat(state, self.i.payload.bit & ~in_tail)
        with m.If(moves & at.ends_step):
            m.d.sync += state.eq(window[1:])
            with m.If(at.step.matches(self.block.bits - 1, self.block.steps - 1)):
                m.d.sync += in_tail.eq(~in_tail)
        first, second = ((window & generator).xor() for generator in GENERATORS)
        p = Pipeline(m, advance, valid=valid)
        p.clock(bit=Mux(at.is_second, second, first))
        p.drive(self.o, ("bit",))
        return m
