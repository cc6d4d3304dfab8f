"""A constant matrix times each column of pilots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.fixed.format import Format, Saturations, check_product
from fadeloop.fixed.streams import ComplexBlock


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixFilter(ComplexBlock):
    """Interpolates in frequency, or moves to or from the delay subspace. Each sum is exact."""

    matrix: Real | Complex
    """(outputs, inputs)."""
    weight: Format

    def __post_init__(self) -> None:
        check_product(self.input, self.weight)

    @cached_property
    def weight_format(self) -> Format:
        return self.weight.filled_by(np.abs([self.matrix.real, self.matrix.imag]).max())

    @cached_property
    def weights(self) -> Integers:
        """(outputs, inputs, 2), and never the most negative code, so that each can be negated."""
        return np.maximum(self.weight_format.encode(self.matrix + 0j), -self.weight_format.largest)

    @property
    def sum_fraction_bits(self) -> int:
        return self.input.fraction_bits + self.weight_format.fraction_bits

    @cached_property
    def _real_matrix(self) -> csr_array:
        """The same map on interleaved real and imaginary parts."""
        real, imag = self.weights[..., 0], self.weights[..., 1]
        return csr_array(np.kron(real, [[1, 0], [0, 1]]) + np.kron(imag, [[0, -1], [1, 0]]))

    def compute(self, words: Integers, saturations: Saturations) -> Integers:
        columns = words.reshape(-1, 2 * self.matrix.shape[1])
        sums = (self._real_matrix @ columns.T).T
        return self.output.quantize(sums, self.sum_fraction_bits, saturations)
