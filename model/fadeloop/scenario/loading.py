"""Reading a scenario: a built-in name or a TOML file, and then the user's overrides."""

import difflib
import math
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fadeloop.errors import InputError
from fadeloop.own import from_folder
from fadeloop.systems.config import MOST_POINTS, SCENARIO_FORMAT, Scenario
from fadeloop.systems.registry import DEFAULT_SYSTEM, SYSTEMS, built_in_files, system_name
from fadeloop.text import read_text
from fadeloop.validation import first_error

Table = dict[str, Any]

_LARGEST_FILE = 16_000_000  # a measured channel's values are in it
_DEEPEST_KEY = 8
_FILE_NAMES = ("estimator", "kernel"), ("channel", "file")  # from the scenario file's folder
# What bytes that are not UTF-8 become in a file's text, and in a command's arguments.
_UNDECODED = re.compile("[\ufffd\ud800-\udfff]")
# For each system, the values that leave out the stages which earlier releases did not have.
_WITHOUT_LATER_STAGES: dict[str, Table] = {
    "pilot-grid": {"receiver": {"correct_iq": False}, "estimator": {"correct_pilots": False}},
    "pilot-comb": {"fixed": {"cell_mantissa_bits": 25}},
}
_ALWAYS_PRINTED = {
    *("format", "system", "description", "run"),
    *("waveform", "pilots", "channel", "estimator", "fixed"),
}


def built_in_names() -> list[str]:
    return list(built_in_files())


def load_scenario(
    source: str | Path | Scenario = "fbmc-eva", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a scenario. Its settings are attributes, such as `scenario.channel.doppler_hz`.

    Raises `InputError` for anything that is wrong, with one line that names the cause.

    Args:
        source: A built-in scenario's name, a TOML file, or a loaded scenario to copy.
        overrides: Settings to change, such as {"channel.doppler_hz": 70}.
    """
    if isinstance(source, Scenario):
        if not overrides:
            return source
        name = system_name(source)
        table = source.model_dump(exclude_unset=True) | {"system": name}
    else:
        name = str(source)
        table = _read(name)
    for path, value in (overrides or {}).items():
        for key in reversed(path.split(".", _DEEPEST_KEY)):
            value = {key: value}
        table = _merge(table, _lower_keys(value))
    return from_table(table, name)


def from_table(table: Table, source: str) -> Scenario:
    """The inverse of `to_table`. Errors name the `source`."""
    table = _as_it_was_printed(table)
    version, system = table.pop("format", SCENARIO_FORMAT), table.pop("system", DEFAULT_SYSTEM)
    if version != SCENARIO_FORMAT:
        raise InputError(
            f"{source}: format is {version!r}; this fadeloop reads format {SCENARIO_FORMAT}"
        )
    if str(system).lower() not in SYSTEMS:
        raise InputError(f"{source}: system is {system!r}; it must be one of {', '.join(SYSTEMS)}")
    kind = SYSTEMS[system.lower()].load("config")
    if "stages" in table and "stages" not in kind.model_fields:
        raise InputError(
            f"{source}: only the pilot grid, such as fbmc-eva or ofdm-eva, takes [stages]; "
            "this system has no places for blocks of your own"
        )
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{source}: {first_error(kind, error)}") from None


def _as_it_was_printed(table: Table) -> Table:
    """A copy. A printed scenario names every setting, so what it lacks did not exist, and is off.

    The settings in results, recordings and vectors are printed ones too.
    """
    earlier = _WITHOUT_LATER_STAGES.get(str(table.get("system")), {})
    is_printed = table.keys() >= _ALWAYS_PRINTED | earlier.keys()
    return _merge(earlier if is_printed else {}, table)


def parse_overrides(assignments: Iterable[str]) -> Table:
    """Turn `section.key=value` strings into overrides. A value is TOML, or else bare text."""
    overrides: Table = {}
    for assignment in assignments:
        path, text = _split("--set", assignment, "section.key=value")
        overrides.pop(path, None)  # they are applied in order, so the last must come last
        overrides[path] = parse_value(text)
    return overrides


def parse_variations(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """Turn `section.key=A,B` strings into the values of each key."""
    variations: dict[str, list[Any]] = {}
    for assignment in assignments:
        path, text = _split("--vary", assignment, "section.key=A,B")
        values = parse_value(f"[{text}]")  # which keeps a list of lists whole
        if not isinstance(values, list):
            values = [parse_value(part) for part in text.split(",")]
        variations.setdefault(path, []).extend(values)
    return variations


def parse_value(text: str) -> Any:
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text.strip()
    return value


def parse_snr(text: str) -> list[float]:
    """A comma-separated list, whose items may be start:step:stop with both ends included."""
    values = []
    for item in text.split(","):
        try:
            numbers = [float(part) for part in item.split(":")]
        except ValueError:
            numbers = []
        match numbers:
            case [value]:
                values.append(value)
            case [start, step, stop] if step and 0 <= (stop - start) / step < MOST_POINTS:
                count = math.floor((stop - start) / step + 1e-9) + 1
                values += [round(start + i * step, 9) for i in range(count)]
            case _:
                raise InputError(
                    f"--snr is {text!r}; it must be a list like 10,20, or start:step:stop like "
                    f"0:5:30, of 1 to {MOST_POINTS} points"
                )
    return values


def _split(option: str, assignment: str, form: str) -> tuple[str, str]:
    path, equals, text = assignment.partition("=")
    if not (equals and path.strip()):
        raise InputError(f"{option} {assignment!r} must look like {form}")
    if _UNDECODED.search(assignment):
        raise InputError(f"{option} {assignment!a} is not UTF-8")
    return path, text


def _read(source: str) -> Table:
    """The file's settings, over those of the built-in scenario that it names as its `base`."""
    names = built_in_names()
    if source.lower() in names:
        text = built_in_files()[source.lower()].read_text()
    elif re.search(r"\.py(:\w*)?$", source):
        raise InputError(
            f"{source}: a scenario is a TOML file; give a block as --block FILE.py:NAME"
        )
    elif Path(source).suffix or os.path.lexists(source):
        text = read_text(Path(source), limit_bytes=_LARGEST_FILE)
    else:
        close = difflib.get_close_matches(source, names, n=1)
        hint = f"did you mean {close[0]}?" if close else f"the built-ins are {', '.join(names)}"
        raise InputError(f"{source}: no such file or built-in scenario; {hint}")
    table = _beside(Path(source).parent, _parse(source, text))
    for section, key in _FILE_NAMES:
        settings = table.get(section)
        if isinstance(settings, dict) and isinstance(settings.get(key), str):
            settings[key] = str(Path(source).parent / settings[key])
    base = table.pop("base", None)
    if base is None:
        return table
    if str(base).lower() not in names:
        raise InputError(f"{source}: base is {base!r}; it must be one of {', '.join(names)}")
    return _merge(_read(base) | {"description": ""}, table)


def _beside(folder: Path, table: Table) -> Table:
    """With each `file.py:name` in a table of settings found from that folder."""

    def found(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: found(each) for key, each in value.items()}
        return from_folder(folder, value)

    return {key: found(each) if isinstance(each, dict) else each for key, each in table.items()}


def _parse(source: str, text: str) -> Table:
    for number, line in enumerate(text.split("\n"), start=1):
        if _UNDECODED.search(line.partition("#")[0]):  # a garbled comment does no harm
            raise InputError(f"{source}: line {number} is not UTF-8; save the file as UTF-8")
    try:
        # Text that is copied from a web page has no-break spaces, which cannot be seen.
        table = _lower_keys(tomllib.loads(text.replace("\xa0", " ")))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not a scenario in TOML: {error}") from None
    if not table:
        raise InputError(f"{source}: it has no settings; `fadeloop scenarios NAME` prints some")
    return table


def _lower_keys(table: Table) -> Table:
    lowered: Table = {}
    for key, value in table.items():
        name = key.strip().lower()
        if name in lowered:
            raise InputError(f"{name} is given twice, in different letter cases")
        lowered[name] = _lower_keys(value) if isinstance(value, dict) else value
    return lowered


def _merge(under: Table, over: Table) -> Table:
    merged = dict(under)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(under.get(key), dict)
        merged[key] = _merge(under[key], value) if both_tables else value
    return merged
