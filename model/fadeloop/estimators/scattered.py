"""From a frame's scattered pilots to the channel on every used subcarrier.

Each estimator takes (periods, pilots) observations and each period's noise variance, and gives
(periods, carriers).
"""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.estimators.subspace import DelayPrior, Subspace
from fadeloop.estimators.tracker import Tracker


@dataclass(frozen=True, eq=False, kw_only=True)
class ScatteredEstimator:
    """A tracker on each pilot or each mode, and then interpolation in frequency."""

    tracker: Tracker
    weights: Real | Complex
    """(carriers, pilots)."""
    smooth: bool = True
    along_frequency: bool = False
    subspace: Subspace | None = None

    def __call__(self, observations: Complex, noise_vars: Real) -> Complex:
        at_pilots: Complex
        if self.subspace:
            modes = self.subspace.projection @ observations.T
            noise_vars = noise_vars * self.subspace.noise_gain
            at_pilots = self.subspace.expansion @ self._track(modes, noise_vars)
        elif self.along_frequency:
            at_pilots = self._track(observations, noise_vars[:, None]).T
        else:
            at_pilots = self._track(observations.T, noise_vars)
        return (self.weights @ at_pilots).T

    def _track(self, lanes: Complex, noise_vars: Real) -> Complex:
        track = self.tracker.track(lanes, noise_vars)
        return track.smoothed if self.smooth else track.filtered


@dataclass(frozen=True, eq=False, kw_only=True)
class GridWiener:
    """LMMSE over time and frequency together.

    The channel's modes are independent, so that is one Wiener filter in time for each.
    """

    in_time: Tracker
    prior: DelayPrior
    pilots: Integers
    carriers: Integers

    def __call__(self, observations: Complex, noise_vars: Real) -> Complex:
        powers, shapes = self.prior.modes(self.pilots)
        modes = (observations @ shapes.conj() / np.sqrt(powers)).T
        tracked = [
            self.in_time.track(mode, noise_vars.mean() / power).smoothed
            for mode, power in zip(modes, powers, strict=True)
        ]
        spread = self.prior.covariance(self.carriers, self.pilots) @ shapes / np.sqrt(powers)
        return (spread @ np.array(tracked)).T
