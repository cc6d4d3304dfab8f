"""Gray-coded square QAM."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fadeloop.arrays import Bits, Complex, Real
from fadeloop.errors import require

Modulation = Literal["qpsk", "16qam", "64qam"]
ORDERS: dict[Modulation, int] = {"qpsk": 4, "16qam": 16, "64qam": 64}


@dataclass(frozen=True)
class Qam:
    """Square QAM of unit mean energy, as two independent Gray-coded axes.

    A symbol's bits are those of its real axis and then those of its imaginary axis. The first bit
    of an axis is 1 for a positive level. OQAM sends one axis at a time, hence the `*_axis` methods.
    """

    order: int = 4
    """The number of points: 4, 16 or 64."""

    def __post_init__(self) -> None:
        require(self.order in ORDERS.values(), "order", self.order, "4, 16 or 64")

    @property
    def bits_per_axis(self) -> int:
        """1, 2 or 3."""
        return self.order.bit_length() // 2

    @property
    def bits_per_symbol(self) -> int:
        """2, 4 or 6."""
        return 2 * self.bits_per_axis

    @property
    def levels(self) -> int:
        return 1 << self.bits_per_axis

    @property
    def unit(self) -> float:
        """The innermost level. The others are its odd multiples."""
        return float(np.sqrt(1.5 / (self.order - 1)))

    def map_axis(self, bits: Bits) -> Real:
        """Turn `bits`, of shape (..., n * bits_per_axis), into (..., n) real levels."""
        bits = np.asarray(bits)
        count = bits.shape[-1]
        width = self.bits_per_axis
        require(count % width == 0, "the number of bits", count, f"a multiple of {width}")
        gray = bits.reshape(*bits.shape[:-1], -1, width)
        index = binary = gray[..., 0]
        for place in range(1, width):
            binary = binary ^ gray[..., place]
            index = 2 * index + binary
        return (np.arange(1 - self.levels, self.levels, 2) * self.unit).take(index)

    def demap_axis(self, values: Real) -> Bits:
        """The bits of the levels nearest to real `values`. It undoes `map_axis`."""
        values, index = np.asarray(values), np.zeros(np.shape(values), np.uint8)
        for threshold in range(2 - self.levels, self.levels, 2):
            index += values >= threshold * self.unit
        gray = index ^ (index >> 1)
        bits = [gray >> shift & 1 for shift in reversed(range(self.bits_per_axis))]
        return np.stack(bits, axis=-1).reshape(*index.shape[:-1], -1)

    def map(self, bits: Bits) -> Complex:
        """Turn `bits`, of shape (..., n * bits_per_symbol), into (..., n) complex symbols."""
        count, width = np.shape(bits)[-1], self.bits_per_symbol
        require(count % width == 0, "the number of bits", count, f"a multiple of {width}")
        return np.ascontiguousarray(self.map_axis(bits)).view(complex)

    def demap(self, symbols: Complex) -> Bits:
        """The bits of the points nearest to `symbols`. It undoes `map`."""
        return self.demap_axis(np.ascontiguousarray(symbols, dtype=complex).view(float))
