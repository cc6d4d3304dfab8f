"""Poveda's filter for the carrier offsets of an OFDMA uplink, section 3.2."""

import math

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.compiling import compiled
from fadeloop.errors import InfeasibleGammaError


class OffsetFilter:
    """One scalar a-posteriori H-infinity filter a user, linearised about its last estimate.

    `weight` is V. With the noise variance for it and an infinite gamma, this is the extended
    Kalman filter. `offsets` and their `variances` are (symbols, users), in subcarrier spacings.
    """

    def __init__(
        self, offsets: Real, *, initial_var: float, weight: float, gamma: float = math.inf
    ) -> None:
        self._weight, self._gamma = weight, gamma
        self.offsets = offsets
        self._initial_var = initial_var
        self.forget()

    def forget(self) -> None:
        """Go back to the starting variance."""
        self.variances: Real = np.full(self.offsets.shape, self._initial_var)

    def update(self, samples: Complex, rebuilt: Complex) -> Real:
        """Run through (symbols, samples), given each user's signal without its offset, (14).

        `rebuilt` is (symbols, users, samples), and so is the result: the estimate after each
        sample. Raises `InfeasibleGammaError` if no filter of this level exists.
        """
        slopes = 2 * np.pi * np.arange(samples.shape[1]) / samples.shape[1]
        # The Riccati recursion is a running sum in 1 / P, and does not depend on the estimates.
        learnt = np.abs(slopes * rebuilt) ** 2 / self._weight
        information = 1 / self.variances[..., None] + np.cumsum(learnt - self._gamma**-2, axis=-1)
        if np.any(information <= 0):
            steps = np.arange(1, len(slopes) + 1)
            needed = np.max(steps / (1 / self.variances[..., None] + np.cumsum(learnt, axis=-1)))
            raise InfeasibleGammaError(
                f"gamma is {self._gamma:g}, and no H-infinity offset filter exists at that level: "
                f"this pass needs more than {np.sqrt(needed):.3g}; raise gamma"
            )
        gains = slopes / (self._weight * (information + self._gamma**-2))
        path = _follow(samples, rebuilt, slopes, gains, self.offsets.copy())
        self.offsets, self.variances = path[..., -1].copy(), 1 / information[..., -1]
        return path


@compiled
def _follow(samples: Complex, rebuilt: Complex, slopes: Real, gains: Real, offsets: Real) -> Real:
    """Steps 3 and 4. Once the others are cancelled, every user has the same innovation."""
    symbols, users, count = rebuilt.shape
    path = np.empty((symbols, users, count))
    expected = np.empty(users, np.complex128)
    for s in range(symbols):
        for n in range(count):
            for u in range(users):
                angle = slopes[n] * offsets[s, u]
                expected[u] = rebuilt[s, u, n] * complex(math.cos(angle), math.sin(angle))
            innovation = samples[s, n] - expected.sum()
            for u in range(users):
                offsets[s, u] += gains[s, u, n] * (expected[u].conjugate() * innovation).imag
                path[s, u, n] = offsets[s, u]
    return path
