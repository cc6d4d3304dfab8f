"""`fadeloop run`."""

import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli import console, options, radio
from fadeloop.errors import FadeloopError

if TYPE_CHECKING:
    from pathlib import Path

    from fadeloop.sim.comparison import Comparison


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
    uri: Annotated[str | None, radio.URI] = None,
    tx_uri: Annotated[
        str | None, typer.Option(metavar="U", help="A second radio, which sends to the first.")
    ] = None,
    rf_cable: radio.RfCable = False,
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
    from fadeloop.sim.checkpoint import Checkpoint
    from fadeloop.sim.comparison import Comparison
    from fadeloop.sim.workers import Workers
    from fadeloop.systems.registry import link_of

    if uri is not None and backend is None:
        backend = "float,fixed,pluto"
    if bits is None and (errors, interval) != (None, None):
        bits = 1
    scenario = options.load(
        source,
        assignments,
        estimators=None if estimator is None else estimator.split(","),
        backends=None if backend is None else backend.split(","),
        snr_db=None if snr is None else options.parse_snr(snr),
        bits=bits,
        errors=errors,
        interval=interval,
        max_bits=max_bits,
        seed=seed,
    )
    if estimator is None and "float" not in (scenario.run.backends or ["float"]):
        # The scenario's own list may hold some that only float has.
        suited = link_of(scenario).estimators("fixed")
        if kept := [name for name in scenario.run.estimators if name in suited]:
            scenario = options.with_estimators(scenario, kept)
    workers = Workers(jobs, scheduler)
    wiring = radio.Wiring(uri, rf_cable, raw, tx_uri)
    comparison = board = None
    try:
        # The radio is given back, and so silent, before any report is drawn.
        with wiring.connected(scenario, any_estimator=estimator is None) as (scenario, board):
            comparison = Comparison(scenario, board)
            folder = options.output_folder(out, source, "run")
            if any(pair.backend == "rtl" for pair in comparison.pairs):
                console.tell("Generating the Verilog and compiling it, unless an earlier run has")
                comparison.build()
            checkpoint = Checkpoint(folder, f"{scenario.identity} {comparison.pairs} {wiring}")
            if checkpoint.resumed:
                console.tell("Taking up the unfinished run in this folder")
            blocks = comparison.blocks[1] * len(comparison.snrs_db)
            with workers, console.progress("Simulating blocks", blocks) as advance:
                comparison.run(workers, advance, checkpoint)
    except (FadeloopError, KeyboardInterrupt) as error:
        if comparison and comparison.points:
            comparison.notes.append("The run stopped early. These are the points it finished.")
            # At once, since the report takes seconds and a radio may need its power cut.
            console.tell(f"Stopped: {str(error) or 'interrupted'}")
            console.tell(f"The finished points go to {folder}; the same command goes on")
        raise
    finally:
        if comparison and comparison.points:
            comparison.notes += board.notes if board else []
            _save(source, comparison, folder)
    checkpoint.finish()
    _show(source, comparison, folder, as_json)
    if wrong := next((point for point in comparison.points if point.mismatches), None):
        raise FadeloopError(
            "the Verilog differs from the golden model; run `fadeloop verify`"
            if wrong.backend == "rtl"
            else "the board differs from the golden model; check Vivado's timing report, and run "
            "`fadeloop pluto probe`"
        )


def _save(name: str, comparison: "Comparison", folder: "Path") -> None:
    from fadeloop.report.folder import write
    from fadeloop.sim.report import to_files

    write(folder, to_files(name, comparison))


def _show(name: str, comparison: "Comparison", folder: "Path", as_json: bool) -> None:
    from fadeloop.sim import summary
    from fadeloop.sim.report import to_record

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
