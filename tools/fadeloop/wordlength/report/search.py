"""A word-length search as a scenario file, JSON, tables and an HTML page."""

import json
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from fadeloop.fixed.format import Format
from fadeloop.report.figures import Figure, Series
from fadeloop.report.files import figure_files
from fadeloop.report.pages import render
from fadeloop.scenario.printing import caption, to_toml
from fadeloop.sim.summary import Table, Verdict
from fadeloop.systems.config import Scenario
from fadeloop.systems.quantisation import varied
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.wordlength.confirmation import Check
from fadeloop.wordlength.cost import area
from fadeloop.wordlength.designs import Design, Result
from fadeloop.wordlength.measurements import Loss
from fadeloop.wordlength.report import ranges

SEARCH_FORMAT = 1


def to_record(name: str, result: Result) -> dict[str, Any]:
    """docs/word-lengths.md explains the fields."""
    winner, uniform, alike = result.winner, result.uniform, result.trimmed_uniform
    return {
        "format": SEARCH_FORMAT,
        "fadeloop": version("fadeloop"),
        "scenario": name,
        "estimator": result.estimator,
        "seed": winner.scenario.run.seed,
        "max_loss_db": result.limit_db,
        **_loss(winner.worst),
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
        "cost": winner.cost.figures,
        "uniform_cost": uniform and uniform.cost.figures,
        "transmitter_error_db": result.transmitter_error_db,
        "confirmations": [_check(check) for check in winner.checks],
        "uniform_confirmations": [_check(check) for check in uniform.checks] if uniform else [],
        "repairs": [_check(check) for check in result.failures],
        "curve": [
            {"uniform_length": design.length, "total_bits": design.total_bits}
            | design.cost.figures
            | _loss(design.loss)
            for design in result.curve
        ],
        "ranges": ranges.to_record(result.ranges),
    }


def to_files(name: str, result: Result) -> dict[str, str | bytes]:
    """Each result file, by its name."""
    settings = to_toml(_to_hand_on(result))
    figures = {
        "cost": _figure(result, "Cost", "cost, in LUTs' worth", lambda design: area(design.cost)),
        "bits": _figure(result, "Total bits", "total bits", lambda design: design.total_bits),
    }
    page = render(
        "search.html",
        title=f"Word lengths for {name}",
        description=caption(result.given.scenario),
        verdicts=verdicts(result),
        figures=list(figures.values()),
        tables=zip(("Formats", "Cost", "Confirmation"), tables(result), strict=True),
        ranges=ranges.to_section(
            result.ranges, f"With the formats found, at {result.snr_db:g} dB."
        ),
        settings=settings,
    )
    record = json.dumps(to_record(name, result), indent=1, allow_nan=False) + "\n"
    texts = {"scenario.toml": settings, "quantize.json": record, "report.html": page}
    return {**texts, **figure_files(figures)}


def verdicts(result: Result) -> list[Verdict]:
    winner, uniform = result.winner, result.uniform
    worst = f"at worst {winner.worst.db:.3f} dB" if winner.worst else "too little to measure"
    text = (
        f"With {winner.total_bits} bits in all, {result.estimator} loses {worst} on fresh seeds, "
        f"against a limit of {result.limit_db:g} dB. "
    )
    text += "".join(f"It has {key} lowered to {value}. " for key, value in result.depths.items())
    if uniform:
        text += f"The narrowest uniform length that meets it is {_saving(winner, uniform)}."
    else:
        text += "No uniform length meets it."
    if alike := result.trimmed_uniform:
        text += f" With the winner's integer and exponent bits it is {_saving(winner, alike)}."
    found = [Verdict("good", text)]
    if result.failures:
        where = "; ".join(str(check.condition) for check in result.failures)
        found.append(Verdict("note", f"Cheaper designs failed, and were repaired: {where}."))
    limits = "These formats hold for this estimator and the conditions that were confirmed."
    if result.transmitter_error_db is not None:
        limits += (
            " The transmitter shares some of them, and its error is now "
            f"{result.transmitter_error_db:.0f} dB of its signal."
        )
    return [*found, Verdict("note", limits)]


def tables(result: Result) -> list[Table]:
    named = {
        "given": result.given,
        "uniform": result.uniform,
        "trimmed uniform": result.trimmed_uniform,
        "found": result.winner,
    }
    designs = {name: design for name, design in named.items() if design}
    formats = Table(
        ["format", *designs],
        [
            [[w, *(_sizes(d.formats[w]) for d in designs.values())] for w in result.winner.formats],
            [["total bits", *(str(design.total_bits) for design in designs.values())]],
        ],
        'Each is bits, "+ 5e" for five exponent bits, and then the integer bits in brackets.',
    )
    has_core = modem_of(link_of(result.winner.scenario), result.estimator).transmitter
    whole = "core" if has_core else "receiver"
    costs = Table(
        ["design", "LUT", "DSP48", "BRAM36"],
        [[[name, *map(_count, d.cost.figures.values())] for name, d in designs.items()]],
        f"Of the whole {whole}, by a model of Yosys's counts. It leaves out the LUTs that only "
        "feed carry chains, which synth gives as route_through_lut.",
    )
    checks = Table(
        ["condition", "bits", "float errors", "loss, dB", "95 % interval", "verdict"],
        [[_row(check) for check in result.winner.checks]],
        "The loss is 10 log10 of fixed's BER over float's, on the same blocks. It holds if its "
        "whole interval is within the limit, and is likely to if only the loss itself is.",
    )
    return [formats, costs, checks]


def _to_hand_on(result: Result) -> Scenario:
    """The formats suit one estimator, so the file names it for every command."""
    return varied(
        result.winner.scenario,
        {
            "description": f"Word lengths for {result.estimator}, within {result.limit_db:g} dB",
            "run.estimators": [result.estimator],
            "hardware.estimator": result.estimator,
        },
    )


def _saving(winner: Design, uniform: Design) -> str:
    saved = 1 - winner.total_bits / uniform.total_bits
    size = f"{uniform.length} bits, or {uniform.total_bits} in all"
    return f"{size}, of which the search saves {saved:.1%}"


def _count(count: float | None) -> str:
    return "unknown" if count is None else f"{count:,g}"


def _sizes(format: Format) -> str:
    exponent = f" + {format.exponent_bits}e" if format.exponent_bits else ""
    return f"{format.bits}{exponent} ({format.integer_bits})"


def _loss(loss: Loss | None) -> dict[str, float | None]:
    return dict(zip(("loss_db", "loss_low_db", "loss_high_db"), loss or [None] * 3, strict=True))


def _check(check: Check) -> dict[str, Any]:
    measurement = check.measurement
    return {
        "condition": check.condition.name,
        "snr_db": check.condition.snr_db,
        "settings": dict(check.condition.settings),
        "seed": check.seed,
        "blocks": len(measurement.errors),
        "bits": check.bits,
        "errors": sum(measurement.errors),
        "float_errors": sum(measurement.float_errors),
        **_loss(measurement.loss),
        "saturated_words": dict(sorted(measurement.saturated_formats.items())),
        "verdict": check.verdict,
    }


def _row(check: Check) -> list[str]:
    loss = check.measurement.loss
    return [
        str(check.condition),
        f"{check.bits:,}",
        f"{sum(check.measurement.float_errors):,}",
        f"{loss.db:+.3f}" if loss else "",
        f"{loss.low_db:+.3f} to {loss.high_db:+.3f}" if loss else "",
        check.verdict,
    ]


def _figure(result: Result, title: str, label: str, size: Callable[[Design], float]) -> Figure:
    def series(name: str, designs: list[Design], **style: Any) -> Series:
        points = sorted((size(design), *design.loss) for design in designs if design.loss)
        x, y, low, high = ([point[i] for point in points] for i in range(4))
        return Series(label=name, x=x, y=y, interval=(low, high), **style)

    # Far greater losses would flatten the part around the limit.
    near = [each for each in result.curve if each.loss and each.loss.db < 12 * result.limit_db]
    found = [design for design in near if design.variant == result.winner.variant][:1]
    ends = [pick(map(size, [result.winner, *near])) for pick in (min, max)]
    return Figure(
        title=f"{title} against loss",
        x_label=label,
        y_label="loss against float, dB",
        series=[
            series("searched", [design for design in near if not design.length]),
            series("uniform", [design for design in near if design.length]),
            series("found", found, style="rings", family="searched"),
            Series(label="limit", x=ends, y=[result.limit_db] * 2, style="reference"),
        ],
        caption=f"At {result.snr_db:g} dB, with 95 % intervals. Only the ringed design was "
        "confirmed. Cost counts a DSP48 as 220 LUTs and a BRAM36 as 293, as a Pluto's part has "
        "them.",
    )
