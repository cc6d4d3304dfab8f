"""What an experiment is given, and what it gives back."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from fadeloop.errors import InfeasibleGammaError
from fadeloop.report.figures import Figure
from fadeloop.scenario.loading import load_scenario
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.points import Point
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import Backend

Size = TypeVar("Size")


@dataclass(frozen=True, kw_only=True)
class Claim:
    claim: str
    """What the paper says, in our words, and where."""
    measured: str
    """The figures that decide it, with their conditions."""
    holds: bool
    """Computed from those figures."""
    remark: str = ""
    """Why it fails, or what it holds only under."""


@dataclass(frozen=True)
class Findings:
    claims: Sequence[Claim]
    figures: Sequence[Figure] = ()


@dataclass(frozen=True, kw_only=True)
class Experiment:
    workers: Workers
    quick: bool
    seed: int

    def size(self, *, full: Size, quick: Size) -> Size:
        return quick if self.quick else full

    def rng(self) -> np.random.Generator:
        """The same numbers for each experiment, whichever others have run."""
        return np.random.default_rng(self.seed)

    def compare(
        self,
        scenario: str,
        estimators: Sequence[str],
        *,
        snr_db: Sequence[float],
        bits: int,
        settings: Mapping[str, Any] | None = None,
    ) -> dict[str, list[Point]]:
        """Each estimator's points in `float`, in the order of `snr_db`."""
        comparison = self.comparison(
            scenario, estimators, backends=["float"], snr_db=snr_db, bits=bits, settings=settings
        )
        curves = defaultdict(list)
        for point in comparison.points:
            curves[point.estimator].append(point)
        return dict(curves)

    def comparison(
        self,
        scenario: str,
        estimators: Sequence[str],
        *,
        backends: Sequence[Backend],
        snr_db: Sequence[float],
        bits: int,
        settings: Mapping[str, Any] | None = None,
    ) -> Comparison:
        """One that has been run."""
        run = {
            "estimators": estimators,
            "backends": backends,
            "snr_db": snr_db,
            "bits": bits,
            "seed": self.seed,
        }
        comparison = Comparison(load_scenario(scenario, {**(settings or {}), "run": run}))
        comparison.run(self.workers)
        if comparison.infeasible:
            raise InfeasibleGammaError(comparison.infeasible[0].reason)
        return comparison


@dataclass(frozen=True, kw_only=True)
class Paper:
    title: str
    citation: str
    experiments: Sequence[Callable[[Experiment], Findings]]
