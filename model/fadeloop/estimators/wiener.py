"""The linear estimate of least mean-square error, from a window along the tracking axis."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.linalg

from fadeloop.arrays import Complex, Real
from fadeloop.channels.fading import jakes_correlation
from fadeloop.errors import require
from fadeloop.estimators.tracker import Recursion, Track, Tracker, require_count, require_doppler

_LEAST_NOISE_VAR = 1e-10  # keeps the equations solvable


@dataclass(frozen=True, kw_only=True)
class Wiener(Tracker):
    """LMMSE for a unit-power channel with the Jakes spectrum.

    `predicted` and `filtered` come from the last `window` observations. `smoothed` comes from
    `window` on either side, and near an end from as many in all.
    """

    doppler: float
    """The maximum Doppler shift, in cycles a step."""
    window: int = 32
    """The number of observations that it looks back over."""

    def __post_init__(self) -> None:
        require_doppler(self.doppler)
        require_count("window", self.window)

    def start(self, lanes: int, noise_var: float) -> Recursion:
        return _Window(self, lanes, noise_var)

    def track(self, observations: Complex, noise_var: float | Real) -> Track:
        spread = float(np.ptp(noise_var))
        require(not spread > 0, "the spread of noise_var", spread, "0 for a Wiener filter")
        noise_var = float(np.max(noise_var))
        causal = super().track(observations, noise_var)
        return replace(causal, smoothed=self._smooth(np.asarray(observations, complex), noise_var))

    def _smooth(self, observations: Complex, noise_var: float) -> Complex:
        from scipy.signal import fftconvolve  # slow to import, and seldom needed

        side = self.window
        span = min(2 * side + 1, observations.shape[-1])
        weights = _weights(self.doppler, noise_var, span, first=0)[:, :span]
        if span <= 2 * side:
            return observations @ weights
        centre = weights[::-1, side].reshape((1,) * (observations.ndim - 1) + (span,))
        pieces = [
            observations[..., :span] @ weights[:, :side],
            fftconvolve(observations, centre, "valid", axes=-1),
            observations[..., -span:] @ weights[:, -side:],
        ]
        return np.concatenate(pieces, axis=-1)


class _Window(Recursion):
    def __init__(self, tracker: Wiener, lanes: int, noise_var: float) -> None:
        self._tracker, self._noise_var = tracker, noise_var
        self._observed: Complex = np.zeros((lanes, 0), complex)
        self._prediction: Complex = np.zeros(lanes, complex)

    def predict(self) -> Complex:
        return self._prediction

    def update(self, observation: Complex) -> Complex:
        self._observed = np.column_stack([self._observed, observation])[:, -self._tracker.window :]
        span = self._observed.shape[1]
        weights = _weights(self._tracker.doppler, self._noise_var, span, first=span - 2)
        self.smoothed, filtered, self._prediction = (self._observed @ weights).T
        return filtered


@lru_cache(maxsize=512)
def _weights(doppler: float, noise_var: float, span: int, *, first: int) -> Real:
    """Columns that estimate h(first) ... h(span) from y(0) ... y(span - 1)."""
    correlation = jakes_correlation(doppler, span + 2)
    covariance = scipy.linalg.toeplitz(correlation[:span])
    covariance += max(noise_var, _LEAST_NOISE_VAR) * np.eye(span)
    lags = np.subtract.outer(np.arange(span), np.arange(first, span + 1))
    return np.linalg.solve(covariance, correlation[np.abs(lags)])
