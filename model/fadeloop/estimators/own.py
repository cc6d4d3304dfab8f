"""A user's own estimator in floating point: a `Tracker`, or a plain NumPy function."""

import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import FadeloopError, InputError, require
from fadeloop.estimators.tracker import Recursion, Track, Tracker
from fadeloop.own import Own
from fadeloop.waveforms.frame import Frame

_Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Pilots:
    """All of a frame's pilots, and the grid of resource elements that is to be estimated."""

    values: Complex
    """(times, frequencies): the channel plus noise, with the known values divided out."""
    noise_var: float
    """The variance of that complex noise, on a scale where the channel has unit power."""
    times_s: Real
    """The time of each row of `values`."""
    frequencies_hz: Real
    """The frequency of each column of `values`, counted from the carrier."""
    grid_times_s: Real
    """The time of each row of the estimate."""
    grid_frequencies_hz: Real
    """The frequency of each column of the estimate."""


def pilots_of(frame: Frame, values: Complex, noise_var: float, spacing_hz: float) -> Pilots:
    layout, times_s = frame.layout, frame.row_times / (frame.subcarriers * spacing_hz)
    return Pilots(
        values=values,
        noise_var=noise_var,
        times_s=times_s[:: layout.period],
        frequencies_hz=layout.pilot_carriers * spacing_hz,
        grid_times_s=times_s,
        grid_frequencies_hz=layout.carriers * spacing_hz,
    )


@dataclass(frozen=True, eq=False)
class OwnTracker(Tracker):
    """It checks what the user's code gives, and turns what goes wrong there into one line."""

    name: str
    given: Tracker | Callable[..., Complex] | Own

    def __post_init__(self) -> None:
        if not isinstance(self.given, Own):
            _require_usable(self.given)

    @cached_property
    def estimator(self) -> Any:
        """A file runs when this is first asked for."""
        return _require_usable(self.given.load()) if isinstance(self.given, Own) else self.given

    @cached_property
    def takes_frames(self) -> bool:
        """It is a function of `Pilots`, since it cannot be given (observations, noise_var)."""
        return _takes(self.estimator, 1) and not _takes(self.estimator, 2)

    def start(self, lanes: int, noise_var: float) -> Recursion:
        estimator = self.estimator
        if isinstance(estimator, Tracker) and type(estimator).start is not Tracker.start:
            return estimator.start(lanes, noise_var)
        return super().start(lanes, noise_var)

    def on_a_grid(
        self, pilots: Pilots, noise_vars: Real, *, along_frequency: bool, smooth: bool
    ) -> Complex:
        """(times, frequencies): at the pilots, or at their times on all subcarriers, or everywhere.

        `noise_vars` has one for each of the pilots' times.
        """
        values, carriers = pilots.values, len(pilots.grid_frequencies_hz)
        shapes = [values.shape, (len(values), carriers), (len(pilots.grid_times_s), carriers)]
        if self.takes_frames:
            return self.of_a_frame(pilots, shapes)
        if along_frequency:
            track = self._checked(values, noise_vars[:, None], shapes)
            return track.smoothed if smooth else track.filtered
        track = self._checked(values.T, noise_vars, [shape[::-1] for shape in shapes])
        return (track.smoothed if smooth else track.filtered).T

    def of_a_frame(self, pilots: Pilots, shapes: Sequence[_Shape]) -> Complex:
        with self._running(f"pilots of shape {pilots.values.shape}"):
            output = self.estimator(deepcopy(pilots))
        return self._estimate(output, shapes)

    def track(self, observations: Complex, noise_var: float | Real) -> Track:
        return self._checked(observations, noise_var, [observations.shape])

    def _checked(
        self, observations: Complex, noise_var: float | Real, shapes: Sequence[_Shape]
    ) -> Track:
        """It gets a copy, since the other estimators get the same observations."""
        estimator = self.estimator
        if not isinstance(estimator, Tracker):
            with self._running(f"(observations, noise_var), of shapes {observations.shape} and ()"):
                output = estimator(observations.copy(), float(np.mean(noise_var)))
            return Track.from_filtered(self._estimate(output, shapes))
        with self._running(f"observations of shape {observations.shape}"):
            track: Any = estimator.track(observations.copy(), noise_var)
        if not isinstance(track, Track):
            raise InputError(
                f"estimator {self.name} gave {type(track).__name__}; its `track` must give "
                "Track(predicted, filtered, smoothed)"
            )
        parts = track.predicted, track.filtered, track.smoothed
        predicted, filtered, smoothed = (self._estimate(part, shapes) for part in parts)
        return Track(predicted, filtered, smoothed)

    @contextmanager
    def _running(self, arguments: str) -> Iterator[None]:
        try:
            with redirect_stdout(sys.stderr if isinstance(self.given, Own) else sys.stdout):
                yield
        except FadeloopError:
            raise
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]
            frame = next((each for each in frames if each.filename != __file__), frames[-1])
            raise InputError(
                f"estimator {self.name} failed on {arguments}: {type(error).__name__}: {error} "
                f"({Path(frame.filename).name}:{frame.lineno})"
            ) from error

    def _estimate(self, output: Any, shapes: Sequence[_Shape]) -> Complex:
        who, estimate = f"estimator {self.name}", np.asarray(output)
        if estimate.dtype.kind not in "iufc":
            raise InputError(f"{who} gave {type(output).__name__}; it must give a complex array")
        if estimate.shape not in shapes:
            wanted = " or ".join(map(str, dict.fromkeys(shapes)))
            raise InputError(f"{who} gave the shape {estimate.shape}; it must give {wanted}")
        if not np.isfinite(estimate).all():
            steps = np.nonzero(~np.isfinite(estimate))[0 if self.takes_frames else -1]
            raise InputError(f"{who} gave NaN or infinity, first at step {steps.min()}")
        return estimate.astype(complex)


def _takes(function: Any, count: int) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _require_usable(each: Any) -> Any:
    is_usable = isinstance(each, Tracker) or (callable(each) and not isinstance(each, type))
    require(is_usable, "an estimator", each, "a name, a function or an instance of Tracker")
    return each
