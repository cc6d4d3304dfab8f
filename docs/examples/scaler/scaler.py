"""A new block in one file: its model, its hardware, its vectors and its verification."""

from dataclasses import dataclass

import numpy as np
from amaranth import Module, Signal

from fadeloop import blocks, hdl, testbench
from fadeloop.fixed import Format

FRACTION_BITS = 8


@dataclass(frozen=True, kw_only=True)
class Scaler(blocks.ComplexBlock):
    """Multiplies each sample by a factor from 0 to 4, which is set at run time."""

    factor: float

    takes = "Samples."
    gives = "The samples times `scale`, in the same order."

    @property
    def registers(self):
        raw = round(self.factor * 2**FRACTION_BITS)
        return {"scale": blocks.Register(10, raw, "The factor.", FRACTION_BITS)}

    def compute(self, beats, saturations):
        products = beats * self.registers["scale"].value
        return self.output.quantize(products, self.input.fraction_bits + FRACTION_BITS, saturations)

    def reference(self, samples):
        return np.asarray(samples) * self.factor


class ScalerHardware(hdl.Component[Scaler]):
    latency = 3  # one clock to multiply, and two to round and saturate

    def elaborate(self, platform):
        m, sample, advance = Module(), self.i.payload, Signal()
        pipeline = hdl.Pipeline(m, advance, valid=self.i.valid)
        pipeline.clock(real=sample.real * self.scale, imag=sample.imag * self.scale)
        pipeline.quantize(self.block.input.fraction_bits + FRACTION_BITS, self.block.output)
        pipeline.drive(self.o)
        m.d.comb += [self.i.ready.eq(advance), self.saturated.eq(pipeline.saturated)]
        return m


q = Format("sample", bits=16, integer_bits=4)
scaler = Scaler(input=q, output=q, factor=1.3)

if __name__ == "__main__":
    print(scaler.run([1 + 2j, 7]), scaler.reference([1 + 2j, 7]))
    print(testbench.golden_vectors(scaler).save("out/scaler"))
    report = testbench.verify(scaler)
    assert report.passed, report.first_mismatch
    print(f"{report.beats} beats match")
