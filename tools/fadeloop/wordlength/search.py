"""The search for the least hardware that keeps within a loss."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fadeloop.arrays import Real
from fadeloop.errors import FadeloopError, InputError
from fadeloop.hdl.lib.savings import fits_in
from fadeloop.systems.conditions import LONG, Condition
from fadeloop.systems.quantisation import Variant
from fadeloop.systems.registry import quantisation_of
from fadeloop.wordlength import cost, folding, samples
from fadeloop.wordlength.allocation import Allocator
from fadeloop.wordlength.confirmation import (
    LENIENT,
    STRICT,
    SURE,
    Check,
    Limits,
    Standard,
    confirm,
)
from fadeloop.wordlength.designs import Design, Kind, Result, smallest
from fadeloop.wordlength.formats import FEWEST_BITS, GUARD_BITS, Lengths, Space
from fadeloop.wordlength.harm import harm
from fadeloop.wordlength.measurements import Measurement, Refusal
from fadeloop.wordlength.rig import Job, Rig, Sample
from fadeloop.wordlength.trimming import Watch, trimmed

AIM = 0.5
"""The part of each limit that is spent. The rest is margin for other seeds."""
_RETREAT = 0.6
"""After a failure it aims at this part of what it did."""
_ATTEMPTS, _ATTEMPTS_TRIMMED, _CORRECTIONS = 4, 3, 3
_TOLERANCE = 1.2
"""A design's harm is measured to about this factor."""
_HOPELESS = 4
"""A length that surely does so many times the harm that is allowed is worth no confirmation."""
_CURVE_BUDGETS = 1 / 16, 1 / 4, 4, 16
_CURVE_SAMPLES, _FEWEST_CURVE_BLOCKS = 3, 8
_REPORTED_BLOCKS = range(2)


class Search:
    """Deterministic: the same rig and limits give the same result on any number of workers."""

    def __init__(self, rig: Rig, space: Space, limits: Limits) -> None:
        self._rig, self._space, self._limits = rig, space, limits
        self._budget = self._planned = AIM
        self._failures: list[Check] = []
        self._longest = space.variant(space.longest)
        rig.tell("Finding where errors can be counted, and what the longest formats lose")
        self._steering, self._judged, self._watched, self._skipped = samples.choose(
            rig, space.given, self._longest, limits.loss_db, self._fresh(0)
        )
        self._top = self._steering[0]

    def run(self, *, synthesise: bool = False) -> Result:
        rig = self._rig
        # A limit too fine to measure would otherwise be met or missed by luck.
        self._require_reachable([self._top.condition], SURE)
        plain = self._shortest_uniform("uniform", self._space)
        allocator, alike, found = self._find(plain)
        found = self._costed(found, synthesise)
        plain, alike = (each and self._costed(each, synthesise) for each in (plain, alike))
        given = Design.of(rig, "given", {})
        winner = found
        if given.size < cost.known_part(found.modem):
            winner = self._better(winner, self._costed(given, synthesise))
        for baseline in sorted(filter(None, (plain, alike)), key=lambda each: each.size):
            winner = self._better(winner, baseline)

        rig.tell("Measuring cost against loss")
        hardest = self._hardest(allocator.space, winner)
        at_top = Watch(winner.scenario, rig.estimator, self._top._replace(blocks=_REPORTED_BLOCKS))
        lowered = [*self._space.given.depths, GUARD_BITS]
        return Result(
            estimator=rig.estimator,
            limits=self._limits,
            given=given,
            winner=winner,
            uniform=plain,
            trimmed_uniform=alike,
            skipped=self._skipped,
            failures=self._failures,
            curve=self._curve(allocator, hardest, winner, plain, alike),
            hardest=hardest.condition,
            foldings=folding.slower(rig, winner),
            snr_db=self._top.condition.snr_db,
            ranges=at_top.ranges(),
            transmitter_error_db=self._transmitter_error_db(winner),
            depths={key: n for key, n in winner.variant.items() if key in lowered},
            searched=self._space.free,
        )

    def _shortest_uniform(self, kind: Kind, space: Space, most: int = 0) -> Design | None:
        """Every length is confirmed in turn, from the first that is not hopeless."""
        rig, reference = self._rig, space.variant(space.longest)
        rig.tell(f"Finding the shortest {kind} length")
        lengths = range(FEWEST_BITS, (most or max(space.longest[n] for n in space.free)) + 1)

        def has_hope(length: int) -> bool:
            measured = rig.measure(self._top, space.variant(space.uniform(length)), reference)
            return bool(harm(measured, self._limits, surely=True).max() < _HOPELESS)

        shorter, judged = None, self._judged
        # One that is hopeless is confirmed as well, so that the report can say how it fails.
        for length in lengths[max(bisect_left(lengths, True, key=has_hope) - 1, 0) :]:
            variant = space.variant(space.uniform(length))
            checks = self._confirm(variant, judged, 0, LENIENT)
            if checks[-1].verdict != "fails":
                checks.sort(key=lambda check: self._judged.index(check.sample.condition))
                design = Design.of(rig, kind, variant, length)
                return replace(design, checks=checks, shorter=shorter)
            rig.tell(f"{length} bits fail: {(shorter := checks[-1])}")
            judged = list(dict.fromkeys([shorter.sample.condition, *judged]))
        return None

    def _find(self, plain: Design | None) -> tuple[Allocator, Design | None, Design]:
        """A design that fails is repaired: it learns from its worst blocks, and aims lower.

        Also gives the shortest uniform design that has its ranges.
        """
        rig, allocator, alike = self._rig, None, None
        watched, lessons = [self._watched], list[Sample]()
        for attempt in range(_ATTEMPTS):
            rig.tell("Watching the range of each format")
            trims = attempt < _ATTEMPTS_TRIMMED
            space = trimmed(rig, self._space, watched) if trims else self._space
            if allocator is None or allocator.space != space:
                if trims:
                    most = plain.length + 1 if plain and plain.length else 0
                    alike = self._shortest_uniform("trimmed uniform", space, most)
                allocator = self._allocator(space, smallest(plain, alike), trims)
            for sample in lessons:
                allocator.steer_by(sample)
            rig.tell("Sharing out the loss among the formats")
            lengths = self._allocate(allocator)
            size = Design.of(rig, "searched", allocator.variant(lengths)).size
            if alike and alike.length and size > alike.size:
                # That baseline holds, so what is longer than it has only been given more margin.
                most_bits = space.uniform(alike.length)
                lengths = {name: min(bits, most_bits[name]) for name, bits in lengths.items()}
            variant = self._shallower(space, allocator.variant(lengths))
            rig.tell("Confirming the design on a fresh seed")
            checks = self._confirm(variant, self._judged, attempt, STRICT)
            if (failed := checks[-1]).verdict != "fails":
                found = Design.of(rig, "searched", variant)
                return allocator, alike, replace(found, checks=checks, has_margin=True)
            rig.tell(f"It fails: {failed}")
            self._failures.append(failed)
            self._require_reachable([failed.sample.condition], LENIENT)
            worst = _worst_blocks(failed)
            watched += [[worst]] if _may_have_overflowed(failed, space) else []
            lessons.append(self._lesson(space, variant, worst))
            self._budget *= _RETREAT
        assert allocator
        checks = self._require_reachable(self._judged, LENIENT)
        return allocator, alike, replace(Design.of(rig, "searched", self._longest), checks=checks)

    def _lesson(self, space: Space, variant: Variant, worst: Sample) -> Sample:
        """What to steer by after a failure: its worst blocks, if they show a gross fault.

        Otherwise they were only unlucky, and would make every format seem too short.
        """
        measured = self._rig.measure(worst, variant, space.variant(space.longest))
        if harm(measured, self._limits, surely=True).max() >= _HOPELESS:
            return worst
        return next((x for x in self._steering if x.condition == worst.condition), worst)

    def _allocator(self, space: Space, baseline: Design | None, trims: bool) -> Allocator:
        """It steers by the sample that is hardest near the baseline, until another is exceeded."""
        rival = cost.known_part(baseline.modem if baseline else space.modem(space.longest))
        start = ((baseline and baseline.length) or min(space.longest[n] for n in space.free)) - 1
        variant = space.variant(space.uniform(start))
        hardest = self._steering[int(self._harms(space, variant).max(axis=1).argmax())]
        sums = self._shortest_sums(space, variant, hardest) if trims else {}
        allocator = Allocator(self._rig, space, self._limits, start, rival, sums)
        allocator.steer_by(hardest)
        return allocator

    def _shortest_sums(self, space: Space, variant: Variant, sample: Sample) -> Variant:
        """The fewest guard bits that make that design smaller, and not measurably worse."""

        def harm_with(sums: Variant) -> float:
            measured = self._rig.measure(sample, {**variant, **sums}, space.variant(space.longest))
            return float(harm(measured, self._limits).max())

        for sums in space.short_sums:
            whole, short = self._rig.costs([variant, {**variant, **sums}], known_part=True)
            is_smaller = whole and short and short != whole and fits_in(short, whole)
            if is_smaller and harm_with(sums) <= _TOLERANCE * max(harm_with({}), AIM / 4):
                return sums
        return {}

    def _allocate(self, allocator: Allocator) -> Lengths:
        """The harms add only roughly, so the whole is measured and the budget corrected."""
        space, budget, within = allocator.space, self._budget, dict[float, Lengths]()
        for _ in range(_CORRECTIONS):
            lengths = allocator.allocate(budget)
            harms = self._harms(space, allocator.variant(lengths)).max(axis=1)
            used, worst = harms.max() / self._budget, self._steering[int(harms.argmax())]
            if used <= _TOLERANCE:
                within[budget] = lengths
                if used * _TOLERANCE >= 1:
                    break
            elif allocator.steer_by(worst):
                continue
            budget *= min(max(1 / max(used, 1e-9), 0.25), 2)
        self._planned = max(within, default=budget)
        return within.get(self._planned) or allocator.allocate(budget)

    def _shallower(self, space: Space, variant: dict[str, Any]) -> Variant:
        """Spend on depths, such as a decoder's traceback, what the formats have left."""
        for key, values in space.given.depths.items():
            for value in values:
                if self._harms(space, variant | {key: value}).max() > self._budget:
                    break
                variant = variant | {key: value}
        return variant

    def _costed(self, design: Design, synthesise: bool) -> Design:
        """At its best folding, and on request with Yosys's count."""
        design = folding.best_folded(self._rig, design)
        if not synthesise:
            return design
        self._rig.tell(f"Synthesising the {design.kind} design")
        return replace(design, synthesised=cost.synthesised(design.modem))

    def _better(self, winner: Design, rival: Design) -> Design:
        """A rival wins if it holds, and has fewer LUTs, or as many and less of the rest."""
        if winner.size <= rival.size:
            return winner
        checks = self._confirm(rival.variant, self._judged, 0, STRICT)
        if checks[-1].verdict != "fails":
            return replace(rival, checks=checks, has_margin=True)
        # A baseline has met the limits, though without the margin.
        return rival if rival.checks else winner

    def _hardest(self, space: Space, design: Design) -> Sample:
        """For the BER. Long frames are left out, since a curve of them would take too long."""
        harms = self._harms(space, design.variant)[:, 0]
        is_long = [each.condition.name == LONG for each in self._steering]
        return self._steering[int(np.where(is_long, -1, harms).argmax())]

    def _curve(
        self, allocator: Allocator, sample: Sample, winner: Design, *baselines: Design | None
    ) -> list[tuple[Design, Measurement]]:
        """The winner, the plans for other budgets, and the lengths around each baseline's."""
        space, designs = allocator.space, [winner, *filter(None, baselines)]
        wanted: list[tuple[Kind, Variant, int | None]] = [
            ("searched", allocator.variant(allocator.guess(self._planned * factor)), None)
            for factor in _CURVE_BUDGETS
        ]
        for baseline, ranges in zip(baselines, (self._space, space), strict=True):
            if baseline and baseline.length:
                for length in max(baseline.length - 1, FEWEST_BITS), baseline.length + 1:
                    wanted.append((baseline.kind, ranges.variant(ranges.uniform(length)), length))
        for each in wanted:
            with suppress(InputError):
                designs.append(Design.of(self._rig, *each))
        designs = list({(each.kind, str(each.variant)): each for each in designs[::-1]}.values())
        blocks = range(max(_CURVE_SAMPLES * len(sample.blocks), _FEWEST_CURVE_BLOCKS))
        job = Job(Sample(sample.condition, self._fresh(0), blocks), [x.variant for x in designs])
        return [
            (design, measured)
            for design, measured in zip(designs, self._rig.run([job])[0], strict=True)
            if isinstance(measured, Measurement) and measured.loss
        ]

    def _harms(self, space: Space, variant: Variant) -> Real:
        """A row for each sample that it may steer by."""
        jobs = [Job(each, [variant], space.variant(space.longest)) for each in self._steering]
        return np.array([harm(measured, self._limits) for (measured,) in self._rig.run(jobs)])

    def _confirm(
        self, variant: Variant, judged: Sequence[Condition], attempt: int, standard: Standard
    ) -> list[Check]:
        return confirm(self._rig, variant, judged, self._fresh(attempt), self._limits, standard)

    def _require_reachable(self, judged: Sequence[Condition], standard: Standard) -> list[Check]:
        checks = self._confirm(self._longest, judged, 0, standard)
        if (last := checks[-1]).verdict == "fails":
            limit_db, measured = self._limits.loss_db, last.measurement
            loss = measured.loss if isinstance(measured, Measurement) else None
            doubt = " with confidence" if loss and loss.low_db <= limit_db < loss.high_db else ""
            raise FadeloopError(
                f"a limit of {limit_db:g} dB cannot be met{doubt}: even with the longest formats, "
                f"{last}; raise --max-loss-db or --max-nmse-loss-db, or lengthen some with --set"
            )
        return checks

    def _fresh(self, attempt: int) -> int:
        return (self._rig.scenario.run.seed + 1 + attempt) % 2**63

    def _transmitter_error_db(self, winner: Design) -> float | None:
        modems = self._space.modem(self._space.longest), winner.modem
        ideal, sent = (quantisation_of(each).transmitted(Counter()) for each in modems)
        if ideal is None or sent is None:
            return None
        ratio = np.sum(abs(sent - ideal) ** 2) / np.sum(abs(ideal) ** 2)
        return 10 * math.log10(ratio) if ratio else None


def _may_have_overflowed(check: Check, space: Space) -> bool:
    measured = check.measurement
    return isinstance(measured, Refusal) or bool(measured.point.saturated_words.keys() & space.free)


def _worst_blocks(check: Check) -> Sample:
    measured = check.measurement
    if isinstance(measured, Refusal):
        return check.sample
    added = np.subtract(measured.point.block_errors, measured.reference.block_errors)
    count = max(samples.FEWEST_FRAMES, len(added) // 16)
    worst = sorted(np.argsort(-added, kind="stable")[:count].tolist())
    return check.sample._replace(blocks=tuple(worst))
