"""Variants of the arithmetic, each against a reference on the same bits, fading and noise."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fadeloop.arrays import Bits, Complex
from fadeloop.errors import InputError
from fadeloop.sim.losses import Loss, paired_loss
from fadeloop.sim.points import Accumulator, Point, Score
from fadeloop.systems.config import Backend, Scenario
from fadeloop.systems.link import Link, Reception, Trial, trial_rng
from fadeloop.systems.modem import Modem
from fadeloop.systems.quantisation import varied
from fadeloop.systems.registry import link_of, modem_of, quantisation_of
from fadeloop.systems.statistics import ErrorCount, paired_ratio_db
from fadeloop.waveforms.qam import Qam
from fadeloop.wordlength.stages import SharedStages, fingerprints

Overrides = tuple[tuple[str, Any], ...]
"""A variant that can be a key."""

_COMPARED_SYMBOLS = 1000  # of each block
_ENERGY_COUNTS = 1_000_000  # so many to the greatest, and rounding is then of no account
_KEPT_BITS, _KEPT_CHANNEL_VALUES = 100_000_000, 2_000_000  # in each process


class Refusal(NamedTuple):
    """In a measurement's place: why the variant cannot be built or run."""

    reason: str


class Outcome(NamedTuple):
    """Of one variant on one block."""

    score: Score
    reference: Score
    changes: int
    """The decisions that differ from the reference's."""
    symbol_error: float
    """The median of |symbol - the reference's|^2, which the odd deep fade does not sway."""
    symbol_noise: float
    """The median of |the reference's symbol - the nearest of the constellation|^2."""

    @classmethod
    def from_json(cls, saved: Any) -> "Outcome | Refusal":
        if len(saved) == 1:
            return Refusal(*saved)
        scores = (Score(*each) for each in saved[:2])
        own, other = (each._replace(saturations=Counter(each.saturations)) for each in scores)
        return cls(own, other, *saved[2:])


@dataclass(frozen=True)
class Measurement:
    """One variant and its reference, as the points that a run would give."""

    point: Point
    reference: Point
    changes: int = 0
    symbol_loss_db: float | None = None
    """How much the variant adds to the noise on the equalised symbols, if there are any."""
    nmse_margin_db: float = 0.0
    """Half of the 95 % interval of `nmse_loss_db`."""

    @classmethod
    def of(
        cls, outcomes: Sequence[Outcome], link: Link, task: "Task", variant: Overrides
    ) -> "Measurement":
        def point(scores: Sequence[Score], backend: Backend, overrides: Overrides) -> Point:
            sums = Accumulator(ErrorCount(link.bits_per_block))
            for score in scores:
                sums.add(score)
            found = sums.point(link, task.estimator, backend, task.snr_db)
            found.varied.update(overrides)
            return found

        own, others, changes, errors, noises = zip(*outcomes, strict=True)
        return cls(
            point(own, "fixed", variant),
            point(others, "float" if task.reference is None else "fixed", task.reference or ()),
            sum(changes),
            float(10 * np.log10(1 + sum(errors) / sum(noises))) if any(noises) else None,
            _margin_db([x.error_energy for x in own], [x.error_energy for x in others]),
        )

    @cached_property
    def loss(self) -> Loss | None:
        return paired_loss(self.point, self.reference)

    @property
    def nmse_loss_db(self) -> float | None:
        own, other = self.point.nmse_db, self.reference.nmse_db
        return None if own is None or other is None else own - other


class Task(NamedTuple):
    scenario: Scenario
    estimator: str
    reference: Overrides | None
    """None is float, always with the scenario's own settings: a variant's ADC is its own loss."""
    variants: tuple[Overrides, ...]
    seed: int
    snr_db: float
    block: int = 0


class _Receiver(NamedTuple):
    modem: Modem
    prints: list[bytes]
    front_end: Overrides
    """Its overrides outside `[fixed]`, such as the ADC's, which change what it observes."""


class _Reference(NamedTuple):
    score: Score
    bits: Bits
    symbols: Complex
    symbol_noise: float


# A search comes back to the same blocks again and again.
_references: dict[Task, _Reference] = {}
_trials: dict[Task, Trial] = {}


def try_block(task: Task) -> list[Outcome | Refusal]:
    """A variant runs only the stages in which it differs from the first, or from the one before."""
    link, receivers = _prepare(task.scenario, task.estimator, (task.reference, *task.variants))

    def transmit(link: Link) -> Trial:
        return link.transmit(task.snr_db, trial_rng(task.seed, task.snr_db, task.block))

    place = task._replace(reference=None, variants=())
    sent = _trials.get(place) or transmit(link)
    _keep(_trials, place, sent, _KEPT_CHANNEL_VALUES // max(sent.channel.size, sent.bits.size // 2))
    built = [each for each in receivers.values() if isinstance(each, _Receiver)]
    if not built:
        return [each for each in map(receivers.get, task.variants) if isinstance(each, Refusal)]
    shared, front_end = SharedStages(sent, built[0].prints), Overrides()

    @lru_cache(maxsize=1)
    def receive(variant: Overrides) -> Reception | Refusal:
        nonlocal shared, front_end
        if isinstance(receiver := receivers[variant], Refusal):
            return receiver
        modem = receiver.modem
        if receiver.front_end != front_end:
            shared = SharedStages(transmit(modem.link), built[0].prints)
            front_end = receiver.front_end
        try:
            return modem.reception(shared.trial, *shared.trace(modem, receiver.prints))
        except InputError as error:
            return Refusal(str(error))

    key = task._replace(variants=())
    if key not in _references:
        in_float = task.reference is None
        made = link.receive(sent, task.estimator) if in_float else receive(task.reference)
        if isinstance(made, Refusal):
            return [made] * len(task.variants)
        reference = _as_reference(sent, made, quantisation_of(built[0].modem).qam)
        _keep(_references, key, reference, _KEPT_BITS // max(sent.bits.size, 1 << 15))
    return [_outcome(sent, receive(variant), _references[key]) for variant in task.variants]


@lru_cache(maxsize=48)
def modem_with(scenario: Scenario, estimator: str, variant: Overrides) -> Modem:
    """Raises `InputError` if it cannot be built."""
    return modem_of(link_of(varied(scenario, dict(variant))), estimator)


@lru_cache(maxsize=2)
def _prepare(
    scenario: Scenario, estimator: str, variants: tuple[Overrides | None, ...]
) -> tuple[Link, dict[Overrides, _Receiver | Refusal]]:
    receivers: dict[Overrides, _Receiver | Refusal] = {}
    for variant in (each for each in variants if each is not None):
        try:
            modem = modem_with(scenario, estimator, variant)
        except InputError as error:
            receivers[variant] = Refusal(str(error))
            continue
        front_end = tuple(each for each in variant if not each[0].startswith("fixed."))
        receivers[variant] = _Receiver(modem, fingerprints(modem.receiver), front_end)
    return link_of(scenario), receivers


def _as_reference(trial: Trial, reception: Reception, qam: Qam | None) -> _Reference:
    symbols, noise = _some(reception.symbols).copy(), 0.0
    if qam and symbols.size:
        noise = _median_power(symbols - qam.map(qam.demap(symbols)))
    return _Reference(Score.of(trial, reception), reception.bits, symbols, noise)


def _keep(kept: dict[Task, Any], key: Task, value: Any, most: int) -> None:
    """The oldest make room, but this one stays."""
    kept.pop(key, None)
    for oldest in list(kept)[: max(len(kept) - most, 0)]:
        del kept[oldest]
    kept[key] = value


def _outcome(trial: Trial, made: Reception | Refusal, reference: _Reference) -> Outcome | Refusal:
    if isinstance(made, Refusal):
        return made
    symbols, error, noise = _some(made.symbols), 0.0, 0.0
    if symbols.size == reference.symbols.size > 0:  # a lost frame has none
        error, noise = _median_power(symbols - reference.symbols), reference.symbol_noise
    changes = int(np.count_nonzero(made.bits != reference.bits))
    return Outcome(Score.of(trial, made), reference.score, changes, error, noise)


def _margin_db(energies: Sequence[float], others: Sequence[float]) -> float:
    """Of the ratio of two sums over the same blocks, as for two counts of errors."""
    both = np.array([energies, others])
    if len(energies) < 2 or not (np.isfinite(both).all() and both.any(axis=1).all()):
        return 0.0
    own, other = np.ceil(both * (_ENERGY_COUNTS / both.max(axis=1, keepdims=True)))
    count, reference = (ErrorCount(1, len(x), int(x.sum()), int(x @ x)) for x in (own, other))
    return paired_ratio_db(count, reference, int(own @ other))[1]


def _some(symbols: Complex) -> Complex:
    return symbols[:: (len(symbols) // _COMPARED_SYMBOLS) | 1]


def _median_power(values: Complex) -> float:
    return float(np.median(values.real**2 + values.imag**2))
