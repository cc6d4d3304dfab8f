"""Turning pydantic's findings into one line that names the setting and the way out."""

import difflib
import reprlib
from collections.abc import Iterator
from datetime import date, time
from typing import TypeVar

from pydantic import ValidationError

from fadeloop.allowed import BOUNDS, Allowed
from fadeloop.errors import InputError
from fadeloop.section import Section

Kind = TypeVar("Kind", bound=Section)

_NAMES = "it must be a letter and then up to 31 letters, digits or underscores"
# By the first word of pydantic's name for an error, such as `int_parsing`.
_JSON_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text",
    "bool": "true or false",
    **dict.fromkeys(["list", "tuple", "frozen"], "a list"),
    **dict.fromkeys(["dict", "model", "dataclass"], "an object"),
}


def checked(kind: type[Kind], table: object, name: str) -> Kind:
    """A table that was given as an argument of that name."""
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{name}.{first_error(kind, error)}") from None


def first_error(kind: type[Section], error: ValidationError) -> str:
    """The first thing wrong. A misspelling comes first, as it often causes the rest."""
    found = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    path = ".".join(part for part in found["loc"] if isinstance(part, str))
    value = found["input"]
    if found["type"] == "extra_forbidden":
        while isinstance(value, dict) and value:
            key, value = next(iter(value.items()))
            path += f".{key}"
        # A table of the user's own, such as a kernel's format, is not among the paths of `kind`.
        *place, _ = found["loc"]
        beside = _paths(Allowed.of(kind).at(place).kind, "".join(f"{each}." for each in place))
        return f"{path} is not a setting; {_suggestion([*_paths(kind), *beside], path)}"
    if found["type"] == "string_pattern_mismatch" and value in found["loc"]:
        return f"{path.removesuffix('.[key]')} is not a valid name; {_NAMES}"

    allowed = Allowed.of(kind).at(found["loc"])
    if found["type"] == "missing":
        return f"{path} is missing; it must be {allowed}"
    if found["type"] == "value_error":  # a check of our own, which has its own words
        reason = found["msg"].removeprefix("Value error, ")
        if allowed.is_table and isinstance(value, dict):
            # It is across a table's settings, and begins with the one at fault.
            return f"{path}.{reason}" if path else reason
    elif allowed.is_table:
        reason = f"it is a table: set {path}.KEY"
    else:
        reason = f"{'each item' if isinstance(found['loc'][-1], int) else 'it'} must be {allowed}"
    return f"{path} is {_as_typed(value)}; {reason}"


def first_error_in_json(error: ValidationError) -> str:
    """The first thing wrong in a file or a request that a program wrote."""
    found = error.errors()[0]
    kind, limits = found["type"], found.get("ctx", {})
    steps = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in found["loc"])
    path = "".join(steps).removeprefix(".") or "the whole of it"
    if kind == "json_invalid":
        return "it is truncated, or not JSON"
    if kind == "missing":
        return f"{path} is missing"
    if kind == "extra_forbidden":
        return f"{path} is not a known key"

    needs = [f"{words} {limits[key]}" for key, words in BOUNDS.items() if key in limits]
    if "min_length" in limits:
        needs.append(f"of length {limits['min_length']} or more")
    if "max_length" in limits:
        needs.append(f"of length {limits['max_length']} or less")
    if "expected" in limits:
        needs.append(limits["expected"])
    need = " and ".join(needs) or _JSON_KINDS.get(kind.partition("_")[0], "another value")
    value = "null" if found["input"] is None else _as_typed(found["input"])
    return f"{path} is {value}; it must be {need}"


def _as_typed(value: object) -> str:
    return str(value).lower() if isinstance(value, bool | date | time) else reprlib.repr(value)


def _suggestion(paths: list[str], path: str) -> str:
    key = path.rpartition(".")[2]
    close = [known for known in paths if known.rpartition(".")[2] == key and known != path]
    close = difflib.get_close_matches(path, paths, n=1, cutoff=0.8) or close
    return f"did you mean {close[0]}?" if close else "`fadeloop scenarios NAME` prints them all"


def _paths(kind: type[Section], prefix: str = "") -> Iterator[str]:
    for name, field in kind.model_fields.items():
        inner = field.annotation
        if isinstance(inner, type) and issubclass(inner, Section):
            yield from _paths(inner, f"{prefix}{name}.")
        else:
            yield prefix + name
