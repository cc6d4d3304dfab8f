"""A measured channel from a table in a text file."""

import csv
import math
import re
from pathlib import Path

import numpy as np

from fadeloop.arrays import Real
from fadeloop.channels.measured.measurement import HERTZ, LARGEST_FILE, NANOSECONDS, Measurement
from fadeloop.errors import InputError
from fadeloop.text import read_text

_COLUMNS = {
    "delay": r"(?:excess|path|tap|relative)?(?:delays?|tau)(ns|us|ms|s)(?:ec)?",
    "time": r"(?:(?:excess|path|tap|relative)?time|timestamp|t)(ns|us|ms|s)(?:ec)?",
    "frequency": r"(?:f|freq|frequency|frequencies)([kmg]?hz)",
    "power": r"(?:relative|mean|average|path|tap)?(?:powers?|gain|level|magnitude)(?:dbm?)",
    "real": r"re|real|i",
    "imag": r"im|imag|imaginary|q",
}
_PLAIN = str.maketrans("\xa0\u2009\u202f\u2212\u2013\xb5\u03bc", "   --uu", "\ufeff\u200b\x1a")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{}\d{{3}})+"

_Row = tuple[int, list[str]]  # a line's number, and the cells that are wanted of it


def read_table(path: Path) -> Measurement:
    lines = read_text(path, limit_bytes=LARGEST_FILE).translate(_PLAIN).split("\n")
    try:
        units, rows, delimiter = _table(lines)
        numbers = _numbers(rows, delimiter)
        return _measurement(dict(zip(units, numbers.T, strict=True)), units)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _measurement(columns: dict[str, Real], units: dict[str, float]) -> Measurement:
    if "delay" in columns:
        name, places = "delays", (columns["delay"] - columns["delay"].min()) * units["delay"]
    else:
        name, places = "frequencies", columns["frequency"] * units["frequency"]
    if "power" in columns:
        if "time" in columns:
            raise InputError("a time column needs real and imag columns, and this has only power")
        return Measurement("profile", places, columns["power"][None])
    places, gains, times_s = places.round(6), columns["real"] + 1j * columns["imag"], None
    count = len(np.unique(places))
    if "time" in columns:
        order = np.lexsort((places, columns["time"]))
        places, gains = places[order], gains[order]
        times_s = columns["time"][order] * units["time"] / NANOSECONDS["s"]
    if len(places) % count or (places.reshape(-1, count) != places[:count]).any():
        raise InputError(f"each response must list the same {name}, in the same order")
    if times_s is not None:
        if np.ptp(times_s.reshape(-1, count), axis=1).any():
            raise InputError(f"each time must list the same {name}, once each")
        times_s = times_s[::count]
    gains = gains.reshape(-1, count)
    return Measurement("taps" if "delay" in columns else "spectrum", places[:count], gains, times_s)


def _table(lines: list[str]) -> tuple[dict[str, float], list[_Row], str]:
    """Whatever lies above the header is a title."""
    for top, line in enumerate(lines, start=1):
        for delimiter in ";\t|, ":
            header = _cells(line.lstrip("#% "), delimiter)
            if found := _columns(header):
                units, places = found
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
                return units, rows, delimiter
    raise InputError(
        "no line names its columns; begin it with `delay_ns,power_db`, `delay_ns,real,imag` "
        "or `frequency_hz,real,imag` (or with other units, such as delay_us)"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()  # a unit stays with its name
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _columns(header: list[str]) -> tuple[dict[str, float], list[int]] | None:
    """For each column that is wanted, its unit in nanoseconds or hertz, and its place."""
    names = [re.sub(r"[\W_]", "", name).lower() for name in header]
    places: dict[str, int] = {}
    for kind, pattern in _COLUMNS.items():
        matches = [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]
        if len(matches) > 1:
            raise InputError(f"it has two {kind} columns; put responses one below another")
        places |= dict(zip([kind], matches, strict=False))
    units = {
        kind: (NANOSECONDS | HERTZ)[re.sub(_COLUMNS[kind], r"\1", names[places[kind]])]
        for kind in places.keys() & {"delay", "time", "frequency"}
    }
    if "time" in places and not places.keys() & {"delay", "frequency"}:  # as a sounder calls delay
        places["delay"], units["delay"] = places.pop("time"), units.pop("time")
    for kinds in ("delay", "real", "imag"), ("frequency", "real", "imag"), ("delay", "power"):
        if places.keys() >= set(kinds):
            wanted = [*kinds, *places.keys() & {"time"}]
            return {kind: units.get(kind, 1) for kind in wanted}, [places[kind] for kind in wanted]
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
