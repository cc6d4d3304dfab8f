"""The `[estimator]` table of a scenario, and the trackers that estimator names stand for."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pydantic import Field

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
from fadeloop.section import Section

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


class Estimator(TrackerSettings):
    """Each tracker takes the settings that it has a use for."""

    smooth: bool = True
    """Read the AR trackers one pilot late, h(n|n+1), and `wiener` a whole window late."""


@dataclass(frozen=True, eq=False)
class Trackers:
    """The built-in trackers with a scenario's settings, and the user's own."""

    settings: TrackerSettings
    own: Mapping[str, Tracker]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple({**TRACKERS, **self.own})

    def side_information(self, name: str) -> tuple[str, ...]:
        return ("noise variance",) if name in self.own else side_information_of(name)

    def build(self, name: str, *, doppler: float) -> Tracker:
        return self.own[name] if name in self.own else self.settings.tracker(name, doppler=doppler)
