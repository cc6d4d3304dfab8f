"""Figures as files for a paper: SVG, PDF, and their numbers as CSV."""

from collections.abc import Mapping, Sequence

from fadeloop.report.figures import Figure
from fadeloop.report.pens import Palette
from fadeloop.report.plots import draw, draw_panels, draw_tiles, export
from fadeloop.report.rows import figures_to_csv


def figure_files(figures: Mapping[str, Figure | Sequence[Figure]]) -> dict[str, bytes]:
    """NAME.svg, NAME.pdf and NAME.csv of each. A list of squares or panels makes one figure."""
    files: dict[str, bytes] = {}
    palette = Palette()
    for name, each in figures.items():
        if isinstance(each, Figure):
            canvas = draw(each, palette.pens(each.series))
        else:
            canvas = (draw_tiles if any(x.square for x in each) else draw_panels)(each, palette)
        files |= {f"{name}.{kind}": export(canvas, kind) for kind in ("svg", "pdf")}
        parts = [each] if isinstance(each, Figure) else each
        files[f"{name}.csv"] = figures_to_csv(parts).encode(errors="replace")
    return files
