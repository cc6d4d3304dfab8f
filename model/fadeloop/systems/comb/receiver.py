"""The `pilot-comb` receiver: a tracker along each symbol's pilots, interpolation, and one tap."""

import numpy as np
import scipy.sparse

from fadeloop.arrays import Complex
from fadeloop.estimators.interpolation import INTERPOLATIONS, interpolate_in_time
from fadeloop.estimators.own import OwnTracker, pilots_of
from fadeloop.estimators.tracker import Tracker
from fadeloop.systems.comb.config import CombScenario
from fadeloop.systems.comb.frames import Frame
from fadeloop.systems.link import Reception, SideInformation
from fadeloop.systems.trackers import Trackers

_NEGLIGIBLE_WEIGHT = 1e-12  # a spline's weights die away fast, but never reach zero


class CombReceiver:
    """It observes the received grid, (half-symbols, subcarriers)."""

    def __init__(self, scenario: CombScenario, trackers: Trackers, frame: Frame) -> None:
        settings, self._spacing_hz = scenario.estimator, scenario.waveform.spacing_hz
        self._smooth, self._trackers, self._frame = settings.smooth, trackers, frame
        layout = frame.layout
        if not layout.is_pilot.all():
            weights = INTERPOLATIONS[settings.interpolation](layout.pilot_carriers, layout.carriers)
            self._weights = scipy.sparse.csr_array(weights * (abs(weights) > _NEGLIGIBLE_WEIGHT))

    def __call__(self, grid: Complex, estimator: str, given: SideInformation) -> Reception:
        is_scored = self._frame.is_scored
        estimate = None if estimator == "perfect" else self._estimate(grid, estimator, given)
        channel = (given["the true channel"] if estimate is None else estimate).T[is_scored]
        data = grid[: len(is_scored)][is_scored]
        levels = (data * channel.conj()).real / np.maximum(np.abs(channel) ** 2, 1e-30)  # (3.32)
        return Reception(
            bits=self._frame.qam.demap_axis(levels),
            symbols=levels[0::2] + 1j * levels[1::2],
            channel=estimate,
        )

    def tracker(self, estimator: str, given: SideInformation) -> Tracker:
        rate = given.get("the longest delay", 0.0) * self._frame.layout.pilot_spacing
        return self._trackers.build(estimator, doppler=rate)

    def observation_var(self, given: SideInformation) -> float:
        # A tracker that does not ask for the noise variance has no use for it.
        return self._frame.observation_var(given.get("noise variance", 1.0))

    def _estimate(self, grid: Complex, estimator: str, given: SideInformation) -> Complex:
        frame, layout = self._frame, self._frame.layout
        noise_var, observations = self.observation_var(given), frame.observe(grid)
        tracker = self.tracker(estimator, given)
        if isinstance(tracker, OwnTracker):
            pilots = pilots_of(frame.fbmc, observations, noise_var, self._spacing_hz)
            noise_vars = np.full(layout.periods, noise_var)
            rows = tracker.on_a_grid(pilots, noise_vars, along_frequency=True, smooth=self._smooth)
        else:
            track = tracker.track(observations, noise_var)
            # All of a symbol's pilots arrive at once, so a Wiener filter need not be causal.
            rows = track.smoothed if self._smooth or estimator == "wiener" else track.filtered
        # A user's estimator may have interpolated already.
        if rows.shape[1] < layout.used:
            rows = (self._weights @ rows.T).T
        return interpolate_in_time(rows, layout.rows // len(rows))[: len(frame.is_scored)].T
