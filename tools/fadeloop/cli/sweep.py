"""`fadeloop sweep`."""

import shlex
import textwrap
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli import console, kernels, options
from fadeloop.cli.several import Estimators, for_each_estimator
from fadeloop.cli.subject import chosen_modem, warn_if_not_buildable
from fadeloop.errors import InputError

_MOST_ROWS = 60


@for_each_estimator()
def sweep(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimators = None,
    vary: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y",
            help="Of words, rounding, overflow, adc, backoff, fft, covariance and, with a code, "
            "traceback. By default all, or with --words only words.",
        ),
    ] = None,
    words: Annotated[
        str | None,
        typer.Option(
            metavar="W,G",
            help="A curve each: a format, several joined by +, or one of synchroniser, bank, "
            "tracker, interpolation, equaliser, decoder and all.",
        ),
    ] = None,
    lengths: Annotated[
        str | None,
        typer.Option(metavar="BITS", help="The word lengths: a list, or start:step:stop."),
    ] = None,
    block: kernels.Block = None,
    stimulus: kernels.Stimulus = None,
    min_sqnr_db: kernels.MinSqnr = None,
    snr: options.Snr = None,
    bits: options.Bits = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Measure BER loss and estimation error against word lengths and the rest of the arithmetic.

    Prints each point's loss, and writes JSON, CSV, figures and an HTML report with the range of
    every signal. SNRs, bits and seed come from the scenario's [run] table unless given. After
    Ctrl-C or a kill, the same command takes up where it stopped. With --block it measures the SQNR
    and the size of a kernel's block alone, on your stimulus.

    Example: fadeloop sweep fbmc-eva --estimator dual-kalman --words tap,bank --lengths 6:2:16
    """
    for_link = kernels.link_options(source, estimator, seed, jobs, scheduler, assignments)
    for_link |= {"--vary": vary, "--snr": snr, "--bits": bits}
    if kernels.wants_block(block, stimulus, min_sqnr_db, for_link):
        curves = _names(words), _lengths(lengths)
        kernels.sweep(str(block), stimulus, min_sqnr_db, *curves, out, as_json)
        return
    from fadeloop.cli.studies import carry_out
    from fadeloop.report.folder import write
    from fadeloop.sim.workers import Workers
    from fadeloop.wordlength import sweeps
    from fadeloop.wordlength.report.sweeps import FIGURE_FILES, legend, summary, to_files, to_record

    snrs_db = None if snr is None else options.parse_snr(snr)
    scenario = options.load(source, assignments, snr_db=snrs_db, bits=bits, seed=seed)
    modem = chosen_modem(scenario, estimator)
    kinds = _names(vary) or (["words"] if words is not None else [])
    if words is not None and not {"words", "rounding", "overflow"} & set(kinds):
        raise InputError("--words needs --vary to have words, rounding or overflow")
    if lengths is not None and kinds == ["overflow"]:
        raise InputError("the overflow sweep keeps each word length; leave --lengths out")
    warn_if_not_buildable(modem)
    study = sweeps.plan(source, modem, kinds, _names(words), _lengths(lengths))
    options.tell_unused(scenario, assignments)

    given = {
        "--estimator": modem.estimator,
        "--vary": vary,
        "--words": words,
        "--lengths": lengths,
    }
    choices = [part for pair in given.items() if pair[1] is not None for part in map(str, pair)]
    command = shlex.join(["fadeloop", "sweep", "settings.toml", *choices])
    folder, ranges = partial(options.output_folder, out, source, "sweep"), None

    def write_report(path: Path) -> None:
        nonlocal ranges
        outdated = [each.name for each in path.glob(FIGURE_FILES)]
        try:
            ranges = sweeps.own_ranges(modem) if study.is_finished else None
        finally:
            write(path, to_files(study, ranges, command), outdated)

    workers = Workers(jobs, scheduler)
    carry_out(study, workers, folder, has_points=lambda: bool(study.finished), write=write_report)

    for note in study.notes():
        console.tell(note)
    report = folder() / "report.html"
    if as_json:
        console.print_json(to_record(study, ranges) | {"report": str(report)})
        return
    brief = sum(len(each.rows) / len(each.snrs_db) for each in study.finished) > _MOST_ROWS
    for swept in study.finished:
        table = summary(swept, brief=brief)
        print(table.caption)
        console.print_table(table.headings, table.groups)
        print()
    shortened = " Only the points where a verdict changes are printed." if brief else ""
    print(textwrap.fill(legend(study.planned[0]) + shortened, 100))
    print(f"\nThe report is {report}, with JSON, CSV and the figures beside it.")


def _names(text: str | None) -> list[str]:
    return [] if text is None else [name.strip() for name in text.split(",")]


def _lengths(text: str | None) -> list[int]:
    from fadeloop.fixed.format import LONGEST_WORD

    if text is None:
        return []
    try:
        lengths = options.parse_snr(text)  # which has the same syntax
    except InputError:
        lengths = []
    if not lengths or any(length not in range(4, LONGEST_WORD + 1) for length in lengths):
        raise InputError(
            f"--lengths is {text!r}; it must be whole numbers from 4 to {LONGEST_WORD}, as a list "
            "like 8,12 or start:step:stop like 6:2:16"
        )
    return [int(length) for length in lengths]
