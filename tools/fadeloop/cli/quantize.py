"""`fadeloop quantize`."""

import textwrap
from typing import Annotated

import typer

from fadeloop.cli import console, hardware, kernels, options
from fadeloop.cli.several import Estimators, for_each_estimator
from fadeloop.errors import require

_LOSS_DB, _GREATEST_LOSS_DB = 0.1, 10


@for_each_estimator
def quantize(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimators = None,
    max_loss_db: Annotated[
        float, typer.Option(metavar="DB", help="Of fixed against float, as a ratio of BERs.")
    ] = _LOSS_DB,
    snr: Annotated[
        str | None,
        typer.Option(metavar="DB", help="Where it must hold: like 10,20, or start:step:stop."),
    ] = None,
    keep: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Formats to leave as they are, such as soft,prototype."),
    ] = None,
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
    """Find the cheapest word lengths that keep the loss within a limit, and confirm them.

    Writes scenario.toml, which run, verify, synth and pluto build take as it is, with JSON and an
    HTML report. It takes minutes; after Ctrl-C or a kill, the same command goes on. If the limit
    cannot be met, the exit status is 1. With --block it searches a kernel's block alone, by its
    SQNR on your stimulus, and writes block.py.

    Example: fadeloop quantize fbmc-eva --estimator subspace-kalman --max-loss-db 0.1
    """
    kept = sorted({name.strip() for name in keep.split(",")}) if keep else []
    for_link: dict[str, object] = {
        "--snr": snr,
        "--max-loss-db": None if max_loss_db == _LOSS_DB else max_loss_db,
    }
    for_link |= kernels.link_options(source, estimator, seed, jobs, scheduler, assignments)
    if kernels.wants_block(block, stimulus, min_sqnr_db, for_link):
        kernels.quantize(str(block), stimulus, min_sqnr_db, kept, out, as_json)
        return
    from fadeloop.report.folder import write
    from fadeloop.sim.checkpoint import Checkpoint
    from fadeloop.sim.workers import Workers
    from fadeloop.wordlength.formats import Space
    from fadeloop.wordlength.report import search as report
    from fadeloop.wordlength.rig import Rig
    from fadeloop.wordlength.search import Search

    need = f"above 0 and at most {_GREATEST_LOSS_DB}"
    require(0 < max_loss_db <= _GREATEST_LOSS_DB, "--max-loss-db", max_loss_db, need)
    snrs_db = None if snr is None else options.parse_snr(snr)
    scenario = options.load(source, assignments, snr_db=snrs_db, seed=seed)
    modem = hardware.chosen_modem(scenario, estimator)
    kept = sorted({name.lower() for name in kept})
    space = Space.of(modem, kept)
    options.tell_unused(scenario, assignments)
    for warning in modem.link.warnings(modem.estimator):
        console.tell(warning)

    workers = Workers(jobs, scheduler)
    folder = options.output_folder(out, source, "quantize")
    checkpoint = Checkpoint(folder, f"{scenario.identity} {modem.estimator} {max_loss_db} {kept}")
    if checkpoint.resumed:
        console.tell("Taking up the unfinished search in this folder")
    with workers, console.progress("Searching"):
        rig = Rig(space.scenario, modem.estimator, workers, checkpoint, console.tell)
        result = Search(rig, space, max_loss_db).run()
    with console.progress("Writing the report"):
        write(folder, report.to_files(source, result))
    checkpoint.finish()

    paths = {"file": str(folder / "scenario.toml"), "report": str(folder / "report.html")}
    if as_json:
        console.print_json(report.to_record(source, result) | paths)
        return
    for table in report.tables(result):
        console.print_table(table.headings, table.groups)
        print(f"{textwrap.fill(table.caption, 100)}\n")
    for verdict in report.verdicts(result):
        print(f"{textwrap.fill(verdict.text, 100, break_on_hyphens=False)}\n")
    print("The scenario is {file}, and the report {report}.".format_map(paths))
