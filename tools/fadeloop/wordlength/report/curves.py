"""The figures of one sweep: its BER, its NMSE and its loss."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fadeloop.report.figures import Figure, Series, Style
from fadeloop.sim.figures import about_intervals
from fadeloop.wordlength.measurements import Measurement
from fadeloop.wordlength.report.rows import Record, of_row
from fadeloop.wordlength.sweeps import ERROR_MARGIN_DB, LOSS_MARGIN_DB, Swept

_FLOOR_DB = 0.01


def figures(swept: Swept) -> dict[str, Figure]:
    """A lone curve is drawn at every SNR, and several at the highest."""
    sweep, own = swept.sweep, of_row(swept.kind, swept.own[-1])
    points = [of_row(swept.kind, row) for row in swept.rows]
    lone = len(sweep.curves) == 1 and len(swept.own) > 1
    curves: dict[str, list[Record]] = {}
    for point in points:
        if lone or point["snr_db"] == own["snr_db"]:
            curves.setdefault(f"{point['snr_db']:g} dB" if lone else point["curve"], []).append(
                point
            )
    at = f" at {own['snr_db']:g} dB"
    xs = sorted({point["x"] for point in points if point["x"] is not None})
    span = xs[:: max(len(xs) - 1, 1)]

    def level(label: str, y: float | None) -> list[Series]:
        style: Style = "reference" if label == "limit" else "line"
        line = Series(label=label + at * lone, x=span, y=[y or 0] * len(span), style=style)
        return [] if y is None else [line]

    def figure(name: str, label: str, series: list[Series], caption: str, *, log: bool) -> Figure:
        return Figure(
            title=f"{sweep.title}: {name}",
            x_label=sweep.x_label,
            y_label=label + at * (not lone),
            series=series,
            caption=caption,
            log_y=log,
        )

    floats = level("float", own["float_errors"] / own["bits"] if own["float_errors"] else None)
    found = {}
    if series := list(_series(curves, "ber", "ber_low", "ber_high")):
        limit = level("limit", own["ber"] * 10 ** (LOSS_MARGIN_DB / 10) if own["ber"] else None)
        measured = (row.measurement for row in swept.rows)
        is_coded = any(isinstance(each, Measurement) and each.point.packets for each in measured)
        caption = (
            f"{about_intervals(is_coded=is_coded)} The limit is {LOSS_MARGIN_DB:g} dB above the "
            "BER of the scenario's own formats."
        )
        found["ber"] = figure("BER", "BER", series + floats + limit, caption, log=True)
    if series := list(_series(curves, "nmse_db")):
        series += level("float", own["float_nmse_db"])
        series += level("limit", own["nmse_db"] and own["nmse_db"] + ERROR_MARGIN_DB)
        caption = f"The limit is {ERROR_MARGIN_DB:g} dB above that of the scenario's own formats."
        found["nmse"] = figure("NMSE", "NMSE in dB", series, caption, log=False)
    if series := list(_series(curves, "loss_db", "loss_low_db", "loss_high_db", floor=_FLOOR_DB)):
        series += level("limit", max((own["loss_db"] or 0) + LOSS_MARGIN_DB, _FLOOR_DB))
        caption = (
            "10 log10 of the BER over float's, with the 95 % interval of the paired frames. What "
            f"is under {_FLOOR_DB:g} dB is drawn there. The limit is {LOSS_MARGIN_DB:g} dB above "
            "the loss of the scenario's own formats."
        )
        found["loss"] = figure("loss", "loss in dB", series, caption, log=True)
    return found


def _series(
    curves: Mapping[str, Sequence[Record]], *keys: str, floor: float = -np.inf
) -> Iterator[Series]:
    """`keys` name a point's value, and perhaps the two ends of its interval."""
    for label, points in curves.items():
        if known := [point for point in points if point[keys[0]] is not None]:
            y, *ends = np.maximum([[each[key] for each in known] for key in keys], floor)
            interval = (ends[0], ends[1]) if ends else None
            yield Series(
                label=label, x=np.array([each["x"] for each in known]), y=y, interval=interval
            )
