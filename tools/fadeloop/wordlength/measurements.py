"""Variants of the arithmetic, each against float on the same bits, fading and noise."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from fadeloop.arrays import Bits, Complex
from fadeloop.errors import InputError
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import Scenario
from fadeloop.systems.link import Link, Reception, Trial, trial_rng
from fadeloop.systems.modem import Modem
from fadeloop.systems.quantisation import Variant, varied
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.wordlength.stages import SharedStages, fingerprints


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
    def saturated_formats(self) -> Counter[str]:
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


def try_variants(
    workers: Workers,
    scenario: Scenario,
    estimator: str,
    variants: Sequence[Variant],
    snrs_db: Sequence[float],
    blocks: Iterable[int],
    *,
    nmse: bool = True,
    advance: Callable[[], object] = lambda: None,
) -> list[list[Measurement]]:
    """For each variant, a measurement at each SNR, on those blocks of the scenario's seed.

    Float is always the scenario's own, so a variant's ADC counts towards its loss. A variant
    runs only the stages in which it differs from the first one or from the one before it.
    `advance` is called after each block of each SNR.
    """
    batch = Batch(scenario, estimator, variants, snrs_db, list(blocks), nmse)
    (measurements,) = try_batches(workers, [batch], advance)
    return measurements


class Batch(NamedTuple):
    """The arguments of `try_variants`."""

    scenario: Scenario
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
    scenario: Scenario
    estimator: str
    variants: _Frozen
    snr_db: float
    block: int
    nmse: bool


def _tasks(batch: Batch) -> Iterator[_Task]:
    frozen = tuple(tuple(variant.items()) for variant in batch.variants)
    for block, snr_db in product(batch.blocks, batch.snrs_db):
        yield _Task(batch.scenario, batch.estimator, frozen, snr_db, block, batch.nmse)


class _Receiver(NamedTuple):
    modem: Modem
    prints: list[bytes]
    front_end: tuple[tuple[str, Any], ...]
    """Its overrides outside `[fixed]`, such as the ADC's, which change what it observes."""


@lru_cache(maxsize=2)
def _prepare(
    scenario: Scenario, estimator: str, variants: _Frozen
) -> tuple[Link, list[_Receiver | str]]:
    """The float link, and for each variant its receiver or why it has none."""
    receivers: list[_Receiver | str] = []
    for variant in variants:
        try:
            modem = modem_of(link_of(varied(scenario, dict(variant))), estimator)
        except InputError as error:
            receivers.append(str(error))
            continue
        front_end = tuple(each for each in variant if not each[0].startswith("fixed."))
        receivers.append(_Receiver(modem, fingerprints(modem.receiver), front_end))
    return link_of(scenario), receivers


def _try_block(task: _Task) -> list[Measurement]:
    link, receivers = _prepare(task.scenario, task.estimator, task.variants)

    def transmit(link: Link) -> Trial:
        rng = trial_rng(task.scenario.run.seed, task.snr_db, task.block)
        return link.transmit(task.snr_db, rng)

    sent = transmit(link)
    reference = link.receive(sent, task.estimator)
    shared, front_end = SharedStages(sent), tuple[tuple[str, Any], ...]()
    first: Bits | None = None
    measurements = []
    for receiver in receivers:
        if isinstance(receiver, str):
            measurements.append(Measurement(task.snr_db, receiver))
            continue
        if receiver.front_end != front_end:
            shared, front_end = SharedStages(transmit(receiver.modem.link)), receiver.front_end
        try:
            reception = _receive(receiver, shared, task.nmse)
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


def _receive(receiver: _Receiver, shared: SharedStages, estimate: bool) -> Reception:
    modem = receiver.modem
    streams, saturations = shared.trace(modem, receiver.prints)
    if not estimate:
        streams = {wire: streams[wire] for wire in modem.receiver.outputs}
    return modem.reception(shared.trial, streams, saturations)


def _nmse(estimate: Complex | None, truth: Complex) -> float | None:
    if estimate is None:
        return None
    error = estimate - truth
    return float(np.vdot(error, error).real) / error.size


def _mean_db(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return 10 * math.log10(sum(known) / len(known)) if any(known) else None
