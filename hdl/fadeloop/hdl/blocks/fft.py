"""A streaming FFT."""

from functools import cached_property
from typing import Any

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from fadeloop.blocks import fft as model
from fadeloop.blocks import ports
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import masked, plus_or_minus, rounding_bias, turned
from fadeloop.hdl.lib.cost import Cost, delay, rotator
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.rotation import rotate
from fadeloop.hdl.lib.storage import delayed

_CORRECTIONS = (0, 2, 2, 3)
"""The powers of j that put right each quarter of what leaves a pair of butterflies."""


class Fft(Component[model.Fft]):
    """Radix 2^2 with single-path delay feedback: a bin a clock, about M clocks after its samples.

    Each twiddle stage has three multipliers. Between transforms the pipeline runs on by itself, so
    the last one needs no other to push it out.
    """

    steady = True
    clocks_per_sample = 1

    @property
    def latency(self) -> int:
        block = self.block
        return block.size + block.size.bit_length() + 7 * len(block.twiddles) + 2

    @cached_property
    def lookahead(self) -> float:
        return self.block.size

    @property
    def cost(self) -> Cost:
        """A butterfly has two adders for each part, of a LUT a bit."""
        block = self.block
        cost, width = Cost(lut=2 * block.output.bits), block.input.bits
        for stage in range(block.size.bit_length() - 1):
            span, width = block.size >> stage, width + 1
            cost += delay(2 * width, span // 2) + Cost(lut=4 * width + 14)
            if stage % 2 and span > 2:
                cost += rotator(width, block.twiddle.bits, 2 * span)
                width = block.inner.bits
        return cost

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return 2, block.size, block.twiddle.bits, block.inner, block.output

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        run = Signal()
        taken = Signal()
        place, _ = counter(m, "place", block.size, run & self.i.valid)
        m.d.comb += [
            self.i.ready.eq(self.o.ready | ~self.o.valid),
            run.eq(self.i.ready & (self.i.valid | (place == 0))),
        ]
        p = Pipeline(m, run, valid=self.i.valid, place=place)
        p.clock(real=self.i.payload.real, imag=self.i.payload.imag)

        point, span = block.input.fraction_bits, block.size
        while span >= 4:
            _butterflies(m, p, span)
            _butterflies(m, p, span // 2, turns=True)
            point += 1
            if span > 4:
                factors = ports.turned(block.twiddles[span], np.repeat(_CORRECTIONS, span // 4))
                point += block.twiddle_format.fraction_bits
                bias = rounding_bias(point, block.inner)
                rotate(m, p, factors, block.twiddle.bits, p["place"], bias)
                p.quantize(point, block.inner, biased=True)
                point = block.inner.fraction_bits
            span //= 4
        if span == 2:
            _butterflies(m, p, span)
        corrections = Const(_CORRECTIONS, data.ArrayLayout(2, 4)).as_value()
        quarters = corrections.word_select(p["place"][: 1 if span == 2 else 2], 2)
        p.clock(**turned(p["real"], p["imag"], quarters, rounding_bias(point, block.output)))
        p.quantize(point, block.output, biased=True)
        m.d.sync += self.saturated.eq(p.saturated)

        # The pipeline may stand still for want of input after its last word has been taken.
        m.d.sync += taken.eq(~run & (taken | self.o.ready))
        m.d.comb += [
            self.o.payload.eq(Cat(p["real"], p["imag"])),
            self.o.valid.eq(p["valid"] & ~taken),
        ]
        return m


def _butterflies(m: Module, p: Pipeline, span: int, *, turns: bool = False) -> None:
    """Of each span's halves a and b, give a + b and then b - a.

    The second of a pair `turns` every other span, and gives a - jb and then b - ja. These are the
    wanted values but for a power of j, and each takes only one LUT a bit.
    """
    bit = span.bit_length() - 2
    second_half, width = p["place"][bit], len(p["real"]) + 1
    stored = Signal(data.StructLayout(dict.fromkeys(PARTS, signed(width))), name=f"stored_{span}")
    earlier = delayed(m, f"delay_{span}", stored, span // 2, p.advance)
    turn = p["place"][bit + 1] if turns else Const(0)

    def combined(plain: Any, other: Any, subtract: tuple[Value, Value]) -> dict[str, Value]:
        terms = Mux(turn, other["imag"], other["real"]), Mux(turn, other["real"], other["imag"])
        return {
            part: plus_or_minus(plain[part], masked(term, second_half), minus)[:width].as_signed()
            for part, term, minus in zip(PARTS, terms, subtract, strict=True)
        }

    differences = combined(p, earlier, (~turn, Const(1)))
    m.d.comb += [stored[part].eq(differences[part]) for part in PARTS]

    leaving = Signal(name=f"leaving_{span}")
    place, _ = counter(m, f"place_{span}", 1 << len(p["place"]), p.advance & leaving)
    m.d.comb += leaving.eq(p["valid"] & second_half | place[bit])
    p.clock(valid=leaving, place=place, **combined(earlier, p, (Const(0), turn)))
