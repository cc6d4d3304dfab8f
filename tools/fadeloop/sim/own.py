"""A user's own estimators: `Tracker`s, and plain NumPy functions."""

import traceback
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import InputError, require
from fadeloop.estimators.tracker import Recursion, Track, Tracker

Function = Callable[[Complex, float], Complex]
Estimator = str | Tracker | Function
Estimators = Estimator | Sequence[Estimator] | Mapping[str, Estimator]


@dataclass(frozen=True)
class FunctionTracker(Tracker):
    """Its function gives h(n|n). The prediction is that of the step before."""

    name: str
    function: Function

    def start(self, lanes: int, noise_var: float) -> Recursion:
        raise InputError(
            f"estimator {self.name} takes all steps at once, and this scenario tracks step by step "
            "from its own decisions; write a Tracker with a `start` method"
        )

    def _track(self, observations: Complex, noise_var: float | Real) -> Track:
        who, shape = f"estimator {self.name}", observations.shape
        try:
            # A copy, since the other estimators get the same observations.
            output = self.function(observations.copy(), float(np.mean(noise_var)))
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[:2][-1]
            raise InputError(
                f"{who} failed on (observations, noise_var), of shapes {shape} and (): "
                f"{type(error).__name__}: {error} ({Path(frame.filename).name}:{frame.lineno})"
            ) from error
        estimate = np.asarray(output)
        if estimate.dtype.kind not in "iufc":
            raise InputError(f"{who} gave {type(output).__name__}; it must give a complex array")
        if estimate.shape != shape:
            raise InputError(f"{who} gave the shape {estimate.shape}; it must give {shape}")
        if not np.isfinite(estimate).all():
            step = np.nonzero(~np.isfinite(estimate))[-1].min()
            raise InputError(f"{who} gave NaN or infinity, first at step {step}")
        filtered = estimate.astype(complex)
        predicted = np.concatenate([np.zeros_like(filtered[..., :1]), filtered[..., :-1]], axis=-1)
        return Track(predicted, filtered, filtered)


class OwnEstimators:
    """Trackers by name. They reach a worker by value, so a notebook's or a script's do too."""

    def __init__(self, trackers: Mapping[str, Tracker]) -> None:
        self.trackers, self._token = trackers, uuid.uuid4().hex

    @cached_property
    def pickled(self) -> bytes:
        try:
            return cloudpickle.dumps(self.trackers)
        except Exception as error:
            raise InputError(
                f"{', '.join(self.trackers)} cannot be sent to the workers ({error}); use jobs=1"
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self._token, self.pickled)


@lru_cache(maxsize=2)
def _received(token: str, pickled: bytes) -> OwnEstimators:
    """The same object for each task of a run, so that a worker builds its link once."""
    return OwnEstimators(cloudpickle.loads(pickled))


def sort_out(estimators: Estimators) -> tuple[list[str], dict[str, Tracker]]:
    """Every estimator's name, and the trackers of those that are the user's own."""
    named: list[tuple[str, Any]]
    if isinstance(estimators, Mapping):
        named = list(estimators.items())
    elif isinstance(estimators, list | tuple):
        named = [(_name(each), each) for each in estimators]
    else:
        named = [(_name(estimators), estimators)]
    trackers: dict[str, Tracker] = {}
    for name, each in named:
        if isinstance(each, str):
            require(name == _name(each), f"the key of {each!r}", name, "the built-in's own name")
            continue
        is_usable = isinstance(each, Tracker) or (callable(each) and not isinstance(each, type))
        require(is_usable, "an estimator", each, "a name, a function or an instance of Tracker")
        require(isinstance(name, str) and name, "an estimator's name", name, "text")
        if name in trackers:
            raise InputError(f"two estimators are named {name}; name them in a dict")
        trackers[name] = each if isinstance(each, Tracker) else FunctionTracker(name, each)
    return [name for name, _ in named], trackers


def _name(estimator: Any) -> str:
    if isinstance(estimator, str):
        return estimator.strip().lower()
    estimator = getattr(estimator, "func", estimator)  # of a `partial`
    name = getattr(estimator, "__name__", type(estimator).__name__)
    if not (is_dataclass(estimator) and isinstance(estimator, Tracker)):
        return name
    values = ((each, getattr(estimator, each.name)) for each in fields(estimator))
    changed = [
        f"{each.name}={value}"
        for each, value in values
        if np.isscalar(value) and value != each.default
    ]
    return f"{name}({', '.join(changed)})" if changed else name
