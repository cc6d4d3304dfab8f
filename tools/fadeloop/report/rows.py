"""Results as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def to_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """Of each row, only those columns."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def from_csv(text: str) -> Iterator[dict[str, str]]:
    """The inverse of `to_csv`, with every value as text."""
    for row in csv.DictReader(io.StringIO(text), restval=""):
        yield {_as_given(column): _as_given(cell) for column, cell in row.items() if column}


def _as_given(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a name such as =A1, unless an apostrophe comes first."""
    return f"'{value}" if isinstance(value, str) and _is_formula(value) else value


def _is_formula(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return text.lstrip(" '").startswith(_FORMULA_STARTS)
    return False
