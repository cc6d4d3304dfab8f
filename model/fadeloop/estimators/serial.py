"""Two filters in series: the AR model is learnt from the noisy observations alone."""

import math
from dataclasses import dataclass

from fadeloop.errors import require
from fadeloop.estimators.dual import SERIAL, LearningRecursion, LearningTracker


@dataclass(frozen=True, kw_only=True)
class SerialKalman(LearningTracker):
    """The serially connected Kalman filters of Abdo's section 4.5.

    The noise on the regressors biases the coefficients towards zero, which the dual form avoids.
    The driving variance is estimated as it is there.
    """

    def start(self, lanes: int, noise_var: float) -> LearningRecursion:
        return LearningRecursion(self, lanes, noise_var, math.inf, SERIAL)


@dataclass(frozen=True, kw_only=True)
class SerialHInfinity(SerialKalman):
    """`SerialKalman` with H-infinity filters. Raises `InfeasibleGammaError` where none exists."""

    gamma: float = 10.0
    """The attenuation level of both filters."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.gamma > 0, "gamma", self.gamma, "positive")

    def start(self, lanes: int, noise_var: float) -> LearningRecursion:
        return LearningRecursion(self, lanes, noise_var, self.gamma, SERIAL)
