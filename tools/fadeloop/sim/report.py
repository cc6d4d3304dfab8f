"""A run as JSON, CSV, figures and an HTML page."""

import json
import shlex
from importlib.metadata import version
from typing import Any

from fadeloop.report.drawing import Draw, Figures
from fadeloop.report.pages import render
from fadeloop.report.rows import to_csv
from fadeloop.scenario.printing import caption, to_table, to_toml
from fadeloop.sim import figures, summary
from fadeloop.sim.findings import Findings, describe
from fadeloop.sim.lead import lead
from fadeloop.systems.registry import link_of

RESULTS_FORMAT = 1


def to_record(findings: Findings) -> dict[str, Any]:
    variants = findings.variants if findings.vary else []
    return {
        "format": RESULTS_FORMAT,
        "fadeloop": version("fadeloop"),
        "scenario": findings.name,
        "seed": findings.scenario.run.seed,
        "notes": findings.notes,
        "points": [each.row() for each in findings.outcomes],
        "losses": [loss._asdict() for loss in findings.losses],
        "snr_losses": [loss._asdict() for loss in findings.snr_losses],
        "replaced": findings.replaced,
        "replace_options": findings.replace_options,
        "stretch_frames": findings.stretch_frames,
        "settings": to_table(findings.scenario),
        "variants": [{"varied": varied, "settings": to_table(each)} for varied, each in variants],
    }


def to_files(findings: Findings, draw: Draw) -> dict[str, str | bytes]:
    """The content of each result file, by its name."""
    scenario, curves = findings.scenario, figures.curves(findings)
    tiles = list(figures.constellations(findings.snapshots, describe(findings.variants[0].varied)))
    drawn: Figures = {**curves, "constellations": tiles}
    figure_files = draw({name: each for name, each in drawn.items() if each})
    settings, built_in = to_toml(scenario), link_of(scenario).estimators("float")
    page = render(
        "comparison.html",
        title=findings.name,
        captions=dict.fromkeys(caption(each.scenario) for each in findings.variants),
        lead=lead(findings),
        verdicts=summary.verdicts(findings),
        curves=curves.values(),
        constellations=tiles,
        tables=summary.tables(findings),
        seed=scenario.run.seed,
        command=_command(findings),
        own=[name for name in scenario.run.estimators if name not in built_in],
        settings=settings,
    )
    return {
        "results.json": json.dumps(to_record(findings), indent=1) + "\n",
        "results.csv": _to_csv(findings),
        "settings.toml": settings,
        "report.html": page,
        **figure_files(),
    }


def _command(findings: Findings) -> str:
    if frames := findings.stretch_frames:
        (estimator,) = findings.scenario.run.estimators
        return f"fadeloop bert settings.toml --estimator {estimator} --stretch {frames}"
    words = ["fadeloop", "run", "settings.toml"]
    for key, values in findings.vary.items():
        texts = (each if isinstance(each, str) else json.dumps(each) for each in values)
        words += ["--vary", f"{key}={','.join(texts)}"]
    for block, files in findings.replaced.items():
        words += ["--replace", f"{block}={','.join(files)}"]
    return shlex.join(words + findings.replace_options)


def _to_csv(findings: Findings) -> str:
    rows = [each.row() | each.varied for each in findings.outcomes]
    rows = [row | {"told": "; ".join(row["told"])} for row in rows]
    left_out = "saturated_words", "varied", "block_errors", "loss_causes", "checksums"
    last = "fallback_share", "infeasible"  # newer columns, which must not move the varied settings'
    columns = [column for column in rows[0] if column not in (*left_out, *last)]
    return to_csv([*columns, *last], rows)
