"""Sweeps as JSON, CSV and an HTML page."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields
from importlib.metadata import version
from itertools import groupby
from typing import Any

from fadeloop.report.figures import Figure, Series
from fadeloop.report.pages import render
from fadeloop.report.rows import to_csv
from fadeloop.scenario.printing import to_table, to_toml
from fadeloop.sim.summary import Table
from fadeloop.wordlength.ranges import Ranges
from fadeloop.wordlength.report import ranges as range_report
from fadeloop.wordlength.sweeps import (
    ERROR_MARGIN_DB,
    LOSS_MARGIN_DB,
    Outcome,
    Point,
    Study,
)

SWEEP_FORMAT = 1
_FLOOR_DB = 0.01


def to_record(name: str, study: Study, ranges: Ranges | None) -> dict[str, Any]:
    scenario = study.modem.link.scenario
    return {
        "format": SWEEP_FORMAT,
        "fadeloop": version("fadeloop"),
        "scenario": name,
        "estimator": study.modem.estimator,
        "seed": scenario.run.seed,
        "notes": study.notes,
        "points": [asdict(point) for point in _points(study)],
        "ranges": ranges and range_report.to_record(ranges),
        "settings": to_table(scenario),
    }


def to_files(name: str, study: Study, ranges: Ranges | None, command: str) -> dict[str, str]:
    """The text of each result file, by its name. `command` repeats the study on settings.toml."""
    scenario = study.modem.link.scenario
    settings = to_toml(scenario)
    ends = " and ".join(dict.fromkeys(f"{study.snrs_db[i]:g}" for i in (0, -1)))
    page = render(
        "sweeps.html",
        title=f"{name}, {study.modem.estimator}: sweeps",
        description=scenario.description,
        notes=study.notes,
        summary=summary(study),
        sections=[_section(outcome) for outcome in study.outcomes],
        floor_db=_FLOOR_DB,
        ranges=ranges
        and range_report.to_section(ranges, f"The scenario's own words, at {ends} dB."),
        command=command,
        settings=settings,
    )
    return {
        "sweep.json": json.dumps(to_record(name, study, ranges), indent=1) + "\n",
        "sweep.csv": _to_csv(_points(study)),
        "settings.toml": settings,
        "report.html": page,
    }


def summary(study: Study) -> Table:
    """For each curve, where it is as good as the scenario's own settings."""
    groups = []
    for sweep, _, points in study.outcomes:
        rows = []
        for curve, row in _by(points, lambda point: point.curve):
            at_x = _by(row, lambda point: point.x)
            marks = [(x, _mark(at)) for x, at in at_x]
            spans = [_spans(marks, mark) for mark in ("holds", "fails", "refused")]
            rows.append([sweep.kind, curve, sweep.x_label, *spans])
        groups.append(rows)
    snrs_db = ", ".join(f"{snr_db:g}" for snr_db in study.snrs_db)
    caption = (
        f"Simulated on {study.blocks} frames at each of {snrs_db} dB. A point fails if, at any of "
        "them and against the scenario's own settings, its BER is worse by more than "
        f"{LOSS_MARGIN_DB:g} dB beyond the 95 % interval, its estimation error is worse by "
        f"{ERROR_MARGIN_DB:g} dB, or it loses more frames; in the covariance sweep, also if a "
        "further word overflows. More --bits find smaller losses."
    )
    return Table(["sweep", "curve", "against", "holds at", "fails at", "refused"], groups, caption)


def _mark(points: Sequence[Point]) -> str:
    if any(point.refusal for point in points):
        return "refused"
    return "holds" if all(point.holds for point in points) else "fails"


def _spans(marks: Sequence[tuple[int, str]], wanted: str) -> str:
    runs = [[x for x, _ in run] for mark, run in _by(marks, lambda at: at[1]) if mark == wanted]
    return ", ".join(f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in runs) or "-"


def _by(items: Iterable[Any], key: Callable[[Any], Any]) -> list[tuple[Any, list[Any]]]:
    return [(name, list(run)) for name, run in groupby(items, key)]


def _points(study: Study) -> list[Point]:
    """The scenario's own come once for each kind of sweep, since their frames may differ."""
    points = []
    for _, outcomes in _by(study.outcomes, lambda outcome: outcome.sweep.kind):
        points += [*outcomes[0].own, *(point for each in outcomes for point in each.points)]
    return points


def _to_csv(points: Sequence[Point]) -> str:
    columns = [
        each.name for each in fields(Point) if each.name not in ("saturated_words", "overrides")
    ]
    return to_csv(columns, map(asdict, points))


def _section(outcome: Outcome) -> dict[str, Any]:
    sweep, own, points = outcome
    if len(sweep.curves) == 1:
        curves = {f"{at.snr_db:g} dB": [p for p in points if p.snr_db == at.snr_db] for at in own}
        where = ""
    else:
        highest = [point for point in points if point.snr_db == own[-1].snr_db]
        curves, where = dict(_by(highest, lambda point: point.curve)), f"At {own[-1].snr_db:g} dB."
    figures = [
        Figure(
            title=title,
            x_label=sweep.x_label,
            y_label=f"{title}, dB",
            series=series,
            caption=where,
            log_y=True,
        )
        for title, draw in (("BER loss", _loss_series), ("Estimation error over float's", _excess))
        if (series := [each for curve in curves.items() if (each := draw(*curve))])
    ]
    return {
        "sweep": sweep,
        "figures": figures,
        "table": _table(outcome),
        "refusals": list(dict.fromkeys(point.refusal for point in points if point.refusal)),
    }


def _loss_series(label: str, points: Sequence[Point]) -> Series | None:
    rows = [
        (point.x, *(max(db or 0, _FLOOR_DB) for db in losses))
        for point in points
        if None not in (losses := (point.loss_db, point.loss_low_db, point.loss_high_db))
    ]
    if not rows:
        return None
    x, y, low, high = zip(*rows, strict=True)
    return Series(label=label, x=x, y=y, interval=(low, high))


def _excess(label: str, points: Sequence[Point]) -> Series | None:
    rows = [
        (point.x, max(point.nmse_db - point.float_nmse_db, _FLOOR_DB))
        for point in points
        if point.nmse_db is not None and point.float_nmse_db is not None
    ]
    if not rows:
        return None
    x, y = zip(*rows, strict=True)
    return Series(label=label, x=x, y=y)


def _table(outcome: Outcome) -> Table:
    sweep, own, points = outcome
    headings = ["curve", sweep.x_label]
    for point in own:
        headings += [f"loss at {point.snr_db:g} dB", "NMSE"]
    groups = [
        [_row(curve, x, at) for x, at in _by(row, lambda point: point.x)]
        for curve, row in _by([*own, *points], lambda point: point.curve)
    ]
    floats = [cell for point in own for cell in ("", _decibels(point.float_nmse_db))]
    return Table([*headings, "overflows"], [[["float", "", *floats, ""]], *groups], "")


def _row(curve: str, x: int | None, points: Sequence[Point]) -> list[str]:
    cells = [curve, "" if x is None else str(x)]
    for point in points:
        cells += [
            "refused" if point.refusal else _decibels(point.loss_db),
            _decibels(point.nmse_db),
        ]
    return [*cells, f"{sum(point.saturations for point in points):,}"]


def _decibels(value: float | None) -> str:
    return "-" if value is None else f"{value:z.2f}"
