"""A constant matrix times each column of pilots."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # which loads `sparse` only if it is used
from numpy.typing import ArrayLike

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.blocks.block import ComplexBlock, Evaluation, shaped
from fadeloop.blocks.ports import Streams
from fadeloop.errors import require
from fadeloop.fixed.format import Format, Saturations, check_exact
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.settings import Formats, WideCoefficient


class MatrixFilterFormats(Formats):
    position = 60

    weight: WideCoefficient = WideCoefficient(bits=12)
    """The interpolation weights."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixFilter(ComplexBlock):
    """Multiplies each vector by a constant matrix. Each sum is exact until the output."""

    matrix: Real | Complex
    """The real or complex matrix, of shape (outputs, inputs)."""
    weight: Format = MatrixFilterFormats.default("weight")
    """The format of the matrix's entries."""
    clock_budget: float = math.inf
    """The clocks for each vector. The hardware gets the fewest multipliers that keep to it."""

    takes = "Column vectors, each from its first element."
    gives = "The matrix times each vector in, from the product's first element."

    def __post_init__(self) -> None:
        super().__post_init__()
        matrix = np.asarray(self.matrix)
        fits = matrix.ndim == 2 and matrix.size and np.isfinite(matrix).all()
        require(fits, "the matrix's shape", matrix.shape, "(outputs, inputs), of finite numbers")
        object.__setattr__(self, "matrix", matrix)
        require(self.clock_budget > 0, "clock_budget", self.clock_budget, "positive")
        check_exact(self.input, self.weight, terms=2 * matrix.shape[1])

    @property
    def frame_beats(self) -> int:
        return 8 * self.matrix.shape[1]

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.matrix.shape[1], "o": self.matrix.shape[0]}

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """Columns that make the heaviest row's sum as large as it can be, in each direction."""
        row = self.weights[np.abs(self.weights).sum(axis=(1, 2)).argmax()]
        real, imag = np.where(row < 0, -1, 1).T
        columns = np.array([[real, -imag], [imag, real], [-real, imag], [-imag, -real]])
        beats = self.input.largest * columns.swapaxes(1, 2).reshape(-1, 2)
        return [{"i": np.resize(beats, ordinary["i"].shape)}]

    def apply(self, evaluation: Evaluation, /, values: ArrayLike) -> Complex:
        """(..., inputs) to (..., outputs)."""
        values = shaped("values", values, self.matrix.shape[1])
        return evaluation.stream(self, i=values)["o"].reshape(*values.shape[:-1], -1)

    def reference(self, values: ArrayLike) -> Complex:
        """The matrix times each vector along the last axis of `values`."""
        return shaped("values", values, self.matrix.shape[1]) @ self.matrix.T

    @cached_property
    def weight_format(self) -> Format:
        return self.weight.filled_by(np.abs([self.matrix.real, self.matrix.imag]).max())

    @cached_property
    def weights(self) -> Integers:
        """(outputs, inputs, 2), and never the most negative code, so that each can be negated."""
        return np.maximum(self.weight_format.nearest(self.matrix + 0j), -self.weight_format.largest)

    @property
    def sum_fraction_bits(self) -> int:
        return self.input.fraction_bits + self.weight_format.fraction_bits

    @cached_property
    def _real_matrix(self) -> "Real | scipy.sparse.csr_array":
        """The same map on interleaved real and imaginary parts.

        BLAS is quickest, unless most weights are zero or a double could not hold a sum exactly.
        """
        real, imag = self.weights[..., 0], self.weights[..., 1]
        matrix = np.kron(real, [[1, 0], [0, 1]]) + np.kron(imag, [[0, -1], [1, 0]])
        is_exact = int(np.abs(matrix).sum(axis=1).max()) << self.input.bits <= 2**53
        is_dense = np.count_nonzero(matrix) > matrix.size / 16
        return matrix.astype(float) if is_exact and is_dense else scipy.sparse.csr_array(matrix)

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        sums = beats.reshape(-1, 2 * self.matrix.shape[1]) @ self._real_matrix.T
        return self.output.quantize(sums, self.sum_fraction_bits, saturations)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        matrix = probe.table(self.weight_format, self.matrix + 0j, self.weights)
        sums = signals["i"].reshape(2, -1, matrix.shape[2]) @ matrix.swapaxes(1, 2)
        return {"o": probe.rounded(self.output, sums, raw["o"])}
