"""`fadeloop run`."""

import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from fadeloop.cli import console, options
from fadeloop.errors import FadeloopError, InputError

if TYPE_CHECKING:
    from pathlib import Path

    from fadeloop.link.system import Scenario
    from fadeloop.studies.comparison import Comparison


def run(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Annotated[
        str | None, typer.Option(metavar="A,B", help="Such as perfect,ls,dual-kalman.")
    ] = None,
    backend: Annotated[
        str | None, typer.Option(metavar="X,Y", help="Of float, fixed, rtl and pluto.")
    ] = None,
    snr: options.Snr = None,
    bits: options.Bits = None,
    errors: Annotated[
        float | None, typer.Option(metavar="N", help="Stop a point at so many errors.")
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(metavar="PART", help="Stop a point once its interval is within, say, 0.2."),
    ] = None,
    max_bits: Annotated[
        float | None, typer.Option(metavar="N", help="Stop a point that meets neither, here.")
    ] = None,
    uri: Annotated[
        str | None, typer.Option(metavar="U", help="The radio, such as ip:192.168.2.1.")
    ] = None,
    rf_cable: Annotated[
        bool, typer.Option("--rf-cable", help="TRANSMIT, into a cable and an attenuator.")
    ] = False,
    raw: Annotated[
        bool, typer.Option("--raw", help="Take raw samples from the radio, and decode them here.")
    ] = False,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Compare the BER of estimators and back ends, on the same bits, fading and noise.

    Prints a table, and writes JSON, CSV and an HTML report. Options that are left out come from
    the scenario's [run] table. After Ctrl-C or a kill, the same command takes up where it stopped.

    Example: fadeloop run fbmc-eva --estimator perfect,dual-kalman --snr 0:10:30 --bits 1e6
    """
    from fadeloop.studies.comparison import Comparison
    from fadeloop.studies.journal import Journal
    from fadeloop.studies.workers import Workers

    if uri is not None and backend is None:
        backend = "float,fixed,pluto"
    if bits is None and (errors, interval) != (None, None):
        bits = 1
    scenario = options.load(
        source,
        assignments,
        estimators=None if estimator is None else estimator.split(","),
        backends=None if backend is None else backend.split(","),
        snr_db=None if snr is None else parse_snr(snr),
        bits=bits,
        errors=errors,
        interval=interval,
        max_bits=max_bits,
        seed=seed,
    )
    if estimator is None and "float" not in (scenario.run.backends or ["float"]):
        # The scenario's own list may hold some that only float has.
        suited = scenario.link().estimators("fixed")
        if kept := [name for name in scenario.run.estimators if name in suited]:
            scenario = _with_estimators(scenario, kept)
    workers = Workers(jobs, scheduler)
    radio = _Radio(uri, rf_cable, raw)
    with radio.connected(scenario, any_estimator=estimator is None) as (scenario, board):
        comparison = Comparison(scenario, board)
        folder = options.output_folder(out, source, "run")
        if any(pair.backend == "rtl" for pair in comparison.pairs):
            console.tell("Generating the Verilog and compiling it, unless an earlier run has")
            comparison.build()
        journal = Journal(folder, f"{scenario.identity} {comparison.pairs} {radio}")
        if journal.resumed:
            console.tell("Taking up the unfinished run in this folder")
        try:
            blocks = comparison.blocks[1] * len(comparison.snrs_db)
            with workers, console.progress("Simulating blocks", blocks) as advance:
                comparison.run(workers, advance, journal)
        except (FadeloopError, KeyboardInterrupt):
            comparison.notes.append("The run stopped early. These are the points it finished.")
            if comparison.points:
                console.tell(f"The finished points are in {folder}; the same command goes on")
            raise
        finally:
            comparison.notes += board.notes if board else []
            if comparison.points:
                _save(source, comparison, folder)
        journal.finish()
    _show(source, comparison, folder, as_json)
    if wrong := next((point for point in comparison.points if point.mismatches), None):
        raise FadeloopError(
            "the Verilog differs from the golden model; run `fadeloop verify`"
            if wrong.backend == "rtl"
            else "the board differs from the golden model; check Vivado's timing report, and run "
            "`fadeloop pluto probe`"
        )


class _Radio(NamedTuple):
    uri: str | None
    rf_cable: bool
    raw: bool

    @contextmanager
    def connected(self, scenario: "Scenario", *, any_estimator: bool) -> Iterator[tuple[Any, Any]]:
        """The scenario and the board, if it needs one.

        With `any_estimator`, the one that the board holds joins the scenario's.
        """
        if "pluto" not in (scenario.run.backends or ()):
            if self != (None, False, False):
                raise InputError("--uri, --rf-cable and --raw are for `--backend pluto`")
            yield scenario, None
            return
        if self.uri is None:
            raise InputError("the pluto back end needs --uri, such as ip:192.168.2.1")
        from fadeloop.link.grid.link import GridLink
        from fadeloop.radio.backend import connect
        from fadeloop.studies.backends import plan

        link, run = scenario.link(), scenario.run
        pairs, _ = plan(link, run, link.estimators("pluto"))
        wanted = [pair.estimator for pair in pairs if pair.backend == "pluto"]
        if any_estimator and not self.raw:
            wanted += [name for name in link.estimators("pluto") if name not in wanted]
        if not (wanted and isinstance(link, GridLink)):
            raise InputError(f"none of {', '.join(run.estimators)} suits the pluto back end")
        with connect(link, wanted, self.uri, rf_cable=self.rf_cable, raw=self.raw) as board:
            yield _with_estimators(scenario, [*run.estimators, *board.estimators]), board


def _with_estimators(scenario: "Scenario", names: list[str]) -> "Scenario":
    run = scenario.run.model_copy(update={"estimators": tuple(dict.fromkeys(names))})
    return scenario.model_copy(update={"run": run})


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
