"""One pair of butterflies and one rotator, through which a transform passes several times."""

from dataclasses import dataclass
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value

from fadeloop.blocks.fft import Fft
from fadeloop.blocks.ports import Port
from fadeloop.hdl.base import layout
from fadeloop.hdl.fft.butterflies import butterflies, butterflies_cost, corrected
from fadeloop.hdl.lib.arithmetic import rounding_bias
from fadeloop.hdl.lib.cost import Cost, column_buffer, ram
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.folding import Folded, Folding
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.rotation import rotate_folded, rotation_cost, rotation_stages
from fadeloop.hdl.lib.storage import ColumnBuffer, memory, write


@dataclass(frozen=True)
class InMemory:
    """Radix 4 in Pease's constant geometry, with a last pass of radix 2 if the size needs one.

    Every pass reads its four values a quarter of the memory apart, and writes its results in order
    to the other bank. So no address depends on the pass, and the last pass leaves the bins in
    bit-reversed order. A pass begins when the one before has left the pipeline.
    """

    block: Fft
    folding: Folding
    """Of a rotation. Each step of the pipeline takes its clocks."""

    @property
    def clocks_per_sample(self) -> float:
        return self.folding.clocks * self._steps / self.block.size

    @property
    def latency(self) -> int:
        size = self.block.size
        return self.folding.latency(self._steps - size + 1, waiting=size)

    @property
    def cost(self) -> Cost:
        block, bits = self.block, self._bits
        memories = column_buffer(2 * block.input.bits, block.size)
        memories += ram(2 * block.inner.bits, 2 * block.size)
        arithmetic = butterflies_cost(bits + 1, 4) + butterflies_cost(bits + 2, 2)
        arithmetic += rotation_cost(self.folding, bits + 2, block.twiddle.bits, block.size)
        return memories + arithmetic + Cost(lut=2 * bits + 4 * block.size.bit_length())

    def build(self, m: Module, sink: Any, has_room: Value) -> tuple[Pipeline, Value]:
        """The pipeline that ends in the bins, and whether a value saturates."""
        block, folded = self.block, Folded(m, self.folding.clocks)
        advance, size = folded.advance, block.size
        m.d.comb += advance.eq(folded.is_due & has_room)
        samples = ColumnBuffer(m, sink, size)
        kept = memory(m, "kept", layout(Port.complex(block.inner)), 2 * size)

        passed = Signal(self._passes - 1)  # a one for each pass so far
        bank = Signal()
        busy = Signal()
        reading = Signal()
        is_first, is_last = ~passed[0], passed[-1]
        in_fours = ~is_last | self._is_power_of_four

        count, read_all = counter(m, "read", size, advance & reading)
        address = Mux(in_fours, count.rotate_right(2), count.rotate_right(1))
        p = samples.begin(advance, is_first & read_all)
        samples.read(p, "sample", address)
        p.read("kept", kept, Cat(address, bank))
        p.add(valid=reading, place=count[:2])
        p.clock()
        p.clock(**{part: Mux(is_first, *self._aligned(p, part)) for part in PARTS})
        butterflies(m, p, 4, acts=in_fours)
        butterflies(m, p, 2, turns=in_fours)

        # Each pass has every fourth of the factors of the pass before.
        place, _ = counter(m, "turned", size, advance & p["valid"])
        step = place[2:] & ~Cat(each.replicate(2) for each in passed)[: len(place) - 2]
        twiddle = Cat(step, place[0], place[1] & in_fours)
        point = self._fraction_bits + 1 + block.twiddle_format.fraction_bits
        last_point = point if self._is_power_of_four else point - 1
        bias = Mux(
            is_last, rounding_bias(last_point, block.output), rounding_bias(point, block.inner)
        )
        rotate_folded(folded, p, corrected(block.twiddles[size]), block.twiddle.bits, twiddle, bias)

        bins = Pipeline(m, advance, valid=p["valid"] & is_last, real=p["real"], imag=p["imag"])
        bins.quantize(last_point, block.output, biased=True)
        p.quantize(point, block.inner, biased=True)
        leaves = advance & p["valid"]
        written, wrote_all = counter(m, "written", size, leaves)
        write(m, kept, Cat(written, ~bank), Cat(p["real"], p["imag"]), leaves)

        with m.If(advance & ~busy & samples.ready):
            m.d.sync += [busy.eq(1), reading.eq(1)]
        with m.If(advance & read_all):
            m.d.sync += reading.eq(0)
        with m.If(leaves & wrote_all):
            m.d.sync += [busy.eq(0), bank.eq(~bank), passed.eq(Mux(is_last, 0, Cat(1, passed)))]
            with m.If(samples.ready | ~is_last):
                m.d.sync += [busy.eq(1), reading.eq(1)]
        return bins, Mux(is_last, bins.saturated, p.saturated)

    def _aligned(self, p: Pipeline, part: str) -> list[Value]:
        """That part of a sample and of a value that was kept, with one binary point."""
        sources = {"sample": self.block.input, "kept": self.block.inner}
        return [
            p[name][part].shift_left(self._fraction_bits - format.fraction_bits)
            for name, format in sources.items()
        ]

    @property
    def _passes(self) -> int:
        return self.block.size.bit_length() // 2

    @property
    def _is_power_of_four(self) -> bool:
        return 4**self._passes == self.block.size

    @property
    def _steps(self) -> int:
        """Of a transform. Beyond its values, each pass has those of the pipeline's stages.

        They are two to read, five in the butterflies, the rotation's, and two to round.
        """
        return self._passes * (self.block.size + 9 + rotation_stages(self.folding))

    @property
    def _fraction_bits(self) -> int:
        return max(self.block.input.fraction_bits, self.block.inner.fraction_bits)

    @property
    def _bits(self) -> int:
        block = self.block
        return max(block.input.integer_bits, block.inner.integer_bits) + self._fraction_bits
