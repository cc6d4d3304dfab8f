"""The few modes over frequency that a channel of limited delay spread is made of."""

import math
from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Integers, Real

_SPARE_MODES = 2.8  # beyond the product of delay spread and bandwidth
_TAPER = 0.01  # the weight of a delay at either bound
# With the channel in the middle of the window, a steeper taper and fewer spare modes will do.
_CENTRED_TAPER, _CENTRED_SPARE_MODES = 3e-5, 1.3
_FIR_TAPS, _FIR_NOISE = 12, 1e-3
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

    @classmethod
    def tapered(
        cls, pilots: Integers, earliest: float, latest: float, taper: float = _TAPER
    ) -> "DelayPrior":
        """Of unit power, which falls exponentially from zero delay to `taper` at either bound."""
        count = _DELAYS_A_CYCLE * math.ceil(_cycles(pilots, latest - earliest) + 1)
        delays = np.linspace(earliest, latest, count)
        powers = taper ** (delays / np.where(delays < 0, earliest, latest))
        return cls(delays, powers / powers.sum())

    def covariance(self, rows: Integers, columns: Integers) -> Complex:
        """Of the channel on two sets of subcarriers."""
        lags = np.subtract.outer(rows, columns)
        each = np.arange(lags.min(), lags.max() + 1)
        # Coarse turns times fine save most of the exponentials.
        stride = math.isqrt(len(each))
        coarse = np.exp(-2j * np.pi * np.outer(each[::stride], self.delays))
        fine = np.exp(-2j * np.pi * np.outer(self.delays, np.arange(stride)))
        correlation = ((coarse * self.powers) @ fine).reshape(-1)[: len(each)]
        # That of a symmetric prior is real, which halves the hardware's work.
        return np.real_if_close(correlation * np.sinc(each * self.width), 1e4)[lags - each[0]]

    def modes(self, pilots: Integers) -> tuple[Real, Complex]:
        """The modes' powers, strongest first, and their orthonormal shapes, (pilots, modes)."""
        powers, shapes = np.linalg.eigh(self.covariance(pilots, pilots))
        kept = np.flatnonzero(powers > _LEAST_POWER * powers[-1])[::-1]
        return powers[kept], shapes[:, kept]

    def wiener_weights(self, pilots: Integers, carriers: Integers, noise_var: float) -> Complex:
        """(carriers, pilots): the LMMSE interpolator."""
        powers, shapes = self.modes(pilots)
        return self.covariance(carriers, pilots) @ shapes / (powers + noise_var) @ shapes.conj().T

    def fir_weights(self, pilots: Integers, carriers: Integers) -> Complex:
        """(carriers, pilots): the LMMSE interpolator from each subcarrier's nearest pilots."""
        taps, cross = min(_FIR_TAPS, len(pilots)), self.covariance(carriers, pilots)
        first = np.clip(np.searchsorted(pilots, carriers) - taps // 2, 0, len(pilots) - taps)
        nearest, weights = first[:, None] + np.arange(taps), np.zeros_like(cross)
        among = self.covariance(pilots[:taps], pilots[:taps]) + _FIR_NOISE * np.eye(taps)
        rows = np.take_along_axis(cross, nearest, axis=1) @ np.linalg.inv(among)
        np.put_along_axis(weights, nearest, rows, axis=1)
        return weights


@dataclass(frozen=True, eq=False)
class Subspace:
    """Tracking each pilot alone gains little. Tracking each mode drops the noise outside them, and
    lets the filters learn which modes are weak.
    """

    projection: Complex
    """(modes, pilots)."""
    expansion: Complex
    """(carriers, modes): the LMMSE estimate from the modes, so it interpolates as well."""
    noise_shift: int
    """The RMS of a mode's noise is a pilot's over 2 to this."""

    @classmethod
    def spanning(
        cls, pilots: Integers, carriers: Integers, earliest: float, latest: float
    ) -> "Subspace":
        """For evenly spaced pilots, and delays in symbols either side of the frame's timing.

        The basis favours short delays, as any decaying profile does. That packs the channel into
        fewer strong modes than the prolate sequences would; the filters still learn their powers.
        """
        prior = DelayPrior.tapered(pilots, earliest, latest)
        return cls._of(prior, pilots, carriers, _cycles(pilots, latest - earliest) + _SPARE_MODES)

    @classmethod
    def centred(cls, pilots: Integers, carriers: Integers, reach: float) -> "Subspace":
        """For a channel that has been centred on zero delay. Each mode reaches further out."""
        prior = DelayPrior.tapered(pilots, -reach, reach, _CENTRED_TAPER)
        return cls._of(prior, pilots, carriers, _cycles(pilots, 2 * reach) + _CENTRED_SPARE_MODES)

    @classmethod
    def _of(
        cls, prior: DelayPrior, pilots: Integers, carriers: Integers, rank: float
    ) -> "Subspace":
        powers, basis = (each[..., : math.ceil(rank)] for each in prior.modes(pilots))
        # An eigenvector's phase is arbitrary. Fixing it gives the same hardware on any machine.
        basis = basis * (np.abs(basis[0]) / basis[0])
        # The modes' powers sum to about 3, so the strongest are near the trackers' unit power.
        shift = round(math.log2(math.sqrt(len(pilots)) / 1.8))
        expansion = prior.covariance(carriers, pilots) @ basis / powers
        return cls(basis.conj().T / 2.0**shift, expansion * 2.0**shift, shift)

    @property
    def rank(self) -> int:
        return len(self.projection)


def _cycles(pilots: Integers, delay: float) -> float:
    """Of that delay's phase across the band."""
    return float(delay * (pilots[1] - pilots[0]) * len(pilots))
