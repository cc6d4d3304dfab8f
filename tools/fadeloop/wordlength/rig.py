"""The simulations of one sweep or search. Each is kept in its checkpoint, and never run twice."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fadeloop.errors import InputError
from fadeloop.hdl.lib.cost import Cost
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.workers import Workers
from fadeloop.systems.conditions import Condition
from fadeloop.systems.config import Scenario
from fadeloop.systems.link import Link
from fadeloop.systems.quantisation import Variant, varied
from fadeloop.systems.registry import link_of
from fadeloop.wordlength import cost
from fadeloop.wordlength.measurements import (
    Measurement,
    Outcome,
    Overrides,
    Refusal,
    Task,
    modem_with,
    try_block,
)

_BLOCKS_A_SAVE = 16


class Sample(NamedTuple):
    """Some blocks of one condition."""

    condition: Condition
    seed: int
    blocks: Sequence[int]


class Job(NamedTuple):
    sample: Sample
    variants: Sequence[Variant]
    reference: Variant | None = None
    """By default, float."""


@dataclass(frozen=True)
class Rig:
    scenario: Scenario
    estimator: str
    workers: Workers
    checkpoint: Checkpoint
    tell: Callable[[str], object] = lambda line: None
    """Is given a line of progress now and then."""
    advance: Callable[[int], object] = lambda blocks: None
    """Counts the blocks of each job."""
    _links: dict[Overrides, Link] = field(default_factory=dict, init=False)
    _costs: dict[tuple[Overrides, bool], Cost | None] = field(default_factory=dict, init=False)
    _outcomes: dict[Task, dict[Overrides, dict[int, Outcome | Refusal]]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(dict)), init=False
    )

    def link(self, condition: Condition) -> Link:
        if (settings := condition.settings) not in self._links:
            self._links[settings] = link_of(varied(self.scenario, dict(settings)))
        return self._links[settings]

    def blocks(self, condition: Condition, *, bits: float = 0, frames: int = 0) -> int:
        """How many hold so many bits, and as many as so many of the scenario's own frames."""
        own = self.link(condition._replace(settings=())).bits_per_block
        return int(-(-max(bits, frames * own) // self.link(condition).bits_per_block))

    def run(self, jobs: Sequence[Job]) -> list[list[Measurement | Refusal]]:
        """For each job, a measurement of each of its variants."""
        pieces = {key: tasks for job in jobs for key, tasks in self._pieces(job).items()}
        missing = [key for key in pieces if self.checkpoint.get(key) is None]
        results = self.workers.map(try_block, (task for key in missing for task in pieces[key]))
        for key, tasks in pieces.items():
            if key in missing:
                self.checkpoint.put(key, [next(results) for _ in tasks])
            for task, row in zip(tasks, self.checkpoint.get(key), strict=True):
                known = self._outcomes[task._replace(variants=(), block=0)]
                for variant, saved in zip(task.variants, row, strict=True):
                    known[variant][task.block] = Outcome.from_json(saved)
                self.advance(1)
        return [[self._measurement(job, _frozen(each)) for each in job.variants] for job in jobs]

    def measure(
        self, sample: Sample, variant: Variant, reference: Variant | None = None
    ) -> Measurement | Refusal:
        return self.run([Job(sample, [variant], reference)])[0][0]

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any], about: object) -> list[Any]:
        """Results that are plain JSON. `about` is too, and tells this call from any other."""
        key = _key((function.__name__, about))
        if self.checkpoint.get(key) is None:
            self.checkpoint.put(key, list(self.workers.map(function, tasks)))
        return self.checkpoint.get(key)

    def costs(self, variants: Sequence[Variant], *, known_part: bool = False) -> list[Cost | None]:
        """None for one that cannot be built. `known_part` leaves out blocks that state no cost."""
        wanted = [(_frozen(each), known_part) for each in variants]
        if new := [each for each in dict.fromkeys(wanted) if each not in self._costs]:
            tasks = [(self.scenario, self.estimator, *each) for each in new]
            for key, figures in zip(new, self.map(_cost, tasks, new), strict=True):
                self._costs[key] = figures and Cost(*figures)
        return [self._costs[each] for each in wanted]

    def _task(self, job: Job) -> Task:
        condition, seed, _ = job.sample
        reference = None if job.reference is None else _frozen(job.reference)
        scenario = self.link(condition).scenario
        return Task(scenario, self.estimator, reference, (), seed, condition.snr_db)

    def _pieces(self, job: Job) -> dict[str, list[Task]]:
        """What it needs that has not been met yet, by the checkpoint's key."""
        task, blocks = self._task(job), job.sample.blocks
        known, wanted = self._outcomes[task], dict.fromkeys(map(_frozen, job.variants))
        variants = tuple(each for each in wanted if not known[each].keys() >= set(blocks))
        blocks = [block for block in blocks if any(block not in known[each] for each in variants)]
        pieces = (blocks[n : n + _BLOCKS_A_SAVE] for n in range(0, len(blocks), _BLOCKS_A_SAVE))
        return {
            _key([job.sample[:2], task.reference, variants, piece]): [
                task._replace(variants=variants, block=block) for block in piece
            ]
            for piece in pieces
        }

    def _measurement(self, job: Job, variant: Overrides) -> Measurement | Refusal:
        """One refused block refuses the whole."""
        task, outcomes = self._task(job), []
        for outcome in map(self._outcomes[task][variant].__getitem__, job.sample.blocks):
            if isinstance(outcome, Refusal):
                return outcome
            outcomes.append(outcome)
        return Measurement.of(outcomes, self.link(job.sample.condition), task, variant)


def _cost(task: tuple[Scenario, str, Overrides, bool]) -> tuple[float, int, float] | None:
    scenario, estimator, variant, known_part = task
    try:
        found = (cost.known_part if known_part else cost.estimate)(
            modem_with(scenario, estimator, variant)
        )
    except InputError:
        return None
    return found.lut, found.dsp, found.bram36


def _frozen(variant: Variant) -> Overrides:
    return tuple(variant.items())


def _key(about: object) -> str:
    return hashlib.sha256(json.dumps(about, default=list).encode()).hexdigest()
