"""What a hand-written component states, and what is said for it when it states nothing."""

from dataclasses import dataclass

import numpy as np
import pytest
from amaranth import Module, Signal

from fadeloop import blocks, hdl
from fadeloop.fixed import Format

Q = Format("sample", bits=12, integer_bits=2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Taps(blocks.ComplexBlock):
    taps: np.ndarray
    offset: int = 0
    label: str = "previous"

    @property
    def registers(self):
        return {"offset": blocks.Register(8, self.offset, "Added to the sum.")}

    def compute(self, beats, saturations):
        raise NotImplementedError


class TapsHardware(hdl.Component[Taps]):
    def elaborate(self, platform):
        m, previous = Module(), Signal(12, name=self.block.label)
        first, second = map(int, self.block.taps)
        m.d.sync += previous.eq(self.i.payload.real)
        total = (first * self.i.payload.real) + (second * previous) + self.offset
        m.d.comb += self.o.payload.real.eq(total)
        return m


class Stated(Taps):
    pass


class StatedHardware(TapsHardware, hdl.Component[Stated]):
    clocks_per_sample = 2.5
    header_remarks = ("Two taps.", "One\nmultiplier.")


def taps(*values, kind=Taps, **others):
    return kind(input=Q, output=Q, taps=np.array(values), **others)


def test_the_hash_covers_parameters_but_no_name_and_no_value_of_a_register():
    def configuration(block):
        return hdl.component(block).configuration

    assert configuration(taps(5, 6)) != configuration(taps(5, 7))
    assert configuration(taps(5, 6)) == configuration(taps(5, 6, offset=9, label="older"))


@pytest.mark.parametrize("name", ["bursts", "lookahead", "overlaps", "remarks"])
def test_a_register_may_have_a_name_that_the_last_release_allowed(name):
    class Named(Taps):
        @property
        def registers(self):
            return super().registers | {name: blocks.Register(4, 3, "Not read.")}

    assert f"input  wire [3:0] {name}," in hdl.to_verilog(taps(5, 6, kind=Named))


def test_a_cost_that_is_not_stated_is_unknown_and_so_is_a_sum_with_it():
    fft = blocks.Fft(size=8, input=Q, output=Q)
    chain = hdl.component(blocks.Chain(blocks.series({"fft": fft, "own": taps(5, 6)})))
    assert chain.costs["fft"].lut > 0
    assert str(chain.costs["own"]) == str(chain.cost) == "unknown"
    assert chain.cost.figures == {"lut": None, "dsp": None, "bram36": None}


def test_the_header_has_the_rate_and_the_remarks_that_are_stated():
    lines = "// Clocks for each sample: 2.5, unstalled.\n//\n// Two taps.\n// One\n// multiplier.\n"
    assert lines in hdl.to_verilog(taps(5, 6, kind=Stated))
    assert "Clocks for each sample" not in hdl.to_verilog(taps(5, 6))
