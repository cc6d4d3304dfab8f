"""FBMC's intrinsic interference, and the auxiliary symbols that cancel it at the pilots."""

from functools import cache, lru_cache

import numpy as np
import scipy.linalg

from fadeloop.arrays import Integers, Real
from fadeloop.compiling import compiled
from fadeloop.waveforms.filterbank import FilterBank

# For each overlap, how many subcarriers away an element is still felt above the bank's own leakage.
_SPAN = {2: 7, 3: 2, 4: 2}


@cache
def interference_weights(bank: FilterBank) -> Real:
    """What an element on an even half-symbol picks up, in its imaginary part, from each neighbour.

    Rows are half-symbols -(2K - 1) to 2K - 1 and columns subcarriers, centred on that element.
    """
    reach, span = 2 * bank.overlap - 1, _SPAN[bank.overlap]
    lags, shifts, taps = np.arange(-reach, reach + 1), np.arange(-span, span + 1), bank.prototype
    times, padded = np.arange(len(taps)), np.pad(taps, len(taps))
    products = taps * padded[len(taps) + times - bank.hop * lags[:, None]]
    phasors = np.exp(2j * np.pi * np.outer(times - len(taps) / 2, shifts) / bank.subcarriers)
    return np.array((products @ phasors * 1j ** (np.add.outer(lags, shifts) % 4)).imag)


def auxiliary_weight(bank: FilterBank) -> float:
    """The weight with which a pilot picks up the half-symbol after it."""
    return float(interference_weights(bank)[2 * bank.overlap, _SPAN[bank.overlap]])


def auxiliary_symbols(bank: FilterBank, grid: Real, period: int, bins: Integers) -> Real:
    """The symbols that, one half-symbol after each pilot, cancel the interference at it.

    `grid` is (half_symbols, subcarriers), with pilots in `bins` of every `period`th half-symbol
    (an even number) and zeros after them. The result is (pilot half-symbols, bins).
    """
    weights = interference_weights(bank)
    span = weights.shape[1] // 2
    columns = np.add.outer(np.arange(-span, span + 1), bins) % bank.subcarriers
    picked_up = _picked_up(grid, weights, period, columns)
    return _solve(*_coupling(bank, period, len(picked_up)), -picked_up)


@lru_cache(maxsize=4)
def _coupling(bank: FilterBank, period: int, count: int) -> tuple[Real, Integers, int]:
    """An auxiliary symbol also reaches the pilots before and after its own: a banded system.

    Gives LAPACK's LU factors of it, their pivots, and the number of bands below the diagonal.
    """
    weights = interference_weights(bank)
    reach, span = (size // 2 for size in weights.shape)
    offsets = np.arange(-reach, reach + 1)
    reached = offsets[offsets % period == 1][::-1]
    below, above = int(np.sum(reached < 1)), int(np.sum(reached > 1))
    bands = np.pad(weights[reached + reach, span], (below, 0))[:, None].repeat(count, axis=1)
    factors, pivots, _ = scipy.linalg.lapack.dgbtrf(bands, below, above)
    return np.ascontiguousarray(factors), pivots, below


def interference_power(bank: FilterBank, tile: Real) -> float:
    """The mean power that a pilot picks up from independent data around it.

    `tile` holds the data elements' mean powers over one period of the lattice, (half_symbols,
    subcarriers), with the pilot at [0, 0].
    """
    weights = interference_weights(bank)
    rows, columns = (
        (np.arange(size) - size // 2) % period
        for size, period in zip(weights.shape, tile.shape, strict=True)
    )
    return float(np.sum(weights**2 * tile[np.ix_(rows, columns)]))


@compiled(fastmath={"contract"})
def _picked_up(grid: Real, weights: Real, period: int, columns: Integers) -> Real:
    """The interference at each pilot. `columns` are its neighbours', (shifts, pilots)."""
    rows, height, (width, count) = len(grid), len(weights), columns.shape
    picked_up = np.zeros((-(-rows // period), count))
    neighbours = np.empty(columns.shape)
    for row in range(rows):
        for shift in range(width):
            for i in range(count):
                neighbours[shift, i] = grid[row, np.uint64(columns[shift, i])]
        for lag in range((row + height // 2) % period, height, period):
            pilots = (row + height // 2 - lag) // period
            if 0 <= pilots < len(picked_up):
                for shift in range(width):
                    weight = weights[lag, shift]
                    for i in range(count):
                        picked_up[pilots, i] += weight * neighbours[shift, i]
    return picked_up


@compiled
def _solve(factors: Real, pivots: Integers, below: int, rows: Real) -> Real:
    """In place, and a row at a time. LAPACK goes by columns, and takes ten times as long."""
    diagonal, (count, width) = len(factors) - 1 - below, rows.shape
    for n in range(count):
        for k in range(width):
            rows[n, k], rows[pivots[n], k] = rows[pivots[n], k], rows[n, k]
        for i in range(1, min(below, count - 1 - n) + 1):
            for k in range(width):
                rows[n + i, k] -= factors[diagonal + i, n] * rows[n, k]
    for n in range(count - 1, -1, -1):
        for k in range(width):
            rows[n, k] /= factors[diagonal, n]
        for i in range(1, min(diagonal, n) + 1):
            for k in range(width):
                rows[n - i, k] -= factors[diagonal - i, n] * rows[n, k]
    return rows
