"""`fadeloop quantize`."""

import json
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli import console, hardware, kernels, options
from fadeloop.cli.several import Estimators, for_each_estimator
from fadeloop.errors import require

_LOSS_DB, _NMSE_LOSS_DB, _GREATEST_LOSS_DB = 0.1, 0.5, 10


def _compare(folder: Path, estimators: Sequence[str]) -> None:
    """One Pareto figure of all the estimators that finished."""
    from fadeloop.report.folder import write
    from fadeloop.wordlength.report import pareto

    records = [json.loads((folder / name / "quantize.json").read_text()) for name in estimators]
    write(folder, pareto.to_files(records))
    console.tell(f"The estimators are compared in {folder / 'pareto.pdf'}")


@for_each_estimator(then=_compare)
def quantize(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimators = None,
    max_loss_db: Annotated[
        float, typer.Option(metavar="DB", help="Of fixed against float, as a ratio of BERs.")
    ] = _LOSS_DB,
    max_nmse_loss_db: Annotated[
        float, typer.Option(metavar="DB", help="The same of the NMSE, and of the symbols' noise.")
    ] = _NMSE_LOSS_DB,
    snr: Annotated[
        str | None,
        typer.Option(metavar="DB", help="Where it must hold: like 10,20, or start:step:stop."),
    ] = None,
    keep: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Formats to leave as they are, such as soft,prototype."),
    ] = None,
    only: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Search only these: formats, stages, or like 'notch_*'."),
    ] = None,
    synthesise: Annotated[
        bool, typer.Option("--synthesise", help="Confirm the saving with Yosys, in some minutes.")
    ] = False,
    block: kernels.Block = None,
    stimulus: kernels.Stimulus = None,
    min_sqnr_db: kernels.MinSqnr = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Find the word lengths that need the least hardware within a loss, and confirm them.

    Writes scenario.toml, which run, verify, synth and pluto build take as it is, with JSON and an
    HTML report. It takes minutes; after Ctrl-C or a kill, the same command goes on. If the limit
    cannot be met, the exit status is 1. With --block it searches a kernel's block alone, by its
    SQNR on your stimulus, and writes block.py.

    Example: fadeloop quantize fbmc-eva --estimator subspace-kalman --max-loss-db 0.1
    """
    for_link: dict[str, object] = {
        "--snr": snr,
        "--max-loss-db": None if max_loss_db == _LOSS_DB else max_loss_db,
        "--max-nmse-loss-db": None if max_nmse_loss_db == _NMSE_LOSS_DB else max_nmse_loss_db,
    }
    for_link |= kernels.link_options(source, estimator, seed, jobs, scheduler, assignments)
    if kernels.wants_block(block, stimulus, min_sqnr_db, for_link):
        kernels.quantize(str(block), stimulus, min_sqnr_db, keep, only, synthesise, out, as_json)
        return
    from fadeloop.report.folder import write
    from fadeloop.sim.checkpoint import Checkpoint
    from fadeloop.sim.workers import Workers
    from fadeloop.systems.registry import quantisation_of
    from fadeloop.wordlength.confirmation import Limits
    from fadeloop.wordlength.formats import Space
    from fadeloop.wordlength.report import search as report
    from fadeloop.wordlength.report import summary
    from fadeloop.wordlength.rig import Rig
    from fadeloop.wordlength.search import Search
    from fadeloop.wordlength.variations import format_groups

    need = f"above 0 and at most {_GREATEST_LOSS_DB}"
    limits = Limits(max_loss_db, max_nmse_loss_db)
    for option, limit_db in zip(("--max-loss-db", "--max-nmse-loss-db"), limits, strict=True):
        require(0 < limit_db <= _GREATEST_LOSS_DB, option, limit_db, need)
    snrs_db = None if snr is None else options.parse_snr(snr)
    scenario = options.load(source, assignments, snr_db=snrs_db, seed=seed)
    modem = hardware.chosen_modem(scenario, estimator)
    kept = options.kept_formats(keep, only, format_groups(quantisation_of(modem)))
    space = Space.of(modem, kept)
    options.tell_unused(scenario, assignments)
    for warning in modem.link.warnings(modem.estimator):
        console.tell(warning)

    workers = Workers(jobs, scheduler)
    folder = options.output_folder(out, source, "quantize")
    checkpoint = Checkpoint(folder, f"{scenario.identity} {modem.estimator} {limits} {kept}")
    if checkpoint.resumed:
        console.tell("Taking up the unfinished search in this folder")
    with workers, console.progress("Searching"):
        rig = Rig(scenario, modem.estimator, workers, checkpoint, console.tell)
        result = Search(rig, space, limits).run(synthesise=synthesise)
    with console.progress("Writing the report"):
        write(folder, report.to_files(source, result))
    checkpoint.finish()

    paths = {"file": str(folder / "scenario.toml"), "report": str(folder / "report.html")}
    if as_json:
        console.print_json(report.to_record(source, result) | paths)
        return
    saving, *others = (
        textwrap.fill(verdict.text, 100, break_on_hyphens=False)
        for verdict in summary.verdicts(result)
    )
    print(f"{saving}\n")
    for table in summary.tables(result).values():
        console.print_table(table.headings, table.groups)
        print(f"{textwrap.fill(table.caption, 100)}\n")
    print(*others, "", sep="\n")
    print("The scenario is {file}, and the report {report}.".format_map(paths))
