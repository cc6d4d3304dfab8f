"""A comparison in words and as a table, for the terminal and the HTML page alike."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from fadeloop.link.system import BACKENDS
from fadeloop.studies.comparison import Comparison, Point

_ERRORS_FOR_A_RATIO = 100


class Verdict(NamedTuple):
    tone: Literal["good", "bad", "note"]
    text: str


class Table(NamedTuple):
    headings: list[str]
    groups: list[list[list[str]]]
    """For each estimator, a row of cells for each SNR."""
    caption: str


def table(points: Sequence[Point]) -> Table:
    backends = [name for name in BACKENDS if any(point.backend == name for point in points)]
    groups: dict[str, list[list[str]]] = defaultdict(list)
    for (estimator, snr_db), row in _rows(points).items():
        first = next(row[name] for name in backends if name in row)
        groups[estimator].append(
            [
                "" if groups[estimator] else estimator,
                f"{snr_db:g}",
                *(_ber(row[name]) if name in row else "" for name in backends),
                f"{first.ber_low:.1e} to {first.ber_high:.1e}" if first.errors else "",
                "" if first.nmse_db is None else f"{first.nmse_db:.1f}",
            ]
        )
    first = points[0]
    return Table(
        ["estimator", "SNR", *(f"{name} BER" for name in backends), "95 % interval", "NMSE"],
        list(groups.values()),
        f"{first.bits:,} bits in {first.blocks} independent blocks a point. SNR and NMSE are in "
        f"dB; Eb/N0 is SNR {first.ebn0_db - first.snr_db:+.2f} dB, with all overhead charged. "
        "The interval and NMSE are those of a row's first back end.",
    )


def verdicts(comparison: Comparison) -> list[Verdict]:
    points = comparison.points
    found = [*_agreement(points), *_implementation_loss(points), *_saturations(points)]
    found += _frames(points)
    told = defaultdict(list)
    for estimator, what in {point.estimator: point.told for point in points}.items():
        told[what].append(estimator)
    given = (
        f"Told {', '.join(what) or 'nothing but their samples and settings'}: {', '.join(names)}."
        for what, names in told.items()
    )
    found.append(Verdict("note", " ".join(given)))
    return found + [Verdict("note", note) for note in comparison.notes]


def _rows(points: Sequence[Point]) -> dict[tuple[str, float], dict[str, Point]]:
    rows: dict[tuple[str, float], dict[str, Point]] = defaultdict(dict)
    for point in points:
        rows[point.estimator, point.snr_db][point.backend] = point
    return rows


def _ber(point: Point) -> str:
    return f"{point.ber:.3e}" if point.errors else f"< {point.ber_high:.1e}"


def _agreement(points: Sequence[Point]) -> list[Verdict]:
    checked = [point for point in points if point.mismatches is not None]
    if not checked:
        return []
    wrong = sum(point.mismatches or 0 for point in checked)
    count = f"{wrong:,} mismatched words in {sum(point.bits for point in checked):,} bits"
    if wrong:
        return [Verdict("bad", f"The Verilog DIFFERS from the golden model: {count}.")]
    return [Verdict("good", f"The Verilog and the golden model agree bit for bit: {count}.")]


def _implementation_loss(points: Sequence[Point]) -> list[Verdict]:
    ratios = [
        (row["fixed"].errors / row["float"].errors, estimator, snr_db)
        for (estimator, snr_db), row in _rows(points).items()
        if {"fixed", "float"} <= row.keys()
        and row["fixed"].errors
        and row["float"].errors >= _ERRORS_FOR_A_RATIO
    ]
    if not ratios:
        return []
    ratio, estimator, snr_db = max(ratios)
    text = (
        f"Fixed against float, as a ratio of BERs, is at worst {10 * math.log10(ratio):+.3f} dB "
        f"({estimator} at {snr_db:g} dB; points with {_ERRORS_FOR_A_RATIO} errors or more)."
    )
    return [Verdict("note", text)]


def _frames(points: Sequence[Point]) -> list[Verdict]:
    worst: dict[float, Point] = {}
    for point in sorted(points, key=lambda point: point.lost_frames + point.false_frames):
        if point.lost_frames or point.false_frames:
            worst[point.snr_db] = point
    counts = "; ".join(
        f"at {snr_db:g} dB, {each.lost_frames} of {each.blocks} lost and {each.false_frames} false"
        for snr_db, each in sorted(worst.items())
    )
    text = f"Frames: {counts}. A lost frame reads as zeros, so half of its bits count as errors."
    return [Verdict("bad", text)] if worst else []


def _saturations(points: Sequence[Point]) -> list[Verdict]:
    shown = "fixed" if any(point.backend == "fixed" for point in points) else points[0].backend
    counts: Counter[str] = Counter()
    for point in points:
        if point.backend == shown:
            counts.update(point.saturated_words)
    words = ", ".join(f"{word} {count:,}" for word, count in counts.most_common())
    return [Verdict("note", f"Saturations in {shown}: {words}.")] if counts else []
