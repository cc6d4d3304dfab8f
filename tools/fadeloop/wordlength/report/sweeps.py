"""Sweeps as JSON, CSV and an HTML page."""

import json
from collections.abc import Callable, Iterable
from importlib.metadata import version
from itertools import groupby
from typing import Any, get_args

from fadeloop.report.figures import Figure
from fadeloop.report.files import figure_files
from fadeloop.report.pages import render
from fadeloop.report.rows import to_csv
from fadeloop.scenario.printing import caption, to_table, to_toml
from fadeloop.sim.losses import SnrLoss
from fadeloop.sim.study import Study
from fadeloop.sim.summary import Table
from fadeloop.wordlength.ranges import Ranges
from fadeloop.wordlength.report import curves, lead
from fadeloop.wordlength.report import ranges as range_report
from fadeloop.wordlength.report.rows import COLUMNS, Record, of_row, turning_points
from fadeloop.wordlength.sweeps import ERROR_MARGIN_DB, LOSS_MARGIN_DB, Row, Swept, Verdict

SWEEP_FORMAT = 1
FIGURE_FILES = "sweep-[0-9][0-9]-*"


def to_record(study: Study[Swept], ranges: Ranges | None) -> dict[str, Any]:
    modem = study.planned[0].modem
    scenario = modem.link.scenario
    return {
        "format": SWEEP_FORMAT,
        "fadeloop": version("fadeloop"),
        "scenario": study.name,
        "estimator": modem.estimator,
        "seed": scenario.run.seed,
        "notes": study.notes(),
        "points": _points(study),
        "ranges": ranges and range_report.to_record(ranges),
        "settings": to_table(scenario),
    }


def to_files(study: Study[Swept], ranges: Ranges | None, command: str) -> dict[str, str | bytes]:
    """Each result file, by its name. `command` repeats the sweeps on settings.toml."""
    first = study.planned[0]
    scenario = first.modem.link.scenario
    settings = to_toml(scenario)
    ends = " and ".join(dict.fromkeys(f"{first.snrs_db[i]:g}" for i in (0, -1)))
    figures = [curves.figures(swept) for swept in study.finished]
    page = render(
        "sweeps.html",
        title=f"{study.name}, {first.modem.estimator}: sweeps",
        description=caption(scenario),
        notes=study.notes(),
        legend=legend(first),
        sections=list(map(_section, study.finished, figures)),
        ranges=ranges
        and range_report.to_section(ranges, f"The scenario's own formats, at {ends} dB."),
        command=command,
        settings=settings,
    )
    return {
        "sweep.json": json.dumps(to_record(study, ranges), indent=1) + "\n",
        "sweep.csv": to_csv(COLUMNS, _points(study)),
        "settings.toml": settings,
        "report.html": page,
        **figure_files(
            {
                f"sweep-{number:02}-{swept.kind}-{name}": figure
                for number, (swept, each) in enumerate(zip(study.finished, figures, strict=True), 1)
                for name, figure in each.items()
            }
        ),
    }


def summary(swept: Swept, *, brief: bool = False) -> Table:
    """Each point at its worst SNR. A brief one has only those where a curve's verdict changes."""
    groups = []
    for points in _at_worst_snr(swept).values():
        groups.append([_row(point) for point in (turning_points(points) if brief else points)])
    subject = swept.sweep.x_label.rpartition(", ")[0]
    return Table(_headings(swept), groups, f"{swept.sweep.title}. Swept: the {subject}.")


def legend(swept: Swept) -> str:
    snrs_db = ", ".join(f"{snr_db:g}" for snr_db in swept.snrs_db)
    return (
        f"Simulated on {swept.blocks} frames at {snrs_db} dB; each row is at its worst SNR. "
        "SNR, NMSE and losses are in dB. The loss is the BER over float's. The added loss is the "
        "BER over that of the scenario's own formats: a point holds if its 95 % interval is below "
        f"{LOSS_MARGIN_DB:g} dB, fails if it is above, and is otherwise inconclusive, so raise "
        f"--bits. It also fails with an NMSE {ERROR_MARGIN_DB:g} dB above theirs, with more lost "
        "frames, or in the covariance sweep with a further overflow. LUTs are the cost model's."
    )


def _at_worst_snr(swept: Swept) -> dict[str, list[Record]]:
    """The points of each curve."""
    return {
        name: [max(at, key=_badness) for _, at in _by(curve, lambda point: point["x"])]
        for name, curve in _by(_records(swept, swept.rows), lambda point: point["curve"])
    }


def _badness(point: Record) -> tuple[int, float]:
    return get_args(Verdict).index(point["verdict"]), point["added_loss_db"] or 0


def _by(items: Iterable[Any], key: Callable[[Any], Any]) -> list[tuple[Any, list[Any]]]:
    return [(name, list(run)) for name, run in groupby(items, key)]


def _points(study: Study[Swept]) -> list[Record]:
    """The scenario's own come once for each kind of sweep, since their frames may differ."""
    points = []
    for _, several in _by(study.finished, lambda swept: swept.kind):
        rows = [*several[0].own, *(row for each in several for row in each.rows)]
        points += _records(several[0], rows)
    return points


def _records(swept: Swept, rows: Iterable[Row]) -> list[Record]:
    return [of_row(swept.kind, row) for row in rows]


def _section(swept: Swept, figures: dict[str, Figure]) -> dict[str, Any]:
    points = _records(swept, [*swept.own, *swept.rows])
    rows = _by(points, lambda point: point["curve"])
    return {
        "sweep": swept.sweep,
        "lead": lead.of_sweep(swept, _at_worst_snr(swept)),
        "figures": list(figures.values()),
        "summary": summary(swept),
        "snr_losses": _snr_losses(swept),
        "table": Table(
            [*_headings(swept), "overflows"],
            [[[*_row(each), f"{each['saturations']:,}"] for each in curve] for _, curve in rows],
            "",
        ),
        "refusals": list(dict.fromkeys(each["refusal"] for each in points if each["refusal"])),
    }


def _snr_losses(swept: Swept) -> Table | None:
    """None if no point has one."""
    target, groups = swept.modem.link.scenario.run.target_ber, []
    for name, curve in _by(swept.rows, lambda row: row.curve):
        losses = {x: lead.snr_loss(at, target) for x, at in _by(curve, lambda row: row.x)}
        if rows := [[name, str(x), *_in_cells(loss)] for x, loss in losses.items() if loss]:
            groups.append(rows)
    caption = (
        f"The SNR in dB that a point needs for a BER of {target:g}, and how much more that is than "
        "in float. A point whose BER does not cross the target is left out."
    )
    headings = [*_headings(swept)[:2], "SNR needed", "SNR loss", "95 % interval"]
    return Table(headings, groups, caption) if groups else None


def _in_cells(loss: SnrLoss) -> list[str]:
    interval = f"{_decibels(loss.low_db)} to {_decibels(loss.high_db)}"
    return [_decibels(loss.snr_db), _decibels(loss.loss_db), interval]


def _headings(swept: Swept) -> list[str]:
    figures = ["SNR", "BER", "NMSE", "loss", "added loss", "95 % interval", "LUT"]
    return ["curve", swept.sweep.x_label.rpartition(", ")[2], *figures, "verdict"]


def _row(point: Record) -> list[str]:
    ends = point["added_loss_low_db"], point["added_loss_high_db"]
    return [
        point["curve"],
        "" if point["x"] is None else str(point["x"]),
        f"{point['snr_db']:g}",
        "-" if point["ber"] is None else f"{point['ber']:.2e}",
        *map(_decibels, (point["nmse_db"], point["loss_db"], point["added_loss_db"])),
        "-" if None in ends else " to ".join(map(_decibels, ends)),
        "-" if point["lut"] is None else f"{point['lut']:,}",
        ""
        if point["x"] is None
        else ": ".join(filter(None, (point["verdict"], point["fails_by"]))),
    ]


def _decibels(value: float | None) -> str:
    return "-" if value is None else f"{value:z.2f}"
