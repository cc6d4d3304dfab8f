"""Figures as plain data. `plots` draws them for print, and `charts.js` in a browser."""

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
    variant: int = 0
    """Tells those of one family apart, by their dashes and markers."""
    interval: tuple[ArrayLike, ArrayLike] | None = None
    """Low and high ends. On a log axis a y of zero is drawn as an upper bound at the high end."""
    group: str = ""
    """A heading in the legend, which neighbouring series may share."""
    cut_at: float | None = None
    """The x at which its run ended early. That point gets a black cross."""

    @property
    def name(self) -> str:
        """Its label in full, where there are no headings."""
        return f"{self.label}, {self.group}" if self.group else self.label


@dataclass(frozen=True, eq=False, kw_only=True)
class Figure:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    caption: str = ""
    log_x: bool = False
    log_y: bool = False
    x_names: Sequence[str] = ()
    """For an axis of names: what to write at x = 0, 1, 2, ..."""
    square: float | None = None
    """Make it a small square that spans this much either side of zero."""
    notice: str = ""
    """Written on the plot itself, so that no copy is without it."""
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    """The part to draw, if not all."""
