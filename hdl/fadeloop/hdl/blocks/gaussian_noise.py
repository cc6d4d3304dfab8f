"""White Gaussian noise."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from fadeloop.blocks import gaussian_noise as model
from fadeloop.blocks.gaussian_noise import OCTAVES, PLACE_BITS, SEGMENT_BITS
from fadeloop.blocks.uniform import SEEDING_STEPS
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import leading_one, negated_if, rounding_bias
from fadeloop.hdl.lib.cost import Cost, rom
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import table
from fadeloop.hdl.lib.uniform import uniform_word

_LINE = data.StructLayout({"start": model.UNIT.bits - 1, "fall": 12})


class GaussianNoise(Component[model.GaussianNoise]):
    """One generator serves I and then Q. The first sample waits while the seed comes in."""

    @property
    def latency(self) -> int:
        return 3

    @property
    def clocks_per_sample(self) -> float:
        return 2

    @property
    def longest_wait(self) -> int:
        return 2 * SEEDING_STEPS

    @property
    def cost(self) -> Cost:
        logic = Cost(lut=290 + self.block.input.bits + self.block.output.bits, dsp=2)
        return logic + rom(_LINE.size, len(model.lines()))

    @property
    def constants(self) -> tuple[Any, ...]:
        return 1, self.block.output, model.lines()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        advance = Signal()
        step = Signal()
        is_imag = Signal()
        values = self._unit_values(m, step)
        m.d.comb += [
            step.eq(advance & self.i.valid & values["valid"]),
            self.i.ready.eq(advance & values["valid"] & is_imag),
        ]
        with m.If(step):
            m.d.sync += is_imag.eq(~is_imag)

        point = block.sum_fraction_bits
        sample = Mux(is_imag, self.i.payload.imag, self.i.payload.real)
        biased = sample.shift_left(point - block.input.fraction_bits) | rounding_bias(
            point, block.output
        )
        p = Pipeline(m, advance, valid=step, is_imag=is_imag)
        p.clock(imag=values["noise"] + biased)
        p.quantize(point, block.output, ("imag",), biased=True)
        m.d.sync += self.saturated.eq(p.saturated)
        real, valid, imag = Signal.like(p["imag"], name="real"), p["valid"], p["imag"]
        with m.If(advance & valid):
            m.d.sync += real.eq(imag)
        p.add(real=real, valid=valid & p["is_imag"])
        p.drive(self.o)
        return m

    def _unit_values(self, m: Module, taken: Signal) -> Pipeline:
        """It runs ahead of the samples, and ends in the `noise` of the next part."""
        refill = Signal()
        word, seeded = uniform_word(m, self, model.SALT, refill)
        p = Pipeline(m, refill, valid=seeded)
        segment_at, exponent_at = PLACE_BITS, PLACE_BITS + SEGMENT_BITS
        p.clock(
            place=word[:segment_at],
            segment=word[segment_at:exponent_at],
            exponent=word[exponent_at : exponent_at + OCTAVES],
            negative=word[-1],
        )
        p.clock(octave=leading_one(p["exponent"]))
        lines = [{"start": start, "fall": fall} for start, fall in model.lines().tolist()]
        p.read("line", table(m, "lines", _LINE, lines), Cat(p["segment"], p["octave"]))
        p.clock()
        p.clock(start=p["line"].start, fall=p["line"].fall)
        p.clock(fallen=p["fall"] * p.by_flip_flops("place"))
        p.clock(size=(p["start"] - p["fallen"][PLACE_BITS:])[: model.UNIT.bits].as_signed())
        p.clock(value=negated_if(p["size"], p["negative"])[: model.UNIT.bits].as_signed())
        p.clock(noise=p["value"] * self.noise_level)
        m.d.comb += refill.eq(taken | ~p["valid"])
        return p
