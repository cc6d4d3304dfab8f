"""All that a run found, as plain data. Tables, figures and files are made from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.estimators.tracker import Track
from fadeloop.sim.backends import Pair
from fadeloop.sim.losses import Loss, SnrLoss, snr_losses
from fadeloop.sim.points import Infeasible, Point
from fadeloop.systems.config import Scenario
from fadeloop.systems.link import Reception, Trial

_SNAPSHOT_SYMBOLS, _SNAPSHOT_SNR_DB = 2000, 20


class Variant(NamedTuple):
    """One combination of the varied settings, and the scenario with them."""

    varied: dict[str, Any]
    scenario: Scenario


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A little of one block, for pictures: some symbols, and the channel of one lane."""

    snr_db: float
    symbols: Complex
    truth_db: Real
    estimate_db: Real | None
    coefficients: Complex | None
    """(steps, order), of one lane of a float tracker that learns them."""

    @classmethod
    def of(cls, snr_db: float, trial: Trial, reception: Reception, tracks: Sequence[Track]) -> Self:
        lane = trial.channel.shape[1] // 4
        stride = max(1, len(reception.symbols) // _SNAPSHOT_SYMBOLS)
        tracked = None if reception.channel is None else _decibels(reception.channel[:, lane])
        # A tracker may start afresh within a frame.
        learnt = max(tracks, key=lambda each: each.filtered.size).coefficients if tracks else None
        if learnt is not None:
            lanes = learnt.reshape(-1, *learnt.shape[-2:])
            learnt = lanes[len(lanes) // 4]
        truth = _decibels(trial.channel[:, lane])
        return cls(snr_db, reception.symbols[::stride], truth, tracked, learnt)


@dataclass(kw_only=True, eq=False, repr=False)
class Findings:
    name: str
    variants: list[Variant]
    points: list[Point]
    """One for each estimator, back end, SNR and varied setting. Its attributes are a row's keys."""
    infeasible: list[Infeasible] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    """The ratios of BERs in dB, each with `loss_db`, `low_db` and `high_db`."""
    notes: list[str] = field(default_factory=list)
    """The run's warnings and remarks."""
    replaced: dict[str, list[str]] = field(default_factory=dict)
    """The user's Verilog files, by block."""
    replace_options: list[str] = field(default_factory=list)
    """Their ports, parameters and the like, as the command line takes them."""
    snapshots: dict[Pair, Snapshot] = field(default_factory=dict)
    """Of the first variant."""
    stretch_frames: int | None = None
    """From `fadeloop bert`, whose blocks are stretches of so many frames in all but float."""

    @property
    def scenario(self) -> Scenario:
        """The scenario, with the first value of each varied setting."""
        return self.variants[0].scenario

    @property
    def vary(self) -> dict[str, list[Any]]:
        """The values of each varied setting."""
        return {
            key: list({repr(each.varied[key]): each.varied[key] for each in self.variants}.values())
            for key in self.variants[0].varied
        }

    @property
    def outcomes(self) -> list[Point | Infeasible]:
        """The points, with the infeasible ones in their places."""
        if not self.infeasible:
            return list(self.points)
        settings = [describe(each.varied) for each in self.variants]
        outcomes: list[Point | Infeasible] = [*self.points, *self.infeasible]
        return sorted(
            outcomes, key=lambda each: (settings.index(describe(each.varied)), each.snr_db)
        )

    @property
    def snr_losses(self) -> list[SnrLoss]:
        found: list[SnrLoss] = []
        for varied, scenario in self.variants:
            points = [point for point in self.points if point.varied == varied]
            losses = [loss for loss in self.losses if loss.varied == varied and not loss.against]
            found += snr_losses(points, losses, scenario.run.target_ber)
        return found


def describe(varied: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in varied.items())


def place_of(point: Point | Infeasible | Loss) -> str:
    return f"{point.snr_db:g} dB" + (f" with {describe(point.varied)}" if point.varied else "")


def snapshot_snr_db(scenario: Scenario) -> float:
    return min(scenario.run.snr_db, key=lambda snr_db: abs(snr_db - _SNAPSHOT_SNR_DB))


def _decibels(channel: Complex) -> Real:
    return 20 * np.log10(np.maximum(np.abs(channel), 1e-3))
