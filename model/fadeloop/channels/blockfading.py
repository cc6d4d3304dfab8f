"""A channel of sample-spaced taps that hold still for a symbol."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from fadeloop.arrays import Complex


def convolve(samples: Complex, taps: Complex) -> Complex:
    """Pass (..., samples) through (..., symbols, taps), and give (..., symbols, hop).

    Each symbol's taps also act on the end of the symbol before, which spills into its prefix.
    """
    *batch, symbols, count = taps.shape
    padded = np.concatenate([np.zeros((*batch, count - 1)), samples], axis=-1)
    windows = sliding_window_view(padded, count, axis=-1).reshape(*batch, symbols, -1, count)
    return np.einsum("...ml,...l->...m", windows, taps[..., ::-1])


def response(taps: Complex, subcarriers: int) -> Complex:
    """(..., taps) to (..., subcarriers), by FFT bin."""
    return scipy.fft.fft(taps, subcarriers)
