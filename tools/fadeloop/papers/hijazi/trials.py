"""Running the paper's receiver, and scoring each of its iterations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.papers.experiment import Experiment
from fadeloop.scenario.loading import load_scenario
from fadeloop.sim.points import Point
from fadeloop.systems.bem.config import BemScenario
from fadeloop.systems.bem.link import BemLink
from fadeloop.systems.link import trial_rng

Settings = Mapping[str, Any]

PRINTED: Settings = {"estimator.order": 1, "estimator.pilot_rows": False}
"""The receiver as the paper has it. The scenario's own defaults do better."""
_SETTLING_SYMBOLS = 6  # left out of the MSE, since the theory is for a filter that has converged


@dataclass(frozen=True, eq=False)
class Progress:
    """After each iteration of one receiver, which carries its last into the next symbol."""

    ber: Real
    mse_db: Real
    """Of a path's gain, over a symbol and its prefix."""


def scenario(settings: Settings) -> BemScenario:
    loaded = load_scenario("ofdm-fast", {**PRINTED, **settings})
    assert isinstance(loaded, BemScenario)
    return loaded


@lru_cache(maxsize=2)
def link_of(chosen: BemScenario) -> BemLink:
    return BemLink(chosen)


def progress(experiment: Experiment, settings: Settings, snr_db: float, frames: int) -> Progress:
    """On the same frames as `points` runs."""
    chosen = scenario(settings)
    tasks = [(chosen, experiment.seed, snr_db, frame) for frame in range(frames)]
    errors, mse = np.mean(list(experiment.workers.map(_score, tasks)), axis=0)
    return Progress(ber=errors / link_of(chosen).bits_per_block, mse_db=10 * np.log10(mse))


def points(
    experiment: Experiment,
    settings: Settings,
    snrs_db: Sequence[float],
    frames: int,
    estimator: str = "bem-kalman",
) -> list[Point]:
    bits = frames * link_of(scenario(settings)).bits_per_block
    settings = {**PRINTED, **settings}
    curves = experiment.compare(
        "ofdm-fast", [estimator], snr_db=snrs_db, bits=bits, settings=settings
    )
    return curves[estimator]


def listed(values: Sequence[float] | Real, form: str) -> str:
    return ", ".join(format(value, form) for value in values)


def _score(task: tuple[BemScenario, int, float, int]) -> tuple[Integers, Real]:
    chosen, seed, snr_db, frame = task
    link = link_of(chosen)
    trial = link.transmit(snr_db, trial_rng(seed, snr_db, frame))
    iterates = link.receiver.iterate(trial.observation, link.disclose("bem-kalman", trial))
    bits = link.qam.demap(iterates.symbols).reshape(len(iterates.symbols), -1)
    gains, _ = trial.facts["the true channel"]
    truth = gains[link.leading + _SETTLING_SYMBOLS :]
    misses = link.receiver.basis.functions @ iterates.coefficients[:, _SETTLING_SYMBOLS:] - truth
    return np.sum(bits != trial.bits, axis=1), np.mean(np.abs(misses) ** 2, axis=(1, 2, 3))
