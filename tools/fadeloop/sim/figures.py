"""The figures of a run."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fadeloop.report.figures import Figure, Series, Style
from fadeloop.sim.backends import Pair
from fadeloop.sim.findings import Findings, Snapshot, Variant, describe
from fadeloop.sim.points import Point
from fadeloop.systems.config import Backend
from fadeloop.systems.registry import link_of

TRUE_CHANNEL = "true channel"
MARKS: dict[Backend, Style] = {"fixed": "rings", "rtl": "crosses", "pluto": "squares"}
_WIDEST_LINEAR_RATIO = 20

Curve = tuple[dict[str, Any], list[Point]]
"""The fields of its `Series` other than the numbers, and its points."""


def curves(findings: Findings) -> dict[str, Figure]:
    """By the name of their files."""
    points, varying = findings.points, findings.vary
    theory = theory_series(findings.variants, points)
    found = against_snr(_curves(points, lambda point: describe(point.varied)), theory)
    for key, values in varying.items():
        if len(values) > 1:
            against = _against(key, values, points)
            found |= {name_against(y, key): figure for y, figure in against.items()}
    found["tracking"] = tracking(findings.snapshots, describe(findings.variants[0].varied))
    return {name: figure for name, figure in found.items() if figure.series}


def name_against(quantity: str, key: str) -> str:
    return f"{quantity}-" + re.sub(r"[^\w.]", "-", key)


def about_intervals(*, is_coded: bool) -> str:
    """For the caption of an error rate. `is_coded` is for the BER after a decoder."""
    text = (
        "Bars are 95 % intervals over independent blocks. The sign ▽ is the upper bound of a point "
        "with no errors."
    )
    if is_coded:
        text += (
            " A decoder's errors come a packet at a time, so with a code it is the bound on the "
            "share of packets that have a wrong bit. The BER cannot exceed that share, and is "
            "usually far below it."
        )
    return text


def against_snr(curves: Iterable[Curve], theory: Sequence[Series]) -> dict[str, Figure]:
    """BER, PER and NMSE."""
    found = _error_figures(curves, "SNR, dB", lambda point: point.snr_db)
    ber = found["ber"]
    caption = ber.caption + (" Theory has no self-interference." if theory else "")
    return found | {"ber": replace(ber, series=[*ber.series, *theory], caption=caption)}


def theory_series(variants: Sequence[Variant], points: Sequence[Point]) -> list[Series]:
    if not points:
        return []
    snrs_db = [point.snr_db for point in points]
    floor = 0.1 / max(point.bits for point in points)
    names = defaultdict(list)
    for varied, scenario in variants:
        link = link_of(scenario)
        curve = ((x, link.theory(x)) for x in np.unique(np.linspace(min(snrs_db), max(snrs_db))))
        names[tuple((x, y) for x, y in curve if y is not None and y > floor)].append(varied)
    return [
        Series(
            label=f"theory, {describe(varied[0]) if len(names) > 1 else 'known channel'}",
            x=[x for x, _ in curve],
            y=[y for _, y in curve],
            style="reference",
        )
        for curve, varied in names.items()
        if curve
    ]


def tracking(snapshots: Mapping[Pair, Snapshot], setting: str = "") -> Figure:
    series: list[Series] = []
    caption = ""
    for (estimator, backend), snapshot in snapshots.items():
        if snapshot.estimate_db is None or any(curve.family == estimator for curve in series):
            continue
        steps = np.arange(len(snapshot.truth_db))
        if not series:
            caption = f"One lane of the first block at {_where(snapshot, setting)}."
            truth = snapshot.truth_db
            series.append(Series(label=TRUE_CHANNEL, x=steps, y=truth, style="reference"))
        label, gain = f"{estimator}, {backend}", snapshot.estimate_db
        series.append(Series(label=label, x=steps, y=gain, style="line", family=estimator))
    return Figure(
        title="Tracked channel", x_label="step", y_label="|h|, dB", series=series, caption=caption
    )


def coefficients(snapshots: Mapping[Pair, Snapshot], setting: str = "") -> Figure:
    series = [
        Series(
            label=f"{estimator}, a{i + 1}",
            x=np.arange(len(values)),
            y=values.real,
            style="line",
            family=estimator,
            variant=i,
        )
        for (estimator, _), snapshot in snapshots.items()
        if snapshot.coefficients is not None
        for i, values in enumerate(snapshot.coefficients.T)
    ]
    where = next((_where(snapshot, setting) for snapshot in snapshots.values()), "")
    return Figure(
        title="AR coefficients",
        x_label="tracking step",
        y_label="real part",
        series=series,
        caption=f"Learnt in float on one lane at {where}.",
    )


def constellations(snapshots: Mapping[Pair, Snapshot], setting: str = "") -> Iterator[Figure]:
    for (estimator, backend), snapshot in snapshots.items():
        label, symbols = f"{estimator}, {backend}", snapshot.symbols
        if not len(symbols):
            continue
        cloud = Series(label=label, x=symbols.real, y=symbols.imag, style="cloud", family=estimator)
        caption = _where(snapshot, setting)
        yield Figure(
            title=label, x_label="I", y_label="Q", series=[cloud], caption=caption, square=1.8
        )


def _against(key: str, values: list[Any], points: Sequence[Point]) -> dict[str, Figure]:
    numeric = all(type(value) in (int, float) for value in values)

    def place(point: Point) -> float:
        return point.varied[key] if numeric else values.index(point.varied[key])

    def setting(point: Point) -> str:
        others = describe({name: value for name, value in point.varied.items() if name != key})
        return ", ".join(filter(None, (f"{point.snr_db:g} dB", others)))

    return {
        name: replace(
            figure,
            title=f"{figure.title} against {key}",
            log_x=numeric and 0 < _WIDEST_LINEAR_RATIO * min(values) < max(values),
            x_names=() if numeric else [str(value) for value in values],
        )
        for name, figure in _error_figures(_curves(points, setting), key, place).items()
    }


def _error_figures(
    curves: Iterable[Curve], x_label: str, place: Callable[[Point], float]
) -> dict[str, Figure]:
    ber, per, nmse = [], [], []
    for pen, points in curves:
        curve = sorted(points, key=place)
        interval = [point.ber_low for point in curve], [point.ber_high for point in curve]
        x, y = list(map(place, curve)), [point.ber for point in curve]
        ber.append(Series(x=x, y=y, interval=interval, **pen))
        if coded := [point for point in curve if point.per is not None]:
            x, y = list(map(place, coded)), [point.per or 0 for point in coded]
            interval = [each.per_low or 0 for each in coded], [each.per_high or 0 for each in coded]
            per.append(Series(x=x, y=y, interval=interval, **pen))
        if known := [(place(each), each.nmse_db) for each in curve if each.nmse_db is not None]:
            nmse.append(Series(x=[x for x, _ in known], y=[y for _, y in known], **pen))
    return {
        "ber": Figure(
            title="Bit error rate",
            x_label=x_label,
            y_label="BER",
            series=ber,
            log_y=True,
            caption=about_intervals(is_coded=bool(per)),
        ),
        "per": Figure(
            title="Packet error rate",
            x_label=x_label,
            y_label="PER",
            series=per,
            log_y=True,
            caption="A packet is in error unless its CRC holds and its payload is right. "
            + about_intervals(is_coded=False),
        ),
        "nmse": Figure(
            title="Estimation error",
            x_label=x_label,
            y_label="NMSE, dB",
            series=nmse,
            caption="The error's energy over the channel's, from the start of each block.",
        ),
    }


def _curves(points: Sequence[Point], setting: Callable[[Point], str]) -> Iterator[Curve]:
    """An estimator has a colour and a setting has dashes. Its later back ends are marks on it."""
    grouped: dict[Pair, dict[str, list[Point]]] = defaultdict(lambda: defaultdict(list))
    for point in points:
        grouped[Pair(point.estimator, point.backend)][setting(point)].append(point)
    for pair, curves in grouped.items():
        first, *rest = ([replace(each, varied={}) for each in curve] for curve in curves.values())
        if rest and all(curve == first for curve in rest):  # as the AR order leaves LMS
            grouped[pair] = {"": next(iter(curves.values()))}
    # Such a curve stands for all the settings, and so has dashes of its own.
    has_common = any("" in curves for curves in grouped.values())
    settings = list(dict.fromkeys([*[""] * has_common, *map(setting, points)]))
    alone = len({pair.estimator for pair in grouped}) == 1  # then each setting can have a colour
    drawn = set()
    for (estimator, backend), curves in grouped.items():
        for name, curve in curves.items():
            marked = (estimator, name) in drawn
            drawn.add((estimator, name))
            pen = {
                "label": ", ".join(filter(None, (estimator, backend, name))),
                "style": MARKS.get(backend, "curve") if marked else "curve",
                "family": f"{estimator} {name}".strip() if alone else estimator,
                "variant": 0 if alone else settings.index(name),
            }
            yield pen, curve


def _where(snapshot: Snapshot, setting: str) -> str:
    return f"{snapshot.snr_db:g} dB{setting and f' with {setting}'}"
