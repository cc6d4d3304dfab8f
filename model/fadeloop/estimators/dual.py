"""Two cross-coupled filters: one tracks the channel, the other learns its AR model."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.compiling import compiled
from fadeloop.errors import require
from fadeloop.estimators.filters import (
    ParameterFilter,
    StateFilter,
    power,
    predict_state,
    update_parameters,
    update_state,
)
from fadeloop.estimators.tracker import History, Recursion, Tracker, require_count

DRIVING_FLOOR = 1e-5
"""The least driving variance, over the noise variance. At zero a filter would stop listening."""

SERIAL, _DUAL, _INSTANTANEOUS, _HELD = range(4)
"""What is regressed on its own past: the observation (4.33), the state filter's estimate (4.34)
with either weight, or nothing."""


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
    """The forgetting factor of the coefficients' covariance. The paper has none, which is 1."""
    driving_forgetting: float = 0.97
    """The forgetting factor of the driving variance: lambda in (4.43)."""
    initial_pole: float = 0.0
    """The model starts with two poles here, or one at order 1. Near 1 means a slow channel."""
    initial_parameter_var: float = 1.0
    """The starting coefficients' variance. Forgetting never raises their variance above it."""
    initial_driving_var: float = 0.1
    """The driving variance at the start."""
    running_mean: bool = False
    """Take lambda in (4.43) as (n - 1) / n, the paper's example, in place of a constant."""
    driving_floor: float | None = None
    """The least driving variance, over the noise variance. By default 1e-3, unless nothing is
    forgotten."""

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
        pole = float(self.initial_pole)
        first = [-2 * pole, pole**2] if self.order > 1 else [-pole]
        return np.array(first + [0.0] * (self.order - len(first)))


@dataclass(frozen=True, kw_only=True)
class DualKalman(LearningTracker):
    """The dual Kalman filter of Abdo's section 4.6. It is given only the noise variance."""

    instantaneous_weight: bool = False
    """Weight the parameter filter by the power of each correction, (4.54). It predicts worse than
    the expected power, (4.35), does.
    """

    def start(self, lanes: int, noise_var: float) -> "LearningRecursion":
        return LearningRecursion(self, lanes, noise_var, math.inf, self._regression)

    @property
    def _regression(self) -> int:
        return _INSTANTANEOUS if self.instantaneous_weight else _DUAL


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
        return LearningRecursion(self, lanes, noise_var, self.gamma, self._regression)


class LearningRecursion(Recursion):
    """Also shows what has been learnt so far: `coefficients` and `driving_var`."""

    def __init__(
        self, tracker: LearningTracker, lanes: int, noise_var: float, gamma: float, regression: int
    ) -> None:
        safeguards = tracker.safeguards
        self._noise_vars = np.full(lanes, noise_var, float)
        self._channel = StateFilter.start(lanes, tracker.order, gamma)
        self._model = ParameterFilter.start(
            np.full((lanes, tracker.order), tracker.initial_coefficients, complex),
            tracker.initial_parameter_var,
            tracker.parameter_forgetting,
            gamma,
            safeguards.parameter_drift,
        )
        self._learning = _Learning(
            regression=regression,
            driving_rate=math.nan if tracker.running_mean else 1.0 - tracker.driving_forgetting,
            driving_floor=float(safeguards.driving_floor),
            instantaneous_share=safeguards.instantaneous_share,
            driving_vars=np.full(lanes, tracker.initial_driving_var, float),
            past=np.zeros((lanes, tracker.order), complex),
            steps=np.zeros(1),
        )

    @property
    def coefficients(self) -> Complex:
        """a_1 ... a_p, (lanes, order)."""
        return self._model.coefficients.copy()

    @property
    def driving_var(self) -> Real:
        return self._learning.driving_vars.copy()

    def set_noise_var(self, noise_var: Real) -> None:
        self._noise_vars[:] = noise_var

    def predict(self) -> Complex:
        predict_state(self._channel, self._model.coefficients, self._learning.driving_vars)
        return self._channel.state[:, 0].copy()

    def update(self, observation: Complex) -> Complex:
        observation = np.full(len(self._noise_vars), observation, complex)
        _update(self._channel, self._model, self._learning, observation, self._noise_vars)
        filtered, self.smoothed = self._channel.state[:, :2].T.copy()
        return filtered

    def hold_model(self) -> None:
        self._learning = self._learning._replace(regression=_HELD)

    def run_through(self, observations: Complex, noise_vars: Real) -> History:
        given = np.array(observations, complex, order="C"), np.array(noise_vars, float, order="C")
        shape, order = given[0].shape, self._model.coefficients.shape[1]
        estimates = np.empty((3, *shape), complex)
        learnt = np.empty((*shape, order), complex), np.empty(shape)
        _run(self._channel, self._model, self._learning, *given, estimates, *learnt)
        predicted, filtered, late = estimates
        return History(predicted, filtered, late, *learnt)


class _Learning(NamedTuple):
    regression: int
    driving_rate: float
    """1 - lambda in (4.43), or NaN for a running mean."""
    driving_floor: float
    instantaneous_share: float
    driving_vars: Real
    past: Complex
    """The parameter filter's regressors, (lanes, order)."""
    steps: Real
    """One entry: how many there have been."""


@compiled(inline="always")  # or a run would compile it twice, once by itself
def _update(
    channel: StateFilter,
    model: ParameterFilter,
    learning: _Learning,
    observation: Complex,
    noise_vars: Real,
) -> None:
    regression, past, driving_vars = learning.regression, learning.past, learning.driving_vars
    lanes, order = past.shape
    if regression != SERIAL:
        for lane in range(lanes):
            for i in range(order):
                past[lane, i] = channel.state[lane, i + 1]
    update_state(channel, observation, noise_vars)
    learning.steps[0] += 1
    rate = 1 / learning.steps[0] if np.isnan(learning.driving_rate) else learning.driving_rate
    residuals, weights = np.empty(lanes, np.complex128), np.empty(lanes)
    for lane in range(lanes):
        floor, residuals[lane] = learning.driving_floor * noise_vars[lane], channel.correction[lane]
        surprise = power(residuals[lane]) - channel.fall[lane]
        if regression == SERIAL:
            residuals[lane] = observation[lane]
            for i in range(order):
                residuals[lane] += model.coefficients[lane, i] * past[lane, i]
            weights[lane] = driving_vars[lane] + noise_vars[lane]
        elif regression == _INSTANTANEOUS:
            weights[lane] = max(power(residuals[lane]), floor)
        else:
            weights[lane] = channel.expected_power[lane] + learning.instantaneous_share * surprise
        # (4.43), in which P(n|n) - Phi P Phi^H is the old driving variance less the fall.
        driving_vars[lane] = max(driving_vars[lane] + rate * surprise, floor)
    if regression != _HELD:
        update_parameters(model, past, residuals, weights)
    if regression == SERIAL:
        for lane in range(lanes):
            for i in range(order - 1, 0, -1):
                past[lane, i] = past[lane, i - 1]
            past[lane, 0] = observation[lane]


@compiled
def _run(
    channel: StateFilter,
    model: ParameterFilter,
    learning: _Learning,
    observations: Complex,
    noise_vars: Real,
    estimates: Complex,
    coefficients: Complex,
    driving_vars: Real,
) -> None:
    """It fills the last three."""
    steps, lanes = observations.shape
    predicted, filtered, late = estimates[0], estimates[1], estimates[2]
    for n in range(steps):
        predict_state(channel, model.coefficients, learning.driving_vars)
        for lane in range(lanes):
            predicted[n, lane] = channel.state[lane, 0]
        _update(channel, model, learning, observations[n], noise_vars[n])
        for lane in range(lanes):
            filtered[n, lane], late[n, lane] = channel.state[lane, 0], channel.state[lane, 1]
            driving_vars[n, lane] = learning.driving_vars[lane]
            for i in range(coefficients.shape[2]):
                coefficients[n, lane, i] = model.coefficients[lane, i]
