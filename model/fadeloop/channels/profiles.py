"""Power delay profiles."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Real


@dataclass(frozen=True)
class Profile:
    delays_ns: tuple[float, ...]
    powers_db: tuple[float, ...]

    @property
    def powers(self) -> Real:
        """The paths' mean powers, which sum to one."""
        linear = 10 ** (np.array(self.powers_db) / 10)
        return linear / linear.sum()

    def delays(self, sample_rate_hz: float) -> Real:
        """The paths' delays in samples."""
        return np.array(self.delays_ns) * 1e-9 * sample_rate_hz


PROFILES = {
    "flat": Profile((0,), (0,)),
    # 3GPP's extended pedestrian A, vehicular A and typical urban models
    "epa": Profile((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": Profile(
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": Profile(
        (0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)
    ),
    # ITU
    "vehicular-a": Profile((0, 310, 710, 1090, 1730, 2510), (0, -1, -9, -10, -15, -20)),
    "pedestrian-b": Profile((0, 200, 800, 1200, 2300, 3700), (0, -0.9, -4.9, -8, -7.8, -23.9)),
    # GSM's six-path typical urban model
    "tu6": Profile((0, 200, 500, 1600, 2300, 5000), (-3, 0, -2, -6, -8, -10)),
}
