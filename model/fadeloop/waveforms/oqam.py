"""Offset QAM: each complex symbol travels as two real ones, half a symbol apart."""

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import require


def stagger(symbols: Complex) -> Real:
    """(..., symbols, subcarriers) to real (..., 2 * symbols, subcarriers), real parts first.

    The quarter turn between neighbouring elements belongs to `FilterBank`.
    """
    symbols = np.asarray(symbols)
    pairs = np.stack([symbols.real, symbols.imag], axis=-2)
    return pairs.reshape(*symbols.shape[:-2], -1, symbols.shape[-1])


def destagger(half_symbols: Real) -> Complex:
    """The inverse of `stagger`."""
    count = half_symbols.shape[-2]
    require(count % 2 == 0, "the number of half-symbols", count, "even")
    return half_symbols[..., 0::2, :] + 1j * half_symbols[..., 1::2, :]
