"""Figures as files for a paper: SVG, PDF, and their numbers as CSV."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fadeloop.report.figures import Figure, Palette
from fadeloop.report.plots import draw, draw_panels, draw_tiles, export
from fadeloop.report.rows import to_csv

_COLUMNS = "series", "x", "y", "low", "high"


def figure_files(figures: Mapping[str, Figure | Sequence[Figure]]) -> dict[str, bytes]:
    """NAME.svg, NAME.pdf and NAME.csv of each. A list of squares or panels makes one figure."""
    files: dict[str, bytes] = {}
    palette = Palette()
    for name, each in figures.items():
        if isinstance(each, Figure):
            canvas = draw(each, palette)
        else:
            canvas = (draw_tiles if any(x.square for x in each) else draw_panels)(each, palette)
        files |= {f"{name}.{kind}": export(canvas, kind) for kind in ("svg", "pdf")}
        parts = [each] if isinstance(each, Figure) else each
        rows = (row for figure in parts for row in _rows(figure))
        files[f"{name}.csv"] = to_csv(_COLUMNS, rows).encode(errors="replace")
    return files


def _rows(figure: Figure) -> Iterator[dict[str, Any]]:
    for series in figure.series:
        columns = (series.x, series.y, *(series.interval or ()))
        for x, *rest in zip(*(np.asarray(each, float).tolist() for each in columns), strict=True):
            place = figure.x_names[round(x)] if figure.x_names else x
            yield dict(zip(_COLUMNS, (series.label, place, *rest), strict=False))
