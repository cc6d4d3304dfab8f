"""What the subspace estimators do to each mode's track."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.estimators.tracker import Recursion, Tracker

POWER_MEMORY, NOISE_MEMORY = 31 / 32, 0.96
"""The noise's is the shorter, so that a mode is given the benefit of the doubt."""
LEAST_POWER = 1e-9


@dataclass(frozen=True, kw_only=True)
class ModeTracker(Tracker):
    """A tracker whose estimate is shrunk by the share of noise in what it has seen.

    A mode that holds only noise thus drops out, and a short channel does not pay for a wide window.
    """

    tracker: Tracker
    bulge: float = 0.0
    """So much of the second difference is taken from the smoothed track. Straight lines between
    its points then cross a fast channel's curve, where they would all lie inside it."""

    def start(self, lanes: int, noise_var: float) -> Recursion:
        return _Shrunk(self.tracker.start(lanes, noise_var), noise_var, self.bulge)


class _Shrunk(Recursion):
    def __init__(self, inner: Recursion, noise_var: float, bulge: float) -> None:
        self._inner, self._bulge = inner, bulge
        self._noise_var: Real | float = noise_var
        self._power: Real | float = 0.0
        self._noise: Real | float = 0.0
        self._before: Complex | None = None

    @property
    def learnt(self) -> tuple[Complex, Real] | None:
        return self._inner.learnt

    def set_noise_var(self, noise_var: Real) -> None:
        self._noise_var = noise_var
        self._inner.set_noise_var(noise_var)

    def predict(self) -> Complex:
        return self._inner.predict()

    def update(self, observation: Complex) -> Complex:
        self._power = POWER_MEMORY * self._power + np.abs(observation) ** 2 + LEAST_POWER
        self._noise = NOISE_MEMORY * self._noise + self._noise_var
        weight = np.maximum(1 - self._noise / self._power / (1 + 2 * self._bulge), 0)
        filtered, late = self._inner.update(observation), self._inner.smoothed
        if late is not None:
            curve = 0 if self._before is None else filtered - 2 * late + self._before
            self.smoothed = weight * (late - self._bulge * curve)
            self._before = filtered if self._before is None else late
        return weight * filtered
