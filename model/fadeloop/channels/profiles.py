"""Power delay profiles."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fadeloop.arrays import Real
from fadeloop.errors import require


@dataclass(frozen=True)
class Profile:
    """A power delay profile."""

    delays_ns: tuple[float, ...]
    """Each path's delay."""
    powers_db: tuple[float, ...]
    """Each path's mean power. Only their ratios matter."""
    ray_db: float | None = None
    """The power of a steady ray at the first path's delay, on the scale of `powers_db`."""

    def __post_init__(self) -> None:
        delays, powers = np.asarray(self.delays_ns), np.asarray(self.powers_db)
        fits = delays.ndim == 1 and delays.size and ((delays >= 0) & (delays < np.inf)).all()
        require(fits, "delays_ns", self.delays_ns, "one or more delays from 0 up")
        fits = powers.shape == delays.shape and np.isfinite(powers).all()
        require(fits, "powers_db", self.powers_db, "a finite number for each delay")

    @property
    def powers(self) -> Real:
        """The paths' mean powers, which sum to one. The first includes the ray."""
        powers = self.fading_powers
        powers[0] += self.k_factor
        return powers / (1 + self.k_factor)

    @property
    def fading_powers(self) -> Real:
        """Without the ray. They too sum to one."""
        linear = self._linear(self.powers_db)
        return linear / linear.sum()

    @property
    def k_factor(self) -> float:
        """The ray's power over all that fades."""
        if self.ray_db is None:
            return 0.0
        return float(self._linear(self.ray_db) / self._linear(self.powers_db).sum())

    @property
    def span_ns(self) -> float:
        """From the first path to the last, of those within 40 dB of the whole."""
        return float(np.ptp(np.array(self.delays_ns)[self.powers > 1e-4]))

    def stretched(self, factor: float) -> "Profile":
        return replace(self, delays_ns=tuple(factor * delay for delay in self.delays_ns))

    def delays(self, sample_rate_hz: float) -> Real:
        """The paths' delays in samples."""
        return np.array(self.delays_ns) * 1e-9 * sample_rate_hz

    def _linear(self, levels_db: tuple[float, ...] | float) -> Real:
        return 10 ** ((np.array(levels_db) - max(self.powers_db)) / 10)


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
"""The `Profile` of each name that has fixed delays, such as "eva"."""
FixedProfileName = Literal[*PROFILES]  # type: ignore[valid-type]

# fmt: off
TDL_PROFILES = {
    "tdl-a": Profile(
        (0, 0.3819, 0.4025, 0.5868, 0.461, 0.5375, 0.6708, 0.575, 0.7618, 1.5375, 1.8978, 2.2242,
         2.1718, 2.4942, 2.5119, 3.0582, 4.081, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586),
        (-13.4, 0, -2.2, -4, -6, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7, -12.4, -15.2, -10.8,
         -11.3, -12.7, -16.2, -18.3, -18.9, -16.6, -19.9, -29.7),
    ),
    "tdl-b": Profile(
        (0, 0.1072, 0.2155, 0.2095, 0.287, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.57, 0.5283,
         1.1021, 1.2756, 1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067, 4.279, 4.7834),
        (0, -2.2, -4, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3, -8.9, -9, -4.8, -5.7, -7.5, -1.9,
         -7.6, -12.2, -9.8, -11.4, -14.9, -9.2, -11.3),
    ),
    "tdl-c": Profile(
        (0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.656, 0.6584, 0.7935, 0.8213, 0.9336,
         1.2285, 1.3083, 2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427,
         8.6523),
        (-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1, -5.1, -6.8, -8.7,
         -13.2, -13.9, -13.9, -15.8, -17.1, -16, -15.7, -21.6, -22.8),
    ),
    "tdl-d": Profile(
        (0, 0.035, 0.612, 1.363, 1.405, 1.804, 2.596, 1.775, 4.042, 7.937, 9.424, 9.708, 12.525),
        (-13.5, -18.8, -21, -22.8, -17.9, -20.1, -21.9, -22.9, -27.8, -23.6, -24.8, -30, -27.7),
        ray_db=-0.2,
    ),
    "tdl-e": Profile(
        (0, 0.5133, 0.544, 0.563, 0.544, 0.7112, 1.9092, 1.9293, 1.9589, 2.6426, 3.7136, 5.4524,
         12.0034, 20.6519),
        (-22.03, -15.8, -18.1, -19.8, -22.9, -22.4, -18.6, -20.8, -22.6, -22.3, -25.6, -20.2, -29.8,
         -29.2),
        ray_db=-0.03,
    ),
}
"""The profiles of 3GPP TR 38.901, Tables 7.7.2-1 to 7.7.2-5, for an RMS delay spread of 1 ns."""
# fmt: on
