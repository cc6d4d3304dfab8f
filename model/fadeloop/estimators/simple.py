"""Trackers with no model of the channel."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import require
from fadeloop.estimators.tracker import Recursion, Track, Tracker


@dataclass(frozen=True)
class LeastSquares(Tracker):
    """Takes each observation as it is."""

    def start(self, lanes: int, noise_var: float) -> Recursion:
        return _Gradient(lanes, step=1.0)

    def _track(self, observations: Complex, noise_var: float | Real) -> Track:
        return Track.from_filtered(observations.copy())


@dataclass(frozen=True, kw_only=True)
class Lms(Tracker):
    """Moves its estimate a fixed part of the way to each observation."""

    step: float = 0.9
    """That part: mu in Abdo's (4.3)."""

    def __post_init__(self) -> None:
        require(0 < self.step < 2, "step", self.step, "between 0 and 2")

    def start(self, lanes: int, noise_var: float) -> Recursion:
        return _Gradient(lanes, step=self.step)


@dataclass(frozen=True, kw_only=True)
class Rls(Tracker):
    """The exponentially weighted mean of the observations, Abdo's (4.5) to (4.7).

    It takes the first as it is, and settles into LMS with a step of 1 - `forgetting`.
    """

    forgetting: float = 0.1
    """The factor by which an observation's weight falls at each step."""

    def __post_init__(self) -> None:
        require(0 < self.forgetting <= 1, "forgetting", self.forgetting, "above 0 and at most 1")

    def start(self, lanes: int, noise_var: float) -> Recursion:
        return _WeightedMean(lanes, self.forgetting)


class _Gradient(Recursion):
    def __init__(self, lanes: int, *, step: float) -> None:
        self._step = step
        self._estimate: Complex = np.zeros(lanes, complex)

    def predict(self) -> Complex:
        return self._estimate

    def update(self, observation: Complex) -> Complex:
        self._estimate = self._estimate + self._step * (observation - self._estimate)
        return self._estimate


class _WeightedMean(_Gradient):
    def __init__(self, lanes: int, forgetting: float) -> None:
        super().__init__(lanes, step=1.0)
        self._forgetting = forgetting

    def update(self, observation: Complex) -> Complex:
        estimate = super().update(observation)
        # With the symbols divided out, (4.7) makes the next P equal to this gain.
        self._step /= self._forgetting + self._step
        return estimate
