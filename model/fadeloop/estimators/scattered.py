"""From a frame's scattered pilots to the channel on every used subcarrier.

Each estimator takes (periods, pilots) observations and each period's noise variance, and gives
(periods, carriers).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.estimators.delay_window import DelayWindow, Placement
from fadeloop.estimators.subspace import DelayPrior, Subspace
from fadeloop.estimators.tracker import Tracker
from fadeloop.estimators.wires import Through, unchanged


@dataclass(frozen=True, eq=False, kw_only=True)
class ScatteredEstimator:
    """A tracker on each pilot or each mode, and then interpolation in frequency."""

    tracker: Tracker
    window: DelayWindow
    weights: Real | Complex | None
    """(carriers, pilots), unless the subspace expands straight to the carriers."""
    smooth: bool = True
    along_frequency: bool = False
    subspace: Subspace | None = None
    centres: bool = False
    """Shift the channel to the middle of the delay window for the work across frequency."""
    falls_back: bool = False
    """While a path lies outside the window, and so outside the subspace, interpolate the pilots
    themselves, as least squares does. The subspace must be centred, and expand to the pilots."""

    @property
    def stages(self) -> list[str]:
        """The names that the hardware has for its steps."""
        across = ["centring"] * self.centres
        if self.subspace:
            tracking = [*across, "projection", "tracker", "expansion"]
            tracking += ["fallback"] * self.falls_back
        else:
            tracking = ["tracker", *across]
        in_frequency = ["frequency_interpolator"] * (self.weights is not None)
        return [*tracking, *in_frequency, *["restoring"] * self.centres]

    def __call__(
        self,
        observations: Complex,
        noise_vars: Real | None,
        through: Through = unchanged,
        placement: Placement | None = None,
    ) -> Complex:
        """Without noise variances it measures them. A caller may have the window's `placement`."""
        window, layout = self.window, self.window.layout
        found = placement or window(observations)
        noise_vars = found.noise_vars if noise_vars is None else noise_vars

        def centred(pilots: Complex) -> Complex:
            if not self.centres:
                return pilots
            return through(
                "centring", pilots * window.centring(found.centres, layout.pilot_carriers)
            )

        def filtered(stage: str, matrix: Real | Complex, rows: Complex) -> Complex:
            return through(stage, (matrix @ rows.T).T, i=rows)

        if subspace := self.subspace:
            pilots = centred(observations)
            modes = filtered("projection", subspace.projection, pilots).T
            noise_vars = noise_vars / 4.0**subspace.noise_shift
            # Each move of the window makes other modes of the channel.
            runs = pairwise([0, *np.flatnonzero(found.ends[:-1] & self.centres) + 1, None])
            tracks = [self._track(modes[:, a:b], noise_vars[a:b]) for a, b in runs]
            tracked = through("tracker", np.hstack(tracks).T)
            columns = filtered("expansion", subspace.expansion, tracked)
            if self.falls_back:
                columns = through("fallback", np.where(found.outside[:, None], pilots, columns))
        elif self.along_frequency:
            columns = centred(through("tracker", self._track(observations, noise_vars[:, None])))
        else:
            columns = centred(through("tracker", self._track(observations.T, noise_vars).T))
        if self.weights is not None:
            columns = filtered("frequency_interpolator", self.weights, columns)
        if not self.centres:
            return columns
        return through("restoring", columns * window.centring(-found.centres, layout.carriers))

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
