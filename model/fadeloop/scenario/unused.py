"""Naming the settings that a user has changed in vain."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from fadeloop.systems.config import Scenario


def unused_notes(
    scenario: Scenario, overrides: Mapping[str, Any], among: Collection[str] | None = None
) -> list[str]:
    """A warning for each setting that has no effect, and that the user gave.

    A printed scenario has every key, so of a file's only those count that differ from the default.
    """
    given, notes = set(_keys(overrides)), []
    for key, reason in scenario.unused_settings().items():
        table, name = key.split(".")
        section = getattr(scenario, table)
        value, default = getattr(section, name), type(section).model_fields[name].default
        is_given = key in given or value not in (default, 0)
        if is_given and (among is None or key in among):
            notes.append(f"Warning: {key} has no effect {reason}.")
    return notes


def float_only_notes(scenarios: Sequence[Scenario], overrides: Mapping[str, Any]) -> list[str]:
    """A warning for each given setting of the fixed-point arithmetic, if only `float` runs."""
    if any(set(scenario.run.backends or ()) != {"float"} for scenario in scenarios):
        return []
    return [
        f"Warning: {key} has no effect in float. Add the back end fixed."
        for key in _keys(overrides)
        if key.startswith("fixed.")
    ]


def _keys(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in table.items():
        path = prefix + key.strip().lower()
        yield from _keys(value, f"{path}.") if isinstance(value, Mapping) else [path]
