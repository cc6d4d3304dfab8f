"""`fadeloop scenarios`."""

import sys
from typing import Annotated

import typer

from fadeloop.cli import console, options
from fadeloop.errors import InputError


def scenarios(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A built-in scenario, or a TOML file.")
    ] = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """List the built-in scenarios, or print one as commented TOML.

    Example: fadeloop scenarios fbmc-eva > link.toml
    """
    from fadeloop.scenario.loading import built_in_names, load_scenario
    from fadeloop.scenario.printing import to_table, to_toml
    from fadeloop.systems.registry import link_of

    if name is not None:
        scenario = options.load(name, assignments)
        if as_json:
            console.print_json(to_table(scenario))
        else:
            sys.stdout.buffer.write(to_toml(scenario).encode())  # TOML is UTF-8 in any locale
        return
    if assignments:
        raise InputError("--set needs the NAME of a scenario to apply to")

    loaded = {name: load_scenario(name) for name in built_in_names()}
    if as_json:
        entries = [
            {
                "name": name,
                "description": scenario.description,
                "estimators": link_of(scenario).estimators("float"),
            }
            for name, scenario in loaded.items()
        ]
        console.print_json({"scenarios": entries})
    else:
        rows = [[name, scenario.description] for name, scenario in loaded.items()]
        console.print_table(["scenario", "system"], [rows], prose=True)
