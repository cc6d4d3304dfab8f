"""Points as the series of a figure."""

from collections.abc import Sequence

from fadeloop.report.figures import Series, Style
from fadeloop.sim.points import Point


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
