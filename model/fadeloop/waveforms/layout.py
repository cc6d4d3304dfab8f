"""Which resource elements of a frame carry pilots and which carry data."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Bits, Integers, Mask, Real

# The pilots' signs are PRBS9, x^9 + x^5 + 1, restarted from all ones with each frame.
PILOT_PRBS_TAPS = (9, 5)


def prbs(taps: tuple[int, int], count: int) -> Bits:
    """`count` bits of b[n] = b[n - taps[0]] xor b[n - taps[1]], after a run of ones."""
    length, tap = taps
    bits = [1] * length
    for _ in range(min(count, 2**length - 1)):
        bits.append(bits[-length] ^ bits[-tap])
    return np.resize(np.array(bits[length:], np.uint8), count)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A rectangular lattice of pilots on the subcarriers either side of an empty DC.

    A frame is `periods` pilot periods of `period` rows, each an OFDM symbol or an FBMC half-symbol.
    The first row of a period has the pilots, and the `reserved_rows` that begin with it have no
    data on the pilots' subcarriers. Arrays over subcarriers run from the lowest frequency upward.
    """

    used: int
    pilot_spacing: int
    period: int
    periods: int
    reserved_rows: int

    @property
    def rows(self) -> int:
        return self.period * self.periods

    @cached_property
    def carriers(self) -> Integers:
        """The signed index of each used subcarrier."""
        return np.delete(np.arange(-self.used // 2, self.used // 2 + 1), self.used // 2)

    @cached_property
    def is_pilot(self) -> Mask:
        """Over `carriers`. The comb straddles DC, so that its spacing stays even."""
        return self.carriers % self.pilot_spacing == self.pilot_spacing // 2

    @property
    def pilot_carriers(self) -> Integers:
        return self.carriers[self.is_pilot]

    @cached_property
    def is_data(self) -> Mask:
        """(rows, used). Data fills these elements row by row."""
        reserved = np.arange(self.rows) % self.period < self.reserved_rows
        return ~np.outer(reserved, self.is_pilot)

    @cached_property
    def data_cells(self) -> Integers:
        """Where `is_data` holds, counted row by row. Indices are far quicker than the mask."""
        return np.flatnonzero(self.is_data)

    @cached_property
    def pilots(self) -> Real:
        """(periods, pilot carriers) values of +1 or -1: each has the energy of a QAM symbol."""
        bits = prbs(PILOT_PRBS_TAPS, self.periods * len(self.pilot_carriers))
        return (1.0 - 2.0 * bits).reshape(self.periods, -1)

    def place(self, data: NDArray[Any], subcarriers: int) -> NDArray[Any]:
        """The data and the pilots by FFT bin, (rows, subcarriers), with zeros elsewhere."""
        pilots, places = _places(self, subcarriers)
        grid = pilots.astype(data.dtype)
        grid.reshape(-1)[places] = data
        return grid


@lru_cache(maxsize=4)
def _places(layout: Layout, subcarriers: int) -> tuple[NDArray[np.int8], Integers]:
    """The pilots by FFT bin, and where each data element goes among them."""
    pilots = np.zeros((layout.rows, subcarriers), np.int8)
    pilots[:: layout.period, layout.pilot_carriers] = layout.pilots
    rows, used = np.nonzero(layout.is_data)
    return pilots, rows * subcarriers + layout.carriers[used] % subcarriers
