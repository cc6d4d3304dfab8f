"""A radix-2^2 decimation-in-frequency FFT."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.arrays import Complex, Integers
from fadeloop.blocks.block import (
    ComplexBlock,
    Evaluation,
    require_fixed_point,
    shaped,
)
from fadeloop.blocks.ports import Streams
from fadeloop.compiling import compiled
from fadeloop.errors import require
from fadeloop.fixed.format import WIDE_PORT, Format, Saturations, check_exact
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.settings import Formats, WideCoefficient, WideWord

TWIDDLE_POWERS = (0, 2, 1, 3)
"""After a pair of butterflies, sample n of each quarter turns by W to this times n."""


def bit_reversed(size: int) -> Integers:
    """The bin that leaves the FFT in each place, and so also the place of each bin."""
    places = int(size).bit_length() - 1
    return np.arange(size).reshape((2,) * places).T.reshape(-1)


def fft_gain(size: int) -> float:
    """Each pair of stages halves its result, so noise keeps its power all the way through."""
    return 0.5 ** ((int(size).bit_length() - 1) // 2)


def require_fft_size(name: str, size: int) -> None:
    fits = isinstance(size, int | np.integer) and 8 <= size <= 1 << 16 and not size & size - 1
    require(fits, name, size, "a power of two from 8 to 65536")


def operand(name: str, integer_bits: int, output: Format) -> Format:
    """A format that a twiddle multiplier can take, a bit finer than `output` if that fits."""
    bits = min(max(integer_bits + output.fraction_bits + 1, 4), WIDE_PORT - 3)
    return Format(name, bits, integer_bits, rounding=output.rounding, overflow=output.overflow)


class FftFormats(Formats):
    position = 30

    twiddle: WideCoefficient = WideCoefficient(bits=16)
    """The FFT's twiddle factors."""
    fft: WideWord = WideWord(bits=16, integer_bits=6)
    """After each twiddle multiplier. The butterflies between them are exact."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fft(ComplexBlock):
    """An FFT, scaled by `gain`. Its hardware gives the bins in bit-reversed order.

    Butterflies are exact. The only roundings are after each twiddle multiplier and at the output.
    """

    size: int
    """The number of points: a power of two, from 8 to 65536."""
    inner: Format = cast(Format, None)
    """The format after each multiplier. By default it is a little wider than the ports."""
    twiddle: Format = FftFormats.default("twiddle")
    """The format of the twiddle factors."""
    clocks_per_sample: float = 1
    """The hardware's clocks for each sample. More make it smaller, and change no result."""

    takes = "Samples in time order, a whole transform at a time."
    gives = "The bins of each transform, in bit-reversed order."

    def __post_init__(self) -> None:
        super().__post_init__()
        require_fft_size("size", self.size)
        clocks = self.clocks_per_sample
        fits = isinstance(clocks, int | float | np.number) and clocks >= 1
        require(fits, "clocks_per_sample", clocks, "a number, 1 or more")
        object.__setattr__(self, "size", int(self.size))
        if self.inner is None:
            integer_bits = max(self.input.integer_bits, self.output.integer_bits) + 1
            object.__setattr__(self, "inner", operand("fft", integer_bits, self.output))
        require_fixed_point(inner=self.inner, twiddle=self.twiddle)
        # Two bits from the butterflies, and one from the three-multiplier product's pre-adder.
        for data in (self.input, self.inner):
            check_exact(data, self.twiddle, growth=(3, 0))

    @property
    def gain(self) -> float:
        return fft_gain(self.size)

    @property
    def batch_beats(self) -> int:
        return self.size

    @property
    def frame_beats(self) -> int:
        return 4 * self.size

    def apply(self, evaluation: Evaluation, /, samples: ArrayLike) -> Complex:
        """(..., size) to the same shape, with the bins as `numpy.fft.fft` orders them."""
        samples = shaped("samples", samples, self.size)
        bins = evaluation.stream(self, i=samples)["o"].reshape(samples.shape)
        return bins[..., bit_reversed(self.size)]

    def reference(self, samples: ArrayLike) -> Complex:
        """The FFT along the last axis of `samples`, in natural order, times `gain`."""
        return np.fft.fft(shaped("samples", samples, self.size)) * self.gain

    @cached_property
    def twiddle_format(self) -> Format:
        """Two integer bits hold 1, and also the sum of a twiddle's parts."""
        return replace(self.twiddle, integer_bits=2)

    @cached_property
    def twiddles(self) -> dict[int, Integers]:
        """For each span that has a multiplier, its factors in streaming order, (span, 2)."""
        tables = {}
        span = self.size
        while span > 4:
            powers = np.outer(TWIDDLE_POWERS, np.arange(span // 4)).reshape(-1)
            tables[span] = self.twiddle_format.nearest(np.exp(-2j * np.pi * powers / span))
            span //= 4
        return tables

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        beats, point, span = np.ascontiguousarray(beats), self.input.fraction_bits, self.size
        for factors in self.twiddles.values():
            beats = _butterfly_pair(beats, factors)
            point += 1 + self.twiddle_format.fraction_bits
            beats, point = self.inner.quantize(beats, point, saturations), self.inner.fraction_bits
            span //= 4
        if span == 4:
            beats, point = _butterfly_pair(beats, np.array([[1, 0]] * 4)), point + 1
        else:
            even, odd = beats[0::2], beats[1::2]
            beats = np.stack([even + odd, even - odd], axis=1)
        return self.output.quantize(beats, point, saturations)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        values, span = signals["i"], self.size
        while span > 2:
            values = _butterflies(_butterflies(values, span), span // 2, turn_odd_runs=True) / 2
            if span > 4:
                powers = np.outer(TWIDDLE_POWERS, np.arange(span // 4)).reshape(1, -1)
                ideal = np.exp(-2j * np.pi * (powers / span))
                twiddles = probe.table(self.twiddle_format, ideal, self.twiddles[span])
                values = probe.rounded(self.inner, values.reshape(2, -1, span) * twiddles)
            span //= 4
        return {
            "o": probe.rounded(
                self.output, _butterflies(values, 2) if span == 2 else values, raw["o"]
            )
        }


def _butterflies(values: Paired, span: int, *, turn_odd_runs: bool = False) -> Paired:
    """One radix-2 stage on each run of `span` values. In a pair's second, odd runs take a -j."""
    first, second = np.moveaxis(values.reshape(2, -1, 2, span // 2), 2, 0)
    if turn_odd_runs:
        second = second * np.resize([1, -1j], (second.shape[1], 1))
    return np.stack([first + second, first - second], axis=2)


@compiled
def _butterfly_pair(beats: Integers, factors: Integers) -> Integers:
    """Two stages of butterflies on each run of len(factors) beats, and then the exact products."""
    quarter = len(factors) // 4
    runs, turns = beats.reshape(-1, 4, quarter, 2), factors.reshape(4, quarter, 2)
    result = np.empty_like(runs)
    for run in range(len(runs)):
        for n in range(quarter):
            a = runs[run, 0, n, 0], runs[run, 0, n, 1]
            b = runs[run, 1, n, 0], runs[run, 1, n, 1]
            c = runs[run, 2, n, 0], runs[run, 2, n, 1]
            d = runs[run, 3, n, 0], runs[run, 3, n, 1]
            sum_ac, sum_bd = (a[0] + c[0], a[1] + c[1]), (b[0] + d[0], b[1] + d[1])
            less_ac, turned_bd = (a[0] - c[0], a[1] - c[1]), (b[1] - d[1], d[0] - b[0])  # times -j
            outputs = (
                (sum_ac[0] + sum_bd[0], sum_ac[1] + sum_bd[1]),
                (sum_ac[0] - sum_bd[0], sum_ac[1] - sum_bd[1]),
                (less_ac[0] + turned_bd[0], less_ac[1] + turned_bd[1]),
                (less_ac[0] - turned_bd[0], less_ac[1] - turned_bd[1]),
            )
            for part in range(4):
                (real, imag), cosine, sine = outputs[part], turns[part, n, 0], turns[part, n, 1]
                result[run, part, n, 0] = real * cosine - imag * sine
                result[run, part, n, 1] = real * sine + imag * cosine
    return result.reshape(-1, 2)
