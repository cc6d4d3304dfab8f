"""The few modes over frequency that a channel of limited delay spread is made of."""

import math
from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Integers, Real

_SPARE_MODES = 2.8  # beyond the product of delay spread and bandwidth
_TAPER = 0.01  # the weight of a delay at either bound
_DELAYS_A_CYCLE = 16
_LEAST_POWER = 1e-9  # of a mode worth keeping, relative to the strongest


@dataclass(frozen=True, eq=False)
class DelayPrior:
    """What is assumed of the delays, in symbols: paths, each smeared evenly over `width`."""

    delays: Real
    powers: Real
    width: float = 0.0

    @classmethod
    def between(cls, earliest: float, latest: float) -> "DelayPrior":
        """Only bounds. The modes are then the discrete prolate spheroidal sequences."""
        return cls(np.array([(earliest + latest) / 2]), np.ones(1), latest - earliest)

    def covariance(self, rows: Integers, columns: Integers) -> Complex:
        """Of the channel on two sets of subcarriers."""
        lags = np.subtract.outer(rows, columns)
        each = np.arange(lags.min(), lags.max() + 1)
        correlation = np.exp(-2j * np.pi * np.outer(each, self.delays)) @ self.powers
        return (correlation * np.sinc(each * self.width))[lags - each[0]]

    def modes(self, pilots: Integers) -> tuple[Real, Complex]:
        """The modes' powers, strongest first, and their orthonormal shapes, (pilots, modes)."""
        powers, shapes = np.linalg.eigh(self.covariance(pilots, pilots))
        kept = np.flatnonzero(powers > _LEAST_POWER * powers[-1])[::-1]
        return powers[kept], shapes[:, kept]

    def wiener_weights(self, pilots: Integers, carriers: Integers, noise_var: float) -> Complex:
        """(carriers, pilots): the LMMSE interpolator."""
        powers, shapes = self.modes(pilots)
        return self.covariance(carriers, pilots) @ shapes / (powers + noise_var) @ shapes.conj().T


@dataclass(frozen=True, eq=False)
class Subspace:
    """Tracking each pilot alone gains little. Tracking each mode drops the noise outside them, and
    lets the filters learn which modes are weak.
    """

    projection: Complex
    """(modes, pilots)."""
    expansion: Complex
    """(pilots, modes)."""
    noise_gain: float
    """The noise variance of a mode over that of a pilot."""

    @classmethod
    def spanning(cls, pilots: Integers, earliest: float, latest: float) -> "Subspace":
        """For evenly spaced pilots, and delays in symbols either side of the frame's timing.

        The basis favours short delays, as any decaying profile does. That packs the channel into
        fewer strong modes than the prolate sequences would; the filters still learn their powers.
        """
        cycles = (latest - earliest) * (pilots[1] - pilots[0]) * len(pilots)
        delays = np.linspace(earliest, latest, _DELAYS_A_CYCLE * math.ceil(cycles + 1))
        powers = _TAPER ** (delays / np.where(delays < 0, earliest, latest))
        basis = DelayPrior(delays, powers).modes(pilots)[1][:, : math.ceil(cycles + _SPARE_MODES)]
        # An eigenvector's phase is arbitrary. Fixing it gives the same hardware on any machine.
        basis = basis * np.exp(-1j * np.angle(basis[0]))
        # The modes' powers then sum to 4, and the strongest are near the trackers' unit power.
        scale = 2 / math.sqrt(len(pilots))
        return cls(basis.conj().T * scale, basis / scale, scale**2)

    @property
    def rank(self) -> int:
        return len(self.projection)
