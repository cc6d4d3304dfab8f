"""`fadeloop run`."""

import textwrap
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli import console, options, own_hdl, radio
from fadeloop.errors import FadeloopError

if TYPE_CHECKING:
    from fadeloop.sim.comparison import Comparison
    from fadeloop.sim.results import Results

_fill = partial(textwrap.fill, width=100, break_on_hyphens=False)


def run(
    context: typer.Context,
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Annotated[
        str | None, typer.Option(metavar="A,B", help="Such as perfect,ls,dual-kalman.")
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="A", help="Compare each other estimator with this, block by block."),
    ] = None,
    backend: Annotated[
        str | None, typer.Option(metavar="X,Y", help="Of float, fixed, rtl and pluto.")
    ] = None,
    snr: options.Snr = None,
    bits: options.Bits = None,
    errors: options.Errors = None,
    interval: options.Interval = None,
    max_bits: options.MaxBits = None,
    target_ber: Annotated[
        float | None, typer.Option(metavar="BER", help="Quote losses as dB of SNR at this BER.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Run each value of a setting; may be repeated."),
    ] = None,
    replace: Annotated[
        list[str] | None,
        typer.Option(metavar="BLOCK=FILE[,FILE]", help="In rtl, your HDL in a block's place."),
    ] = None,
    top: own_hdl.Top = None,
    ports: own_hdl.Ports = None,
    parameters: own_hdl.Parameters = None,
    include: own_hdl.Include = None,
    define: own_hdl.Define = None,
    flags: own_hdl.Flags = None,
    latency: own_hdl.Latency = None,
    clocks_per_sample: own_hdl.ClocksPerSample = None,
    flush: own_hdl.Flush = None,
    order: own_hdl.Order = None,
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

    Prints a table, and writes JSON, CSV, figures and an HTML report. Options that are left out
    come from the scenario's [run] table. After Ctrl-C or a kill, the same command takes up where it
    stopped.

    Example: fadeloop run fbmc-eva --estimator perfect,dual-kalman --snr 0:10:30 --bits 1e6
    """
    from fadeloop.report.drawing import on_spare_core

    draw = context.with_resource(on_spare_core())

    from fadeloop.scenario.loading import parse_overrides, parse_variations
    from fadeloop.sim.findings import describe
    from fadeloop.sim.study import Study, run_settings
    from fadeloop.sim.workers import Workers, keep_freed_memory

    keep_freed_memory()
    if uri is not None and backend is None:
        backend = "float,fixed,pluto"
    settings = parse_overrides(assignments or ()) | run_settings(
        against=against,
        backends=None if backend is None else backend.split(","),
        snr_db=None if snr is None else options.parse_snr(snr),
        bits=bits,
        errors=errors,
        interval=interval,
        max_bits=max_bits,
        target_ber=target_ber,
        seed=seed,
    )
    study = Study(
        source,
        settings,
        estimators=None if estimator is None else estimator.split(","),
        vary=parse_variations(vary or ()),
        replace=own_hdl.replacements(
            replace or [],
            top=top,
            ports=own_hdl.joined(ports),
            parameters=own_hdl.joined(parameters),
            include=include,
            define=define,
            flags=flags,
            latency=latency,
            clocks_per_sample=clocks_per_sample,
            flush=flush,
            order=order and order.value,
        ),
    )
    workers = Workers(jobs, scheduler)
    wiring = radio.Wiring(uri, rf_cable, raw, tx_uri)
    folder = Path()

    def simulate(comparison: "Comparison") -> None:
        nonlocal folder
        folder = options.output_folder(out, source, "run")
        if any(pair.backend == "rtl" for pair in comparison.pairs):
            with console.progress("Generating the Verilog and compiling it"):
                comparison.build()
        checkpoint = study.checkpoint(folder, comparison, str(wiring))
        if checkpoint and checkpoint.resumed:
            console.tell("Taking up the unfinished run in this folder")
        job = f"Simulating blocks {describe(comparison.varied)}".strip()
        with console.progress(job, comparison.blocks[1] * len(comparison.snrs_db)) as advance:
            comparison.run(workers, advance, checkpoint)

    try:
        # The radio is given back, and so silent, before any report is drawn.
        with workers:
            study.run(simulate, partial(wiring.connected, any_estimator=estimator is None))
    except (FadeloopError, KeyboardInterrupt) as error:
        if study.results().points:
            # At once, since the report takes seconds and a radio may need its power cut.
            console.tell(f"Stopped: {str(error) or 'interrupted'}")
            console.tell(f"The finished points go to {folder}; the same command goes on")
        raise
    finally:
        with console.progress("Writing the report"):
            results = study.save(folder, draw)
    show(results, folder / "report.html", as_json)
    for point in results.points:
        if point.mismatches and point.backend == "pluto":
            raise FadeloopError(
                "the board differs from the golden model; check Vivado's timing report, and run "
                "`fadeloop pluto probe`"
            )
        if point.mismatches and not replace:
            raise FadeloopError("the Verilog differs from the golden model; run `fadeloop verify`")


def show(results: "Results", report: Path, as_json: bool) -> None:
    from fadeloop.sim import summary
    from fadeloop.sim.report import to_record

    if as_json:
        for note in results.notes:
            console.tell(note)
        console.print_json(to_record(results) | {"report": str(report)})
        return
    for table in summary.tables(results).values():
        console.print_table(table.headings, table.groups)
        print(f"\n{_fill(table.caption)}\n")
    for verdict in summary.verdicts(results):
        print(f"{_fill(verdict.text)}\n")
    print(f"The report is {report}, with JSON, CSV and the figures beside it.")
