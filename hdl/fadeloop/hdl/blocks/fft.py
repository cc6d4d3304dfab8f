"""The FFT, in the smallest architecture that keeps its rate."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Module, Signal

from fadeloop.blocks import fft as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.fft.in_memory import InMemory
from fadeloop.hdl.fft.streaming import Streaming
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.rotation import ROTATIONS


class Fft(Component[model.Fft]):
    """With more clocks for a sample it shares its multipliers, and then its butterflies too."""

    @cached_property
    def architecture(self) -> Streaming | InMemory:
        """Of those that are fast enough, the one with the fewest DSPs, and then LUTs."""
        block = self.block
        every = [kind(block, folding) for kind in (Streaming, InMemory) for folding in ROTATIONS]
        fast = [each for each in every if each.clocks_per_sample <= block.clocks_per_sample]
        return min(fast, key=lambda each: (each.cost.dsp, each.cost.lut))

    @property
    def steady(self) -> bool:  # type: ignore[override]
        return self.clocks_per_sample == 1

    @cached_property
    def clocks_per_sample(self) -> float:
        return self.architecture.clocks_per_sample

    @property
    def latency(self) -> int:
        return self.architecture.latency

    @cached_property
    def lookahead_beats(self) -> float:
        return self.block.size

    @property
    def longest_wait(self) -> int:
        return self.latency

    @cached_property
    def passes_ready(self) -> bool:
        return isinstance(self.architecture, Streaming)

    @property
    def cost(self) -> Cost:
        return self.architecture.cost

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return 5, block.size, block.twiddle.bits, block.inner, block.output, self.clocks_per_sample

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        p, saturated = self.architecture.build(m, self.i, self.o.ready | ~self.o.valid)
        m.d.sync += self.saturated.eq(saturated)

        # The pipeline may stand still after its last word has been taken.
        taken = Signal()
        m.d.sync += taken.eq(~p.advance & (taken | self.o.ready))
        m.d.comb += [
            self.o.payload.eq(Cat(p["real"], p["imag"])),
            self.o.valid.eq(p["valid"] & ~taken),
        ]
        return m
