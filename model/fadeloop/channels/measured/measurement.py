"""What a channel's file holds, whatever its form."""

from typing import Literal, NamedTuple

from fadeloop.arrays import Complex, Real

MOST_PATHS, MOST_GAINS = 4096, 131_072
LARGEST_FILE = 16_000_000
NANOSECONDS = {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9}
HERTZ = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


class Measurement(NamedTuple):
    kind: Literal["profile", "taps", "spectrum"]
    places: Real
    """Delays in ns, or a spectrum's frequencies in Hz."""
    values: Real | Complex
    """(responses, places). A profile has one row, in dB."""
    times_s: Real | None = None
    """Of each response, if they are snapshots of one channel."""
