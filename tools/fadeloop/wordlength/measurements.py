"""Variants of the arithmetic, each against float on the same bits, fading and noise."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError
from scipy.special import stdtrit

from fadeloop.arrays import Bits, Complex
from fadeloop.errors import InputError
from fadeloop.sim.workers import Workers
from fadeloop.systems.grid.config import GridScenario
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.grid.trial import GridTrial
from fadeloop.systems.link import Reception, trial_rng
from fadeloop.validation import first_error
from fadeloop.wordlength.stages import SharedStages, StagedModem

Variant = Mapping[str, Any]
"""Overrides of a scenario, such as {"fixed.words.tap.bits": 12} or {"adc.bits": 8}."""


class Loss(NamedTuple):
    """10 log10 of fixed's BER over float's, and its 95 % interval."""

    db: float
    low_db: float
    high_db: float


@dataclass
class Measurement:
    """One variant at one SNR. Each list has an entry a block. It survives `asdict`."""

    snr_db: float
    refusal: str | None = None
    """Why the variant cannot be built or run. The lists are then empty."""
    errors: list[int] = field(default_factory=list)
    float_errors: list[int] = field(default_factory=list)
    changes: list[int] = field(default_factory=list)
    """The decisions that differ from those of the first variant that ran."""
    nmse: list[float | None] = field(default_factory=list)
    """Of the channel estimate, on a channel of unit power. None in a lost frame, or if unasked."""
    float_nmse: list[float | None] = field(default_factory=list)
    saturations: list[dict[str, int]] = field(default_factory=list)

    def extend(self, more: "Measurement") -> None:
        """Add further blocks. One refusal refuses the whole."""
        self.refusal = self.refusal or more.refusal
        for name, column in vars(self).items():
            if isinstance(column, list):
                column[:] = () if self.refusal else (*column, *getattr(more, name))

    @property
    def saturated_words(self) -> Counter[str]:
        return sum(map(Counter, self.saturations), Counter())

    @property
    def nmse_db(self) -> float | None:
        return _mean_db(self.nmse)

    @property
    def float_nmse_db(self) -> float | None:
        return _mean_db(self.float_nmse)

    @property
    def loss(self) -> Loss | None:
        """None without two blocks, and errors on both sides.

        The interval comes from the spread of the paired blocks, so the fading that they share
        cancels. It is never narrower than a single error makes it.
        """
        errors, floats = np.array(self.errors), np.array(self.float_errors)
        count = len(errors)
        if count < 2 or not errors.any() or not floats.any():
            return None
        ratio = errors.sum() / floats.sum()
        variance = max(np.sum((errors - ratio * floats) ** 2) * count / (count - 1), 1)
        reach = 10 / math.log(10) * stdtrit(count - 1, 0.975) * variance**0.5 / errors.sum()
        db = 10 * math.log10(ratio)
        return Loss(db, db - float(reach), db + float(reach))


def varied(scenario: GridScenario, variant: Variant) -> GridScenario:
    """The scenario with those overrides. Raises `InputError` if it does not take them."""
    # The other tables are not read again: a worker may lack the file of the estimator's kernel.
    table = dict(scenario) | scenario.model_dump(include={path.split(".")[0] for path in variant})
    for path, value in variant.items():
        *parents, key = path.split(".")
        section = table
        for parent in parents:
            section = section.setdefault(parent, {})
        section[key] = value
    try:
        return GridScenario.model_validate(table)
    except ValidationError as error:
        raise InputError(first_error(GridScenario, error)) from None


def try_variants(
    workers: Workers,
    scenario: GridScenario,
    estimator: str,
    variants: Sequence[Variant],
    snrs_db: Sequence[float],
    blocks: Iterable[int],
    *,
    nmse: bool = True,
    advance: Callable[[], object] = lambda: None,
) -> list[list[Measurement]]:
    """For each variant, a trial at each SNR, on those blocks of the scenario's seed.

    Float is always the scenario's own, so a variant's converter counts towards its loss. A variant
    runs only the stages in which it differs from the first one or from the one before it.
    `advance` is called after each block of each SNR.
    """
    batch = Batch(scenario, estimator, variants, snrs_db, list(blocks), nmse)
    (measurements,) = try_batches(workers, [batch], advance)
    return measurements


class Batch(NamedTuple):
    """The arguments of `try_variants`."""

    scenario: GridScenario
    estimator: str
    variants: Sequence[Variant]
    snrs_db: Sequence[float]
    blocks: Sequence[int]
    nmse: bool


def try_batches(
    workers: Workers, batches: Sequence[Batch], advance: Callable[[], object] = lambda: None
) -> Iterator[list[list[Measurement]]]:
    """`try_variants` for each batch in turn, with no worker idle between one and the next."""
    results = workers.map(_try_block, (task for batch in batches for task in _tasks(batch)))
    for batch in batches:
        measurements = [
            [Measurement(float(snr_db)) for snr_db in batch.snrs_db] for _ in batch.variants
        ]
        for _, index in product(batch.blocks, range(len(batch.snrs_db))):
            for row, result in zip(measurements, next(results), strict=True):
                row[index].extend(result)
            advance()
        yield measurements


_Frozen = tuple[tuple[tuple[str, Any], ...], ...]


class _Task(NamedTuple):
    scenario: GridScenario
    estimator: str
    variants: _Frozen
    snr_db: float
    block: int
    nmse: bool


def _tasks(batch: Batch) -> Iterator[_Task]:
    frozen = tuple(tuple(variant.items()) for variant in batch.variants)
    for block, snr_db in product(batch.blocks, batch.snrs_db):
        yield _Task(batch.scenario, batch.estimator, frozen, snr_db, block, batch.nmse)


@lru_cache(maxsize=2)
def _prepare(
    scenario: GridScenario, estimator: str, variants: _Frozen
) -> tuple[GridLink, list[StagedModem | str]]:
    """The float link, and for each variant its receiver or why it has none."""
    receivers: list[StagedModem | str] = []
    for variant in variants:
        try:
            receivers.append(StagedModem(GridLink(varied(scenario, dict(variant))), estimator))
        except InputError as error:
            receivers.append(str(error))
    return GridLink(scenario), receivers


def _try_block(task: _Task) -> list[Measurement]:
    link, receivers = _prepare(task.scenario, task.estimator, task.variants)

    def transmit(link: GridLink) -> GridTrial:
        return link.transmit(
            task.snr_db, trial_rng(task.scenario.run.seed, task.snr_db, task.block)
        )

    sent = transmit(link)
    reference = link.receive(sent, task.estimator)
    shared, adc = SharedStages(sent), task.scenario.adc
    first: Bits | None = None
    measurements = []
    for modem in receivers:
        if isinstance(modem, str):
            measurements.append(Measurement(task.snr_db, modem))
            continue
        if modem.link.scenario.adc != adc:
            shared, adc = SharedStages(transmit(modem.link)), modem.link.scenario.adc
        try:
            reception = _receive(modem, shared, task.nmse)
        except InputError as error:
            measurements.append(Measurement(task.snr_db, str(error)))
            continue
        first = reception.bits if first is None else first
        measurements.append(
            Measurement(
                task.snr_db,
                errors=[int(np.count_nonzero(reception.bits != sent.bits))],
                float_errors=[int(np.count_nonzero(reference.bits != sent.bits))],
                changes=[int(np.count_nonzero(reception.bits != first))],
                nmse=[_nmse(reception.channel, sent.channel)],
                float_nmse=[_nmse(reference.channel if task.nmse else None, sent.channel)],
                saturations=[dict(reception.saturations)],
            )
        )
    return measurements


def _receive(modem: StagedModem, shared: SharedStages, estimate: bool) -> Reception:
    streams, saturations = shared.trace(modem)
    if not estimate:
        streams = {wire: streams[wire] for wire in modem.receiver.outputs}
    return modem.reception(shared.block, streams, saturations)


def _nmse(estimate: Complex | None, truth: Complex) -> float | None:
    if estimate is None:
        return None
    error = estimate - truth
    return float(np.vdot(error, error).real) / error.size


def _mean_db(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return 10 * math.log10(sum(known) / len(known)) if any(known) else None
