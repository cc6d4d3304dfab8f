"""Offset QAM: each complex symbol travels as two real ones, half a symbol apart."""

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import require


def stagger(symbols: Complex) -> Real:
    """Split QAM `symbols`, of shape (..., symbols, subcarriers), into OQAM's real half-symbols.

    The result has twice as many rows, with each real part before its imaginary part. `FilterBank`
    adds the quarter turn between neighbouring elements.
    """
    symbols = np.asarray(symbols)
    pairs = np.stack([symbols.real, symbols.imag], axis=-2)
    return pairs.reshape(*symbols.shape[:-2], -1, symbols.shape[-1])


def destagger(half_symbols: Real) -> Complex:
    """Join real `half_symbols` into QAM symbols again. It undoes `stagger`."""
    count = half_symbols.shape[-2]
    require(count % 2 == 0, "the number of half-symbols", count, "even")
    return half_symbols[..., 0::2, :] + 1j * half_symbols[..., 1::2, :]
