"""Two cross-coupled filters: one tracks the channel, the other learns its AR model."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, repeat
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import require
from fadeloop.estimators.filters import ParameterFilter, StateFilter
from fadeloop.estimators.tracker import Recursion, Tracker, require_count

DRIVING_FLOOR = 1e-5
"""The least driving variance, over the noise variance. At zero a filter would stop listening."""


class Safeguards(NamedTuple):
    """What lets a lane recover after silence, clipping or a jump in the channel."""

    driving_floor: float
    """Over the noise variance. The driving variance climbs at a rate in proportion to itself."""
    parameter_drift: float
    """Added to the coefficients' variances at each step, or they could stay sure of a bad model."""
    instantaneous_share: float
    """Of (4.54) in the dual filter's weight (4.35). It bounds the step that a surprise causes."""


@dataclass(frozen=True, kw_only=True)
class LearningTracker(Tracker):
    """The settings of the trackers that learn their AR model. They are given the noise variance."""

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
    running_mean: bool = False
    """Take lambda in (4.43) as (n - 1) / n, the paper's example, in place of a constant."""
    driving_floor: float | None = None
    """The least driving variance, over the noise variance. Left out, that of `safeguards`."""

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
    def safeguards(self) -> Safeguards:
        """A filter that never forgets is the paper's, and has only the floor that it needs."""
        if self.parameter_forgetting == 1:
            return Safeguards(self.driving_floor or DRIVING_FLOOR, 0.0, instantaneous_share=0.0)
        return Safeguards(self.driving_floor or 1e-3, 1e-7, instantaneous_share=0.05)

    @property
    def initial_coefficients(self) -> Real:
        """a_1 ... a_p at the start."""
        poles = [self.initial_pole] * min(self.order, 2)
        return np.pad(np.poly(poles)[1:], (0, self.order - len(poles)))


@dataclass(frozen=True, kw_only=True)
class DualKalman(LearningTracker):
    """The dual Kalman filter of Abdo's section 4.6. It is given only the noise variance."""

    instantaneous_weight: bool = False
    """Weight the parameter filter by the power of each correction, (4.54). It predicts worse than
    the expected power, (4.35), does.
    """

    def start(self, lanes: int, noise_var: float) -> "LearningRecursion":
        return _CrossCoupled(self, lanes, noise_var, gamma=math.inf)


@dataclass(frozen=True, kw_only=True)
class DualHInfinity(DualKalman):
    """The dual H-infinity filter of Abdo's section 4.7.

    Raises `InfeasibleGammaError` at a step where no filter of this level exists, or where it
    diverges. Keep gamma^2 well above the noise variance and the channel's power.
    """

    gamma: float = 10.0
    """The attenuation level of both filters. As it grows they become Kalman filters."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.gamma > 0, "gamma", self.gamma, "positive")

    def start(self, lanes: int, noise_var: float) -> "LearningRecursion":
        return _CrossCoupled(self, lanes, noise_var, gamma=self.gamma)


class LearningRecursion(Recursion):
    """Also shows what has been learnt so far: `coefficients` and `driving_var`."""

    def __init__(
        self, tracker: LearningTracker, lanes: int, noise_var: float, gamma: float
    ) -> None:
        self._learning_rates: Iterator[float] = (
            (1 / n for n in count(1))
            if tracker.running_mean
            else repeat(1 - tracker.driving_forgetting)
        )
        self._held = False
        self._share = tracker.safeguards.instantaneous_share
        self._driving_floor = tracker.safeguards.driving_floor
        self._channel = StateFilter(lanes, tracker.order, noise_var, gamma)
        self._model = ParameterFilter(
            np.tile(tracker.initial_coefficients + 0j, (lanes, 1)),
            tracker.initial_parameter_var,
            tracker.parameter_forgetting,
            gamma,
            drift=tracker.safeguards.parameter_drift,
        )
        self.driving_var: Real = np.full(lanes, tracker.initial_driving_var)

    @property
    def coefficients(self) -> Complex:
        """a_1 ... a_p, (lanes, order)."""
        return self._model.coefficients

    @property
    def learnt(self) -> tuple[Complex, Real]:
        return self.coefficients, self.driving_var

    @property
    def _floor(self) -> Real | float:
        return self._driving_floor * self._channel.noise_var

    def set_noise_var(self, noise_var: Real) -> None:
        self._channel.noise_var = noise_var

    def predict(self) -> Complex:
        return self._channel.predict(self.coefficients, self.driving_var)

    def update(self, observation: Complex) -> Complex:
        past = self._channel.state[:, 1:]
        correction, expected_power, fall = self._channel.update(observation)
        surprise = np.abs(correction) ** 2 - fall
        if not self._held:
            self._learn(observation, past, correction, expected_power + self._share * surprise)
        # (4.43), in which P(n|n) - Phi P Phi^H is the old driving variance less the fall.
        change = next(self._learning_rates) * surprise
        self.driving_var = np.maximum(self.driving_var + change, self._floor)
        self.smoothed = self._channel.state[:, 1]
        return self._channel.state[:, 0]

    def hold_model(self) -> None:
        self._held = True

    @abstractmethod
    def _learn(
        self, observation: Complex, past: Complex, correction: Complex, expected_power: Real
    ) -> None:
        """Update the parameter filter from this step of the state filter."""


class _CrossCoupled(LearningRecursion):
    def __init__(self, tracker: DualKalman, lanes: int, noise_var: float, gamma: float) -> None:
        super().__init__(tracker, lanes, noise_var, gamma)
        self._instantaneous = tracker.instantaneous_weight

    def _learn(
        self, observation: Complex, past: Complex, correction: Complex, expected_power: Real
    ) -> None:
        """Regress the state filter's estimate on its own past, (4.34)."""
        weight = expected_power
        if self._instantaneous:
            weight = np.maximum(np.abs(correction) ** 2, self._floor)
        self._model.update(past, correction, weight)
