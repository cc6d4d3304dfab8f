"""`fadeloop run`."""

import math
import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli import console, options
from fadeloop.errors import FadeloopError, InputError

if TYPE_CHECKING:
    from pathlib import Path

    from fadeloop.studies.comparison import Comparison


def run(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Annotated[
        str | None, typer.Option(metavar="A,B", help="Such as perfect,ls,dual-kalman.")
    ] = None,
    backend: Annotated[
        str | None, typer.Option(metavar="X,Y", help="Of float, fixed and rtl; by default all.")
    ] = None,
    snr: Annotated[
        str | None, typer.Option(metavar="DB", help="A list like 10,20, or start:step:stop.")
    ] = None,
    bits: Annotated[
        float | None, typer.Option(metavar="N", help="At least so many data bits a point.")
    ] = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Compare the BER of estimators and back ends, on the same bits, fading and noise.

    Prints a table, and writes JSON, CSV and an HTML report. Options that are left out come from
    the scenario's [run] table.

    Example: fadeloop run fbmc-eva --estimator perfect,dual-kalman --snr 0:10:30 --bits 1e6
    """
    from fadeloop.studies.comparison import Comparison
    from fadeloop.studies.workers import Workers

    scenario = options.load(
        source,
        assignments,
        estimators=None if estimator is None else estimator.split(","),
        backends=None if backend is None else backend.split(","),
        snr_db=None if snr is None else parse_snr(snr),
        bits=bits,
        seed=seed,
    )
    comparison = Comparison(scenario)
    folder = options.output_folder(out, source, "run")
    if any(pair.backend == "rtl" for pair in comparison.pairs):
        console.tell("Generating the Verilog and compiling it, unless an earlier run has")
        comparison.build()
    try:
        with Workers(jobs) as workers:
            blocks = comparison.blocks * len(comparison.snrs_db)
            with console.progress("Simulating blocks", blocks) as advance:
                comparison.run(workers, advance)
    except (FadeloopError, KeyboardInterrupt):
        if comparison.points:
            comparison.notes.append("The run stopped early. These are the points it finished.")
            _save(source, comparison, folder)
            console.tell(f"The finished points are in {folder}")
        raise
    _save(source, comparison, folder)
    _show(source, comparison, folder, as_json)
    if any(point.mismatches for point in comparison.points):
        raise FadeloopError("the Verilog differs from the golden model; run `fadeloop verify`")


def parse_snr(text: str) -> list[float]:
    """A comma-separated list, whose items may be start:step:stop with both ends included."""
    from fadeloop.link.system import MOST_POINTS

    values = []
    for item in text.split(","):
        try:
            numbers = [float(part) for part in item.split(":")]
        except ValueError:
            numbers = []
        match numbers:
            case [value]:
                values.append(value)
            case [start, step, stop] if step and 0 <= (stop - start) / step < MOST_POINTS:
                count = math.floor((stop - start) / step + 1e-9) + 1
                values += [round(start + i * step, 9) for i in range(count)]
            case _:
                raise InputError(
                    f"--snr is {text!r}; it must be a list like 10,20, or start:step:stop like "
                    f"0:5:30, of 1 to {MOST_POINTS} points"
                )
    return values


def _save(name: str, comparison: "Comparison", folder: "Path") -> None:
    from fadeloop.report.comparison import to_files
    from fadeloop.report.folder import write

    write(folder, to_files(name, comparison))


def _show(name: str, comparison: "Comparison", folder: "Path", as_json: bool) -> None:
    from fadeloop.report import summary
    from fadeloop.report.comparison import to_record

    report = folder / "report.html"
    if as_json:
        for note in comparison.notes:
            console.tell(note)
        console.print_json(to_record(name, comparison) | {"report": str(report)})
        return
    table = summary.table(comparison.points)
    console.print_table(table.headings, table.groups)
    for text in (table.caption, *(verdict.text for verdict in summary.verdicts(comparison))):
        print(f"\n{textwrap.fill(text, 100, break_on_hyphens=False)}")
    print(f"\nThe report is {report}, with JSON and CSV beside it.")
