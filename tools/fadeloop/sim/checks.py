"""Warnings that come from comparing the points of a run with each other."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from fadeloop.sim.findings import describe, place_of
from fadeloop.sim.losses import Loss
from fadeloop.sim.points import Point

# As ratios of BERs. A code's curve is so steep that 3 dB is a small part of a dB of SNR.
_FAR_DB, _FAR_CODED_DB = 1.0, 3.0
_FAR_ERRORS = 10


def far_worse_than_float(points: Sequence[Point], losses: Sequence[Loss]) -> Iterator[str]:
    """A warning if the `fixed` back end surely loses much more than rounding should cost."""
    ratios = {
        (each.estimator, repr(each.varied), each.snr_db): each
        for each in losses
        if each.backend == "fixed" and each.against is None
    }
    in_float = {(p.estimator, repr(p.varied), p.snr_db): p for p in points if p.backend == "float"}
    found = []
    for point in points:
        place = point.estimator, repr(point.varied), point.snr_db
        if point.backend != "fixed" or place not in in_float:
            continue
        if place in ratios:
            is_far = ratios[place].low_db > (_FAR_CODED_DB if point.packets else _FAR_DB)
        else:  # one of the two made no error
            is_far = point.ber_low * point.bits >= _FAR_ERRORS
        if is_far:
            found.append((point, in_float[place]))
    if found:
        point, other = max(found, key=lambda both: both[0].errors / max(both[1].errors, 1))
        causes = "fixed.words.llr, coding.traceback, " * bool(point.packets)
        yield (
            f"Warning: fixed is far worse than float at {len(found)} point{'s' * (len(found) > 1)}."
            f" At worst {point.estimator} makes {point.errors:,} errors against {other.errors:,}, "
            f"at {place_of(point)}. Check {causes}the saturations and the word lengths; "
            "`fadeloop sweep` measures each."
        )


def rising_with_snr(points: Sequence[Point]) -> Iterator[str]:
    """A warning if some receiver's BER is surely higher at a higher SNR."""
    curves = defaultdict(list)
    for point in sorted(points, key=lambda each: each.snr_db):
        curves[point.estimator, point.backend, repr(point.varied)].append(point)
    found = [
        (low, high)
        for curve in curves.values()
        for low, high in combinations(curve, 2)
        if high.ber_low > low.ber_high * 10 ** (_FAR_DB / 10) and high.errors >= _FAR_ERRORS
    ]
    if found:
        low, high = max(found, key=lambda both: both[1].ber_low / both[0].ber_high)
        names = ", ".join(dict.fromkeys(point.estimator for point, _ in found))
        yield (
            f"Warning: the BER of {names} rises with the SNR. At worst {high.estimator} in "
            f"{high.backend} has {low.ber:.1e} at {low.snr_db:g} dB and {high.ber:.1e} at "
            f"{place_of(high)}. A filter that is told of little noise trusts its model, so check "
            "the estimator's settings against the channel and the impairments."
        )


def varied_in_vain(points: Sequence[Point]) -> Iterator[str]:
    """A warning for each varied setting whose values all gave the very same results."""
    for key in points[0].varied if points else ():
        groups = defaultdict(list)
        for point in points:
            others = describe({name: each for name, each in point.varied.items() if name != key})
            groups[point.estimator, point.backend, point.snr_db, others].append(
                replace(point, varied={})
            )
        compared = [group for group in groups.values() if len(group) > 1]
        if compared and all(point == group[0] for group in compared for point in group):
            yield (
                f"Warning: every value of {key} gave the very same results. It may have no effect "
                "on these estimators and back ends, with these other settings."
            )
