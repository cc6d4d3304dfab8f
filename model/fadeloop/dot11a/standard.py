"""What IEEE 802.11 fixes for its OFDM physical layer in a 20 MHz channel."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fadeloop.arrays import Bits
from fadeloop.waveforms.ofdm import Ofdm

SAMPLE_RATE_HZ = 20e6
"""The sample rate of a 20 MHz channel."""
BANDWIDTHS_HZ = 20e6, 10e6, 5e6
"""A narrower channel has the same samples, at a rate equal to its bandwidth."""
MODEM = Ofdm(subcarriers=64, prefix=16)

SHORT_PERIOD = 16
LONG_START = 192
"""Samples before the first long training symbol: ten short ones, and a double prefix."""
SIGNAL_START = 320

CARRIERS = np.r_[-26:0, 1:27]
PILOTS = np.searchsorted(CARRIERS, [-21, -7, 7, 21])
"""Places in `CARRIERS`, as are `DATA`."""
DATA = np.delete(np.arange(len(CARRIERS)), PILOTS)
LONG_TRAINING = np.array(
    [
        1.0 if sign == "+" else -1.0
        for sign in "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"
    ]
)

SIGNAL_BITS, SERVICE_BITS, TAIL_BITS = 24, 16, 6
FCS_BYTES = 4


@dataclass(frozen=True)
class Rate:
    mbps: int
    carrier_bits: int
    sent: tuple[int, ...]
    """Which of the convolutional encoder's outputs survive puncturing, over one period."""

    @property
    def axes(self) -> int:
        return min(self.carrier_bits, 2)

    @property
    def top(self) -> int:
        """An axis has the odd levels from -top to top."""
        return (1 << self.carrier_bits // self.axes) - 1

    @property
    def unit(self) -> float:
        """The innermost level of a constellation of unit mean energy."""
        return (self.axes * self.top * (self.top + 2) / 3) ** -0.5

    def symbols(self, length: int) -> int:
        """How many follow the SIGNAL symbol in a frame of so many bytes."""
        bits_per_symbol = round(self.mbps * 1e6 * MODEM.hop / SAMPLE_RATE_HZ)
        return -(-(SERVICE_BITS + 8 * length + TAIL_BITS) // bits_per_symbol)


_HALF, _TWO_THIRDS, _THREE_QUARTERS = (1, 1), (1, 1, 1, 0), (1, 1, 1, 0, 0, 1)
SIGNAL_RATE = Rate(6, 1, _HALF)
RATES = {
    (1, 1, 0, 1): SIGNAL_RATE,
    (1, 1, 1, 1): Rate(9, 1, _THREE_QUARTERS),
    (0, 1, 0, 1): Rate(12, 2, _HALF),
    (0, 1, 1, 1): Rate(18, 2, _THREE_QUARTERS),
    (1, 0, 0, 1): Rate(24, 4, _HALF),
    (1, 0, 1, 1): Rate(36, 4, _THREE_QUARTERS),
    (0, 0, 0, 1): Rate(48, 6, _TWO_THIRDS),
    (0, 0, 1, 1): Rate(54, 6, _THREE_QUARTERS),
}
"""By the SIGNAL field's first four bits."""


@cache
def scrambling(*first: int) -> Bits:
    """One period of the sequence of x^7 + x^4 + 1 that begins with those seven bits."""
    bits = list(first)
    while len(bits) < 127:
        bits.append(bits[-7] ^ bits[-4])
    return np.array(bits, np.uint8)


PILOT_VALUES = np.outer(1.0 - 2 * scrambling(0, 0, 0, 0, 1, 1, 1), [1, 1, 1, -1])
"""(127, pilots), from the SIGNAL symbol on, and then over again."""
