"""1 / x in fixed point: a table on the bits after the leading one, and then a shift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.format import Format

_MOST_TABLE_BITS, _MOST_BITS = 12, 22


@dataclass(frozen=True)
class Division:
    """For a result in this format. A long one interpolates, which takes a multiplier.

    With x = m 2^e and m in [1, 2), the table gives 1 / m to about 20 bits at most.
    """

    format: Format

    @property
    def point(self) -> int:
        """The fraction bits of the entries."""
        return max(min(self.format.bits, _MOST_BITS), 4) + 2

    @property
    def address_bits(self) -> int:
        if self.format.bits <= _MOST_TABLE_BITS:
            return max(self.format.bits - 2, 3)
        return min(self.point // 2, 9)

    @property
    def between_bits(self) -> int:
        """The bits of m below the address, which say how far it lies towards the next entry."""
        return 0 if self.format.bits <= _MOST_TABLE_BITS else self.point - self.address_bits

    @cached_property
    def entries(self) -> Integers:
        return self._inverses(0 if self.between_bits else 0.5)

    @cached_property
    def slopes(self) -> Integers:
        """From each entry to the next."""
        return self._inverses(1) - self._inverses(0)

    def shift(self, divisor_point: int) -> int:
        """Left by this and right by e, 1 / m becomes the result with one more fraction bit."""
        return divisor_point - self.point + self.format.fraction_bits + 1

    def _inverses(self, offset: float) -> Integers:
        size = 1 << self.address_bits
        return np.rint(2.0**self.point / (1 + (np.arange(size) + offset) / size)).astype(np.int64)
