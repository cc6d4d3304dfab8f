"""What each estimator's name stands for on a grid of scattered pilots."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, Field, PrivateAttr, field_validator

from fadeloop.arrays import Complex, Real
from fadeloop.channels.config import Channel
from fadeloop.channels.profiles import Profile
from fadeloop.errors import InputError
from fadeloop.estimators.delay_window import REACH, DelayWindow
from fadeloop.estimators.dual import LearningTracker
from fadeloop.estimators.interpolation import INTERPOLATIONS
from fadeloop.estimators.known import LEAST_BIAS
from fadeloop.estimators.modes import ModeTracker
from fadeloop.estimators.scattered import GridWiener, ScatteredEstimator
from fadeloop.estimators.subspace import DelayPrior, Subspace
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.custom import CustomTracker
from fadeloop.fixed.kernels import KERNELS
from fadeloop.fixed.settings import Name
from fadeloop.section import Section
from fadeloop.systems.config import Backend
from fadeloop.systems.link import SideInformation
from fadeloop.systems.trackers import TRACKERS, Estimator, side_information_of
from fadeloop.text import read_text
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
_LARGEST_KERNEL = 1_000_000


class Parameters(Section):
    """Numbers by name."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[Name, float]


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
    kernel: str | None = Field(default=None, min_length=1, max_length=4096, pattern=r"^[^\x00]*$")
    """Your own Python file, from this file's folder. Its `step` becomes the estimators `custom`
    and `subspace-custom`, and it is run only if one of them is."""
    parameters: Parameters = Parameters()
    """Values for that kernel's parameters, in place of its own."""

    _source: str | None = PrivateAttr(default=None)

    @field_validator("kernel")
    @classmethod
    def _absolute(cls, path: str | None) -> str | None:
        return path and str(Path(path).absolute())

    def model_post_init(self, context: Any) -> None:
        """The text goes with the settings, to workers and into the keys of caches."""
        with suppress(InputError):  # until it is needed
            self._source = self.kernel_source

    @property
    def kernel_source(self) -> str | None:
        if self.kernel is None or self._source is not None:
            return self._source
        return read_text(Path(self.kernel), limit_bytes=_LARGEST_KERNEL)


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
        self._spacing_hz, self._repeat, self._trackers = spacing_hz, preamble_repeat, trackers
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
        own = ("custom", "subspace-custom") if self._settings.kernel else ()
        on_modes = (name for name, tracker in _ON_MODES.items() if tracker in TRACKERS)
        if backend == "float":
            return ("perfect", *TRACKERS, *on_modes, *own, *self._trackers)
        if self._settings.interpolation in _IN_FLOAT_ONLY:
            return ()
        return (*(name for name, kind in TRACKERS.items() if kind in KERNELS), *on_modes, *own)

    def side_information(self, name: str) -> tuple[str, ...]:
        tracker = _ON_MODES.get(name, name)
        given = list(side_information_of(tracker)) if tracker in TRACKERS else ["noise variance"]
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
        rate = doppler_hz * (frame.period_samples / (frame.subcarriers * self._spacing_hz))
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
            rate = math.hypot(
                _DOPPLER_WIDENING * rate, _TURN_ERROR * (frame.period_samples / self._repeat)
            )
        tracker = self._tracker(_ON_MODES.get(name, name), min(rate, 0.5))
        centres, reach = self.finds_window(name), REACH / self._layout.pilot_spacing
        subspace = weights = None
        if name not in _ON_MODES or self._settings.interpolation != "delay-window":
            weights = self._weights(prior, noise_var, (-reach, reach) if centres else self._bounds)
        if name in _ON_MODES:
            onto = self._layout.carriers if weights is None else pilots
            subspace = (
                Subspace.centred(pilots, onto, reach)
                if centres
                else Subspace.spanning(pilots, onto, *self._bounds)
            )
            if isinstance(tracker, LearningTracker):
                tracker = replace(tracker, driving_floor=_MODE_DRIVING_FLOOR)
            # The mean over a period's rows of how far a chord lies from a parabola.
            tracker = ModeTracker(tracker=tracker, bulge=(1 - self._layout.period**-2) / 12)
        return ScatteredEstimator(
            tracker=tracker,
            window=DelayWindow(self._layout),
            weights=weights,
            smooth=self._settings.smooth,
            along_frequency=along_frequency,
            subspace=subspace,
            centres=centres,
        )

    def _tracker(self, name: str, doppler: float) -> Tracker:
        settings = self._settings
        if name in self._trackers:
            return self._trackers[name]
        if name != "custom":
            return settings.tracker(name, doppler=doppler)
        return CustomTracker(
            path=str(settings.kernel),
            source=str(settings.kernel_source),
            parameters=dict(settings.parameters),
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
