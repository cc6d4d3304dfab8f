"""The BER comparison: every estimator and back end on the same bits, fading and noise."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.fixed.format import Saturations
from fadeloop.link.statistics import FEWEST_BLOCKS, ErrorCount
from fadeloop.link.system import Backend, Block, Link, Reception, Scenario, block_rng
from fadeloop.studies.backends import Pair, Receiver, build_models, plan, receiver
from fadeloop.studies.workers import Workers

_GLIMPSE_SNR_DB = 20
_GLIMPSE_SYMBOLS = 3000


@dataclass(frozen=True, kw_only=True)
class Point:
    """One estimator in one back end at one SNR. docs/results.md explains the fields."""

    estimator: str
    backend: Backend
    snr_db: float
    ebn0_db: float
    bits: int
    errors: int
    ber: float
    ber_low: float
    ber_high: float
    ber_theory: float | None
    blocks: int
    lost_frames: int
    false_frames: int
    nmse_db: float | None
    saturations: int
    saturated_words: dict[str, int]
    mismatches: int | None
    told: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Glimpse:
    """A little of one block, for pictures: some symbols, and the channel of one lane."""

    snr_db: float
    symbols: Complex
    truth: Complex
    estimate: Complex | None


@dataclass
class Comparison:
    """Make it, then `run` it. A point joins `points` as soon as it is finished."""

    scenario: Scenario
    points: list[Point] = field(default_factory=list)
    glimpses: dict[Pair, Glimpse] = field(default_factory=dict)
    _models: tuple[Path | None, ...] | None = None

    def __post_init__(self) -> None:
        self.link = self.scenario.link()
        self.pairs, self.notes = plan(self.link, self.scenario.run)
        cautions = (text for pair in self.pairs for text in self.link.cautions(pair.estimator))
        self.notes += dict.fromkeys(cautions)
        self.snrs_db = list(dict.fromkeys(self.scenario.run.snr_db))
        self.blocks = max(FEWEST_BLOCKS, -(-self.scenario.run.bits // self.link.bits_per_block))

    def build(self) -> None:
        """Compile whatever hardware the run needs. `run` does so too, if this has not."""
        if self._models is None:
            self._models = build_models(self.link, self.pairs)

    def run(self, workers: Workers, advance: Callable[[], object] = lambda: None) -> list[Point]:
        """Simulate every point, calling `advance` after each block."""
        self.build()
        outcomes = workers.map(_simulate, self._tasks())
        for snr_db in self.snrs_db:
            tallies = [_Tally(ErrorCount(self.link.bits_per_block)) for _ in self.pairs]
            for block in islice(outcomes, self.blocks):
                for pair, tally, outcome in zip(self.pairs, tallies, block, strict=True):
                    tally.add(outcome)
                    if outcome.glimpse:
                        self.glimpses[pair] = outcome.glimpse
                advance()
            self.points += [
                tally.point(self.link, pair, snr_db)
                for pair, tally in zip(self.pairs, tallies, strict=True)
            ]
        return self.points

    def _tasks(self) -> Iterator["_Task"]:
        assert self._models is not None
        receivers = tuple(zip(self.pairs, self._models, strict=True))
        shown = min(self.snrs_db, key=lambda snr_db: abs(snr_db - _GLIMPSE_SNR_DB))
        for snr_db in self.snrs_db:
            for block in range(self.blocks):
                glimpse = (snr_db, block) == (shown, 0)
                yield _Task(self.scenario, receivers, snr_db, block, glimpse)


class _Task(NamedTuple):
    scenario: Scenario
    receivers: tuple[tuple[Pair, Path | None], ...]
    snr_db: float
    block: int
    glimpse: bool


class _Outcome(NamedTuple):
    errors: int
    error_energy: float
    channel_energy: float
    saturations: Saturations
    lost_frames: int
    false_frames: int
    mismatches: int | None
    glimpse: Glimpse | None


@lru_cache(maxsize=2)
def _prepare(
    scenario: Scenario, receivers: tuple[tuple[Pair, Path | None], ...]
) -> tuple[Link, list[Receiver]]:
    link = scenario.link()
    return link, [receiver(link, pair, model) for pair, model in receivers]


def _simulate(task: _Task) -> list[_Outcome]:
    link, receivers = _prepare(task.scenario, task.receivers)
    block = link.transmit(task.snr_db, block_rng(task.scenario.run.seed, task.snr_db, task.block))
    return [_score(task, block, receive(block)) for receive in receivers]


def _score(task: _Task, block: Block, reception: Reception) -> _Outcome:
    truth, estimate = block.channel, reception.channel
    glimpse = None
    if task.glimpse:
        lane = truth.shape[1] // 4
        stride = max(1, len(reception.symbols) // _GLIMPSE_SYMBOLS)
        tracked = None if estimate is None else estimate[:, lane]
        glimpse = Glimpse(task.snr_db, reception.symbols[::stride], truth[:, lane], tracked)
    return _Outcome(
        errors=int(np.count_nonzero(reception.bits != block.bits)),
        error_energy=0.0 if estimate is None else _energy(estimate - truth),
        channel_energy=0.0 if estimate is None else _energy(truth),
        lost_frames=reception.lost_frames,
        false_frames=reception.false_frames,
        saturations=reception.saturations,
        mismatches=reception.mismatches,
        glimpse=glimpse,
    )


def _energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)


@dataclass
class _Tally:
    count: ErrorCount
    error_energy: float = 0.0
    channel_energy: float = 0.0
    saturations: Saturations = field(default_factory=Counter)
    lost_frames: int = 0
    false_frames: int = 0
    mismatches: int | None = None

    def add(self, outcome: _Outcome) -> None:
        self.count.add(outcome.errors)
        self.error_energy += outcome.error_energy
        self.channel_energy += outcome.channel_energy
        self.saturations.update(outcome.saturations)
        self.lost_frames += outcome.lost_frames
        self.false_frames += outcome.false_frames
        if outcome.mismatches is not None:
            self.mismatches = (self.mismatches or 0) + outcome.mismatches

    def point(self, link: Link, pair: Pair, snr_db: float) -> Point:
        low, high = self.count.interval()
        nmse = self.error_energy / self.channel_energy if self.channel_energy else 0
        return Point(
            estimator=pair.estimator,
            backend=pair.backend,
            snr_db=float(snr_db),
            ebn0_db=snr_db + 10 * math.log10(link.energy_per_bit),
            bits=self.count.bits,
            errors=self.count.errors,
            ber=self.count.ber,
            ber_low=low,
            ber_high=high,
            ber_theory=link.theory(snr_db),
            blocks=self.count.blocks,
            lost_frames=self.lost_frames,
            false_frames=self.false_frames,
            nmse_db=10 * math.log10(nmse) if 0 < nmse < math.inf else None,
            saturations=self.saturations.total(),
            saturated_words=dict(sorted(self.saturations.items())),
            mismatches=self.mismatches,
            told=link.told(pair.estimator),
        )
