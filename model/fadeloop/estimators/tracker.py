"""What every tracker has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import InputError, require


@dataclass(frozen=True, eq=False)
class Track:
    """A tracker's estimates, each of the observations' shape, and the model that it learnt."""

    predicted: Complex
    """h(n|n-1): the one to detect symbol n with, since it has not seen that symbol."""
    filtered: Complex
    """h(n|n): the estimate from the observations up to and including step n."""
    smoothed: Complex
    """h(n|n+1), read one step late. It is h(n|n) at the last step, and without a channel model.

    `Wiener` looks as far ahead as it looks back.
    """
    coefficients: Complex | None = None
    """a_1 ... a_p after each step, (..., steps, order), from a tracker that learns its model.

    The model is h(n) = -sum of a_i h(n - i) + u(n).
    """
    driving_var: Real | None = None
    """The variance of u(n) after each step, (..., steps), from the same trackers."""

    @classmethod
    def from_filtered(cls, filtered: Complex) -> Self:
        """Of a tracker with no model, whose prediction is its estimate of the step before."""
        predicted = np.zeros_like(filtered)
        predicted[..., 1:] = filtered[..., :-1]
        return cls(predicted, filtered, filtered.copy())


class History(NamedTuple):
    """What a recursion gave at each step, (steps, lanes, ...)."""

    predicted: Complex
    filtered: Complex
    late: Complex | None
    """h(n-1|n)."""
    coefficients: Complex | None = None
    driving_var: Real | None = None


_RECORD: ContextVar[list[Track] | None] = ContextVar("record", default=None)


@contextmanager
def recorded() -> Iterator[list[Track]]:
    """Collect what `Tracker.track` gives meanwhile, to show what a link's own tracker learnt."""
    tracks: list[Track] = []
    token = _RECORD.set(tracks)
    try:
        yield tracks
    finally:
        _RECORD.reset(token)


class Recursion(ABC):
    """A tracker at work on independent lanes. Call `predict` and `update` in turn."""

    smoothed: Complex | None = None
    """After an update, h(n-1|n), from trackers that have it."""

    @abstractmethod
    def predict(self) -> Complex:
        """h(n|n-1), (lanes,)."""

    @abstractmethod
    def update(self, observation: Complex) -> Complex:
        """Take y(n) = h(n) + noise and give h(n|n), both (lanes,)."""

    def set_noise_var(self, noise_var: Real) -> None:  # noqa: B027 - most trackers have no use for it
        """From the next update on, each lane's noise has this variance."""

    def hold_model(self) -> None:  # noqa: B027 - most trackers learn no model
        """Stop learning the AR coefficients, and go on tracking with those found so far."""

    def run_through(self, observations: Complex, noise_vars: Real) -> History:
        """Take every step of (steps, lanes) arrays. A compiled recursion does so in one call."""
        predicted, filtered, late = np.empty((3, *observations.shape), complex)
        varies = noise_vars.min() < noise_vars.max()
        for n, observation in enumerate(observations):
            if varies:
                self.set_noise_var(noise_vars[n])
            predicted[n] = self.predict()
            filtered[n] = self.update(observation)
            late[n] = filtered[max(n - 1, 0)] if self.smoothed is None else self.smoothed
        return History(predicted, filtered, None if self.smoothed is None else late)


class Tracker:
    """The base class of the trackers. A subclass of your own needs only `track`."""

    def start(self, lanes: int, noise_var: float) -> Recursion:
        """Begin a run that the caller steps, as decision-directed tracking must."""
        if type(self).track is Tracker.track:
            raise InputError(f"{type(self).__name__} needs a `track(observations, noise_var)`")
        return _Repeated(self, lanes, noise_var)

    def track(self, observations: Complex, noise_var: float | Real) -> Track:
        """Follow a channel through complex `observations` of shape (..., steps).

        An observation is a received pilot divided by the one that was sent. `noise_var` is the
        variance of its complex noise: a number, or an array that broadcasts to the observations.
        The default starting values suit a channel of about unit power. Returns a `Track`.
        """
        observations = np.asarray(observations, complex)
        shape = observations.shape
        require(observations.ndim and observations.size, "the shape", shape, "(..., steps)")
        least, most = float(np.min(noise_var)), float(np.max(noise_var))
        require(least > 0, "noise_var", least, "positive and finite")
        require(most < np.inf, "noise_var", most, "positive and finite")
        if not np.isfinite(observations).all():
            raise InputError("the observations hold NaN or infinity")
        track = self._track(observations, noise_var)
        if (tracks := _RECORD.get()) is not None:
            tracks.append(track)
        return track

    def _track(self, observations: Complex, noise_var: float | Real) -> Track:
        shape = observations.shape
        steps = observations.reshape(-1, shape[-1]).T
        noise_vars = np.broadcast_to(noise_var, shape).reshape(-1, shape[-1]).T
        recursion = self.start(steps.shape[1], float(np.max(noise_var)))
        predicted, filtered, late, *model = recursion.run_through(steps, noise_vars)
        smoothed = filtered.copy() if late is None else np.concatenate([late[1:], filtered[-1:]])
        histories: list[Any] = [predicted, filtered, smoothed, *(x for x in model if x is not None)]
        return Track(*(each.swapaxes(0, 1).reshape(shape + each.shape[2:]) for each in histories))


class _Repeated(Recursion):
    """Steps a tracker that takes only whole runs, by giving it all that has come so far."""

    def __init__(self, tracker: Tracker, lanes: int, noise_var: float) -> None:
        self._tracker, self._noise_var = tracker, noise_var
        self._observed: Complex = np.zeros((lanes, 0), complex)

    def predict(self) -> Complex:
        """A zero stands in for the observation that has not come yet."""
        observed = np.pad(self._observed, ((0, 0), (0, 1)))
        return self._tracker.track(observed, self._noise_var).predicted[:, -1]

    def update(self, observation: Complex) -> Complex:
        self._observed = np.column_stack([self._observed, observation])
        return self._tracker.track(self._observed, self._noise_var).filtered[:, -1]

    def hold_model(self) -> None:
        raise InputError(
            "estimator.hold_model cannot reach into an estimator of your own; set it to false"
        )


def require_count(name: str, value: int) -> None:
    whole = isinstance(value, int | np.integer)
    require(whole and value >= 1, name, value, "a whole number, 1 or more")


def require_doppler(doppler: float) -> None:
    require(0 <= doppler < np.inf, "doppler", doppler, "finite and not negative")
