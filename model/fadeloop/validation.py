"""Turning pydantic's findings into one line that names the setting and the way out."""

import difflib
import reprlib
from collections.abc import Iterator
from typing import TypeVar

from pydantic import ValidationError

from fadeloop.errors import InputError
from fadeloop.section import Section

Kind = TypeVar("Kind", bound=Section)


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
        return f"{path} is not a setting; {_suggestion(kind, path)}"
    if found["type"] == "missing":
        return f"{path} is missing"
    if found["type"] == "model_type":
        return f"{path} is {reprlib.repr(value)}; it is a table: set {path}.KEY"

    reason = found["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    reason = reason.replace("Tuple should", "the list must").replace(" after validation", "")
    if isinstance(value, dict) and found["type"] == "value_error":
        # A check across a table's settings, whose message begins with the one at fault.
        return f"{path}.{reason}" if path else reason
    return f"{path} is {reprlib.repr(value)}; {reason.partition(', unable')[0]}"


def _suggestion(kind: type[Section], path: str) -> str:
    paths = list(_paths(kind))
    key = path.rpartition(".")[2]
    close = [known for known in paths if known.rpartition(".")[2] == key and known != path]
    close = difflib.get_close_matches(path, paths, n=1, cutoff=0.8) or close
    return f"did you mean {close[0]}?" if close else "`fadeloop scenarios NAME` prints them all"


def _paths(kind: type[Section]) -> Iterator[str]:
    for name, field in kind.model_fields.items():
        inner = field.annotation
        if isinstance(inner, type) and issubclass(inner, Section):
            yield from (f"{name}.{path}" for path in _paths(inner))
        else:
            yield name
