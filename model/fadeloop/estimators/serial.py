"""Two filters in series: the AR model is learnt from the noisy observations alone."""

import math
from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import require
from fadeloop.estimators.dual import LearningRecursion, LearningTracker


@dataclass(frozen=True, kw_only=True)
class SerialKalman(LearningTracker):
    """The serially connected Kalman filters of Abdo's section 4.5.

    The noise on the regressors biases the coefficients towards zero, which the dual form avoids.
    The driving variance is estimated as it is there.
    """

    def start(self, lanes: int, noise_var: float) -> LearningRecursion:
        return _SerialRecursion(self, lanes, noise_var, gamma=math.inf)


@dataclass(frozen=True, kw_only=True)
class SerialHInfinity(SerialKalman):
    """The same with H-infinity filters. Raises `InfeasibleGammaError` where none exists."""

    gamma: float = 10.0
    """The attenuation level of both filters."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.gamma > 0, "gamma", self.gamma, "positive")

    def start(self, lanes: int, noise_var: float) -> LearningRecursion:
        return _SerialRecursion(self, lanes, noise_var, gamma=self.gamma)


class _SerialRecursion(LearningRecursion):
    def __init__(self, tracker: SerialKalman, lanes: int, noise_var: float, gamma: float) -> None:
        super().__init__(tracker, lanes, noise_var, gamma)
        self._observed: Complex = np.zeros((lanes, tracker.order), complex)

    def _learn(
        self, observation: Complex, past: Complex, correction: Complex, expected_power: Real
    ) -> None:
        """Regress the observation on its own past, (4.33)."""
        residual = observation + np.sum(self.coefficients * self._observed, axis=1)
        self._model.update(self._observed, residual, self.driving_var + self._channel.noise_var)
        self._observed = np.column_stack([observation, self._observed[:, :-1]])
