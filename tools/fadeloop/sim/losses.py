"""What a receiver loses: `float` against `perfect`, and each other back end against `float`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from operator import mul
from typing import Any, NamedTuple

from fadeloop.errors import InputError
from fadeloop.sim.backends import Pair
from fadeloop.sim.points import Point
from fadeloop.systems.config import Backend
from fadeloop.systems.statistics import ErrorCount, paired_ratio_db


class Loss(NamedTuple):
    """10 log10 of a ratio of BERs at one SNR, with its paired 95 % interval."""

    estimator: str
    backend: Backend
    varied: dict[str, Any]
    snr_db: float
    loss_db: float
    low_db: float
    high_db: float
    against: str | None = None
    """The estimator of `run.against`, or None for the usual reference."""


class SnrLoss(NamedTuple):
    """The SNR at which a curve falls to the target BER, and how much of it the reference saves."""

    estimator: str
    backend: Backend
    varied: dict[str, Any]
    target_ber: float
    snr_db: float
    loss_db: float
    low_db: float
    high_db: float


class Crossing(NamedTuple):
    snr_db: float
    weights: dict[float, float]
    """How many dB it moves for each dB of BER, at each of the two SNRs around it."""


def paired_losses(points: Sequence[Point], against: Mapping[Pair, Pair]) -> Iterator[Loss]:
    """Of points on the same blocks: against the usual references, and then against these."""
    by_pair = {Pair(point.estimator, point.backend): point for point in points}
    for pair, point in by_pair.items():
        if loss := paired_loss(point, by_pair.get(pair.reference)):
            yield loss
    for pair, other in against.items():
        if pair in by_pair and (loss := paired_loss(by_pair[pair], by_pair.get(other))):
            yield loss._replace(against=other.estimator)


def rivals(pairs: Sequence[Pair], against: str | None) -> dict[Pair, Pair]:
    """For each other estimator, `against` in the same back end if it runs there, or in float."""
    if against is None:
        return {}
    names = {pair.estimator: pair.estimator for pair in pairs}
    name = names.get(against) or names.get(against.strip().lower())
    if name is None:
        raise InputError(
            f"run.against (--against) is {against!r}; it must be one of the run's estimators: "
            f"{', '.join(names)}"
        )
    return {
        pair: Pair(name, pair.backend if Pair(name, pair.backend) in pairs else "float")
        for pair in pairs
        if pair.estimator != name
    }


def paired_loss(point: Point, other: Point | None) -> Loss | None:
    """Of two points on the same blocks. None without two blocks, and errors on both sides."""
    if not (other and other is not point and point.errors and other.errors and point.blocks > 1):
        return None
    products = sum(map(mul, point.block_errors, other.block_errors))
    loss, margin = paired_ratio_db(_count(point), _count(other), products)
    place = point.estimator, point.backend, point.varied, point.snr_db
    return Loss(*place, loss, loss - margin, loss + margin)


def _count(point: Point) -> ErrorCount:
    squares = sum(errors**2 for errors in point.block_errors)
    return ErrorCount(point.bits // point.blocks, point.blocks, point.errors, squares)


def snr_losses(points: Sequence[Point], losses: Sequence[Loss], target: float) -> Iterator[SnrLoss]:
    """Of the points of one setting."""
    curves: dict[Pair, list[Point]] = defaultdict(list)
    for point in points:
        curves[Pair(point.estimator, point.backend)].append(point)
    for pair, curve in curves.items():
        reference = curves.get(pair.reference, curve)
        own, other = crossing(curve, target), crossing(reference, target)
        if reference is curve or not (own and other):
            continue
        # At each SNR the curve is the reference times a paired ratio. The reference's own luck
        # drops out as far as both crossings lean on that SNR alike.
        ratios = {each.snr_db: each.high_db - each.loss_db for each in losses if each[:2] == pair}
        terms = [
            own.weights.get(ours.snr_db, 0) * ratios.get(ours.snr_db, _margin_db(ours))
            for ours in curve
        ]
        for theirs in reference:
            at = theirs.snr_db
            shared = own.weights.get(at, 0) if at in ratios else 0  # a tester shares no luck
            terms.append((shared - other.weights.get(at, 0)) * _margin_db(theirs))
        loss, margin = own.snr_db - other.snr_db, math.hypot(*terms)
        ends = loss - margin, loss + margin
        yield SnrLoss(*pair, curve[0].varied, target, own.snr_db, loss, *ends)


def _margin_db(point: Point) -> float:
    return 10 * math.log10(point.ber_high / point.ber) if point.errors else 0.0


def crossing(curve: Sequence[Point], target: float) -> Crossing | None:
    """The last one, with log BER taken as straight between two points."""
    for high, low in pairwise(sorted(curve, key=lambda point: -point.snr_db)):
        if 0 < high.ber <= target < low.ber:
            part = math.log(low.ber / target) / math.log(low.ber / high.ber)
            span = high.snr_db - low.snr_db
            slope = 10 * math.log10(low.ber / high.ber) / span
            weights = {low.snr_db: (1 - part) / slope, high.snr_db: part / slope}
            return Crossing(low.snr_db + part * span, weights)
    return None
