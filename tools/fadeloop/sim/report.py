"""A comparison as JSON, CSV and an HTML page."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from fadeloop.report.figures import Figure, Series, Style
from fadeloop.report.files import figure_files
from fadeloop.report.pages import render
from fadeloop.report.rows import to_csv
from fadeloop.scenario.printing import to_table, to_toml
from fadeloop.sim import summary
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.curves import ber_series, nmse_series
from fadeloop.sim.points import Point
from fadeloop.systems.config import Backend

RESULTS_FORMAT = 1
_STYLES: dict[Backend, Style] = {
    "float": "curve",
    "fixed": "rings",
    "rtl": "crosses",
    "pluto": "squares",
}


def to_record(name: str, comparison: Comparison) -> dict[str, Any]:
    return {
        "format": RESULTS_FORMAT,
        "fadeloop": version("fadeloop"),
        "scenario": name,
        "seed": comparison.scenario.run.seed,
        "notes": comparison.notes,
        "points": [asdict(point) for point in comparison.points],
        "settings": to_table(comparison.scenario),
    }


def to_files(name: str, comparison: Comparison) -> dict[str, Any]:
    """The text of each result file, by its name."""
    settings = to_toml(comparison.scenario)
    page = render(
        "comparison.html",
        title=name,
        description=comparison.scenario.description,
        verdicts=summary.verdicts(comparison),
        curves=[
            figure
            for figure in (ber_figure(comparison), _nmse_figure(comparison), _tracking(comparison))
            if figure.series
        ],
        constellations=list(_constellations(comparison)),
        table=summary.table(comparison.points),
        seed=comparison.scenario.run.seed,
        settings=settings,
    )
    return {
        "results.json": json.dumps(to_record(name, comparison), indent=1) + "\n",
        "results.csv": _to_csv(comparison.points),
        "settings.toml": settings,
        "report.html": page,
    } | figure_files({"ber": ber_figure(comparison)})


def ber_figure(comparison: Comparison) -> Figure:
    series = [ber_series(*curve) for curve in _curves(comparison)]
    snrs_db = [point.snr_db for point in comparison.points]
    floor = 0.1 / comparison.points[0].bits
    theory = [
        (snr_db, ber)
        for snr_db in np.unique(np.linspace(min(snrs_db), max(snrs_db)))
        if (ber := comparison.link.theory(snr_db)) is not None and ber > floor
    ]
    if theory:
        x, y = zip(*theory, strict=True)
        series.append(Series(label="theory, known channel", x=x, y=y, style="reference"))
    return Figure(
        title="Bit error rate",
        x_label="SNR, dB",
        y_label="BER",
        series=series,
        log_y=True,
        caption="Bars are 95 % intervals over independent channel realisations. A triangle is the "
        "upper bound of a point with no errors. Theory has no interference between cells.",
    )


def _to_csv(points: list[Point]) -> str:
    rows = [asdict(point) | {"told": "; ".join(point.told)} for point in points]
    columns = [column for column in rows[0] if column != "saturated_words"]
    return to_csv(columns, rows)


def _curves(comparison: Comparison) -> Iterator[tuple[str, list[Point], Style, str]]:
    """An estimator's first back end is a curve, and its others are marks on that curve."""
    drawn = set()
    for estimator, backend in comparison.pairs:
        points = [p for p in comparison.points if (p.estimator, p.backend) == (estimator, backend)]
        style = _STYLES[backend] if estimator in drawn else "curve"
        yield f"{estimator}, {backend}", points, style, estimator
        drawn.add(estimator)


def _nmse_figure(comparison: Comparison) -> Figure:
    series = [nmse_series(*curve) for curve in _curves(comparison)]
    return Figure(
        title="Estimation error",
        x_label="SNR, dB",
        y_label="NMSE, dB",
        series=[curve for curve in series if np.size(curve.x)],
        caption="The error's energy over the channel's, from the start of each block.",
    )


def _tracking(comparison: Comparison) -> Figure:
    series: list[Series] = []
    caption = ""
    for (estimator, backend), snapshot in comparison.snapshots.items():
        if snapshot.estimate is None or any(curve.family == estimator for curve in series):
            continue
        steps = np.arange(len(snapshot.truth))
        if not series:
            caption = f"One lane of the first block at {snapshot.snr_db:g} dB."
            truth = _decibels(snapshot.truth)
            series.append(Series(label="true channel", x=steps, y=truth, style="reference"))
        label, gain = f"{estimator}, {backend}", _decibels(snapshot.estimate)
        series.append(Series(label=label, x=steps, y=gain, style="line", family=estimator))
    return Figure(
        title="Tracked channel", x_label="step", y_label="|h|, dB", series=series, caption=caption
    )


def _decibels(channel: Any) -> Any:
    return 20 * np.log10(np.maximum(np.abs(channel), 1e-3))


def _constellations(comparison: Comparison) -> Iterator[Figure]:
    for (estimator, backend), snapshot in comparison.snapshots.items():
        symbols = snapshot.symbols
        cloud = Series(label=estimator, x=symbols.real, y=symbols.imag, style="cloud")
        yield Figure(
            title=f"{estimator}, {backend}",
            x_label="I",
            y_label="Q",
            series=[cloud],
            caption=f"{snapshot.snr_db:g} dB",
            square=1.8,
        )
