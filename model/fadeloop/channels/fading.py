"""Rayleigh fading processes."""

import math

import numpy as np
import scipy.linalg
import scipy.special

from fadeloop.arrays import Complex, Real
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import require

RAY_DOPPLER = 0.7
"""Of the maximum: a line of sight at 45 degrees to the motion."""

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


def _phasors(frequencies: Real, steps: int) -> Complex:
    """exp(2 pi j f n), (frequencies, steps). Coarse turns times fine save most exponentials."""
    turns, stride = 2j * np.pi * np.asarray(frequencies)[:, None, None], math.isqrt(steps) + 1
    coarse, fine = np.arange(0, steps, stride)[:, None], np.arange(stride)
    return (np.exp(turns * coarse) * np.exp(turns * fine)).reshape(len(turns), -1)[:, :steps]


def jakes(rng: np.random.Generator, processes: int, steps: int, doppler: float) -> Complex:
    """Independent Rayleigh processes of unit power with the Jakes spectrum, (processes, steps).

    Each is a sum of sinusoids with Gaussian weights, so it is exactly Gaussian at any length. Their
    arrival angles are evenly spread, and more than the record can resolve, so its autocorrelation
    is J0(2 pi doppler lag).

    Args:
        rng: The NumPy generator to draw from.
        processes: How many to make.
        steps: The length of each.
        doppler: The maximum Doppler shift, in cycles a step.
    """
    for name, value in ("processes", processes), ("steps", steps):
        require(isinstance(value, int | np.integer) and value > 0, name, value, "a count")
    require(0 <= doppler < math.inf, "doppler", doppler, "from 0 up, in cycles a step")
    count = 16 + int(4 * doppler * steps)
    shifts = doppler * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    weights = complex_gaussian(rng, (processes, count), 1 / count)
    table = _phasors(shifts, min(steps, _STEPS_AT_ONCE))
    pieces = [
        (weights * np.exp(2j * np.pi * shifts * start)) @ table
        for start in range(0, steps, _STEPS_AT_ONCE)
    ]
    return np.concatenate(pieces, axis=1)[:, :steps]


def dent(
    rng: np.random.Generator, processes: int, steps: int, doppler: float, *, oscillators: int
) -> Complex:
    """Dent, Bottomley and Croft's form of Jakes's model, Abdo's (3.15) to (3.17).

    Processes share a bank of oscillators and differ in their Walsh-Hadamard signs, which makes them
    orthogonal over a long record. There are only as many codewords as oscillators, a power of two,
    so each further group of processes has a bank with new phases.
    """
    number = np.arange(1, oscillators + 1)
    shifts = doppler * np.cos(np.pi * (number - 0.5) / (2 * oscillators))
    gains = scipy.linalg.hadamard(oscillators) * np.exp(1j * np.pi * number / oscillators)
    phases = rng.random((-(-processes // oscillators), oscillators, 1))
    banks = np.cos(2 * np.pi * (np.outer(shifts, np.arange(steps)) + phases))
    return np.sqrt(2 / oscillators) * (gains @ banks).reshape(-1, steps)[:processes]


def autoregressive(
    rng: np.random.Generator, processes: int, steps: int, doppler: float, *, order: int, bias: float
) -> Complex:
    """Baddour and Beaulieu's unit-power AR processes, Jakes-correlated up to a lag of `order`.

    Their poles lie so near the unit circle that a start from rest would take very long to die
    away. So the first `order` values are drawn from the stationary distribution.
    """
    coefficients, driving_var = yule_walker(doppler, order, bias)
    covariance = scipy.linalg.toeplitz(jakes_correlation(doppler, order)) + bias * np.eye(order)
    fading = complex_gaussian(rng, (max(steps, order), processes), 1 / (1 + bias))
    fading[:order] = np.linalg.cholesky(covariance) @ fading[:order]
    fading[order:] *= np.sqrt(driving_var)
    for n in range(order, steps):
        fading[n] -= coefficients[::-1] @ fading[n - order : n]
    return fading[:steps].T
