"""The receiver's own estimate of its noise, from the pilots.

A high-order difference across frequency removes a channel that the pilots sample well, and leaves
the noise and the self-interference. Its mean magnitude is cheaper than its power, and is less
moved by an impulse.
"""

import math

import numpy as np

from fadeloop.arrays import Complex, Real

SMOOTHING_SHIFT = 3
"""Each pilot period moves the estimate by 2 to minus this of the way. The first sets it."""


def difference_order(pilots: int) -> int:
    return min(4, pilots - 1)


def level_scale(pilots: int) -> float:
    """From a column's sum of |real| + |imaginary| differences to the noise's root mean square."""
    order = difference_order(pilots)
    return math.sqrt(math.pi / math.comb(2 * order, order)) / (2 * (pilots - order))


def noise_levels(observations: Complex) -> Real:
    """(periods, pilots) to the root mean square as known at each period."""
    pilots = observations.shape[1]
    differences = np.diff(observations, difference_order(pilots), axis=1)
    levels = (np.abs(differences.real) + np.abs(differences.imag)).sum(axis=1) * level_scale(pilots)
    for n in range(1, len(levels)):
        levels[n] = levels[n - 1] + (levels[n] - levels[n - 1]) * 2.0**-SMOOTHING_SHIFT
    return levels
