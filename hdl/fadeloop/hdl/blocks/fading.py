"""Rayleigh and Rician fading."""

from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream

from fadeloop.blocks import fading as model
from fadeloop.blocks.fading import (
    AMPLITUDE_POINT,
    DOPPLER_POINT,
    PHASE_BITS,
    RANK_BITS,
    SHIFT_POINT,
    TIME_POINT,
)
from fadeloop.blocks.uniform import SEEDING_STEPS
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import rounding_bias
from fadeloop.hdl.lib.cost import Cost, ram, rom
from fadeloop.hdl.lib.counters import counter, first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import forked, memory, table, write
from fadeloop.hdl.lib.uniform import uniform_word

_SINUSOID = data.StructLayout(
    {
        "shift": SHIFT_POINT + 1,
        "scale": model.SCALE_POINT + 1,
        "steady": 1,
        "is_imag": 1,
        "ends_part": 1,
    }
)
_DRAW_BITS = PHASE_BITS + RANK_BITS
_AMPLITUDE_BITS = int(model.AMPLITUDES.max()).bit_length()
_COSINE = signed(model.COSINE_POINT + 2)


class Fading(Component[model.Fading]):
    """Adds up a sinusoid a clock for the next gains, while the present ones are given out."""

    @property
    def latency(self) -> int:
        return 1

    @property
    def clocks_per_sample(self) -> float:
        return max(self._count / self.block.hold, 1)

    @property
    def longest_wait(self) -> int:
        return 2 * SEEDING_STEPS + self._count

    @property
    def cost(self) -> Cost:
        tables = rom(_SINUSOID.size, self._count) + rom(_COSINE.width, len(model.COSINES))
        logic = Cost(lut=260 + 2 * len(self.block.powers), dsp=3)
        return tables + ram(_DRAW_BITS, self._count) + logic

    @property
    def constants(self) -> tuple[Any, ...]:
        return 2, self.block.sinusoids, self.block.hold, self.block.output

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        advance = Signal()
        p = self._terms(m, advance)
        largest = int(np.bincount(block.sinusoids.part, block.sinusoids.scale).max())
        most = largest << (_AMPLITUDE_BITS - AMPLITUDE_POINT + model.COSINE_POINT)
        valid, ends_part = p["valid"], p["ends_part"]
        bias = rounding_bias(model.SUM_POINT, block.output)
        # Terms come without a gap once the first has, and until then the sum is its bias.
        total = p.accumulate("part", most, bias, valid & ~ends_part, p["term"])
        p.add(valid=valid & ends_part)
        p.clock(part=total)
        p.quantize(model.SUM_POINT, block.output, ("part",), biased=True)
        m.d.sync += self.saturated.eq(p.saturated)

        bits = 2 * block.output.bits
        coming = Signal(bits * len(block.powers), reset_less=True)
        complete = Signal()
        part, valid, last = p["part"], p["valid"], p["last"]
        with m.If(advance):
            m.d.sync += complete.eq(valid & last)
        with m.If(advance & valid):
            m.d.sync += coming.eq(Cat(coming[len(part) :], part))

        gains = stream.Signature(len(coming)).create(path=("gains",))
        taken = self.i.valid & self.i.ready
        held, _ = counter(m, "held", block.hold, taken)
        free = gains.ready | ~gains.valid
        m.d.comb += [
            self.i.ready.eq(free & (complete | (held != 0))),
            advance.eq(~complete | (taken & (held == 0))),
        ]
        with m.If(free):
            m.d.sync += gains.valid.eq(taken)
        with m.If(taken & (held == 0)):
            m.d.sync += gains.payload.eq(coming)
        for tap, branch in enumerate(forked(m, "gains", gains, len(block.powers))):
            port = getattr(self, f"gain_{tap}")
            m.d.comb += [
                port.payload.eq(branch.payload.word_select(tap, bits)),
                port.valid.eq(branch.valid),
                branch.ready.eq(port.ready),
            ]
        return m

    def _terms(self, m: Module, advance: Signal) -> Pipeline:
        """It ends in each sinusoid's `term`, and in whether that `ends_part` or is the `last`."""
        step = Signal()
        index, last = counter(m, "sinusoid", self._count, step)
        drawing, _ = first_and_last(m, "update", self.fading_span, step & last)
        word, seeded = uniform_word(m, self, model.SALT, step & drawing, _DRAW_BITS)
        m.d.comb += step.eq(advance & seeded)
        held_bits = self.block.hold.bit_length() - 1
        time = Signal(SHIFT_POINT + DOPPLER_POINT - held_bits)
        with m.If(step & last):
            m.d.sync += time.eq(time + self.doppler)

        # A word is written a clock before it is read, so a new draw needs no path of its own.
        draws = memory(m, "draws", _DRAW_BITS, self._count)
        write(m, draws, index, word, step & drawing)
        p = Pipeline(m, advance, valid=seeded, last=last)
        p.clock(index=index, time=time[-(SHIFT_POINT + TIME_POINT) :])
        p.read("draw", draws, p["index"])
        p.read("sinusoid", table(m, "sinusoids", _SINUSOID, self._sinusoids), p["index"])
        p.clock()
        sinusoid, draw = p["sinusoid"], p["draw"]
        amplitudes = table(m, "amplitudes", _AMPLITUDE_BITS, model.AMPLITUDES.tolist())
        p.read("amplitude", amplitudes, draw[PHASE_BITS:])
        ray_phase = Mux(sinusoid.is_imag, model.QUARTER_TURN_BACK, 0)
        p.clock(
            first_phase=Mux(sinusoid.steady, ray_phase, draw[:PHASE_BITS]),
            **{name: sinusoid[name] for name in ("shift", "scale", "steady", "ends_part")},
        )
        turns = (p["time"] * p["shift"])[: SHIFT_POINT + TIME_POINT]
        p.clock(
            turns=turns[-PHASE_BITS:],
            amplitude=Mux(p["steady"], 1 << AMPLITUDE_POINT, p["amplitude"]),
        )
        p.clock(
            phase=(p["turns"] + p["first_phase"])[:PHASE_BITS],
            weight=(p["amplitude"] * p["scale"])[AMPLITUDE_POINT:],
        )
        p.read("cosine", table(m, "cosines", _COSINE, model.COSINES.tolist()), p["phase"])
        p.clock()
        p.clock(cosine=p["cosine"])
        p.clock(term=p["cosine"] * p["weight"])
        return p

    @property
    def _count(self) -> int:
        return len(self.block.sinusoids.part)

    @property
    def _sinusoids(self) -> list[dict[str, int]]:
        part, shift, scale, steady = self.block.sinusoids
        rows = np.stack([shift, scale, steady, part % 2, np.diff(part, append=-1) != 0], axis=1)
        return [dict(zip(_SINUSOID.members, row, strict=True)) for row in rows.tolist()]
