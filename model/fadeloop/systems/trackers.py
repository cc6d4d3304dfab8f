"""The `[estimator]` table of a scenario, and the trackers that estimator names stand for."""

import difflib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import fields
from functools import lru_cache
from itertools import filterfalse
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field, PrivateAttr, field_validator

from fadeloop.errors import InputError
from fadeloop.estimators import (
    DualHInfinity,
    DualKalman,
    HInfinity,
    Kalman,
    LeastSquares,
    Lms,
    Rls,
    SerialHInfinity,
    SerialKalman,
    Tracker,
    Wiener,
)
from fadeloop.estimators.dual import LearningTracker
from fadeloop.estimators.known import LEAST_BIAS
from fadeloop.estimators.own import OwnTracker
from fadeloop.fixed.custom import CustomTracker
from fadeloop.fixed.kernels import KERNELS
from fadeloop.fixed.settings import Name
from fadeloop.own import Own
from fadeloop.section import Section
from fadeloop.text import read_text

_LARGEST_KERNEL = 1_000_000

TRACKERS: dict[str, type[Any]] = {
    "ls": LeastSquares,
    "wiener": Wiener,
    "lms": Lms,
    "rls": Rls,
    "kalman": Kalman,
    "hinf": HInfinity,
    "dual-kalman": DualKalman,
    "dual-hinf": DualHInfinity,
    "serial-kalman": SerialKalman,
    "serial-hinf": SerialHInfinity,
}


def side_information_of(name: str) -> tuple[str, ...]:
    """What that tracker is given beyond its observations and settings."""
    if name not in TRACKERS:  # the user's own
        return ("noise variance",)
    kind = TRACKERS[name]
    if issubclass(kind, Kalman | Wiener):
        return ("noise variance", "Doppler")
    return ("noise variance",) if issubclass(kind, LearningTracker) else ()


class TrackerSettings(Section):
    """Each tracker takes the settings that it has a use for."""

    order: int = Field(default=2, ge=1, le=20)
    """The AR order."""
    step: float = Field(default=0.9, gt=0, lt=2)
    """The LMS step."""
    forgetting: float = Field(default=0.1, gt=0, le=1)
    """Of RLS, which settles into LMS with a step of 1 less this."""
    window: int = Field(default=32, ge=1, le=256)
    """How many observations `wiener` looks back over, and when it smooths, ahead."""
    bias: float = Field(default=1e-4, ge=LEAST_BIAS, le=1)
    """Added to the Yule-Walker diagonal of `kalman` and `hinf`. High orders do best with less."""
    gamma: float = Field(default=10.0, ge=1e-3, le=1e9)
    """The H-infinity attenuation level. Its square should exceed the noise variance."""
    parameter_forgetting: float = Field(default=0.98, ge=0.5, le=1)
    """Of the AR coefficients' covariance."""
    driving_forgetting: float = Field(default=0.95, ge=0.5, le=1)
    """Of the driving variance."""
    initial_pole: float = Field(default=0.95, ge=0, le=1)
    """The AR model starts with two poles here. The papers start at 0, and need longer frames."""
    initial_parameter_var: float = Field(default=0.02, ge=1e-9, le=100)
    """How unsure the starting coefficients are, and the most that forgetting may return to."""
    initial_driving_var: float = Field(default=0.01, ge=1e-9, le=100)
    """On a scale where the channel has unit power."""

    def tracker(self, name: str, *, doppler: float = 0.0) -> Tracker:
        """`doppler` is in cycles a tracking step. Only the trackers that are given it use it."""
        kind, known = TRACKERS[name], {**dict(self), "doppler": doppler}
        return kind(**{each.name: known[each.name] for each in fields(kind) if each.name in known})


class Parameters(Section):
    """Numbers by name."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[Name, float]


class OwnSettings(TrackerSettings):
    """Each tracker takes the settings that it has a use for."""

    kernel: str | None = Field(default=None, min_length=1, max_length=4096, pattern=r"^[^\x00]*$")
    """Your own Python file, from this file's folder. Its `step` becomes the estimator `custom`, and
    on the pilot grid `subspace-custom` too. It is run only if one of them is."""
    parameters: Parameters = Parameters()
    """Values for that kernel's parameters, in place of its own."""
    function: Own | None = None
    """Your own function or `Tracker`, as file.py:name. It becomes the estimator `own`, in float."""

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

    @property
    def in_hardware(self) -> tuple[str, ...]:
        """The trackers that have a kernel."""
        built_in = (name for name, kind in TRACKERS.items() if kind in KERNELS)
        return (*built_in, *["custom"] * bool(self.kernel))

    def tracker(self, name: str, *, doppler: float = 0.0) -> Tracker:
        if name != "custom":
            return super().tracker(name, doppler=doppler)
        path, source = str(self.kernel), str(self.kernel_source)
        return CustomTracker(path=path, source=source, parameters=dict(self.parameters))


class Estimator(OwnSettings):
    """Each tracker takes the settings that it has a use for."""

    smooth: bool = True
    """Read the AR trackers one pilot late, h(n|n+1), and `wiener` a whole window late."""


def require_a_kernel_for_new_names(
    table: Any, words: Collection[str], is_other: Callable[[str], bool] = lambda name: False
) -> Any:
    """Of a scenario's table, before it is validated.

    `words` are the formats that it has anyway, and `is_other` tells those with another owner.
    """
    if not _inside(table, "estimator").get("kernel"):
        for name in filterfalse(is_other, _inside(table, "fixed", "words").keys() - words):
            close = difflib.get_close_matches(name, words, n=1)
            hint = f"did you mean {close[0]}?" if close else "only estimator.kernel adds words"
            raise ValueError(f"fixed.words.{name} is not a setting; {hint}")
        if _inside(table, "estimator", "parameters"):
            raise ValueError("estimator.parameters are for an estimator.kernel; none is named")
    return table


def _inside(table: Any, *keys: str) -> dict[str, Any]:
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return dict(table) if isinstance(table, dict | Section) else {}


class Trackers:
    """The built-in trackers with a scenario's settings, and the user's own."""

    def __init__(self, settings: OwnSettings, given: Mapping[str, Tracker]) -> None:
        self.settings = settings
        self.own = {
            name: each if isinstance(each, OwnTracker) else OwnTracker(name, each)
            for name, each in given.items()
        }
        """Those that run in float only."""
        if settings.function:
            self.own["own"] = OwnTracker("own", settings.function)
        self.names = (*TRACKERS, *["custom"] * bool(settings.kernel), *self.own)
        self._built = lru_cache(maxsize=16)(settings.tracker)  # so a kernel is traced once

    def build(self, name: str, *, doppler: float) -> Tracker:
        return self.own[name] if name in self.own else self._built(name, doppler=doppler)
