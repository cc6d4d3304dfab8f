"""Drawing a `Figure` as SVG."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from fadeloop.report.figures import Figure, Series, Style

# Okabe and Ito's colours, which survive colour blindness, and then some more.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#7a4fbf", "#8c564b", "#999933", "#882255", "#44aa99", "#332288", "#777777"),
)
_STYLES: dict[Style, dict[str, Any]] = {
    "curve": {"marker": "o", "markersize": 3, "linewidth": 1.4},
    "line": {"linewidth": 1.2},
    "reference": {"linestyle": "--", "linewidth": 1.2, "color": "#222222", "zorder": 3},
    "rings": {"linestyle": "", "marker": "o", "markersize": 8, "markerfacecolor": "none"},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 8, "markeredgewidth": 0.8},
    "squares": {"linestyle": "", "marker": "s", "markersize": 11, "markerfacecolor": "none"},
    "cloud": {"linestyle": "", "marker": ".", "markersize": 1.5, "alpha": 0.5, "rasterized": True},
}
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.25,
    "svg.hashsalt": "fadeloop",
}


def to_svg(figure: Figure, palette: dict[str, str]) -> bytes:
    """`palette` holds each family's colour, and grows, so that a page can keep to one."""
    with matplotlib.rc_context(_SETTINGS):
        canvas = Canvas(figsize=(2.4, 2.4) if figure.square else (8, 4.2), layout="constrained")
        axes = canvas.subplots()
        axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
        if figure.log_x:
            axes.set_xscale("log")
        if figure.log_y:
            axes.set_yscale("log")
        for series in figure.series:
            _draw(axes, series, palette, figure.log_y)
        if figure.square:
            span = (-figure.square, figure.square)
            axes.set(xlim=span, ylim=span, aspect="equal")
        elif axes.get_legend_handles_labels()[0]:
            canvas.legend(loc="outside right upper", frameon=False)
        axes.grid()
        svg = io.BytesIO()
        canvas.savefig(svg, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    return svg.getvalue()


def _draw(axes: Axes, series: Series, palette: dict[str, str], log_y: bool) -> None:
    style = dict(_STYLES[series.style])
    if "color" not in style:
        next_colour = _COLOURS[len(palette) % len(_COLOURS)]
        style["color"] = palette.setdefault(series.family or series.label, next_colour)
        # Neighbouring families often coincide, so every other one is drawn wide enough to show.
        if "linewidth" in style and _COLOURS.index(style["color"]) % 2:
            style["linewidth"] *= 2
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    if not len(x):
        return
    shown = y > 0 if log_y else np.isfinite(y)
    if len(x) == 1 and "marker" not in style:
        style.update(marker="_", markersize=14)
    axes.plot(x, np.where(shown, y, np.nan), label=series.label, **style)
    if series.interval is not None:
        low, high = (np.asarray(end, float) for end in series.interval)
        # An interval from a handful of errors reaches down for decades; show the first two.
        low = np.maximum(low, y / 100) if log_y else low
        axes.vlines(x[shown], low[shown], high[shown], color=style["color"], alpha=0.45)
        axes.plot(x[~shown], high[~shown], "v", color=style["color"], markerfacecolor="none")
