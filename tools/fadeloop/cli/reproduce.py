"""`fadeloop reproduce`."""

from typing import Annotated

import typer

from fadeloop.cli import console, options


def reproduce(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[PAPER]",
            help="abdo, aldababseh, hijazi, prefix, poveda, or beyond; by default all.",
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer bits and points.")] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of bits, fading, noise.")] = 1,
    jobs: options.Jobs = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Run the papers' experiments, draw their figures, and say which claims hold.

    A claim that does not hold is a finding and not a failure, so the exit status stays 0.

    Example: fadeloop reproduce hijazi --quick
    """
    from fadeloop.papers import NAMES, paper
    from fadeloop.papers.experiment import Experiment, Findings
    from fadeloop.papers.report import to_files, to_record
    from fadeloop.report.folder import write
    from fadeloop.sim.workers import Workers

    papers = {key: paper(key) for key in (NAMES if name is None else [name.lower()])}
    folder = options.output_folder(out, "reproduce", "all" if name is None else name.lower())
    total = sum(len(each.experiments) for each in papers.values())
    findings: dict[str, list[Findings]] = {}
    with Workers(jobs) as workers, console.progress("Running experiments", total) as advance:
        experiment = Experiment(workers=workers, quick=quick, seed=seed)
        for key, each in papers.items():
            findings[key] = []
            for perform in each.experiments:
                findings[key].append(perform(experiment))
                advance()
    write(folder, to_files(findings, experiment))

    record = to_record(findings, experiment) | {"report": str(folder / "report.html")}
    if as_json:
        console.print_json(record)
        return
    rows = [
        [[key, claim.claim, claim.measured, "yes" if claim.holds else "NO"]]
        for key, experiments in findings.items()
        for experiment in experiments
        for claim in experiment.claims
    ]
    console.print_table(["paper", "claim", "measured", "holds"], rows, prose=True)
    print(f"\nThe report, with the figures and the reasons, is {record['report']}")
