"""The options that several commands share."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fadeloop.cli import console
from fadeloop.errors import InputError

if TYPE_CHECKING:
    from fadeloop.systems.config import Scenario
    from fadeloop.systems.grid.link import GridLink

DEFAULT_SCENARIO = "fbmc-eva"

Source = Annotated[
    str, typer.Argument(metavar="[SCENARIO]", help="A built-in scenario's name, or a TOML file.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting; may be repeated."),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="The output folder; by default one under out/. Files in the way move to DIR/earlier/.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Snr = Annotated[
    str | None, typer.Option(metavar="DB", help="A list like 10,20, or start:step:stop.")
]
Bits = Annotated[
    float | None, typer.Option(metavar="N", help="At least so many data bits a point.")
]
Errors = Annotated[float | None, typer.Option(metavar="N", help="Stop a point at so many errors.")]
Interval = Annotated[
    float | None,
    typer.Option(metavar="PART", help="Stop a point once its interval is within, say, 0.2."),
]
MaxBits = Annotated[
    float | None, typer.Option(metavar="N", help="Stop a point that meets neither, here.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Of the bits, fading and noise.")]
Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=256, help="Worker processes; by default one a core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers replace the local ones."),
]


def load(source: str, assignments: list[str] | None, **run: Any) -> "Scenario":
    """The scenario after `--set`, and then those of the `[run]` settings that are not None."""
    from fadeloop.scenario.loading import load_scenario, parse_overrides
    from fadeloop.sim.workers import keep_freed_memory

    keep_freed_memory()
    given = {f"run.{key}": value for key, value in run.items() if value is not None}
    return load_scenario(source, parse_overrides(assignments or ()) | given)


def tell_unused(scenario: "Scenario", assignments: list[str] | None) -> None:
    from fadeloop.scenario.loading import parse_overrides
    from fadeloop.scenario.unused import unused_notes

    for note in unused_notes(scenario, parse_overrides(assignments or ())):
        console.tell(note)


def kept_formats(
    keep: str | None, only: str | None, groups: Mapping[str, Sequence[str]]
) -> list[str]:
    """Those of the group `all` that --keep names, or that --only does not."""
    names = groups["all"]
    known = {name: [name] for name in names} | {**groups}

    def named(option: str, text: str) -> set[str]:
        found = set[str]()
        for part in map(str.strip, text.split(",")):
            matched = [name for name in names if fnmatchcase(name.lower(), part.lower())]
            if not (matched := matched or list(known.get(part.lower(), ()))):
                raise InputError(f"{option} names {part!r}, and there are only {', '.join(known)}")
            found.update(matched)
        return found

    kept = named("--keep", keep) if keep else set()
    kept |= set() if only is None else set(names) - named("--only", only)
    if kept == set(names):
        raise InputError("no format is left to search; name fewer in --keep, or more in --only")
    return sorted(kept)


def parse_snr(text: str) -> list[float]:
    from fadeloop.scenario import loading

    return loading.parse_snr(text)


def with_estimators(scenario: "Scenario", names: list[str]) -> "Scenario":
    run = scenario.run.model_copy(update={"estimators": tuple(dict.fromkeys(names))})
    return scenario.model_copy(update={"run": run})


def grid_link(scenario: "Scenario", name: str) -> "GridLink":
    from fadeloop.systems.grid.link import GridLink
    from fadeloop.systems.registry import link_of

    if not isinstance(link := link_of(scenario), GridLink):
        raise InputError(
            f"{name} has no converter and no hardware; take a pilot-grid scenario, such as "
            "fbmc-eva, fbmc-awgn or ofdm-eva"
        )
    return link


def output_folder(out: Path | None, source: str, job: str) -> Path:
    from fadeloop.report.folder import prepare

    return prepare(out or Path("out", Path(source).stem, job))
