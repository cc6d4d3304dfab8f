"""The soft Viterbi decoder."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from fadeloop.arrays import Bits, Integers
from fadeloop.blocks.block import Evaluation, require_fixed_point, shaped
from fadeloop.blocks.encoder import CodeBlock, bit_port
from fadeloop.blocks.llr import LlrFormats
from fadeloop.blocks.ports import Port, Streams
from fadeloop.errors import require
from fadeloop.fec.convolutional import FREE_DISTANCE, decode, encode
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.settings import Formats
from fadeloop.section import Section

CLOCKS = 2, 4, 8
TRACEBACK, SHORTEST_TRACEBACK, LONGEST_TRACEBACK = 128, 8, 1024
_FEWEST_METRIC_BITS = 5


class Metric(Section):
    """A sum that wraps by design, and so has only a length."""

    bits: int = Field(ge=_FEWEST_METRIC_BITS, le=25)


class ViterbiFormats(Formats):
    position = 90

    path_metric: Metric = Metric(bits=8)
    """Coded links: the decoder's path metrics. It cuts its LLRs down so that none overflows."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ViterbiDecoder(CodeBlock):
    """Decodes the packets of `ConvolutionalEncoder`.

    Two paths that meet differ by at most ten LLRs, the code's free distance. So the hardware may
    let its path metrics wrap, and compare them by their difference, for ever.
    """

    input: Format = LlrFormats.default("llr")
    """The format of the LLRs, which are positive for a one."""
    path_metric: Format = ViterbiFormats.default("path_metric")
    """Only its `bits` count. Unless it has 4 more than `input`, the LLRs are cut down to suit."""
    traceback: int = TRACEBACK
    """The fewest steps that follow a bit before it is decided, unless its packet ends sooner."""
    clocks: int = 4
    """The clocks for each bit: 2, 4 or 8. The hardware has 64 / clocks add-compare-select units."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_fixed_point(input=self.input, path_metric=self.path_metric)
        bits, least = self.path_metric.bits, _FEWEST_METRIC_BITS
        require(bits >= least, "the path metric's length", bits, f"{least} bits or more")
        require(self.input.bits <= 25, "the input's length", self.input.bits, "at most 25 bits")
        least, most = SHORTEST_TRACEBACK, LONGEST_TRACEBACK
        fits = isinstance(self.traceback, int | np.integer) and least <= self.traceback <= most
        require(fits, "traceback", self.traceback, f"a whole number from {least} to {most}")
        require(self.clocks in CLOCKS, "clocks", self.clocks, "2, 4 or 8")

    @property
    def dropped_bits(self) -> int:
        """An LLR's lowest, for which the path metrics have no room. They round half to even."""
        return max(self.input.bits + 3 - self.path_metric.bits, 0)

    @property
    def limit(self) -> int:
        """On the size of an LLR that has lost those bits, as a raw integer."""
        return min(self.path_metric.largest // FREE_DISTANCE, self.input.largest + 1)

    @property
    def inputs(self) -> dict[str, Port]:
        text = f"{self.coded_bits} LLRs for each packet, positive for a one."
        return {"i": Port.real(self.input, text)}

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": bit_port(f"Packets of {self.bits} bits.")}

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.coded_bits, "o": self.bits}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        """Its metrics never wrap, so hardware that agrees with it has not overflowed."""
        llrs = np.rint(streams["i"].reshape(-1, self.coded_bits) / 2**self.dropped_bits)
        llrs = llrs.clip(-self.limit, self.limit)
        bits = decode(llrs, self.puncturing, self.bits, self.traceback)
        return {"o": bits.reshape(-1, 1).astype(np.int64)}

    def apply(self, evaluation: Evaluation, /, llrs: ArrayLike) -> Integers:
        """(..., coded_bits) to (..., bits)."""
        llrs = shaped("the LLRs", llrs, self.coded_bits)
        return evaluation.stream(self, i=llrs)["o"].reshape(*llrs.shape[:-1], -1)

    def reference(self, llrs: ArrayLike) -> Bits:
        """The likeliest bits for `llrs`, with no rounding and a traceback over the whole packet."""
        return decode(shaped("the LLRs", llrs, self.coded_bits), self.puncturing, self.bits)

    def stimulus(self, rng: np.random.Generator) -> Streams:
        return self._received(rng, 1, level=self.limit / 3, rms=self.limit / 3.5)

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """Clean packets at full scale part the metrics the most, and faint noise makes ties."""
        packets = len(ordinary["i"]) // self.coded_bits
        cases = (self.input.largest + 1, 0), (0, 1), (0, self.limit)
        return [self._received(rng, packets, level=level, rms=rms) for level, rms in cases]

    def _received(
        self, rng: np.random.Generator, packets: int, *, level: float, rms: float
    ) -> Streams:
        coded = encode(rng.integers(0, 2, (packets, self.bits), np.uint8), self.puncturing)
        raw = rng.normal(level * (2.0 * coded - 1), rms).reshape(-1, 1)
        return {
            "i": self.input.nearest(raw * 2.0 ** (self.dropped_bits - self.input.fraction_bits))
        }
