"""The simulations of one search. Each is kept in its checkpoint, and so is never run twice."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import Scenario
from fadeloop.systems.quantisation import Condition, Variant, varied
from fadeloop.systems.registry import link_of
from fadeloop.wordlength.measurements import Batch, Measurement, try_batches


class Sample(NamedTuple):
    """Some blocks of one condition."""

    condition: Condition
    seed: int
    blocks: tuple[int, ...]


@dataclass(frozen=True)
class Rig:
    scenario: Scenario
    estimator: str
    workers: Workers
    checkpoint: Checkpoint
    tell: Callable[[str], object]
    """Is given a line of progress now and then."""

    def under(self, condition: Condition, seed: int | None = None) -> Scenario:
        seed = self.scenario.run.seed if seed is None else seed
        return varied(self.scenario, dict(condition.settings) | {"run.seed": seed})

    def bits_per_block(self, condition: Condition | None = None) -> int:
        return link_of(self.under(condition) if condition else self.scenario).bits_per_block

    def blocks(self, condition: Condition, bits: float) -> int:
        """How many hold so many bits."""
        return int(-(-bits // self.bits_per_block(condition)))

    def run(self, jobs: Sequence[tuple[Sample, Sequence[Variant]]]) -> list[list[Measurement]]:
        """For each sample, a measurement of each of its variants."""
        missing = {key: job for job in jobs if self.checkpoint.get(key := _key(job)) is None}
        batches = [self._batch(*job) for job in missing.values()]
        for key, rows in zip(missing, try_batches(self.workers, batches), strict=True):
            self.checkpoint.put(key, [asdict(measurement) for (measurement,) in rows])
        return [
            [Measurement(**measurement) for measurement in self.checkpoint.get(_key(job))]
            for job in jobs
        ]

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any], about: object) -> list[Any]:
        """Results that are plain JSON. `about` is too, and tells this call from any other."""
        key = _key((function.__name__, about))
        if self.checkpoint.get(key) is None:
            self.checkpoint.put(key, list(self.workers.map(function, tasks)))
        return self.checkpoint.get(key)

    def _batch(self, sample: Sample, variants: Sequence[Variant]) -> Batch:
        scenario, snrs_db = self.under(sample.condition, sample.seed), [sample.condition.snr_db]
        return Batch(scenario, self.estimator, variants, snrs_db, sample.blocks, nmse=False)


def _key(about: object) -> str:
    return hashlib.sha256(json.dumps(about).encode()).hexdigest()
