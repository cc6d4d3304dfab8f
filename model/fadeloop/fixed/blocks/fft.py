"""A radix-2^2 decimation-in-frequency FFT."""

from dataclasses import dataclass, replace
from functools import cached_property

import numba
import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.format import Format, Saturations, check_product
from fadeloop.fixed.streams import ComplexBlock

TWIDDLE_POWERS = (0, 2, 1, 3)
"""After a pair of butterflies, sample n of each quarter turns by W to this times n."""


def bit_reversed(size: int) -> Integers:
    """The bin that leaves the FFT in each place, and so also the place of each bin."""
    places = size.bit_length() - 1
    return np.arange(size).reshape((2,) * places).T.reshape(-1)


def fft_gain(size: int) -> float:
    """Each pair of stages halves its result, so noise keeps its power all the way through."""
    return 0.5 ** ((size.bit_length() - 1) // 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fft(ComplexBlock):
    """Takes samples in order and gives bins in bit-reversed order, times `fft_gain`.

    Butterflies are exact. The only roundings are after each twiddle multiplier and at the output.
    """

    size: int
    inner: Format
    twiddle: Format

    def __post_init__(self) -> None:
        # Two bits from the butterflies, and one from the three-multiplier product's pre-adder.
        for data in (self.input, self.inner):
            check_product(data, self.twiddle, growth=(3, 0))

    @property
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
            tables[span] = self.twiddle_format.encode(np.exp(-2j * np.pi * powers / span))
            span //= 4
        return tables

    def compute(self, words: Integers, saturations: Saturations) -> Integers:
        words, point, span = np.ascontiguousarray(words), self.input.fraction_bits, self.size
        for factors in self.twiddles.values():
            words = _butterfly_pair(words, factors)
            point += 1 + self.twiddle_format.fraction_bits
            words, point = self.inner.quantize(words, point, saturations), self.inner.fraction_bits
            span //= 4
        if span == 4:
            words, point = _butterfly_pair(words, np.array([[1, 0]] * 4)), point + 1
        else:
            even, odd = words[0::2], words[1::2]
            words = np.stack([even + odd, even - odd], axis=1)
        return self.output.quantize(words, point, saturations)


@numba.njit(cache=True)
def _butterfly_pair(words: Integers, factors: Integers) -> Integers:
    """Two stages of butterflies on each run of len(factors) words, and then the exact products."""
    quarter = len(factors) // 4
    runs, turns = words.reshape(-1, 4, quarter, 2), factors.reshape(4, quarter, 2)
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
