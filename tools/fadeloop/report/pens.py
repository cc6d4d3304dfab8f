"""How each series is drawn. No two series of a figure get the same pen, however many there are."""

import colorsys
from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

from fadeloop.report.figures import Series, Style

# Okabe and Ito's colours, which survive colour blindness, and then some more.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#7a4fbf", "#8c564b", "#999933", "#882255", "#332288", "#777777"),
)
_INK = "#222222"
_DASHES = ((), (6, 3), (1.5, 2), (8, 2, 2, 2), (13, 3), (5, 2, 1, 2, 1, 2), (3, 6), (1, 5))
_SHAPES = "circle", "square", "triangle", "diamond", "star", "plus", "right", "left"
_STROKES = "x", "cross", "y", "asterisk"


class Pen(NamedTuple):
    """Sizes are in points."""

    colour: str
    width: float = 0
    """Of the line, or zero for markers alone."""
    dashes: tuple[float, ...] = ()
    """Lengths on and off."""
    marker: str | None = None
    size: float = 0
    is_hollow: bool = False

    @property
    def look(self) -> tuple[object, ...]:
        """What the eye goes by. A line's width and its small markers are too little."""
        return (self.colour, self.dashes) if self.width else self


class Palette:
    """Gives each family a colour when it is first met, so that a set of figures keeps to one."""

    def __init__(self, families: Iterable[tuple[str, int]] = ()) -> None:
        """`families` are those whose colours, by number, are settled already."""
        self._families = dict(families)

    def pens(self, figure: Sequence[Series]) -> list[Pen]:
        """Of two series that ask for the same pen, the later takes a variant that none asks for."""
        self._meet([each.family or each.label for each in figure if each.style != "reference"])
        asked = [self._pen(series, series.variant) for series in figure]
        reserved, given, pens = {pen.look for pen in asked}, set(), []
        for series, pen in zip(figure, asked, strict=True):
            if pen.look in given:
                others = (self._pen(series, variant) for variant in count(series.variant + 1))
                pen = next(other for other in others if other.look not in reserved)
                reserved.add(pen.look)
            given.add(pen.look)
            pens.append(pen)
        return pens

    def _meet(self, families: Sequence[str]) -> None:
        """A new family gets the least used colour that is free in its figure."""
        for family in families:
            if family not in self._families:
                taken = {self._families[each] for each in families if each in self._families}
                free = [number for number in range(len(_COLOURS)) if number not in taken]
                uses = list(self._families.values()).count
                self._families[family] = min(free, key=uses, default=first_free(taken))

    def _pen(self, series: Series, variant: int) -> Pen:
        if series.style == "reference":  # the first is dashed, and so begins at the second variant
            return pen_of("line", _INK, 1.2, variant + 1)
        number = self._families[series.family or series.label]
        lap, place = divmod(number, len(_COLOURS))
        # Neighbouring families often coincide, so every other one is wide, and lies beneath.
        width = 2.8 if number % 2 else 1.2
        return pen_of(series.style, _shaded(_COLOURS[place], 5 * lap), width, variant + 3 * lap)


def first_free(taken: Iterable[int]) -> int:
    taken = set(taken)
    return next(number for number in count() if number not in taken)


def pen_of(style: Style, colour: str, width: float, variant: int) -> Pen:
    """Variants differ in dashes and markers. When those run out, they come again in a new shade."""
    kinds = {"cloud": 1, "crosses": len(_STROKES)}.get(style, len(_DASHES))
    lap, place = divmod(variant, kinds)
    colour = _shaded(colour, lap)

    def shape(offset: int) -> str:
        return _SHAPES[(place + lap + offset) % len(_SHAPES)]

    match style:
        case "curve":
            return Pen(colour, width, _DASHES[place], shape(0), 4.5)
        case "rings":
            return Pen(colour, marker=shape(0), size=8.5, is_hollow=True)
        case "squares":
            return Pen(colour, marker=shape(1), size=12.5, is_hollow=True)
        case "crosses":
            return Pen(colour, marker=_STROKES[place], size=8.5)
        case "cloud":
            return Pen(colour, marker="circle", size=1.3)
    return Pen(colour, width, _DASHES[place])


def _shaded(colour: str, shade: int) -> str:
    """Shade 0 is the colour itself. Irrational steps keep the next ones far from each other."""
    if not shade:
        return colour
    hue, lightness, saturation = colorsys.rgb_to_hls(*(x / 255 for x in bytes.fromhex(colour[1:])))
    darkest, span = 0.15, 0.48
    lightness = darkest + (lightness - darkest + shade * 0.618034 * span) % span
    hue += shade * 0.0141421
    parts = colorsys.hls_to_rgb(hue % 1, lightness, min(max(saturation, 0.25), 0.6))
    return "#" + bytes(round(255 * part) for part in parts).hex()
