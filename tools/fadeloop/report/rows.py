"""Results as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fadeloop.report.figures import Figure

_FIGURE_COLUMNS = "series", "x", "y", "low", "high", "x_label", "y_label"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def to_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """Of each row, only those columns."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def figures_to_csv(figures: Iterable[Figure]) -> str:
    """Their numbers, with a row for each point that is drawn. The labels have the units."""
    return to_csv(_FIGURE_COLUMNS, (row for figure in figures for row in _points(figure)))


def _points(figure: Figure) -> Iterator[dict[str, Any]]:
    def is_within(value: float, ends: tuple[float, float] | None) -> bool:
        return ends is None or ends[0] <= value <= ends[1]

    for series in figure.series:
        columns = (series.x, series.y, *(series.interval or ()))
        for x, y, *ends in zip(
            *(np.asarray(each, float).tolist() for each in columns), strict=True
        ):
            height = ends[1] if ends and figure.log_y and y <= 0 else y  # drawn as an upper bound
            if is_within(x, figure.x_range) and is_within(height, figure.y_range):
                place = figure.x_names[round(x)] if figure.x_names else x
                cells = series.name, place, y, *(ends or (None, None))
                labels = figure.x_label, figure.y_label
                yield dict(zip(_FIGURE_COLUMNS, (*cells, *labels), strict=True))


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
