"""The BER comparison: every estimator and back end on the same bits, fading and noise."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from fadeloop.errors import InfeasibleGammaError
from fadeloop.estimators.tracker import recorded
from fadeloop.sim.backends import (
    ConnectedRadio,
    Pair,
    Receiver,
    Replacements,
    build_models,
    plan,
    receiver,
)
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.fades import fades_per_block
from fadeloop.sim.findings import Snapshot, describe, snapshot_snr_db
from fadeloop.sim.losses import Loss, paired_losses, rivals
from fadeloop.sim.own import OwnEstimators
from fadeloop.sim.points import Accumulator, Infeasible, Point, Score
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import Backend, Scenario
from fadeloop.systems.link import Link, trial_rng
from fadeloop.systems.registry import link_of
from fadeloop.systems.statistics import ErrorCount
from fadeloop.testbench.project import Project

_SECONDS_BETWEEN_SAVES = 5
# Handing out a task costs a millisecond, and a long one leaves the other workers idle at the end.
_MOST_BLOCKS_A_TASK, _FEWEST_TASKS_A_WORKER = 8, 20


class Comparison:
    """Make it, then `run` it. A point joins `points` as soon as it is finished.

    The `pluto` back end needs a `board`, which this process drives while the workers do the rest.
    Where gamma is infeasible, a receiver joins `infeasible` instead.
    `varied` only marks the points. The back ends in `without` are left out.
    """

    def __init__(
        self,
        scenario: Scenario,
        board: ConnectedRadio | None = None,
        *,
        own: OwnEstimators | None = None,
        replacements: Replacements | None = None,
        varied: Mapping[str, Any] | None = None,
        without: Collection[Backend] = (),
    ) -> None:
        self.scenario, self._board, self.varied = scenario, board, dict(varied or {})
        self.own, self.replacements = own, replacements or {}
        self.link = link_of(scenario, own.trackers if own else None)
        self.pairs, self.notes = plan(self.link, scenario.run, board.estimators if board else ())
        self.pairs = [pair for pair in self.pairs if pair.backend not in without]
        warnings = (text for pair in self.pairs for text in self.link.warnings(pair.estimator))
        self.notes += [*self.link.remarks, *dict.fromkeys(warnings)]
        self.snrs_db = list(dict.fromkeys(scenario.run.snr_db))
        self.blocks = scenario.run.blocks(self.link.bits_per_block)
        """The fewest and the most of a point."""
        self.points: list[Point] = []
        self.infeasible: list[Infeasible] = []
        self.losses: list[Loss] = []
        self._rivals = rivals(self.pairs, scenario.run.against)
        self.snapshots: dict[Pair, Snapshot] = {}
        self._shown_snr_db = snapshot_snr_db(scenario)
        self._receivers: _Receivers | None = None
        self._unfinished: dict[float, dict[Pair, Accumulator]] = {}
        self._fades_per_block = fades_per_block(scenario)

    @property
    def title(self) -> str:
        return describe(self.varied)

    @property
    def identity(self) -> str | None:
        """None with a user's estimator, since nothing shows whether it has changed since."""
        if self.own:
            return None
        # A build's path changes with the user's Verilog.
        builds = self.build() if self.replacements else ""
        return f"{self.scenario.identity} {self.pairs} {builds}"

    @property
    def steps(self) -> int:
        return self.blocks[1] * len(self.snrs_db)

    @property
    def has_rtl(self) -> bool:
        return any(pair.backend == "rtl" for pair in self.pairs)

    def unfinished_points(self) -> list[Point]:
        """As they stand. One block has no spread, and so no interval."""
        rows = ((snr_db, row) for snr_db, row in self._unfinished.items() if _blocks(row) > 1)
        return [point for snr_db, row in rows for point in self._points(snr_db, row)]

    def build(self) -> list[Path]:
        """Compile whatever hardware the run needs. `run` does so too, if this has not."""
        if self._receivers is None:
            pairs = [pair for pair in self.pairs if pair.backend != "pluto"]
            models = build_models(self.link, pairs, self.replacements)
            files = tuple(self.replacements.items())
            parts = tuple(zip(pairs, models, strict=True)), self.own, files
            self._receivers = _Receivers(self.scenario.identity, *parts, self.scenario)
        return [model for _, model in self._receivers.models if model]

    def run(
        self,
        workers: Workers,
        advance: Callable[[int], object] = lambda blocks: None,
        checkpoint: Checkpoint | None = None,
    ) -> list[Point]:
        """Simulate every point, from where the checkpoint left off. `advance` counts the blocks.

        Blocks are added in order, and so a point stops at the same one on any workers.
        """
        self.build()
        accumulators = {snr_db: self._restore(checkpoint, snr_db) for snr_db in self.snrs_db}
        self._unfinished = dict(accumulators)
        size = self._blocks_a_task(workers.jobs)
        due = sum(max(self.blocks[0] - _blocks(row), 0) for row in accumulators.values())
        tasks = self._tasks(accumulators, size)
        results = chain.from_iterable(workers.map(_simulate, tasks, fewest=due // size))
        for snr_db, row in accumulators.items():
            advance(_blocks(row))
            saved = time.monotonic()
            while not self._is_finished(row):
                place, outcomes = next(results)
                if place.snr_db != snr_db:  # it was in flight when an earlier point stopped
                    continue
                outcomes = self._with_board(place, outcomes)
                for pair, (score, snapshot) in outcomes.items():
                    row[pair].add(score)
                    if snapshot:
                        self.snapshots[pair] = snapshot
                advance(1)
                if self._is_finished(row) or time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                    saved = time.monotonic()
                    if checkpoint:
                        checkpoint.put(
                            repr(snr_db), [accumulator.to_json() for accumulator in row.values()]
                        )
            self._finish(snr_db)
            advance(self.blocks[1] - _blocks(row))
        if not self.snapshots:  # their block came before the checkpoint's
            ((place, outcomes),) = _simulate(self._task(self._shown_snr_db, range(1)))
            outcomes = self._with_board(place, outcomes)
            self.snapshots = {
                pair: snapshot for pair, (_, snapshot) in outcomes.items() if snapshot
            }
        return self.points

    def _points(self, snr_db: float, row: dict[Pair, Accumulator]) -> list[Point]:
        fades = self._fades_per_block and round(self._fades_per_block * _blocks(row), 1)
        points = (sums.point(self.link, *pair, snr_db) for pair, sums in _feasible(row).items())
        return [replace(point, fades=fades, varied=self.varied) for point in points]

    def _finish(self, snr_db: float) -> None:
        row = self._unfinished.pop(snr_db)
        points = self._points(snr_db, row)
        self.points += points
        self.losses += paired_losses(points, self._rivals)
        self.infeasible += [
            Infeasible(*pair, float(snr_db), self.varied, sums.infeasible)
            for pair, sums in row.items()
            if sums.infeasible
        ]

    def _restore(self, checkpoint: Checkpoint | None, snr_db: float) -> dict[Pair, Accumulator]:
        if checkpoint and (saved := checkpoint.get(repr(snr_db))):
            return dict(zip(self.pairs, map(Accumulator.from_json, saved), strict=True))
        return {pair: Accumulator(ErrorCount(self.link.bits_per_block)) for pair in self.pairs}

    def _is_finished(self, row: dict[Pair, Accumulator]) -> bool:
        """All stop together, so that they are compared on the same data."""
        fewest, most = self.blocks
        counts = [accumulator.count for accumulator in _feasible(row).values()]
        if _blocks(row) >= most or not counts:
            return True
        return _blocks(row) >= fewest and all(map(self.scenario.run.is_met_by, counts))

    def _blocks_a_task(self, jobs: int) -> int:
        size = self.blocks[0] * len(self.snrs_db) // (jobs * _FEWEST_TASKS_A_WORKER)
        return min(max(size, 1), _MOST_BLOCKS_A_TASK) if jobs > 1 else 1

    def _tasks(
        self, accumulators: dict[float, dict[Pair, Accumulator]], size: int
    ) -> Iterator["_Task"]:
        _, most = self.blocks
        for snr_db, row in accumulators.items():
            for first in range(_blocks(row), most, size):
                if self._is_finished(row):
                    break
                yield self._task(snr_db, range(first, min(first + size, most)))

    def _task(self, snr_db: float, blocks: range) -> "_Task":
        assert self._receivers is not None
        places = [_Place(snr_db, i, (snr_db, i) == (self._shown_snr_db, 0)) for i in blocks]
        return _Task(self._receivers, places)

    def _with_board(self, place: "_Place", outcomes: "_Outcomes") -> "_Outcomes":
        if self._board is not None:
            on_board = {
                pair: partial(self._board.receive, estimator=pair.estimator)
                for pair in self.pairs
                if pair.backend == "pluto"
            }
            outcomes = outcomes | _receive(self.scenario, place, self.link, on_board)
        return {pair: outcomes[pair] for pair in self.pairs}


_Outcomes = dict[Pair, tuple[Score, Snapshot | None]]


@dataclass(frozen=True)
class _Receivers:
    identity: str
    """Stands for the scenario, which is slow to compare."""
    models: tuple[tuple[Pair, Path | None], ...]
    own: OwnEstimators | None
    replacements: tuple[tuple[str, Project], ...]
    scenario: Scenario = field(compare=False)


class _Place(NamedTuple):
    snr_db: float
    block: int
    snapshot: bool


class _Task(NamedTuple):
    receivers: _Receivers
    places: list[_Place]


def _blocks(row: dict[Pair, Accumulator]) -> int:
    return next(iter(row.values())).count.blocks


def _feasible(row: dict[Pair, Accumulator]) -> dict[Pair, Accumulator]:
    return {pair: sums for pair, sums in row.items() if not sums.infeasible}


@lru_cache(maxsize=2)
def _prepare(receivers: _Receivers) -> tuple[Link, dict[Pair, Receiver]]:
    link = link_of(receivers.scenario, receivers.own.trackers if receivers.own else None)
    make = partial(receiver, link, replace=dict(receivers.replacements))
    return link, {pair: make(pair, model) for pair, model in receivers.models}


def _simulate(task: _Task) -> list[tuple[_Place, _Outcomes]]:
    (link, receivers), scenario = _prepare(task.receivers), task.receivers.scenario
    return [(place, _receive(scenario, place, link, receivers)) for place in task.places]


def _receive(
    scenario: Scenario, place: _Place, link: Link, receivers: Mapping[Pair, Receiver]
) -> _Outcomes:
    trial = link.transmit(place.snr_db, trial_rng(scenario.run.seed, place.snr_db, place.block))
    outcomes: _Outcomes = {}
    for pair, receive in receivers.items():
        try:
            with recorded() as tracks:
                reception = receive(trial)
        except InfeasibleGammaError as error:
            outcomes[pair] = Score.refused(str(error)), None
            continue
        snapshot = Snapshot.of(place.snr_db, trial, reception, tracks) if place.snapshot else None
        outcomes[pair] = Score.of(trial, reception), snapshot
    return outcomes
