"""One filter, on an AR model that is fitted beforehand to a known Doppler shift."""

import math
from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.channels.fading import yule_walker
from fadeloop.errors import require
from fadeloop.estimators.filters import StateFilter, predict_state, update_state
from fadeloop.estimators.tracker import Recursion, Tracker, require_count, require_doppler

LEAST_BIAS = 1e-12
"""Below this, rounding can make the fitted model unstable."""


@dataclass(frozen=True, kw_only=True)
class Kalman(Tracker):
    """The Kalman filter of Abdo's section 4.3, for a unit-power channel with the Jakes spectrum."""

    doppler: float
    """The maximum Doppler shift, in cycles a step."""
    order: int = 2
    """The AR order, p."""
    bias: float = 1e-4
    """It is added to the Yule-Walker diagonal. Without it the filter trusts its model too much."""

    def __post_init__(self) -> None:
        require_doppler(self.doppler)
        require_count("order", self.order)
        require(LEAST_BIAS <= self.bias <= 1, "bias", self.bias, f"from {LEAST_BIAS:g} to 1")

    @property
    def model(self) -> tuple[Real, float]:
        """a_1 ... a_p, and the driving variance."""
        return yule_walker(self.doppler, self.order, self.bias)

    def start(self, lanes: int, noise_var: float) -> Recursion:
        return _FixedModel(self, lanes, noise_var, gamma=math.inf)


@dataclass(frozen=True, kw_only=True)
class HInfinity(Kalman):
    """The H-infinity filter of Abdo's section 4.4.

    Raises `InfeasibleGammaError` where no such filter exists.
    """

    gamma: float = 10.0
    """The attenuation level. As it grows this becomes the Kalman filter."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.gamma > 0, "gamma", self.gamma, "positive")

    def start(self, lanes: int, noise_var: float) -> Recursion:
        return _FixedModel(self, lanes, noise_var, gamma=self.gamma)


class _FixedModel(Recursion):
    def __init__(self, tracker: Kalman, lanes: int, noise_var: float, gamma: float) -> None:
        coefficients, driving_var = tracker.model
        self._model = np.tile(coefficients + 0j, (lanes, 1)), np.full(lanes, driving_var)
        self._channel = StateFilter.start(lanes, tracker.order, gamma)
        self._noise_vars = np.full(lanes, noise_var, float)

    def set_noise_var(self, noise_var: Real) -> None:
        self._noise_vars[:] = noise_var

    def predict(self) -> Complex:
        predict_state(self._channel, *self._model)
        return self._channel.state[:, 0].copy()

    def update(self, observation: Complex) -> Complex:
        observation = np.full(len(self._noise_vars), observation, complex)
        update_state(self._channel, observation, self._noise_vars)
        filtered, self.smoothed = self._channel.state[:, :2].T.copy()
        return filtered
