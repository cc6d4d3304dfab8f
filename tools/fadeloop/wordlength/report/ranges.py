"""A range analysis as JSON, and as a section of an HTML page."""

import math
from itertools import groupby
from typing import Any

from markupsafe import Markup

from fadeloop.fixed.probe import Signal
from fadeloop.report.pages import render
from fadeloop.wordlength.ranges import Ranges

_MOST_OCTAVES = 40


def to_record(ranges: Ranges) -> dict[str, Any]:
    """Part of a record that has a format version of its own."""
    return {
        "frames": ranges.frames,
        "lost_frames": ranges.lost_frames,
        "signals": [_signal_record(signal) for signal in ranges.signals],
    }


def to_section(ranges: Ranges, conditions: str = "") -> Markup:
    """HTML with its own heading. `conditions` is a sentence on the blocks, such as their SNR."""
    octaves = [octave for signal in ranges.signals for octave in signal.octaves]
    first = max(min(octaves, default=0), -_MOST_OCTAVES)
    last = min(max(octaves, default=0) + 2, _MOST_OCTAVES)
    stages = [
        (stage.replace("_", " "), [_row(signal, first, last) for signal in signals])
        for stage, signals in groupby(ranges.signals, lambda signal: signal.stage)
    ]
    page = render(
        "ranges.html", ranges=ranges, stages=stages, first=first, last=last, conditions=conditions
    )
    return Markup(page)


def _signal_record(signal: Signal) -> dict[str, Any]:
    format = signal.format
    return {
        "stage": signal.stage,
        "word": format.name,
        "table": signal.table,
        "limiter": signal.limiter,
        "bits": format.bits,
        "integer_bits": format.integer_bits,
        "exponent_bits": format.exponent_bits,
        "values": signal.values,
        "least": signal.least,
        "greatest": signal.greatest,
        "rms": signal.rms,
        "integer_bits_needed": signal.integer_bits_needed,
        "saturations": signal.saturations,
        "saturation_rate": signal.saturation_rate,
        "sqnr_db": signal.sqnr_db,
        "own_sqnr_db": signal.own_sqnr_db,
        "histogram": [list(pair) for pair in sorted(signal.octaves.items())],
    }


def _row(signal: Signal, first: int, last: int) -> dict[str, Any]:
    """The columns, and the histogram in units of an octave across and a tenth of its height up."""
    format = signal.format
    counts = dict.fromkeys(range(first, last + 1), 0)
    for octave, count in signal.octaves.items():
        counts[min(max(octave, first), last)] += count
    least, greatest = format.exponents
    tallest = math.log1p(max(counts.values()))
    return {
        "word": format.name,
        "table": signal.table,
        "bits": f"{format.bits}" + (f" + {format.exponent_bits}e" if format.exponent_bits else ""),
        "integer_bits": f"{signal.integer_bits_needed} of {format.integer_bits}",
        "range": f"{signal.least:.3g} to {signal.greatest:.3g}",
        "saturation": f"{signal.saturation_rate:.1e}" if signal.saturations else "0",
        "overloaded": bool(signal.saturations) and not signal.limiter,
        "sqnr": _decibels(signal.sqnr_db),
        "own_sqnr": _decibels(signal.own_sqnr_db),
        "span": (max(least - format.bits + 1, first - 1), min(greatest, last)),
        "bars": [
            (octave - 1, round(10 * math.log1p(count) / tallest, 1), octave > greatest)
            for octave, count in counts.items()
            if count
        ],
    }


def _decibels(ratio_db: float | None) -> str:
    return "-" if ratio_db is None else f"{ratio_db:.1f}"
