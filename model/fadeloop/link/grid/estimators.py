"""What each estimator's name stands for on a grid of scattered pilots."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, Field, PrivateAttr, field_validator

from fadeloop.arrays import Complex, Real
from fadeloop.errors import InputError
from fadeloop.estimators.interpolation import INTERPOLATIONS
from fadeloop.estimators.known import LEAST_BIAS
from fadeloop.estimators.scattered import GridWiener, ScatteredEstimator
from fadeloop.estimators.subspace import DelayPrior, Subspace
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.custom import CustomTracker
from fadeloop.fixed.kernels import KERNELS
from fadeloop.fixed.settings import Name
from fadeloop.link.channel import Channel
from fadeloop.link.system import Backend
from fadeloop.link.trackers import TRACKERS, Estimator, told_by
from fadeloop.section import Section
from fadeloop.text import read_text
from fadeloop.waveforms.frame import Frame

_TIMING_MARGIN_US = 0.9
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
    interpolation: Literal["linear", "spline", "low-pass", "wiener", "wiener-profile"] = "linear"
    """In frequency. wiener knows the delay bounds and wiener-profile is told the true profile;
    those two run in float only."""
    earliest_delay_us: float | None = Field(default=None, ge=-1e6, le=0)
    """With latest_delay_us, the bounds on the channel's delays that the subspace is built on.
    Left out, 0 if the receiver is told its timing, and else -0.9 for its error and drift."""
    latest_delay_us: float = Field(default=2.8, ge=1e-3, le=1e6)
    """The default holds the EVA profile."""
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
        channel: Channel,
        spacing_hz: float,
        preamble_repeat: int | None,
    ) -> None:
        self._settings, self._layout = settings, frame.layout
        self._synchronises = preamble_repeat is not None
        earliest_us = settings.earliest_delay_us
        if earliest_us is None:
            earliest_us = -_TIMING_MARGIN_US * self._synchronises
        # No delay beyond a symbol can be told from one within it.
        self._bounds = (
            max(earliest_us * 1e-6 * spacing_hz, -1),
            min(settings.latest_delay_us * 1e-6 * spacing_hz, 1),
        )
        self._profile = DelayPrior(channel.paths.delays(spacing_hz), channel.paths.powers)
        period_s = frame.layout.period * frame.hop / (frame.subcarriers * spacing_hz)
        self._doppler = channel.doppler_hz * period_s if channel.fades else 0.0
        self._spread = self._doppler
        """Of the channel as the trackers see it, with the synchroniser's error in the carrier."""
        if preamble_repeat:
            repeats = frame.layout.period * frame.hop / preamble_repeat
            self._spread = math.hypot(_DOPPLER_WIDENING * self._doppler, _TURN_ERROR * repeats)
        self._drift = abs(channel.clock_offset_ppm) * 1e-6 * frame.samples / frame.subcarriers

    def names(self, backend: Backend) -> tuple[str, ...]:
        own = ("custom", "subspace-custom") if self._settings.kernel else ()
        on_modes = (name for name, tracker in _ON_MODES.items() if tracker in TRACKERS)
        if backend == "float":
            return ("perfect", *TRACKERS, *on_modes, *own)
        if self._settings.interpolation not in INTERPOLATIONS:
            return ()
        return (*(name for name, kind in TRACKERS.items() if kind in KERNELS), *on_modes, *own)

    def told(self, name: str) -> tuple[str, ...]:
        tracker = _ON_MODES.get(name, name)
        told = ["noise variance"] if tracker == "custom" else list(told_by(tracker))
        if self._synchronises and name != "wiener" and "noise variance" in told:
            told.remove("noise variance")
        if self._along_frequency(name) and "Doppler" in told:
            told.remove("Doppler")
        if self._settings.interpolation not in INTERPOLATIONS:
            told.append("noise variance")
        if name == "wiener" or self._settings.interpolation == "wiener-profile":
            told.append("power delay profile")
        if name == "wiener" and self._synchronises:
            told.append("the synchroniser's errors")
        return tuple(dict.fromkeys(told))

    def cautions(self, name: str) -> Iterator[str]:
        relies_on_bounds = name in _ON_MODES or self._settings.interpolation == "wiener"
        if name in ("perfect", "wiener") or not relies_on_bounds:
            return
        (earliest, latest), longest = self._bounds, self._profile.delays.max()
        microseconds = self._settings.latest_delay_us / latest
        if longest > latest:
            yield (
                f"The channel's delays reach {longest * microseconds:.3g} us, and the estimators "
                "that rely on estimator.latest_delay_us miss the later paths."
            )
        if self._drift > -earliest:
            yield (
                f"The clock drifts by {self._drift * microseconds:.3g} us in a frame. Shorten the "
                "frame, or widen estimator.earliest_delay_us and estimator.latest_delay_us."
            )

    def reference(self, name: str, noise_var: float) -> ScatteredEstimator | GridWiener:
        """The floating-point estimator. Only Wiener interpolation is built for a noise variance."""
        if name != "wiener":
            return self.scattered(name, noise_var)
        return GridWiener(
            in_time=self._settings.tracker(name, doppler=min(self._doppler, 0.5)),
            prior=self._profile,
            pilots=self._layout.pilot_carriers,
            carriers=self._layout.carriers,
        )

    def scattered(self, name: str, noise_var: float = 0.0) -> ScatteredEstimator:
        pilots, along_frequency = self._layout.pilot_carriers, self._along_frequency(name)
        # Along frequency the latest delay does what the Doppler shift does along time.
        rate = self._bounds[1] * self._layout.pilot_spacing if along_frequency else self._spread
        return ScatteredEstimator(
            tracker=self._tracker(_ON_MODES.get(name, name), min(rate, 0.5)),
            weights=self._weights(noise_var),
            smooth=self._settings.smooth,
            along_frequency=along_frequency,
            subspace=Subspace.spanning(pilots, *self._bounds) if name in _ON_MODES else None,
        )

    def _tracker(self, name: str, doppler: float) -> Tracker:
        settings = self._settings
        if name != "custom":
            return settings.tracker(name, doppler=doppler)
        return CustomTracker(
            path=str(settings.kernel),
            source=str(settings.kernel_source),
            parameters=dict(settings.parameters),
        )

    def _along_frequency(self, name: str) -> bool:
        return self._settings.axis == "frequency" and name not in (*_ON_MODES, "wiener")

    def _weights(self, noise_var: float) -> Real | Complex:
        method, places = self._settings.interpolation, self._layout
        if method == "wiener" or method == "wiener-profile":
            prior = DelayPrior.between(*self._bounds) if method == "wiener" else self._profile
            return prior.wiener_weights(places.pilot_carriers, places.carriers, noise_var)
        return INTERPOLATIONS[method](places.pilot_carriers, places.carriers)
