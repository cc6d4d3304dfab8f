"""From estimates at the pilots to estimates at every cell.

In frequency each method is a real matrix, made from two or more pilots' rising subcarrier indices.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.compiling import compiled

Interpolation = Literal["linear", "spline", "low-pass"]

LOW_PASS_TAPS = 8
"""The consecutive pilots that a low-pass estimate is made from."""
_PASS_BAND = 0.25  # in cycles a pilot, either side of zero
_EDGE_NOISE = 1e-2  # relative to the channel's power


def linear_weights(pilots: Integers, carriers: Integers) -> Real:
    """(carriers, pilots) weights of the straight lines between pilots, continued at the edges."""
    left = np.clip(np.searchsorted(pilots, carriers, side="right") - 1, 0, len(pilots) - 2)
    part = (carriers - pilots[left]) / (pilots[left + 1] - pilots[left])
    weights = np.zeros((len(carriers), len(pilots)))
    rows = np.arange(len(carriers))
    weights[rows, left], weights[rows, left + 1] = 1 - part, part
    return weights


def spline_weights(pilots: Integers, carriers: Integers) -> Real:
    """(carriers, pilots) weights of the not-a-knot cubic spline, continued straight at the edges.

    A cubic continued beyond the last pilot would multiply its noise many times over.
    """
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    spline = CubicSpline(pilots, np.eye(len(pilots)))
    inside = (pilots[0] <= carriers) & (carriers <= pilots[-1])
    return np.where(inside[:, None], spline(carriers), linear_weights(pilots, carriers))


def low_pass_weights(pilots: Integers, carriers: Integers) -> Real:
    """(carriers, pilots) weights of a short FIR interpolator, for evenly spaced pilots.

    This is the design of Oetken, Parks and Schuessler: the least mean square error for a flat
    spectrum over half the band that the pilots can carry. It passes the pilots and a flat channel
    unchanged. Near an edge its pilots lie mostly to one side, and the exact solution would amplify
    noise, so there it is designed for a little noise too.
    """
    taps = min(LOW_PASS_TAPS, len(pilots))
    centred = np.searchsorted(pilots, carriers, side="right") - taps // 2
    first = np.clip(centred, 0, len(pilots) - taps)
    window = first[:, None] + np.arange(taps)
    distance = (pilots[window] - carriers[:, None]) * 2 * _PASS_BAND / np.diff(pilots).min()
    among_pilots = np.sinc(distance[:, :, None] - distance[:, None, :])
    among_pilots[(first != centred) & distance.all(axis=1)] += _EDGE_NOISE * np.eye(taps)
    rows = np.linalg.solve(among_pilots, np.sinc(distance)[..., None])[..., 0]
    weights = np.zeros((len(carriers), len(pilots)))
    np.put_along_axis(weights, window, rows / rows.sum(axis=1, keepdims=True), axis=1)
    return weights


INTERPOLATIONS: dict[Interpolation, Callable[[Integers, Integers], Real]] = {
    "linear": linear_weights,
    "spline": spline_weights,
    "low-pass": low_pass_weights,
}


def interpolate_in_time(estimates: Complex, period: int, *, continued: bool = False) -> Complex:
    """(periods, carriers) to (periods * period, carriers), linearly.

    After the last estimate the last line is `continued`, or else that estimate is held.
    """
    beyond = 2 * estimates[-1:] - estimates[-2] if continued else estimates[-1:]
    knots = np.ascontiguousarray(np.concatenate([estimates, beyond]), complex)
    return _lines(knots.view(float), period).view(complex)


@compiled
def _lines(knots: Real, period: int) -> Real:
    rows = np.empty(((len(knots) - 1) * period, knots.shape[1]))
    for n in range(len(rows)):
        before, after, part = knots[n // period], knots[n // period + 1], n % period / period
        for k in range(knots.shape[1]):
            rows[n, k] = before[k] + part * (after[k] - before[k])
    return rows
