"""What the tests of the trackers share."""

import numpy as np

from fadeloop.channels.fading import jakes
from fadeloop.channels.noise import complex_gaussian
from fadeloop.systems.trackers import TRACKERS

AS_PRINTED = {"parameter_forgetting": 1, "running_mean": True}
WITH_AN_ORDER = [name for name, kind in TRACKERS.items() if hasattr(kind, "order")]
ROBUST = [name for name in TRACKERS if name.endswith("hinf")]


def observe(rng, lanes, steps, doppler, noise_var):
    fading = jakes(rng, lanes, steps, doppler)
    return fading, fading + complex_gaussian(rng, fading.shape, noise_var)


def power_db(error):
    return 10 * np.log10(np.mean(np.abs(error) ** 2))


def step_through(tracker, observations, noise_var):
    """The predictions, and the recursion as it ends."""
    recursion = tracker.start(len(observations), noise_var)
    predicted = []
    for observation in observations.T:
        predicted.append(recursion.predict())
        recursion.update(observation)
    return np.transpose(predicted), recursion


def qpsk(rng, count):
    return np.exp(1j * np.pi * (rng.integers(0, 4, count) / 2 + 0.25))
