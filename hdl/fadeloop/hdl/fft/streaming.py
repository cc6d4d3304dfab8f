"""Radix 2^2 with single-path delay feedback: every stage has hardware of its own."""

from dataclasses import dataclass
from typing import Any

from amaranth import Const, Module, Signal, Value
from amaranth.lib import data

from fadeloop.blocks.fft import Fft
from fadeloop.hdl.fft.butterflies import CORRECTIONS, butterflies, butterflies_cost, corrected
from fadeloop.hdl.lib.arithmetic import rounding_bias, turned
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.folding import Folded, Folding
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.rotation import rotate_folded, rotation_cost, rotation_stages


@dataclass(frozen=True)
class Streaming:
    """A bin for each step of its pipeline, about M steps after its samples.

    Between transforms the pipeline runs on by itself, so the last needs no other to push it out.
    """

    block: Fft
    folding: Folding
    """Of a rotation. Each step of the pipeline takes its clocks."""

    @property
    def clocks_per_sample(self) -> float:
        return self.folding.clocks

    @property
    def latency(self) -> int:
        block, twiddle_stages = self.block, rotation_stages(self.folding) + 2
        steps = block.size + block.size.bit_length() + twiddle_stages * len(block.twiddles) + 1
        return self.folding.clocks * steps + 1

    @property
    def cost(self) -> Cost:
        block = self.block
        cost, width = Cost(lut=2 * block.output.bits), block.input.bits
        for stage in range(block.size.bit_length() - 1):
            span, width = block.size >> stage, width + 1
            cost += butterflies_cost(width, span)
            if stage % 2 and span > 2:
                cost += rotation_cost(self.folding, width, block.twiddle.bits, 2 * span)
                width = block.inner.bits
        return cost

    def build(self, m: Module, sink: Any, has_room: Value) -> tuple[Pipeline, Value]:
        """The pipeline that ends in the bins, and whether a value saturates."""
        block, folded = self.block, Folded(m, self.folding.clocks)
        taken = sink.valid & sink.ready
        place, last = counter(m, "place", block.size, taken)
        is_between = Signal(init=1)  # two transforms
        with m.If(taken):
            m.d.sync += is_between.eq(last)
        m.d.comb += sink.ready.eq(folded.is_due & has_room)
        m.d.comb += folded.advance.eq(sink.ready & (sink.valid | is_between))
        p = Pipeline(m, folded.advance, valid=sink.valid, place=place)
        p.clock(real=sink.payload.real, imag=sink.payload.imag)

        point, span = block.input.fraction_bits, block.size
        while span >= 4:
            butterflies(m, p, span)
            butterflies(m, p, span // 2, turns=True)
            point += 1
            if span > 4:
                point += block.twiddle_format.fraction_bits
                factors, bias = corrected(block.twiddles[span]), rounding_bias(point, block.inner)
                rotate_folded(folded, p, factors, block.twiddle.bits, p["place"], bias)
                p.quantize(point, block.inner, biased=True)
                point = block.inner.fraction_bits
            span //= 4
        if span == 2:
            butterflies(m, p, span)
        corrections = Const(CORRECTIONS, data.ArrayLayout(2, 4)).as_value()
        quarters = corrections.word_select(p["place"][: 1 if span == 2 else 2], 2)
        p.clock(**turned(p["real"], p["imag"], quarters, rounding_bias(point, block.output)))
        p.quantize(point, block.output, biased=True)
        return p, p.saturated
