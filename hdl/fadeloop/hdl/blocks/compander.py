"""Complex values in fewer bits, and back."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Value

from fadeloop.blocks import compander as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import overflows
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline


class Compressor(Component[model.Compressor]):
    """A value a clock."""

    latency = 2
    clocks_per_sample = 1
    lookahead_beats = 0

    @property
    def cost(self) -> Cost:
        return Cost(lut=2 * self.block.format.bits)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bits, shifts = self.block.mantissa_bits, self.block.shifts
        p = Pipeline(m, self.i.ready, valid=self.i.valid)
        p.add(real=self.i.payload.real, imag=self.i.payload.imag)
        exponent: Any = 0
        for larger, shift in enumerate(shifts[:-1], start=1):
            too_large = Cat(overflows(p[name], bits + shift) for name in PARTS).any()
            exponent = Mux(too_large, larger, exponent)
        p.clock(exponent=exponent)
        choices = {name: Array(p[name][shift:][:bits] for shift in shifts) for name in PARTS}
        p.clock(**{name: Value.cast(each[p["exponent"]]) for name, each in choices.items()})
        p.drive(self.o, (*PARTS, "exponent"))
        return m


class Expander(Component[model.Expander]):
    """A value a clock."""

    latency = 1
    clocks_per_sample = 1
    lookahead_beats = 0

    @property
    def cost(self) -> Cost:
        return Cost(lut=2 * self.block.format.bits)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, packed = self.block, self.i.payload

        def expanded(mantissa: Value) -> Value:
            middle = Cat(1, mantissa).as_signed()
            choices = Array(middle.shift_left(shift - 1) for shift in block.shifts)
            return Value.cast(choices[packed.exponent])

        p = Pipeline(m, self.i.ready, valid=self.i.valid)
        p.clock(real=expanded(packed.real), imag=expanded(packed.imag))
        p.drive(self.o)
        return m
