"""The search for the cheapest word lengths that keep within a loss."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fadeloop.errors import FadeloopError, InputError
from fadeloop.fixed.format import WIDE_PORT
from fadeloop.systems.quantisation import Condition, Variant
from fadeloop.systems.registry import link_of, modem_of, quantisation_of
from fadeloop.wordlength.allocation import Allocator, harm
from fadeloop.wordlength.confirmation import FEWEST_ERRORS, Check, confirm
from fadeloop.wordlength.designs import Design, Result
from fadeloop.wordlength.formats import (
    FEWEST_BITS,
    Lengths,
    Space,
    total_bits,
)
from fadeloop.wordlength.rig import Rig, Sample
from fadeloop.wordlength.trimming import Watch, trimmed

_AIM = 0.6
"""The part of the limit that is spent. The rest is margin for other seeds."""
_LIKELY = 0.8
"""A winner whose interval never settles must lose no more than this part of the limit."""
_ERRORS_AT_A_TENTH_DB, _MOST_STEERING_BITS, _FEWEST_FRAMES = 600, 2e6, 2
_ATTEMPTS, _ATTEMPTS_TRIMMED, _CORRECTIONS = 4, 3, 4
_TOLERANCE = 1.2
"""A design's harm is measured to about this factor."""
_CURVE_BUDGETS = 1 / 16, 1 / 4, 4, 16
_CURVE_BLOCKS = 4
_LENGTHS = range(FEWEST_BITS, WIDE_PORT + 1)
_WATCHED_BLOCKS = tuple(range(6))


class Search:
    """Deterministic: the same rig and limit give the same result on any number of workers."""

    def __init__(self, rig: Rig, space: Space, limit_db: float) -> None:
        self._rig, self._space, self._limit_db = rig, space, limit_db
        self._quantisation = quantisation_of(modem_of(link_of(rig.scenario), rig.estimator))
        self._seed = rig.scenario.run.seed
        self._allowed = 10 ** (limit_db / 10) - 1
        self._budget = _AIM * self._allowed
        self._planned = self._budget
        self._failures: list[Check] = []

    def run(self) -> Result:
        rig, scenario = self._rig, self._rig.scenario
        given = _as_given(scenario.run.snr_db)
        self._rig.tell("Finding where errors can be counted, and what the longest formats lose")
        top = self._top(given)
        # A limit too fine to measure would otherwise be met or missed by luck.
        self._require_reachable([top.condition], likely=-math.inf)
        around = self._quantisation.around(top.condition.snr_db)
        others = (self._sample(each) for each in [*around, given[-1]] if each != top.condition)
        samples = [top, *filter(None, others)]
        judged = [given[0], *around, *given[1:]]

        allocator, winner = self._find(samples, judged)
        self._rig.tell("Finding the narrowest uniform length")
        space = allocator.space
        shortest = self._shortest_hope(allocator, winner.lengths)
        alike = self._narrowest_uniform(space, winner.lengths, shortest, samples, judged)
        if alike and alike.length:
            shortest = alike.length - 1
        plain = self._narrowest_uniform(self._space, self._space.longest, shortest, samples, judged)
        self._rig.tell("Measuring cost against loss")
        return Result(
            estimator=rig.estimator,
            limit_db=self._limit_db,
            given=Design.of(rig, {}),
            winner=winner,
            uniform=plain,
            trimmed_uniform=alike,
            failures=self._failures,
            curve=self._curve(allocator, top, winner, plain),
            snr_db=top.condition.snr_db,
            ranges=Watch(
                winner.scenario, rig.estimator, top._replace(blocks=_WATCHED_BLOCKS)
            ).ranges(),
            transmitter_error_db=self._transmitter_error_db(winner),
            depths={k: n for k, n in winner.variant.items() if k in self._quantisation.depths},
        )

    def _find(self, samples: list[Sample], judged: list[Condition]) -> tuple[Allocator, Design]:
        """A design that fails is repaired: its worst blocks join the samples, and it aims lower."""
        watched, allocator = self._extremes(), Allocator(self._rig, self._space)
        for attempt in range(_ATTEMPTS):
            self._rig.tell("Watching the range of each format")
            trims = attempt < _ATTEMPTS_TRIMMED
            space = trimmed(self._rig, self._space, watched) if trims else self._space
            if allocator.space != space:
                allocator = Allocator(self._rig, space)
            lengths = self._allocate(allocator, samples)
            space = self._shallower(space, lengths, samples)
            self._rig.tell(f"Confirming {total_bits(lengths)} bits in all on fresh seeds")
            checks = self._confirm(space.variant(lengths), judged, attempt, _LIKELY)
            if (failed := checks[-1]).verdict != "fails":
                return allocator, replace(self._design(space, lengths), checks=checks)
            self._rig.tell(f"It fails, {failed.condition}: {_why(failed)}")
            self._failures.append(failed)
            self._require_reachable([failed.condition])
            worst = _worst_blocks(failed)
            samples, watched = [*samples, worst], [*watched, worst]
            self._budget *= _AIM
        checks = self._require_reachable(judged)
        return allocator, replace(self._design(self._space, self._space.longest), checks=checks)

    def _allocate(self, allocator: Allocator, samples: list[Sample]) -> Lengths:
        """The harms add only roughly, so the whole is measured and the budget corrected."""
        budget, within = self._budget, dict[float, Lengths]()
        for _ in range(_CORRECTIONS):
            lengths = allocator.allocate(samples, budget)
            used = self._harm(allocator.space, lengths, samples) / self._budget
            if used <= _TOLERANCE:
                within[budget] = lengths
                if used * _TOLERANCE >= 1:
                    break
            budget *= min(max(1 / used, 0.25), 2)
        self._planned = max(within, default=budget)
        return within.get(self._planned) or allocator.allocate(samples, budget)

    def _shallower(self, space: Space, lengths: Lengths, samples: list[Sample]) -> Space:
        """Spend on depths, such as a decoder's traceback, what the formats have left."""
        for key, values in self._quantisation.depths.items():
            others = space.depths
            for value in values:
                lower = replace(space, depths=(*others, (key, value)))
                if self._harm(lower, lengths, samples) > self._budget:
                    break
                space = lower
        return space

    def _extremes(self) -> list[Sample]:
        snrs_db = self._rig.scenario.run.snr_db
        ends = min(snrs_db), max(snrs_db)
        extremes = [*_as_given(ends), *self._quantisation.extremes(*ends)]
        return [Sample(each, self._seed, _WATCHED_BLOCKS) for each in extremes]

    def _shortest_hope(self, allocator: Allocator, like: Lengths) -> int:
        """Shorter uniform lengths are too far beyond the limit to be worth a simulation."""
        harms = (allocator.expected_harm(allocator.space.uniform(n, like)) for n in _LENGTHS)
        hopeful = (n for n, each in zip(_LENGTHS, harms, strict=True) if each < 16 * self._allowed)
        return next(hopeful, FEWEST_BITS)

    def _narrowest_uniform(
        self,
        space: Space,
        like: Lengths,
        shortest: int,
        samples: list[Sample],
        judged: list[Condition],
    ) -> Design | None:
        """It gets the benefit of any doubt, so that the saving is never overstated."""
        for length in range(max(shortest, FEWEST_BITS), max(space.longest.values()).bits + 1):
            lengths = space.uniform(length, like)
            if self._harm(space, lengths, samples) > 4 * self._allowed:
                continue
            checks = self._confirm(space.variant(lengths), judged, attempt=0, likely=1)
            if checks[-1].verdict != "fails":
                return replace(self._design(space, lengths), checks=checks, length=length)
            self._rig.tell(f"{length} bits fail, {checks[-1].condition}: {_why(checks[-1])}")
        return None

    def _curve(
        self, allocator: Allocator, top: Sample, winner: Design, uniform: Design | None
    ) -> list[Design]:
        space = allocator.space
        plans = (allocator.plan(self._planned * factor) for factor in _CURVE_BUDGETS)
        designs = [replace(winner, checks=()), *(self._design(space, plan) for plan in plans)]
        if uniform and uniform.length:
            for length in range(max(uniform.length - 2, FEWEST_BITS), uniform.length + 3):
                lengths = self._space.uniform(length, self._space.longest)
                designs.append(replace(self._design(self._space, lengths), length=length))
        sample = top._replace(
            seed=self._fresh(0), blocks=tuple(range(_CURVE_BLOCKS * len(top.blocks)))
        )
        variants = [design.variant for design in designs]
        measurements = self._rig.run([(sample, variants)])[0]
        return [
            replace(d, loss=t.loss) for d, t in zip(designs, measurements, strict=True) if t.loss
        ]

    def _top(self, given: Sequence[Condition]) -> Sample:
        if sample := next(filter(None, map(self._sample, given)), None):
            return sample
        raise InputError(
            f"at {given[-1].snr_db:g} dB there are too few errors to measure a loss; "
            "give --snr a lower value too"
        )

    def _sample(self, condition: Condition) -> Sample | None:
        """Blocks with errors enough to steer by, unless those are too rare."""
        rig, longest = self._rig, self._space.variant(self._space.longest)
        wanted = max(_ERRORS_AT_A_TENTH_DB * math.sqrt(0.1 / self._limit_db), FEWEST_ERRORS)
        blocks = rig.blocks(condition, _FEWEST_FRAMES * rig.bits_per_block())
        most, errors = max(rig.blocks(condition, _MOST_STEERING_BITS), blocks), list[int]()
        while True:
            more = Sample(condition, self._seed, tuple(range(len(errors), blocks)))
            (measurement,) = rig.run([(more, [longest])])[0]
            if measurement.refusal:
                raise InputError(f"{condition}: {measurement.refusal}")
            errors += measurement.errors
            if sum(errors) >= wanted or blocks == most:
                enough = sum(errors) >= FEWEST_ERRORS
                return Sample(condition, self._seed, tuple(range(blocks))) if enough else None
            blocks = min(blocks + (blocks + 1) // 2, most)

    def _harm(self, space: Space, lengths: Lengths, samples: Sequence[Sample]) -> float:
        variants = [replace(space, depths=()).variant(space.longest), space.variant(lengths)]
        return max(harm(*pair) for pair in self._rig.run([(each, variants) for each in samples]))

    def _confirm(
        self, variant: Variant, judged: Sequence[Condition], attempt: int, likely: float
    ) -> list[Check]:
        seed, limit_db = self._fresh(attempt), self._limit_db
        return confirm(self._rig, variant, judged, seed, limit_db, likely * limit_db)

    def _require_reachable(self, judged: Sequence[Condition], likely: float = 1) -> list[Check]:
        checks = self._confirm(self._space.variant(self._space.longest), judged, _ATTEMPTS, likely)
        if (last := checks[-1]).verdict == "fails":
            loss = last.measurement.loss
            doubt = " with confidence" if loss and loss.low_db <= self._limit_db else ""
            raise FadeloopError(
                f"a limit of {self._limit_db:g} dB cannot be met{doubt}: even with the longest "
                f"formats, {last.condition}, {_why(last)}; raise --max-loss-db, or lengthen some "
                "with --set"
            )
        return checks

    def _fresh(self, attempt: int) -> int:
        return (self._seed + 1 + attempt) % 2**63

    def _design(self, space: Space, lengths: Lengths) -> Design:
        return Design.of(self._rig, space.variant(lengths))

    def _transmitter_error_db(self, winner: Design) -> float | None:
        longest = self._space.modem(self._space.longest)
        found = modem_of(link_of(winner.scenario), self._rig.estimator)
        ideal, sent = (quantisation_of(each).transmitted(Counter()) for each in (longest, found))
        if ideal is None or sent is None:
            return None
        ratio = np.sum(abs(sent - ideal) ** 2) / np.sum(abs(ideal) ** 2)
        return 10 * math.log10(ratio) if ratio else None


def _as_given(snrs_db: Sequence[float]) -> list[Condition]:
    """The highest SNR comes first, since it is the likeliest to fail."""
    return [Condition("as given", float(snr_db)) for snr_db in sorted(set(snrs_db), reverse=True)]


def _worst_blocks(check: Check) -> Sample:
    added = np.subtract(check.measurement.errors, check.measurement.float_errors)
    count = max(_FEWEST_FRAMES, len(added) // 16)
    worst = sorted(np.argsort(-added, kind="stable")[:count].tolist())
    return Sample(check.condition, check.seed, tuple(worst or range(_FEWEST_FRAMES)))


def _why(check: Check) -> str:
    measurement, loss = check.measurement, check.measurement.loss
    if loss:
        return f"the loss is {loss.db:.3g} dB ({loss.low_db:.3g} to {loss.high_db:.3g})"
    return (
        measurement.refusal
        or f"fixed makes {sum(measurement.errors):,} errors where float makes none"
    )
