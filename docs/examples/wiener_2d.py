"""A 2-D Wiener filter: one across frequency for a span of delays, and one along time for Jakes."""

import numpy as np
from scipy.special import j0


def wiener(pilots, *, doppler_hz=250.0, latest_s=2.6e-6):
    def in_time(a, b):
        return j0(2 * np.pi * doppler_hz * np.subtract.outer(a, b))

    def in_frequency(a, b):  # of delays spread evenly from 0 to latest_s
        turns = latest_s * np.subtract.outer(a, b)
        return np.sinc(turns) * np.exp(-1j * np.pi * turns)

    # The covariance is a Kronecker product, so its two factors' eigenvectors invert it.
    times, frequencies = pilots.times_s, pilots.frequencies_hz
    time_powers, u = np.linalg.eigh(in_time(times, times))
    frequency_powers, v = np.linalg.eigh(in_frequency(frequencies, frequencies))
    modes = u.T @ pilots.values @ v.conj()
    modes /= np.outer(time_powers, frequency_powers) + pilots.noise_var
    to_rows = in_time(pilots.grid_times_s, times) @ u
    to_subcarriers = in_frequency(pilots.grid_frequencies_hz, frequencies) @ v
    return to_rows @ modes @ to_subcarriers.T
