"""Figures as plain data. `plots` draws them for print, and `charts.js` in a browser."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

Style = Literal["curve", "line", "reference", "rings", "crosses", "squares", "cloud"]

# Okabe and Ito's colours, which survive colour blindness, and then some more.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#7a4fbf", "#8c564b", "#999933", "#882255", "#44aa99", "#332288", "#777777"),
)
_DASHES = ((), (6, 3), (1.5, 2), (8, 2, 2, 2), (13, 3), (5, 2, 1, 2, 1, 2), (3, 6), (1, 5))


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
    """Tells the lines of one family apart, by their dashes."""
    interval: tuple[ArrayLike, ArrayLike] | None = None
    """Low and high ends. On a log axis a y of zero is drawn as an upper bound at the high end."""

    @property
    def dashes(self) -> tuple[float, ...]:
        """Lengths on and off, in points."""
        return (5, 2) if self.style == "reference" else _DASHES[self.variant % len(_DASHES)]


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


class Palette:
    """Gives each family a colour when it is first met, so that a set of figures keeps to one."""

    def __init__(self) -> None:
        self._families: dict[str, int] = {}

    def pen(self, series: Series) -> tuple[str, float]:
        """The colour, and the width of the line in points."""
        if series.style == "reference":
            return "#222222", 1.2
        index = self._families.setdefault(series.family or series.label, len(self._families))
        # Neighbouring families often coincide, so every other one is wide, and lies beneath.
        return _COLOURS[index % len(_COLOURS)], 2.8 if index % 2 else 1.2
