"""What each estimator's name stands for on a grid of scattered pilots."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Literal

from pydantic import Field

from fadeloop.arrays import Complex, Real
from fadeloop.channels.config import Channel
from fadeloop.channels.profiles import Profile
from fadeloop.estimators.delay_window import REACH, DelayWindow
from fadeloop.estimators.dual import LearningTracker
from fadeloop.estimators.interpolation import INTERPOLATIONS
from fadeloop.estimators.known import LEAST_BIAS
from fadeloop.estimators.modes import ModeTracker
from fadeloop.estimators.scattered import GridWiener, ScatteredEstimator
from fadeloop.estimators.subspace import DelayPrior, Subspace
from fadeloop.estimators.tracker import Tracker
from fadeloop.systems.config import Backend
from fadeloop.systems.grid.own import OwnEstimator
from fadeloop.systems.link import SideInformation
from fadeloop.systems.trackers import TRACKERS, Estimator, Trackers, side_information_of
from fadeloop.waveforms.frame import Frame

_TIMING_MARGIN_US, _LATEST_US = 0.9, 2.8
_IN_FLOAT_ONLY = ("wiener", "wiener-profile")
# A mode may fade for long and then return, and the filter's variance climbs slowly from zero.
_MODE_DRIVING_FLOOR = 0.1
# The synchroniser takes the channel's own shift during the preamble for part of the offset, and
# noise adds about so many turns a repeat.
_DOPPLER_WIDENING, _TURN_ERROR = 1.5, 0.01
_ON_MODES = {
    "subspace-kalman": "dual-kalman",
    "subspace-hinf": "dual-hinf",
    "subspace-custom": "custom",
}


class GridEstimator(Estimator):
    """Each estimator takes the settings that it has a use for."""

    bias: float = Field(default=1e-3, ge=LEAST_BIAS, le=1)
    """Added to the Yule-Walker diagonal of `kalman` and `hinf`. With less, they trust their model
    too far for a carrier that is slightly off."""
    axis: Literal["time", "frequency"] = "time"
    """What the trackers run along. The subspace ones and `wiener` always take time."""
    interpolation: Literal[
        "delay-window", "linear", "spline", "low-pass", "wiener", "wiener-profile"
    ] = "delay-window"
    """In frequency. delay-window is designed for the window that the receiver finds, or for the
    bounds below. wiener is given the noise variance, and wiener-profile the true profile as well;
    those two run in float only."""
    earliest_delay_us: float | None = Field(default=None, ge=-1e6, le=0)
    """With latest_delay_us, fixed bounds on the channel's delays. With both left out, the receiver
    finds its own window. Else this one is -0.9, or 0 if the receiver is given its timing."""
    latest_delay_us: float | None = Field(default=None, ge=1e-3, le=1e6)
    """Where a bound is needed and this one is left out, 2.8, which holds the EVA profile."""
    correct_pilots: bool = True
    """Take the synchroniser's errors in carrier, timing and level out of the pilots that your own
    function or `Tracker` gets."""


class Estimators:
    """The estimators of one scenario."""

    def __init__(
        self,
        settings: GridEstimator,
        frame: Frame,
        spacing_hz: float,
        preamble_repeat: int | None,
        trackers: Mapping[str, Tracker],
    ) -> None:
        self._settings, self._frame, self._layout = settings, frame, frame.layout
        self._spacing_hz, self._repeat = spacing_hz, preamble_repeat
        self._trackers = Trackers(settings, trackers)
        self._synchronises = preamble_repeat is not None
        earliest_us = settings.earliest_delay_us
        if earliest_us is None:
            earliest_us = -_TIMING_MARGIN_US * self._synchronises
        # No delay beyond a symbol can be told from one within it.
        self._bounds = (
            max(earliest_us * 1e-6 * spacing_hz, -1),
            min((settings.latest_delay_us or _LATEST_US) * 1e-6 * spacing_hz, 1),
        )
        self._built = lru_cache(maxsize=16)(self._build)

    def names(self, backend: Backend) -> tuple[str, ...]:
        trackers = self._trackers.names if backend == "float" else self._settings.in_hardware
        names = (*trackers, *(name for name, tracker in _ON_MODES.items() if tracker in trackers))
        if backend == "float":
            return ("perfect", *names)
        return () if self._settings.interpolation in _IN_FLOAT_ONLY else names

    def side_information(self, name: str) -> tuple[str, ...]:
        tracker = _ON_MODES.get(name, name)
        given = list(side_information_of(tracker))
        if self._synchronises and name != "wiener" and "noise variance" in given:
            given.remove("noise variance")
        if self._along_frequency(name) and "Doppler" in given:
            given.remove("Doppler")
        if self._settings.interpolation in _IN_FLOAT_ONLY:
            given.append("noise variance")
        if name == "wiener" or self._settings.interpolation == "wiener-profile":
            given.append("power delay profile")
        if name == "wiener" and self._synchronises:
            given.append("the synchroniser's errors")
        return tuple(dict.fromkeys(given))

    def finds_window(self, name: str) -> bool:
        settings = self._settings
        is_free = settings.earliest_delay_us is None and settings.latest_delay_us is None
        return is_free and self._needs_window(name) and settings.interpolation not in _IN_FLOAT_ONLY

    def is_bounded(self, name: str) -> bool:
        return self._needs_window(name) and not self.finds_window(name)

    def _needs_window(self, name: str) -> bool:
        in_frequency = self._settings.interpolation in ("delay-window", "wiener")
        return name not in ("perfect", "wiener") and (name in _ON_MODES or in_frequency)

    def warnings(self, name: str, channel: Channel) -> Iterator[str]:
        yield from self._synchronisers_errors(name, channel.effective_doppler_hz)
        if not self.is_bounded(name):
            return
        (earliest, latest), longest = self._bounds, channel.paths.delays(self._spacing_hz).max()
        microseconds = 1e6 / self._spacing_hz
        if longest > latest:
            yield (
                f"The channel's delays reach {longest * microseconds:.3g} us, and the estimators "
                "that rely on estimator.latest_delay_us miss the later paths."
            )
        drift = abs(channel.clock_offset_ppm) * 1e-6 * self._frame.samples / self._frame.subcarriers
        if drift > -earliest:
            yield (
                f"The clock drifts by {drift * microseconds:.3g} us in a frame. Shorten the "
                "frame, or widen estimator.earliest_delay_us and estimator.latest_delay_us."
            )

    def _synchronisers_errors(self, name: str, doppler_hz: float) -> Iterator[str]:
        """What they mean to a user's estimator. The built-in ones allow for them."""
        is_kernel = name in ("custom", "subspace-custom")
        if not (self._repeat and (is_kernel or self._is_users(name))):
            return
        if self._corrects(name):
            yield (
                f"{name} gets the pilots without the synchroniser's errors in carrier, timing and "
                "level, as far as a frame's pilots show them; see estimator.correct_pilots."
            )
        elif not self._along_frequency(name):
            seen_hz = self._widened(doppler_hz * self._period_s, self._repeat) / self._period_s
            yield (
                f"Warning: {name} sees the synchroniser's error in the carrier, which makes "
                f"{doppler_hz:.3g} Hz of Doppler look like up to {seen_hz:.0f} Hz. Design it for "
                "that, or judge it with receiver.synchronise = false."
            )

    def _corrects(self, name: str) -> bool:
        return self._synchronises and self._settings.correct_pilots and self._is_users(name)

    def _is_users(self, name: str) -> bool:
        """A built-in class that is told no Doppler shift runs just as it does by name."""
        if name not in self._trackers.own:
            return False
        estimator = self._trackers.own[name].estimator
        return type(estimator) not in TRACKERS.values() or hasattr(estimator, "doppler")

    @property
    def _period_s(self) -> float:
        return self._frame.period_samples / (self._frame.subcarriers * self._spacing_hz)

    def _widened(self, rate: float, repeat: int) -> float:
        """In cycles a pilot period: that Doppler shift, and the synchroniser's error with it."""
        noise = _TURN_ERROR * (self._frame.period_samples / repeat)
        return math.hypot(_DOPPLER_WIDENING * rate, noise)

    def reference(self, name: str, given: SideInformation) -> ScatteredEstimator | GridWiener:
        """The floating-point estimator. Only Wiener interpolation is built for a noise variance."""
        noise_var = given["noise variance"] if self._settings.interpolation in _IN_FLOAT_ONLY else 0
        return self._built(
            name, given.get("Doppler", 0.0), given.get("power delay profile"), noise_var
        )

    def _build(
        self, name: str, doppler_hz: float, profile: Profile | None, noise_var: float
    ) -> ScatteredEstimator | GridWiener:
        frame, pilots = self._frame, self._layout.pilot_carriers
        prior = DelayPrior(profile.delays(self._spacing_hz), profile.powers) if profile else None
        rate = doppler_hz * self._period_s
        if name == "wiener":
            assert prior
            return GridWiener(
                in_time=self._settings.tracker(name, doppler=min(rate, 0.5)),
                prior=prior,
                pilots=pilots,
                carriers=self._layout.carriers,
            )
        if along_frequency := self._along_frequency(name):
            # There the latest delay does what the Doppler shift does along time.
            rate = self._bounds[1] * self._layout.pilot_spacing
        elif self._repeat:  # the trackers also see the synchroniser's error in the carrier
            rate = self._widened(rate, self._repeat)
        tracker = self._trackers.build(_ON_MODES.get(name, name), doppler=min(rate, 0.5))
        centres, reach = self.finds_window(name), REACH / self._layout.pilot_spacing
        window = DelayWindow(self._layout)
        is_built_in = isinstance(tracker, LearningTracker)
        # A kernel of the user's gets no fallback, which would hide what it does.
        falls_back = name in _ON_MODES and is_built_in and centres and window.sees_outside
        subspace = weights = None
        if name not in _ON_MODES or falls_back or self._settings.interpolation != "delay-window":
            weights = self._weights(prior, noise_var, (-reach, reach) if centres else self._bounds)
        if name in _ON_MODES:
            onto = self._layout.carriers if weights is None else pilots
            subspace = (
                Subspace.centred(pilots, onto, reach)
                if centres
                else Subspace.spanning(pilots, onto, *self._bounds)
            )
            tracker = self._on_modes(tracker)
        kind: Callable[..., ScatteredEstimator] = ScatteredEstimator
        if name in self._trackers.own:
            corrects = self._corrects(name)
            kind = partial(
                OwnEstimator, frame=frame, spacing_hz=self._spacing_hz, corrects=corrects
            )
        return kind(
            tracker=tracker,
            window=window,
            weights=weights,
            smooth=self._settings.smooth,
            along_frequency=along_frequency,
            subspace=subspace,
            centres=centres,
            falls_back=falls_back,
        )

    def _on_modes(self, tracker: Tracker) -> ModeTracker:
        # The mean over a period's rows of how far a chord lies from a parabola.
        bulge = (1 - self._layout.period**-2) / 12
        if not isinstance(tracker, LearningTracker):
            return ModeTracker(tracker=tracker, bulge=bulge)
        return ModeTracker(
            tracker=replace(tracker, driving_floor=_MODE_DRIVING_FLOOR),
            bulge=bulge,
            measures_track=self._settings.smooth,
        )

    def _along_frequency(self, name: str) -> bool:
        return self._settings.axis == "frequency" and name not in (*_ON_MODES, "wiener")

    def _weights(
        self, profile: DelayPrior | None, noise_var: float, bounds: tuple[float, float]
    ) -> Real | Complex:
        method, places = self._settings.interpolation, self._layout
        pilots, carriers = places.pilot_carriers, places.carriers
        if method == "delay-window":
            return DelayPrior.tapered(pilots, *bounds).fir_weights(pilots, carriers)
        if method == "wiener" or method == "wiener-profile":
            prior = DelayPrior.between(*bounds) if method == "wiener" else profile
            assert prior
            return prior.wiener_weights(pilots, carriers, noise_var)
        return INTERPOLATIONS[method](pilots, carriers)
