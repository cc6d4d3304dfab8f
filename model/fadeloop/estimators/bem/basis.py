"""A Jakes path gain as one polynomial a symbol, and the vector AR model of its coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.special import j0

from fadeloop.arrays import Real
from fadeloop.errors import require
from fadeloop.waveforms.ofdm import Ofdm


@dataclass(frozen=True, eq=False)
class VectorAr:
    """c(n) = -sum of A_i c(n - i) + u(n), (13), for a path of unit power."""

    matrices: Real
    """A_1 to A_p, (order, terms, terms)."""
    driving: Real
    """The covariance of u, (terms, terms)."""
    stationary: Real
    """The covariance of c(n) to c(n - p + 1), stacked."""


@dataclass(frozen=True, kw_only=True)
class PolynomialBasis:
    """The polynomials of `terms` coefficients over a symbol and its prefix.

    They are orthonormal, which the paper's powers of the sample index (5) are far from. The fit is
    the same, and a gain's mean square error is the sum of its coefficients'. Every `doppler` here
    is f_d T: the maximum shift in cycles a symbol, prefix included.
    """

    modem: Ofdm
    terms: int

    def __post_init__(self) -> None:
        most = self.modem.subcarriers
        require(1 <= self.terms <= most, "terms", self.terms, f"from 1 to {most}")

    @cached_property
    def functions(self) -> Real:
        """(samples, terms), each of unit mean square."""
        hop = self.modem.hop
        legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, hop), self.terms - 1)
        functions, triangle = np.linalg.qr(legendre)
        return functions * np.sign(np.diag(triangle)) * np.sqrt(hop)

    @property
    def window(self) -> Real:
        """The functions after the prefix, (subcarriers, terms)."""
        return self.functions[self.modem.prefix :]

    @property
    def to_powers(self) -> Real:
        """The matrix that turns coefficients into the paper's, those of 1, q, q^2 and so on."""
        samples = np.arange(-self.modem.prefix, self.modem.subcarriers)
        return np.polynomial.polynomial.polyfit(samples, self.functions, self.terms - 1)

    def covariance(self, doppler: float, symbols: int) -> Real:
        """Of the coefficients of so many symbols, stacked with the latest first: (9) and (15)."""
        hop, columns = self.modem.hop, self.functions.T
        overlaps = np.array([[np.correlate(a, b, "full") for b in columns] for a in columns])
        lags = np.arange(1 - symbols, symbols)[:, None] + np.arange(1 - hop, hop) / hop
        blocks = np.einsum("abk,sk->sab", overlaps, j0(2 * np.pi * doppler * lags)) / hop**2
        age = np.arange(symbols)
        grid = blocks[age - age[:, None] + symbols - 1]
        return grid.swapaxes(1, 2).reshape(symbols * self.terms, -1)

    def model_error(self, doppler: float) -> float:
        """The part of a path's power that the best polynomial misses, (7)."""
        return max(0.0, 1 - float(np.trace(self.covariance(doppler, 1))))

    def autoregression(self, doppler: float, order: int, bias: float) -> VectorAr:
        """Solve the Yule-Walker equations (14), with `bias` added to each coefficient's variance.

        Without a bias they are singular at a low Doppler or a high order.
        """
        terms = self.terms
        joint = self.covariance(doppler, order + 1) + bias * np.eye((order + 1) * terms)
        past, cross = joint[terms:, terms:], joint[terms:, :terms]
        weights = scipy.linalg.cho_solve(scipy.linalg.cho_factor(past), cross).T
        return VectorAr(
            matrices=-weights.reshape(terms, order, terms).swapaxes(0, 1),
            driving=joint[:terms, :terms] - weights @ cross,
            stationary=past,
        )
