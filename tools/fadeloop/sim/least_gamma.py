"""The least gamma at which an H-infinity estimator gets through every block of a run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from fadeloop.errors import InfeasibleGammaError, InputError
from fadeloop.scenario.loading import load_scenario
from fadeloop.sim.backends import Pair
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.points import Point
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import Backend, Scenario

TOLERANCE = 0.01
_LEAST, _GREATEST = 1e-3, 1e9  # the range of estimator.gamma


class LeastGamma(NamedTuple):
    estimator: str
    backend: Backend
    snr_db: float
    gamma: float
    infeasible_gamma: float | None
    """The greatest that failed, or None if the setting's least value did not."""
    ber: float
    nmse_db: float | None
    bits: int


def is_h_infinity(estimator: str) -> bool:
    return estimator.endswith("hinf")


def searches(scenario: Scenario) -> Iterator[tuple[Pair, float]]:
    """Each receiver and SNR of the scenario's run."""
    comparison = Comparison(scenario)
    for pair in comparison.pairs:
        if not is_h_infinity(pair.estimator):
            raise InputError(f"{pair.estimator} has no gamma; take an H-infinity estimator")
        yield from ((pair, snr_db) for snr_db in comparison.snrs_db)


def least_gamma(scenario: Scenario, pair: Pair, snr_db: float, workers: Workers) -> LeastGamma:
    """Halves gamma from the scenario's until it fails, and then bisects.

    A filter that learns its model may pass again at some lower gamma. That is of no use.
    """
    run = {"estimators": [pair.estimator], "backends": [pair.backend], "snr_db": [snr_db]}

    def attempt(gamma: float) -> Point | None:
        settings = {"estimator.gamma": gamma, "run": run | {"against": None}}
        return next(iter(Comparison(load_scenario(scenario, settings)).run(workers)), None)

    gamma, failed = dict(scenario)["estimator"].gamma, None
    while not (point := attempt(gamma)):
        if gamma >= _GREATEST:
            raise InfeasibleGammaError(
                f"{pair.estimator} fails in {pair.backend} at {snr_db:g} dB with any gamma; "
                "check its word lengths and its other settings"
            )
        gamma, failed = min(10 * gamma, _GREATEST), gamma
    while gamma > (_LEAST if failed is None else failed * (1 + TOLERANCE)):
        trial = gamma / 2 if failed is None else math.sqrt(gamma * failed)
        trial = max(float(f"{trial:.4g}"), _LEAST)  # so that what is printed is what was tried
        if passed := attempt(trial):
            gamma, point = trial, passed
        else:
            failed = trial
    return LeastGamma(*pair, snr_db, gamma, failed, point.ber, point.nmse_db, point.bits)
