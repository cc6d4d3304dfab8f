"""Drawing a `Figure` with Matplotlib."""

import io
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from fadeloop.report.figures import Figure, Series
from fadeloop.report.pens import Palette, Pen

_MARKERS: dict[str, Any] = {
    **{"circle": "o", "square": "s", "triangle": "^", "diamond": "d", "star": "*", "plus": "P"},
    **{"right": ">", "left": "<", "x": "x", "cross": "+", "y": "1", "asterisk": (8, 2, 0)},
}
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # a label may hold a user's text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.25,
    "lines.scale_dashes": False,
    "svg.hashsalt": "fadeloop",
}
_NO_DATE = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}, "png": {}}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# In inches. A layout engine would draw everything twice, in every command that reports.
_PLOT, _TILE, _MARGIN, _LETTER, _LEGEND_ROW = (5.4, 3.6), 1.8, 0.7, 0.07, 0.2
_TILES_A_ROW = 4
_PAGE, _PANEL = 7.16, 2.2  # a journal's two columns, and a panel's height


class Canvas(matplotlib.figure.Figure):
    def _repr_svg_(self) -> str:
        """A notebook shows it, even if pyplot was never imported."""
        return export(self, "svg").decode()


def draw(figure: Figure, pens: Sequence[Pen]) -> Canvas:
    """With a pen for each series."""
    labels = [series.name for series in figure.series if np.size(series.x)]
    width = _MARGIN + _PLOT[0] + 1.0 + _LETTER * max(map(len, labels), default=0)
    height = _MARGIN + max(_PLOT[1], _LEGEND_ROW * len(labels))
    with matplotlib.rc_context(_SETTINGS):
        canvas = Canvas(figsize=(width, height))
        box = _MARGIN / width, 0.55 / height, _PLOT[0] / width, 1 - _MARGIN / height
        axes = canvas.add_axes(box)
        if lines := _fill(axes, figure, pens):
            place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
            axes.legend(lines, labels, frameon=False, handlelength=4, **place)
    return canvas


def draw_tiles(figures: Sequence[Figure], palette: Palette) -> Canvas:
    """Small squares side by side, each under its title."""
    columns, pitch = min(len(figures), _TILES_A_ROW), _TILE + _MARGIN + 0.1
    rows = -(-len(figures) // columns)
    with matplotlib.rc_context(_SETTINGS):
        canvas = Canvas(figsize=(columns * pitch, rows * pitch))
        for index, figure in enumerate(figures):
            row, column = divmod(index, columns)
            left, bottom = column + 0.55 / pitch, rows - 1 - row + 0.52 / pitch
            side = _TILE / pitch
            axes = canvas.add_axes((left / columns, bottom / rows, side / columns, side / rows))
            axes.set_title(figure.title, fontsize=8, y=1)
            _fill(axes, figure, palette.pens(figure.series))
    return canvas


def draw_panels(figures: Sequence[Figure], palette: Palette) -> Canvas:
    """Side by side across a page, with the first one's y axis, and one legend for all."""
    drawn = {each.name: each for figure in figures for each in figure.series if np.size(each.x)}
    labels = list(drawn)
    pens = dict(zip(labels, palette.pens(list(drawn.values())), strict=True))
    lines: dict[str, Any] = {}
    columns = max(min(int(_PAGE / (0.7 + _LETTER * max(map(len, labels), default=0))), 5), 1)
    legend = _LEGEND_ROW * -(-len(labels) // columns) + 0.1
    height, pitch = _MARGIN + _PANEL + legend, (_PAGE - _MARGIN) / len(figures)
    with matplotlib.rc_context(_SETTINGS):
        canvas, first = Canvas(figsize=(_PAGE, height)), None
        for index, figure in enumerate(figures):
            left, width = (_MARGIN + index * pitch) / _PAGE, (pitch - 0.2) / _PAGE
            axes = canvas.add_axes((left, 0.55 / height, width, _PANEL / height), sharey=first)
            series = [each for each in figure.series if np.size(each.x)]
            own = _fill(axes, replace(figure, series=series), [pens[each.name] for each in series])
            lines |= {each.name: line for each, line in zip(series, own, strict=True)}
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
            if first is None:
                first = axes
            else:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
        handles = [lines[label] for label in labels]
        canvas.legend(handles, labels, frameon=False, loc="upper center", ncols=columns)
    return canvas


def export(canvas: Canvas, kind: str) -> bytes:
    """As "svg", "pdf" or "png". The same figure gives the same bytes."""
    with matplotlib.rc_context(_SETTINGS), io.BytesIO() as file:
        if kind == "pdf":
            # Letters as outlines. Publishers refuse Type 3 fonts, and embedding TrueType is slow.
            for text in canvas.findobj(Text):
                text.set_path_effects([Normal()])
        canvas.savefig(file, format=kind, dpi=160, metadata=_NO_DATE[kind])
        return file.getvalue()


def _fill(axes: Axes, figure: Figure, pens: Sequence[Pen]) -> list[Any]:
    axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
    if figure.log_x:
        axes.set_xscale("log")
    if figure.log_y:
        axes.set_yscale("log")
    drawn = ((each, pen) for each, pen in zip(figure.series, pens, strict=True) if np.size(each.x))
    lines = [_line(axes, each, pen, figure.log_y) for each, pen in drawn]
    if figure.x_range:
        axes.set_xlim(figure.x_range)
    if figure.y_range:
        axes.set_ylim(figure.y_range)
    if figure.notice:
        axes.text(0.02, 0.02, figure.notice, transform=axes.transAxes, va="bottom")
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_major_formatter(_power_of_ten)
            axis.set_minor_formatter(_power_of_ten if high < 10 * low else NullFormatter())
    if figure.x_names:
        axes.set_xticks(range(len(figure.x_names)), figure.x_names)
    if figure.square:
        span, ticks = (-figure.square, figure.square), (-1, 0, 1)
        axes.set(xlim=span, ylim=span, xticks=ticks, yticks=ticks)
    axes.grid()
    return lines


def _power_of_ten(value: float, _: object) -> str:
    exponent = math.floor(math.log10(value) + 1e-9)
    factor = f"{value / 10.0**exponent:.3g}·".removeprefix("1·")
    return f"{factor}10{str(exponent).translate(_SUPERSCRIPTS)}"


def _line(axes: Axes, series: Series, pen: Pen, log_y: bool) -> Any:
    colour = pen.colour
    style: dict[str, Any] = {
        "linewidth": pen.width,
        "linestyle": (0, pen.dashes) if pen.width else "",
        "zorder": 3 if series.style == "reference" else 2 + 1 / (pen.width or 1),
        "markeredgewidth": 0.9,
    }
    if pen.marker:
        style.update(marker=_MARKERS[pen.marker], markersize=pen.size)
    if pen.is_hollow:
        style.update(markerfacecolor="none")
    if series.style == "cloud":
        style.update(alpha=0.5, markeredgewidth=0, rasterized=True)
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    shown = y > 0 if log_y else np.isfinite(y)
    (line,) = axes.plot(x, np.where(shown, y, np.nan), label=series.name, color=colour, **style)
    if len(x) == 1 and not pen.marker and shown[0]:  # a line through one point would not show
        place = ScaledTranslation(x[0], y[0], axes.transData)  # type: ignore[arg-type]
        points = axes.figure.dpi_scale_trans + place
        axes.add_artist(Line2D([-0.15, 0.15], [0, 0], color=colour, transform=points, **style))
    heights = y
    if series.interval is not None:
        low, high = (np.asarray(end, float) for end in series.interval)
        # An interval from a handful of errors reaches down for decades; show the first two.
        low = np.maximum(low, y / 100) if log_y else low
        axes.vlines(x[shown], low[shown], high[shown], color=colour, alpha=0.45)
        if not shown.all():
            axes.plot(x[~shown], high[~shown], "v", color=colour, markerfacecolor="none")
        heights = np.where(shown, y, high)
    if (cut := x == series.cut_at).any():
        axes.plot(x[cut], heights[cut], "kx", markersize=9, markeredgewidth=1.4, zorder=4)
    return line
