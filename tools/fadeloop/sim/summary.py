"""A comparison in words and as a table, for the terminal and the HTML page alike."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from fadeloop.sim.comparison import Comparison
from fadeloop.sim.points import Point
from fadeloop.systems.config import BACKENDS

_HARDWARE = {"rtl": "Verilog", "pluto": "board"}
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
        f"{_span(point.bits for point in points)} bits in "
        f"{_span(point.blocks for point in points)} independent blocks a point. SNR and NMSE are "
        f"in dB; Eb/N0 is SNR {first.ebn0_db - first.snr_db:+.2f} dB, with all overhead charged. "
        "The interval and NMSE are those of a row's first back end.",
    )


def verdicts(comparison: Comparison) -> list[Verdict]:
    points = comparison.points
    found = [*_agreement(points), *_loss(points, "fixed"), *_loss(points, "pluto")]
    found += _saturations(points) + _frames(points)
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


def _span(counts: Iterable[int]) -> str:
    ordered = sorted(counts)
    return " to ".join(f"{count:,}" for count in dict.fromkeys([ordered[0], ordered[-1]]))


def _ber(point: Point) -> str:
    return f"{point.ber:.3e}" if point.errors else f"< {point.ber_high:.1e}"


def _agreement(points: Sequence[Point]) -> Iterator[Verdict]:
    for backend, who in _HARDWARE.items():
        checked = [each for each in points if each.backend == backend]
        if not checked or checked[0].mismatches is None:
            continue
        wrong = sum(point.mismatches or 0 for point in checked)
        count = f"{wrong:,} mismatched words in {sum(point.bits for point in checked):,} bits"
        if wrong:
            yield Verdict("bad", f"The {who} DIFFERS from the golden model: {count}.")
        else:
            yield Verdict("good", f"The {who} and the golden model agree bit for bit: {count}.")


def _loss(points: Sequence[Point], backend: str) -> list[Verdict]:
    ratios = [
        (row[backend].errors / row["float"].errors, estimator, snr_db)
        for (estimator, snr_db), row in _rows(points).items()
        if {backend, "float"} <= row.keys()
        and row[backend].errors
        and row["float"].errors >= _ERRORS_FOR_A_RATIO
    ]
    if not ratios:
        return []
    ratio, estimator, snr_db = max(ratios)
    text = (
        f"{backend.capitalize()} against float, as a ratio of BERs, is at worst "
        f"{10 * math.log10(ratio):+.3f} dB ({estimator} at {snr_db:g} dB; points with "
        f"{_ERRORS_FOR_A_RATIO} errors or more)."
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
