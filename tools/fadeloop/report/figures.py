"""Figures as plain data. Studies describe them, and `plots` draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

Style = Literal["curve", "line", "reference", "rings", "crosses", "squares", "cloud"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """A curve is a line with markers, a reference is dashed, and a cloud is many small dots."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Style = "curve"
    family: str | None = None
    """Series of one family share a colour. By default each is its own."""
    interval: tuple[ArrayLike, ArrayLike] | None = None
    """Low and high ends. On a log axis a y of zero is drawn as an upper bound at the high end."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Figure:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    caption: str = ""
    log_x: bool = False
    log_y: bool = False
    square: float | None = None
    """Make it a small square that spans this much either side of zero."""
