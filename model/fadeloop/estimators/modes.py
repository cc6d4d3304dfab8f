"""What the subspace estimators do to each mode's track."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.compiling import compiled
from fadeloop.estimators.tracker import History, Recursion, Tracker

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
    measures_track: bool = False
    """Measure a mode's power on the smoothed track, where a weak mode stands out better than in
    the observations. It suits a tracker that lets about a quarter of the noise's power through."""

    @property
    def memories(self) -> tuple[float, float]:
        """Of the leaky sums of a mode's power and of its noise variance.

        A shorter memory makes a smaller sum. On the track, the noise thus counts in full at first
        and for a quarter in the end. On the observations, a mode gets the benefit of the doubt.
        """
        return (15 / 16, 3 / 4) if self.measures_track else (31 / 32, 0.96)

    def start(self, lanes: int, noise_var: float) -> Recursion:
        return _Shrunk(self, lanes, noise_var)


class _Shrunk(Recursion):
    def __init__(self, settings: ModeTracker, lanes: int, noise_var: float) -> None:
        self._inner = settings.tracker.start(lanes, noise_var)
        self._settings, self._bulge = settings, float(settings.bulge)
        self._noise_vars = np.full((1, lanes), noise_var, float)
        self._sums = np.zeros((2, lanes))
        self._before: Complex | None = None

    def set_noise_var(self, noise_var: Real) -> None:
        self._noise_vars[:] = noise_var
        self._inner.set_noise_var(noise_var)

    def predict(self) -> Complex:
        return self._inner.predict()

    def update(self, observation: Complex) -> Complex:
        filtered, late = self._inner.update(observation)[None], self._inner.smoothed
        step = History(filtered, filtered, None if late is None else late[None])
        step = self._shrink(step, observation[None], self._noise_vars)
        self.smoothed = None if step.late is None else step.late[0]
        return np.asarray(step.filtered[0])

    def run_through(self, observations: Complex, noise_vars: Real) -> History:
        history = self._inner.run_through(observations, noise_vars)
        return self._shrink(history, observations, noise_vars)

    def _shrink(self, history: History, observations: Complex, noise_vars: Real) -> History:
        filtered, late, measured = history.filtered, history.late, observations
        if late is not None:
            is_first = self._before is None
            before = np.concatenate([late[:1] if self._before is None else self._before, late])
            if is_first:  # nothing comes before the first step
                before[0], before[1] = 2 * late[0] - filtered[0], filtered[0]
            self._before = before[-1:]
            late = late - self._bulge * (filtered - 2 * late + before[:-1])
            if self._settings.measures_track:
                measured = before[1:]
        powers = np.ascontiguousarray(measured.real**2 + measured.imag**2)
        noise_vars = np.array(noise_vars, float, order="C")
        shares = _noise_shares(powers, noise_vars, self._settings.memories, self._sums)
        weights = np.maximum(1 - shares / (1 + 2 * self._bulge), 0)
        late = None if late is None else weights * late
        return history._replace(filtered=weights * filtered, late=late)


@compiled
def _noise_shares(
    powers: Real, noise_vars: Real, memories: tuple[float, float], sums: Real
) -> Real:
    """Goes on from each lane's leaky sums of power and of noise, and updates them."""
    shares = np.empty_like(powers)
    for n, lane in np.ndindex(powers.shape):
        sums[0, lane] = memories[0] * sums[0, lane] + powers[n, lane] + LEAST_POWER
        sums[1, lane] = memories[1] * sums[1, lane] + noise_vars[n, lane]
        shares[n, lane] = sums[1, lane] / sums[0, lane]
    return shares
