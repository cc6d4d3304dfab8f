"""A user's own floating-point estimator on the pilot grid."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import InputError
from fadeloop.estimators.delay_window import Placement
from fadeloop.estimators.own import OwnTracker, pilots_of
from fadeloop.estimators.residuals import Residuals, residuals
from fadeloop.estimators.scattered import ScatteredEstimator
from fadeloop.estimators.tracker import Track, Tracker
from fadeloop.estimators.wires import Through, unchanged
from fadeloop.systems.stages.floating import FloatStages
from fadeloop.waveforms.frame import Frame


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnEstimator(ScatteredEstimator):
    """It gives every row if the user's does. What that leaves out, the receiver interpolates."""

    tracker: OwnTracker
    frame: Frame
    spacing_hz: float
    corrects: bool
    """Take the synchroniser's errors out of the pilots, and put them back on the estimate."""

    def __call__(
        self,
        observations: Complex,
        noise_vars: Real | None,
        through: Through = unchanged,
        placement: Placement | None = None,
    ) -> Complex:
        placement = placement or self.window(observations)
        known = placement.noise_vars if noise_vars is None else noise_vars
        estimate = self._estimate(observations, known)
        if estimate.shape == observations.shape:
            tracked = _Tracked(estimate if self.along_frequency else estimate.T)
            names = [each.name for each in fields(ScatteredEstimator)]
            settings: dict[str, Any] = {name: getattr(self, name) for name in names}
            settings["tracker"] = tracked
            plain = ScatteredEstimator(**settings)
            return plain(observations, noise_vars, through, placement)
        for place in (*self.stages, "time_interpolator"):
            if isinstance(through, FloatStages) and through.has(place):
                raise InputError(
                    f"estimator {self.tracker.name} interpolates by itself, so its receiver has no "
                    f"stage {place}; take that block out of [stages]"
                )
        return estimate

    def _estimate(self, observations: Complex, noise_vars: Real) -> Complex:
        frame, layout = self.frame, self.frame.layout
        found = Residuals(offset=0, delay=0, gain=1)
        if self.corrects:
            # The synchroniser looks so far for the first path, and may err either way.
            reach = max(frame.subcarriers // 10, 4)
            late = np.arange(-reach, reach + 1)
            delays = -late * layout.pilot_spacing / frame.subcarriers
            unaliased = delays[np.abs(delays) < 0.5]
            found = residuals(observations, float(noise_vars.mean()), unaliased)

        def errors(times: int, frequencies: int) -> Complex:
            carriers = layout.carriers if frequencies == layout.used else layout.pilot_carriers
            periods = np.arange(times) * layout.periods / times
            return found.at(periods, carriers / layout.pilot_spacing)

        noise_vars = noise_vars / found.gain**2
        values = observations / errors(*observations.shape)
        pilots = pilots_of(frame, values, float(noise_vars.mean()), self.spacing_hz)
        estimate = self.tracker.on_a_grid(
            pilots, noise_vars, along_frequency=self.along_frequency, smooth=self.smooth
        )
        if estimate.shape != values.shape:
            return estimate * errors(*estimate.shape)
        # In this form, pilots that it leaves alone come back to the last bit.
        return observations + (estimate - values) * errors(*values.shape)


@dataclass(frozen=True, eq=False)
class _Tracked(Tracker):
    estimate: Complex

    def track(self, observations: Complex, noise_var: float | Real) -> Track:
        return Track.from_filtered(self.estimate)
