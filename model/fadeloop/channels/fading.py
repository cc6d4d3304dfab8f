"""Rayleigh fading processes."""

import numpy as np
import scipy.linalg
import scipy.special

from fadeloop.arrays import Complex, Real
from fadeloop.channels.noise import complex_gaussian

_STEPS_AT_ONCE = 1024  # bounds the table of phasors


def jakes_correlation(doppler: float, lags: int) -> Real:
    """J0(2 pi doppler lag) for lags 0 to `lags` - 1, with `doppler` in cycles a step."""
    return scipy.special.j0(2 * np.pi * doppler * np.arange(lags))


def yule_walker(doppler: float, order: int, bias: float) -> tuple[Real, float]:
    """a_1 ... a_p and the driving variance of the AR model that fits the Jakes autocorrelation.

    A band-limited process is perfectly predictable, so at high orders the equations are singular.
    `bias` is the power of a white floor that is added to prevent this, as in Abdo's (3.25).
    """
    correlation = jakes_correlation(doppler, order + 1)
    correlation[0] += bias
    coefficients = -np.linalg.solve(scipy.linalg.toeplitz(correlation[:-1]), correlation[1:])
    return coefficients, float(correlation[0] + coefficients @ correlation[1:])


def jakes(rng: np.random.Generator, processes: int, steps: int, doppler: float) -> Complex:
    """Independent unit-power processes with the Jakes spectrum, (processes, steps).

    `doppler` is the maximum shift in cycles a step. Each process is a sum of sinusoids with
    Gaussian weights, so it is exactly Gaussian at any length. Their arrival angles are evenly
    spread, and more than the record can resolve, so its autocorrelation is J0(2 pi doppler lag).
    """
    count = 16 + int(4 * doppler * steps)
    shifts = doppler * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    weights = complex_gaussian(rng, (processes, count), 1 / count)
    phasors = np.exp(2j * np.pi * np.outer(shifts, np.arange(min(steps, _STEPS_AT_ONCE))))
    pieces = [
        (weights * np.exp(2j * np.pi * shifts * start)) @ phasors
        for start in range(0, steps, _STEPS_AT_ONCE)
    ]
    return np.concatenate(pieces, axis=1)[:, :steps]
