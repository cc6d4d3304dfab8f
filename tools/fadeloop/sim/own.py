"""A user's own estimators: `Tracker`s, and plain NumPy functions."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle
import numpy as np

from fadeloop.arrays import Complex
from fadeloop.errors import InputError, require
from fadeloop.estimators.own import OwnTracker
from fadeloop.estimators.tracker import Tracker

Estimator = str | Tracker | Callable[..., Complex]
Estimators = Estimator | Sequence[Estimator] | Mapping[str, Estimator]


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
        tracker = OwnTracker(name, each)
        require(isinstance(name, str) and name, "an estimator's name", name, "text")
        if name in trackers:
            raise InputError(f"two estimators are named {name}; name them in a dict")
        trackers[name] = tracker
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
