"""Detection and Kalman estimation in turns: the iterative algorithm of section IV-B."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex, Real
from fadeloop.estimators.bem.basis import PolynomialBasis, VectorAr
from fadeloop.estimators.bem.detection import QrDetector
from fadeloop.estimators.bem.kalman import CoefficientFilter
from fadeloop.estimators.delays import Paths

Make = Callable[[VectorAr, Real], Any]
"""Gives a `CoefficientFilter`, or the hardware in its place."""

# The polynomials and their AR model have errors of their own. A filter that expects less noise than
# this takes them for the channel, and diverges.
_LEAST_NOISE_VAR = 1e-4


@dataclass(frozen=True, eq=False)
class Iterates:
    """What each iteration made of each symbol with data. The receiver's output is the last."""

    symbols: Complex
    """The data before the decision, (iterations, symbols, data subcarriers)."""
    coefficients: Complex
    """(iterations, symbols, terms, paths)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BemKalman:
    """Subcarriers run from the lowest frequency to the highest."""

    basis: PolynomialBasis
    model: VectorAr
    detector: QrDetector
    iterations: int
    leading_symbols: int
    """So many at the start are known in full."""
    data_aided: bool
    """Once a symbol has been detected, update the filter with what was really sent."""

    def receive(
        self,
        windows: Complex,
        sent: Complex,
        paths: Paths,
        noise_var: float,
        make: Make = CoefficientFilter,
    ) -> Iterates:
        """Track and detect `windows`, the samples after each prefix, (symbols, subcarriers).

        Of `sent`, which has the same shape, only the leading symbols and the pilots are read,
        unless the receiver is data-aided.
        """
        kalman = make(self.model, paths.powers)
        is_pilot, is_data = self.detector.is_pilot, ~self.detector.is_pilot
        steering = paths.steering(len(is_pilot))
        shapes, terms = self.basis.window.astype(complex), self.basis.terms
        leading = self.leading_symbols
        size = (self.iterations, len(windows) - leading)
        symbols = np.empty((*size, int(is_data.sum())), complex)
        coefficients = np.empty((*size, terms, len(steering)), complex)

        def observe(samples: Complex, grid: Complex) -> tuple[Complex, Complex]:
            """The information and the evidence of (10), had these symbols been sent."""
            columns = (shapes.T[:, None] * paths_apart(grid, steering)).reshape(-1, len(samples))
            weighted = columns.conj() / max(noise_var, _LEAST_NOISE_VAR)
            return weighted @ columns.T, weighted @ samples

        for samples, grid in zip(windows[:leading], sent, strict=False):
            kalman.predict()
            kalman.update(*observe(samples, grid))

        for n, (samples, truth) in enumerate(zip(windows[leading:], sent[leading:], strict=True)):
            kalman.predict()
            estimate, pilots, grid = kalman.coefficients, truth[is_pilot], truth * is_pilot
            for i in range(self.iterations):
                responses = estimate.reshape(terms, -1) @ steering
                symbols[i:, n], decided = self.detector.detect(samples, pilots, shapes, responses)
                # Each trial starts from the prediction, so the same decisions give the same
                # estimate, and the iterations that remain would change nothing.
                if np.array_equal(decided, grid[is_data]):
                    break
                grid[is_data] = decided
                observation = observe(samples, grid)
                estimate = kalman.trial(*observation)
                coefficients[i:, n] = estimate.reshape(terms, -1)
            kalman.update(*(observe(samples, truth) if self.data_aided else observation))
            coefficients[-1, n] = kalman.coefficients.reshape(terms, -1)
        return Iterates(symbols, coefficients)


def paths_apart(grid: Complex, steering: Complex) -> Complex:
    """(..., subcarriers) to (..., paths, samples): what each path brings after the prefix.

    A delay within the prefix turns each subcarrier's phase, so a fractional one is exact too.
    """
    turned = grid[..., None, :] * steering
    return scipy.fft.ifft(scipy.fft.ifftshift(turned, axes=-1), norm="ortho")
