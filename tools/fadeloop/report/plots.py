"""Drawing a `Figure` with Matplotlib."""

import io
import math
from collections.abc import Sequence
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import Normal
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, NullFormatter

from fadeloop.report.figures import Figure, Palette, Series, Style

_STYLES: dict[Style, dict[str, Any]] = {
    "curve": {"marker": "o", "markersize": 3},
    "line": {},
    "reference": {"zorder": 3},
    "rings": {"linestyle": "", "marker": "o", "markersize": 8, "markerfacecolor": "none"},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 8, "markeredgewidth": 0.8},
    "squares": {"linestyle": "", "marker": "s", "markersize": 11, "markerfacecolor": "none"},
    "cloud": {"linestyle": "", "marker": ".", "markersize": 1.5, "alpha": 0.5, "rasterized": True},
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
_NO_DATE = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# In inches. A layout engine would draw everything twice, in every command that reports.
_PLOT, _TILE, _MARGIN, _LETTER, _LEGEND_ROW = (5.4, 3.6), 1.8, 0.7, 0.07, 0.2
_TILES_A_ROW = 4
_PAGE, _PANEL = 7.16, 2.2  # a journal's two columns, and a panel's height


class Canvas(matplotlib.figure.Figure):
    def _repr_svg_(self) -> str:
        """A notebook shows it, even if pyplot was never imported."""
        return export(self, "svg").decode()


def draw(figure: Figure, palette: Palette) -> Canvas:
    labels = [series.label for series in figure.series if np.size(series.x)]
    width = _MARGIN + _PLOT[0] + 0.9 + _LETTER * max(map(len, labels), default=0)
    height = _MARGIN + max(_PLOT[1], _LEGEND_ROW * len(labels))
    with matplotlib.rc_context(_SETTINGS):
        canvas = Canvas(figsize=(width, height))
        box = _MARGIN / width, 0.55 / height, _PLOT[0] / width, 1 - _MARGIN / height
        axes = canvas.add_axes(box)
        if lines := _fill(axes, figure, palette):
            place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
            axes.legend(lines, labels, frameon=False, handlelength=3, **place)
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
            _fill(axes, figure, palette)
    return canvas


def draw_panels(figures: Sequence[Figure], palette: Palette) -> Canvas:
    """Side by side across a page, with the first one's y axis and legend."""
    labels = [series.label for series in figures[0].series if np.size(series.x)]
    columns = max(min(int(_PAGE / (0.7 + _LETTER * max(map(len, labels), default=0))), 5), 1)
    legend = _LEGEND_ROW * -(-len(labels) // columns) + 0.1
    height, pitch = _MARGIN + _PANEL + legend, (_PAGE - _MARGIN) / len(figures)
    with matplotlib.rc_context(_SETTINGS):
        canvas, first = Canvas(figsize=(_PAGE, height)), None
        for index, figure in enumerate(figures):
            left, width = (_MARGIN + index * pitch) / _PAGE, (pitch - 0.2) / _PAGE
            axes = canvas.add_axes((left, 0.55 / height, width, _PANEL / height), sharey=first)
            lines = _fill(axes, figure, palette)
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
            if first is None:
                first = axes
                canvas.legend(lines, labels, frameon=False, loc="upper center", ncols=columns)
            else:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
    return canvas


def export(canvas: Canvas, kind: str) -> bytes:
    """As "svg" or "pdf". The same figure gives the same bytes."""
    with matplotlib.rc_context(_SETTINGS), io.BytesIO() as file:
        if kind == "pdf":
            # Letters as outlines. Publishers refuse Type 3 fonts, and embedding TrueType is slow.
            for text in canvas.findobj(Text):
                text.set_path_effects([Normal()])
        canvas.savefig(file, format=kind, dpi=160, metadata=_NO_DATE[kind])
        return file.getvalue()


def _fill(axes: Axes, figure: Figure, palette: Palette) -> list[Any]:
    axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
    if figure.log_x:
        axes.set_xscale("log")
    if figure.log_y:
        axes.set_yscale("log")
    lines = [_line(axes, each, palette, figure.log_y) for each in figure.series if np.size(each.x)]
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


def _line(axes: Axes, series: Series, palette: Palette, log_y: bool) -> Any:
    colour, width = palette.pen(series)
    style: dict[str, Any] = {"linewidth": width, "linestyle": (0, series.dashes)}
    style["zorder"] = 2 + 1 / width
    style |= _STYLES[series.style]
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    shown = y > 0 if log_y else np.isfinite(y)
    if len(x) == 1 and "marker" not in style:
        style.update(marker="_", markersize=14)
    (line,) = axes.plot(x, np.where(shown, y, np.nan), label=series.label, color=colour, **style)
    if series.interval is not None:
        low, high = (np.asarray(end, float) for end in series.interval)
        # An interval from a handful of errors reaches down for decades; show the first two.
        low = np.maximum(low, y / 100) if log_y else low
        axes.vlines(x[shown], low[shown], high[shown], color=colour, alpha=0.45)
        if not shown.all():
            axes.plot(x[~shown], high[~shown], "v", color=colour, markerfacecolor="none")
    return line
