"""The `[estimator]` table of a scenario, and the trackers that estimator names stand for."""

from dataclasses import fields
from typing import Any

from pydantic import Field

from fadeloop.estimators import DualHInfinity, DualKalman, LeastSquares, Lms, Tracker
from fadeloop.section import Section

TRACKERS: dict[str, type[Any]] = {
    "ls": LeastSquares,
    "lms": Lms,
    "dual-kalman": DualKalman,
    "dual-hinf": DualHInfinity,
}


class Estimator(Section):
    """Each tracker takes the settings that it has a use for."""

    order: int = Field(default=2, ge=1, le=20)
    """The AR order."""
    smooth: bool = True
    """Read the AR trackers one pilot late, h(n|n+1), at the cost of a pilot period's latency."""
    step: float = Field(default=0.9, gt=0, lt=2)
    """The LMS step."""
    gamma: float = Field(default=10.0, ge=1e-3, le=1e9)
    """The H-infinity attenuation level. Its square should exceed the noise variance."""
    parameter_forgetting: float = Field(default=0.99, ge=0.5, le=1)
    """Of the AR coefficients' covariance."""
    driving_forgetting: float = Field(default=0.9, ge=0.5, le=1)
    """Of the driving variance."""
    initial_pole: float = Field(default=0.9, ge=0, le=1)
    """The AR model starts with two poles here. The papers start at 0, and need longer frames."""
    initial_parameter_var: float = Field(default=0.02, ge=1e-9, le=100)
    """How unsure the starting coefficients are, and the most that forgetting may return to."""
    initial_driving_var: float = Field(default=0.01, ge=1e-9, le=100)
    """On a scale where the channel has unit power."""

    def tracker(self, name: str) -> Tracker:
        kind = TRACKERS[name]
        return kind(**{field.name: getattr(self, field.name) for field in fields(kind)})
