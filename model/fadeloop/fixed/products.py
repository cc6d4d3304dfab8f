"""Exact products of raw complex integers."""

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.compiling import compiled


@compiled
def times_entries(beats: Integers, table: Integers, addresses: Integers) -> Integers:
    """Each beat's first two fields, as real and imaginary part, times its entry of a table."""
    products = np.empty((len(beats), 2), np.int64)
    for n in range(len(beats)):
        a, b, (c, d) = beats[n, 0], beats[n, 1], (table[addresses[n], 0], table[addresses[n], 1])
        products[n, 0], products[n, 1] = a * c - b * d, a * d + b * c
    return products
