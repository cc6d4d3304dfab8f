"""Figures as plain data. Studies describe them; `fadeloop.report` draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from fadeloop.studies.points import Point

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


def ber_series(
    label: str, points: Sequence[Point], style: Style = "curve", family: str | None = None
) -> Series:
    """BER against SNR, with its intervals."""
    points = sorted(points, key=lambda point: point.snr_db)
    return Series(
        label=label,
        x=[point.snr_db for point in points],
        y=[point.ber for point in points],
        interval=([point.ber_low for point in points], [point.ber_high for point in points]),
        style=style,
        family=family,
    )


def nmse_series(
    label: str, points: Sequence[Point], style: Style = "curve", family: str | None = None
) -> Series:
    """Estimation error against SNR, where it is known."""
    known = sorted((point.snr_db, point.nmse_db) for point in points if point.nmse_db is not None)
    x, y = [snr_db for snr_db, _ in known], [nmse_db for _, nmse_db in known]
    return Series(label=label, x=x, y=y, style=style, family=family)
