"""The interleaver, which spreads a packet over frequency and time."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Integers

_GOLDEN = (3 - 5**0.5) / 2  # steps of this part of a range stay apart the longest


@dataclass(frozen=True, kw_only=True)
class Interleaving:
    """Coded bit k is sent at place k * stride, modulo `size`. The places left over carry zeros."""

    coded_bits: int
    size: int
    stride: int

    @classmethod
    def on_grid(cls, coded_bits: int, *, period_bits: int, rows: int, periods: int) -> Self:
        """For so many pilot periods of `rows` rows each.

        From one coded bit to the next it moves by 0.38 of the band and about as much of the time.
        A stride with no factor of the size also takes a QAM axis's strong and weak bits in turn.
        """
        size = period_bits * periods
        ideal = (int(_GOLDEN * periods) | 1) * period_bits + round(_GOLDEN * period_bits / rows)
        stride = next(each for each in count(ideal) if math.gcd(each, size) == 1)
        return cls(coded_bits=coded_bits, size=size, stride=stride % size)

    @cached_property
    def places(self) -> Integers:
        return np.arange(self.coded_bits) * self.stride % self.size

    def spread(self, coded: NDArray[Any]) -> NDArray[Any]:
        """(..., coded_bits) to (..., size). Indexing with `places` undoes it."""
        spread = np.zeros((*coded.shape[:-1], self.size), coded.dtype)
        spread[..., self.places] = coded
        return spread
