"""A measured power delay profile, or measured impulse responses, from a table in a text file."""

import csv
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from fadeloop.arrays import Real
from fadeloop.errors import InputError
from fadeloop.text import read_text

MOST_PATHS, MOST_GAINS = 256, 16_384

_LARGEST_FILE = 2_000_000
_NANOSECONDS = {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9}
_COLUMNS = {
    "delay": r"(?:excess|path|tap|relative)?(?:delays?|tau|time)(ns|us|ms|s)(?:ec)?",
    "power": r"(?:relative|mean|average|path|tap)?(?:powers?|gain|level|magnitude)(?:dbm?)",
    "real": r"re|real|i",
    "imag": r"im|imag|imaginary|q",
}
_PLAIN = str.maketrans("\xa0\u2009\u202f\u2212\u2013\xb5\u03bc", "   --uu", "\ufeff\u200b\x1a")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{}\d{{3}})+"

_Row = tuple[int, list[str]]  # a line's number, and the cells that are wanted of it


def read_paths(path: Path) -> dict[str, Any]:
    """The `[channel]` settings that the file stands for. Its delays count from the earliest."""
    lines = read_text(path, limit_bytes=_LARGEST_FILE).translate(_PLAIN).split("\n")
    try:
        unit, rows, delimiter = _table(lines)
        delays, *values = _numbers(rows, delimiter).T
        delays = np.round((delays - delays.min()) * unit, 6)
        if len(values) == 1:
            return {"delays_ns": delays.tolist(), "powers_db": values[0].tolist(), "responses": []}
        return _responses(delays, np.column_stack(values))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _responses(delays: Real, parts: Real) -> dict[str, Any]:
    """Each response lists the same delays, in the same order."""
    count = len(np.unique(delays))
    if len(delays) % count or (delays.reshape(-1, count) != delays[:count]).any():
        raise InputError("each impulse response must list the same delays, in the same order")
    if len(parts) > MOST_GAINS:
        raise InputError(f"it has {len(parts):,} gains; keep at most {MOST_GAINS:,}")
    responses = parts.reshape(-1, 2 * count).tolist()
    return {"delays_ns": delays[:count].tolist(), "powers_db": [], "responses": responses}


def _table(lines: list[str]) -> tuple[float, list[_Row], str]:
    """Whatever lies above the header is a title."""
    for top, line in enumerate(lines, start=1):
        for delimiter in ";\t|, ":
            header = _cells(line.lstrip("#% "), delimiter)
            if found := _columns(header):
                unit, places = found
                rows = []
                for number, text in enumerate(lines[top:], start=top + 1):
                    cells = _cells(re.sub(r"(^|\s)(#(?![A-Z])|%|//).*", "", text), delimiter)
                    if cells == header or not "".join(cells).strip("-:=`"):
                        continue
                    if not max(places) < len(cells) <= len(header):
                        raise InputError(
                            f"line {number} is {text.strip()[:60]!r}; it must have the header's "
                            f"{len(header)} values"
                        )
                    rows.append((number, [cells[place] for place in places]))
                if not rows:
                    raise InputError(f"it has no values below its header, on line {top}")
                return unit, rows, delimiter
    raise InputError(
        "no line names its columns; begin it with `delay_ns,power_db` or `delay_ns,real,imag` "
        "(or delay_us, or delay_s)"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()  # a unit stays with its name
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _columns(header: list[str]) -> tuple[float, list[int]] | None:
    """The delays' unit in nanoseconds, and the places of the columns."""
    names = [re.sub(r"[\W_]", "", name).lower() for name in header]
    places: dict[str, int] = {}
    for kind, pattern in _COLUMNS.items():
        matches = [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]
        if len(matches) > 1:
            raise InputError(f"it has two {kind} columns; put responses one below another")
        places |= dict(zip([kind], matches, strict=False))
    for kinds in ("delay", "real", "imag"), ("delay", "power"):
        if places.keys() >= set(kinds):
            unit = re.sub(_COLUMNS["delay"], r"\1", names[places["delay"]])
            return _NANOSECONDS[unit], [places[kind] for kind in kinds]
    return None


def _numbers(rows: list[_Row], delimiter: str) -> Real:
    point = _decimal_mark([cell for _, cells in rows for cell in cells], delimiter)
    group = "," if point == "." else "."

    def value(number: int, cell: str) -> float:
        whole, mark, rest = cell.partition(point)
        for each in (group, " ", "'"):
            whole = whole.replace(each, "") if re.fullmatch(_GROUPED.format(each), whole) else whole
        try:
            if group not in whole and math.isfinite(
                result := float(whole + "." * len(mark) + rest)
            ):
                return result
        except ValueError:
            pass
        raise InputError(f"line {number} has {cell[:40]!r}, which is not a finite number")

    return np.array([[value(number, cell) for cell in cells] for number, cells in rows])


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    """A mark shows itself in any number where it cannot be grouping thousands."""
    for mark in ".,":
        last = [cell for cell in cells if re.search(rf"\{mark}[^.,]*$", cell)]
        if any(not re.fullmatch(_GROUPED.format(mark), cell) for cell in last):
            return mark
    for cell in cells:
        if "," in cell or ("." in cell and delimiter == ";"):
            raise InputError(
                f"{cell!r} may hold decimals or thousands; write it without a thousands mark, or "
                "with a fourth decimal"
            )
    return "."
