"""Two cross-coupled filters: one tracks the channel, the other learns its AR model."""

import math
from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import require
from fadeloop.estimators.filters import ParameterFilter, StateFilter
from fadeloop.estimators.tracker import Recursion, Tracker, require_count

DRIVING_FLOOR = 1e-5
"""The least driving variance, over the noise variance. At zero a filter would stop listening."""


@dataclass(frozen=True, kw_only=True)
class LearningTracker(Tracker):
    """The settings of the trackers that learn their AR model. They are told the noise variance."""

    order: int = 2
    """The AR order, p."""
    parameter_forgetting: float = 0.99
    """Of the coefficients' covariance. The paper has none, which is 1."""
    driving_forgetting: float = 0.97
    """Of the driving variance: lambda in (4.43)."""
    initial_pole: float = 0.0
    """The model starts with two poles here (AR(1): one). Near 1 it presumes a slow channel."""
    initial_parameter_var: float = 1.0
    """How unsure the starting coefficients are, and the most that forgetting may return to."""
    initial_driving_var: float = 0.1

    def __post_init__(self) -> None:
        require_count("order", self.order)
        for name in ("parameter_forgetting", "driving_forgetting"):
            value = getattr(self, name)
            require(0 < value <= 1, name, value, "above 0 and at most 1")
        for name in ("initial_parameter_var", "initial_driving_var"):
            value = getattr(self, name)
            require(0 < value < math.inf, name, value, "positive and finite")
        require(0 <= self.initial_pole <= 1, "initial_pole", self.initial_pole, "from 0 to 1")

    @property
    def initial_coefficients(self) -> Real:
        """a_1 ... a_p at the start."""
        poles = [self.initial_pole] * min(self.order, 2)
        return np.pad(np.poly(poles)[1:], (0, self.order - len(poles)))


@dataclass(frozen=True, kw_only=True)
class DualKalman(LearningTracker):
    """The dual Kalman filter of Abdo's section 4.6. It is told only the noise variance."""

    def start(self, lanes: int, noise_var: float) -> "DualRecursion":
        return DualRecursion(self, lanes, noise_var, gamma=math.inf)


@dataclass(frozen=True, kw_only=True)
class DualHInfinity(DualKalman):
    """The dual H-infinity filter of Abdo's section 4.7.

    The parameter filter is weighted by the expected power of the correction, (4.35): the
    instantaneous power of (4.54) predicts worse. Raises `InfeasibleGammaError` at a step where no
    filter of this level exists; the state filter always exists while gamma^2 exceeds the noise
    variance.
    """

    gamma: float = 10.0
    """The attenuation level of both filters. As it grows they become Kalman filters."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.gamma > 0, "gamma", self.gamma, "positive")

    def start(self, lanes: int, noise_var: float) -> "DualRecursion":
        return DualRecursion(self, lanes, noise_var, gamma=self.gamma)


class DualRecursion(Recursion):
    """Also shows what has been learnt so far: `coefficients` and `driving_var`."""

    def __init__(
        self, tracker: LearningTracker, lanes: int, noise_var: float, gamma: float
    ) -> None:
        self._learning_rate = 1 - tracker.driving_forgetting
        self._floor = DRIVING_FLOOR * noise_var
        self._channel = StateFilter(lanes, tracker.order, noise_var, gamma)
        self._model = ParameterFilter(
            np.tile(tracker.initial_coefficients + 0j, (lanes, 1)),
            tracker.initial_parameter_var,
            tracker.parameter_forgetting,
            gamma,
        )
        self.driving_var: Real = np.full(lanes, tracker.initial_driving_var)

    @property
    def coefficients(self) -> Complex:
        """a_1 ... a_p, (lanes, order)."""
        return self._model.coefficients

    def predict(self) -> Complex:
        return self._channel.predict(self.coefficients, self.driving_var)

    def update(self, observation: Complex) -> Complex:
        past = self._channel.state[:, 1:]
        correction, expected_power, fall = self._channel.update(observation)
        self._learn(observation, past, correction, expected_power)
        # (4.43), in which P(n|n) - Phi P Phi^H is the old driving variance less the fall.
        excess = np.abs(correction) ** 2 - fall
        self.driving_var = np.maximum(self.driving_var + self._learning_rate * excess, self._floor)
        self.smoothed = self._channel.state[:, 1]
        return self._channel.state[:, 0]

    def _learn(
        self, observation: Complex, past: Complex, correction: Complex, expected_power: Real
    ) -> None:
        """Regress the state filter's estimate on its own past, (4.34)."""
        self._model.update(past, correction, expected_power)
