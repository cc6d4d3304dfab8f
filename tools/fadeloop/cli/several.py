"""A command for one estimator, run for each of several."""

import io
import json
from collections.abc import Callable, Sequence
from contextlib import nullcontext, redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from fadeloop.cli import console, options
from fadeloop.cli.subject import chosen_modem
from fadeloop.errors import FadeloopError, InfeasibleGammaError, InputError

Command = Callable[..., None]
Then = Callable[[Path, Sequence[str]], None]
"""Is given the folder of all, and the estimators that finished."""
Estimators = Annotated[
    str | None,
    typer.Option(
        metavar="A,B",
        help="By default hardware.estimator, or the scenario's best. Several get a folder each.",
    ),
]


def for_each_estimator(then: Then | None = None) -> Callable[[Command], Command]:
    """Lets a command's `--estimator` be a list."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**given: Any) -> None:
            if "," in (given["estimator"] or ""):
                _run_each(command, given, then)
            else:
                command(**given)

        return run

    return decorate


def _run_each(command: Command, given: dict[str, Any], then: Then | None) -> None:
    """One that fails is marked, and the others still run."""
    names = list(dict.fromkeys(name.strip().lower() for name in given["estimator"].split(",")))
    if "" in names:
        raise InputError(f"--estimator is {given['estimator']!r}; it must be like ls,kalman")
    scenario = options.load(given["source"], given["assignments"])
    for name in names:  # a wrong name is found before any work
        chosen_modem(scenario, name)
    folder = options.output_folder(given["out"], given["source"], command.__name__)
    records: dict[str, Any] = {}
    failures: dict[str, FadeloopError] = {}
    for name in names:
        (console.tell if given["as_json"] else print)(f"{name}:\n")
        printed = io.StringIO()
        try:
            with redirect_stdout(printed) if given["as_json"] else nullcontext():
                command(**given | {"estimator": name, "out": folder / name})
        except FadeloopError as error:
            is_infeasible = isinstance(error, InfeasibleGammaError)
            if isinstance(error, InputError) and not (is_infeasible or records):
                raise
            records[name] = {"infeasible" if is_infeasible else "error": str(error)}
            failures[name] = error
            console.tell(f"{name} stopped: {error}")
        else:
            records[name] = json.loads(printed.getvalue() or "{}")
    if then and (finished := [name for name in names if name not in failures]):
        then(folder, finished)
    if given["as_json"]:  # with the usual keys too, from the first that finished
        first: dict[str, Any] = next((records[name] for name in names if name not in failures), {})
        console.print_json(first | {"estimators": records})
    for name, failure in failures.items():
        if len(failures) == len(names) or not isinstance(failure, InfeasibleGammaError):
            kind = InputError if isinstance(failure, InputError) else FadeloopError
            raise kind(f"{name}: {failure}")
