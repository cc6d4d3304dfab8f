"""A streaming FFT."""

from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data

from fadeloop.arrays import Integers
from fadeloop.fixed.blocks import fft as model
from fadeloop.hdl.arithmetic import masked, negated_if
from fadeloop.hdl.component import BlockComponent, counter
from fadeloop.hdl.pipeline import PARTS, Pipeline
from fadeloop.hdl.storage import delayed, table


class Fft(BlockComponent):
    """Radix 2^2 with single-path delay feedback: a bin a clock, about M clocks after its samples.

    Each twiddle stage has three multipliers. Between transforms the pipeline runs on by itself, so
    the last one needs no other to push it out.
    """

    def __init__(self, block: model.Fft) -> None:
        self._block = block
        super().__init__(block)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, run, taken = self._block, Signal(), Signal()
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
            _turn_last_quarter(p, span)
            _butterflies(m, p, span // 2)
            point += 1
            if span > 4:
                _twiddle(m, p, block.twiddles[span], block.twiddle.bits)
                p.quantize(point + block.twiddle_format.fraction_bits, block.inner)
                point = block.inner.fraction_bits
            span //= 4
        if span == 2:
            _butterflies(m, p, span)
        negate = p["place"][0] if span == 2 else p["place"][:2].xor()
        p.clock(**{part: _same_width(negated_if(p[part], negate), p[part], 1) for part in PARTS})
        p.quantize(point, block.output)

        # The pipeline may stand still for want of input after its last word has been taken.
        m.d.sync += taken.eq(~run & (taken | self.o.ready))
        m.d.comb += [
            self.o.payload.eq(Cat(p["real"], p["imag"])),
            self.o.valid.eq(p["valid"] & ~taken),
        ]
        return m


def _butterflies(m: Module, p: Pipeline, span: int) -> None:
    """Of each span's halves a and b, give a + b and then b - a.

    That difference has the wrong sign, which saves a multiplexer; the twiddles put it right.
    """
    bit = span.bit_length() - 2
    second_half, width = p["place"][bit], len(p["real"]) + 1
    stored = Signal(data.StructLayout(dict.fromkeys(PARTS, signed(width))), name=f"stored_{span}")
    earlier = delayed(m, f"delay_{span}", stored, span // 2, p.advance)
    m.d.comb += [stored[part].eq(p[part] - masked(earlier[part], second_half)) for part in PARTS]

    leaving = Signal(name=f"leaving_{span}")
    place, _ = counter(m, f"place_{span}", 1 << len(p["place"]), p.advance & leaving)
    m.d.comb += leaving.eq(p["valid"] & second_half | place[bit])
    sums = {part: earlier[part] + masked(p[part], second_half) for part in PARTS}
    p.clock(
        valid=leaving, place=place, **{part: _same_width(sums[part], p[part], 1) for part in PARTS}
    )


def _turn_last_quarter(p: Pipeline, span: int) -> None:
    """Multiply by -j. A difference is never the most negative code, so nothing grows."""
    turn = p["place"][span.bit_length() - 3 : span.bit_length() - 1].all()
    real, imag = p["real"], p["imag"]
    negated = negated_if(Mux(turn, real, imag), turn)
    p.clock(real=Mux(turn, imag, real), imag=_same_width(negated, imag))


def _twiddle(m: Module, p: Pipeline, factors: Integers, bits: int) -> None:
    """(a + jb)(c + jd) as c(a + b) - b(c + d) + j(c(a + b) + a(d - c))."""
    span = len(factors)
    c, d = factors.T * np.repeat([1, -1, -1, 1], span // 4)
    row = data.ArrayLayout(signed(bits), 3)
    rom = table(m, f"twiddles_{span}", row, np.stack([c, -c - d, d - c], axis=1).tolist())
    p.read("factors", rom, p["place"])
    p.clock()
    p.clock(both=p["real"] + p["imag"])
    p.clock(shared=p["both"] * p["factors"][0])
    p.clock(real=p["imag"] * p["factors"][1], imag=p["real"] * p["factors"][2])
    p.clock(**{part: p[part] + p["shared"] for part in PARTS})


def _same_width(value: Any, like: Any, growth: int = 0) -> Any:
    return value[: len(like) + growth].as_signed()
