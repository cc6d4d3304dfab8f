"""Rayleigh fading processes."""

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.channels.noise import complex_gaussian

_STEPS_AT_ONCE = 1024  # bounds the table of phasors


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
