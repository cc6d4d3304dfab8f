"""What Aldababseh's experiments share."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.arrays import Real
from fadeloop.report.figures import Figure, Series, Style
from fadeloop.scenario import load_scenario
from fadeloop.sim.curves import ber_series
from fadeloop.sim.points import Point
from fadeloop.systems.registry import link_of

SCENARIO = "fbmc-comb"
IDEALISED = "On the thesis's idealised model, with low-pass interpolation."


def power_db(amplitude: ArrayLike) -> Real:
    return 20 * np.log10(np.maximum(np.abs(amplitude), 1e-15))


def mean_power_db(amplitudes: ArrayLike) -> float:
    return float(10 * np.log10(np.mean(np.abs(amplitudes) ** 2)))


def rising(values: Sequence[float]) -> bool:
    return all(low < high for low, high in pairwise(values))


def bits_in(frames: int, settings: Mapping[str, Any]) -> int:
    """Runs of as many frames meet the same channels, however many bits a frame holds."""
    return frames * link_of(load_scenario(SCENARIO, settings)).bits_per_block


def bers(curves: Mapping[str, Sequence[Point]], index: int) -> str:
    """Each curve's BER at one of its points, as text."""
    return ", ".join(f"{name} {points[index].ber:.2e}" for name, points in curves.items())


def ber_figure(title: str, curves: Mapping[str, Sequence[Point]], caption: str) -> Figure:
    series = [
        ber_series(name, points, "reference" if name == "perfect" else "curve")
        for name, points in curves.items()
    ]
    return Figure(
        title=title, x_label="SNR, dB", y_label="BER", series=series, log_y=True, caption=caption
    )


def swept_series(label: str, x: ArrayLike, points: Sequence[Point]) -> Series:
    """BER against some setting, with one point for each of its values."""
    ber, low, high = np.transpose([(each.ber, each.ber_low, each.ber_high) for each in points])
    style: Style = "reference" if label == "perfect" else "curve"
    return Series(label=label, x=x, y=ber, interval=(low, high), style=style)
