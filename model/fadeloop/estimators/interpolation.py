"""From estimates at the pilots to estimates at every cell."""

import numpy as np

from fadeloop.arrays import Complex, Integers, Real


def linear_weights(pilots: Integers, carriers: Integers) -> Real:
    """(carriers, pilots) weights of the straight lines between pilots, continued at the edges."""
    left = np.clip(np.searchsorted(pilots, carriers, side="right") - 1, 0, len(pilots) - 2)
    part = (carriers - pilots[left]) / (pilots[left + 1] - pilots[left])
    weights = np.zeros((len(carriers), len(pilots)))
    rows = np.arange(len(carriers))
    weights[rows, left], weights[rows, left + 1] = 1 - part, part
    return weights


def interpolate_in_time(estimates: Complex, period: int) -> Complex:
    """(periods, carriers) to (periods * period, carriers), linearly; the last one is held."""
    rise = np.diff(estimates, axis=0, append=estimates[-1:])
    part = np.arange(period)[:, None] / period
    return (estimates[:, None] + part * rise[:, None]).reshape(-1, estimates.shape[1])
