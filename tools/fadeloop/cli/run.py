"""`fadeloop run`."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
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

    from fadeloop.cli.studies import carry_out
    from fadeloop.scenario.loading import parse_overrides, parse_variations
    from fadeloop.sim import runs
    from fadeloop.sim.previews import previews
    from fadeloop.sim.results import save
    from fadeloop.sim.workers import Workers, keep_freed_memory

    keep_freed_memory()
    if uri is not None and backend is None:
        backend = "float,fixed,pluto"
    settings = parse_overrides(assignments or ()) | runs.run_settings(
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
    study = runs.plan(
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
    folder = partial(options.output_folder, out, source, "run")

    @contextmanager
    def made_ready(planned: "Comparison") -> Iterator["Comparison"]:
        connect = partial(wiring.connected, any_estimator=estimator is None)
        with runs.connected(planned, connect) as comparison:
            if comparison.has_rtl:
                folder()  # one that cannot be made is found before the compiler's minutes
                with console.progress("Generating the Verilog and compiling it"):
                    for early in previews(comparison, workers):
                        _show_early(early)
                    comparison.build()
            yield comparison

    carry_out(
        study,
        workers,
        folder,
        has_points=lambda: any(each.points for each in study.begun),
        write=lambda path: save(runs.results(study), path, draw),
        connect=made_ready,
        depends_on=str(wiring),
        show=lambda: None if as_json else show_tables(runs.results(study)),
    )
    results = runs.results(study)
    runs.require_points(results)
    conclude(results, folder() / "report.html", as_json)
    for point in results.points:
        if point.mismatches and point.backend == "pluto":
            raise FadeloopError(
                "the board differs from the golden model; check Vivado's timing report, and run "
                "`fadeloop pluto probe`"
            )
        if point.mismatches and not replace:
            raise FadeloopError("the Verilog differs from the golden model; run `fadeloop verify`")


def _show_early(results: "Results") -> None:
    """With the progress, so that standard output is the same on a first run as on a later one."""
    from fadeloop.sim import summary

    table = summary.tables(results)["Points"]
    text = console.table_as_text(table.headings, table.groups)
    console.tell(f"\nSo far, while the Verilog compiles:\n\n{text}")


def show_tables(results: "Results") -> None:
    from fadeloop.sim import summary

    for table in summary.tables(results).values():
        console.print_table(table.headings, table.groups)
        print(f"\n{_fill(table.caption)}\n")
    for verdict in summary.verdicts(results):
        print(f"{_fill(verdict.text)}\n")


def conclude(results: "Results", report: Path, as_json: bool) -> None:
    """Once the report is written."""
    from fadeloop.sim.report import to_record

    if as_json:
        for note in results.notes:
            console.tell(note)
        console.print_json(to_record(results) | {"report": str(report)})
    else:
        print(f"The report is {report}, with JSON, CSV and the figures beside it.")
