"""A word-length search as a scenario file, JSON, figures and an HTML page."""

import json
from importlib.metadata import version
from operator import itemgetter

from fadeloop.hdl.lib.savings import RESOURCES, saved, unbeaten
from fadeloop.report.files import figure_files
from fadeloop.report.pages import render
from fadeloop.scenario.printing import caption, to_toml
from fadeloop.systems.config import Scenario
from fadeloop.systems.quantisation import varied
from fadeloop.wordlength.confirmation import Check, broken_guard
from fadeloop.wordlength.cost import area
from fadeloop.wordlength.designs import Design, Result
from fadeloop.wordlength.measurements import Measurement
from fadeloop.wordlength.report import lead, pareto, ranges, summary
from fadeloop.wordlength.report.rows import Record, of_loss, of_measurement

SEARCH_FORMAT = 1


def to_record(name: str, result: Result) -> Record:
    """docs/files.md explains the fields."""
    winner, uniform, alike = result.winner, result.uniform, result.trimmed_uniform
    curve = [_on_curve(design, measured, result) for design, measured in result.curve]
    # Of two that are alike, the front keeps the first.
    known = sorted(curve, key=lambda row: not row["returned"])
    known = [row for row in known if row["lut"] is not None and not row["fails_otherwise"]]
    front = unbeaten(known, itemgetter(*RESOURCES, "loss_db"))
    # What beats the design returned was not confirmed, so a reader needs both.
    front += [row for row in known if row["returned"] and row not in front]
    designs = {"found": winner, "uniform": uniform, "trimmed_uniform": alike}
    return {
        "format": SEARCH_FORMAT,
        "fadeloop": version("fadeloop"),
        "scenario": name,
        "estimator": result.estimator,
        "seed": winner.scenario.run.seed,
        "max_loss_db": result.limits.loss_db,
        "max_nmse_loss_db": result.limits.error_db,
        "design": winner.kind,
        "has_margin": winner.has_margin,
        "saved": result.baseline and saved(winner.size, result.baseline.size),
        **of_loss(winner.worst),
        "nmse_loss_db": winner.worst_nmse_loss_db,
        "cost": winner.cost.figures,
        "uniform_cost": uniform and uniform.cost.figures,
        "trimmed_uniform_cost": alike and alike.cost.figures,
        "yosys": winner.synthesised
        and {k: x and x.synthesised and x.synthesised.figures for k, x in designs.items()},
        "total_bits": winner.total_bits,
        "uniform_total_bits": uniform and uniform.total_bits,
        "uniform_length": uniform and uniform.length,
        "trimmed_uniform_total_bits": alike and alike.total_bits,
        "trimmed_uniform_length": alike and alike.length,
        "words": {
            name: {
                size: getattr(format, size) for size in ("bits", "integer_bits", "exponent_bits")
            }
            for name, format in winner.formats.items()
        },
        "depths": result.depths,
        "overrides": dict(winner.variant),
        "saturated_words": winner.saturated_words,
        "transmitter_error_db": result.transmitter_error_db,
        "confirmations": [_check(check) for check in winner.checks],
        "skipped": [{"condition": name, "reason": why} for name, why in result.skipped.items()],
        "uniform_confirmations": [_check(check) for check in uniform.checks] if uniform else [],
        "uniform_shorter": uniform and uniform.shorter and _check(uniform.shorter),
        "repairs": [_check(check) for check in result.failures],
        "curve_condition": str(result.hardest),
        "curve": curve,
        "pareto": sorted(front, key=itemgetter(*RESOURCES, "loss_db")),
        "foldings": [
            {"clocks_per_sample": each.modem.clocks_per_sample} | each.cost.figures
            for each in result.foldings
        ],
        "ranges": ranges.to_record(result.ranges),
    }


def to_files(name: str, result: Result) -> dict[str, str | bytes]:
    """Each result file, by its name."""
    settings, record = to_toml(_to_hand_on(result)), to_record(name, result)
    in_luts = "cost in LUTs, with a DSP48 as 220 and a BRAM36 as 293"
    figures = {
        "cost": pareto.figure([record], "Cost", in_luts, area),
        "bits": pareto.figure([record], "Total bits", "total bits", itemgetter("total_bits")),
    }
    page = render(
        "search.html",
        title=f"Word lengths for {name}",
        description=caption(result.given.scenario),
        lead=lead.of_search(result),
        verdicts=summary.verdicts(result),
        figures=pareto.panels([record]),
        tables=summary.tables(result).items(),
        ranges=ranges.to_section(
            result.ranges, f"With the formats found, at {result.snr_db:g} dB."
        ),
        settings=settings,
    )
    text = json.dumps(record, indent=1, allow_nan=False) + "\n"
    texts = {"scenario.toml": settings, "quantize.json": text, "report.html": page}
    return {**texts, **figure_files(figures), **pareto.to_files([record])}


def _to_hand_on(result: Result) -> Scenario:
    """The formats suit one estimator, so the file names it for every command."""
    limit_db = result.limits.loss_db
    return varied(
        result.winner.scenario,
        {
            "description": f"Word lengths for {result.estimator}, within {limit_db:g} dB",
            "run.estimators": [result.estimator],
            "hardware.estimator": result.estimator,
        },
    )


def _on_curve(design: Design, measured: Measurement, result: Result) -> Record:
    return {
        "design": design.kind,
        "returned": design is result.winner,
        "fails_otherwise": _hidden_failure(design, measured, result),
        "uniform_length": design.length,
        "total_bits": design.total_bits,
        **design.cost.figures,
        **of_loss(measured.loss),
        "nmse_loss_db": measured.nmse_loss_db,
        "overrides": dict(design.variant),
    }


def _hidden_failure(design: Design, measured: Measurement, result: Result) -> str | None:
    """Why a design is known to fail, though its loss on the curve is within the limit."""
    if design.checks or (measured.loss and measured.loss.loss_db > result.limits.loss_db):
        return None
    for each in result.uniform, result.trimmed_uniform:
        if (
            each
            and each.shorter
            and (each.kind, each.length) == (design.kind, (design.length or 0) + 1)
        ):
            return str(each.shorter)
    return broken_guard(measured, result.limits.error_db)


def _check(check: Check) -> Record:
    condition, seed, blocks = check.sample
    return {
        "condition": condition.name,
        "snr_db": condition.snr_db,
        "settings": dict(condition.settings),
        "seed": seed,
        "blocks": len(blocks),
        **of_measurement(check.measurement),
        "verdict": check.verdict,
        "fails_by": check.reason or None,
    }
