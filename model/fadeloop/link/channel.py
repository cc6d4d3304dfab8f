"""The `[channel]` table of a scenario, for systems whose channel acts on samples."""

from typing import Literal

import numpy as np
from pydantic import Field

from fadeloop.channels.multipath import Multipath
from fadeloop.channels.profiles import PROFILES, Profile
from fadeloop.link.theory import awgn_ber, rayleigh_ber
from fadeloop.section import Section
from fadeloop.waveforms.qam import Qam

ProfileName = Literal["awgn", "flat", "epa", "eva", "etu", "vehicular-a", "pedestrian-b", "tu6"]


class Channel(Section):
    """Multipath with Rayleigh fading, applied to the samples, and white Gaussian noise."""

    profile: ProfileName = "eva"
    """The power delay profile; awgn has no fading at all."""
    doppler_hz: float = Field(default=250.0, ge=0)
    """The maximum Doppler shift of the Jakes spectrum."""

    @property
    def paths(self) -> Profile:
        return PROFILES["flat" if self.profile == "awgn" else self.profile]

    def realise(self, rng: np.random.Generator, sample_rate_hz: float, samples: int) -> Multipath:
        if self.profile == "awgn":
            return Multipath.ideal(samples)
        return Multipath.rayleigh(
            rng,
            delays=self.paths.delays(sample_rate_hz),
            powers=self.paths.powers,
            doppler=self.doppler_hz / sample_rate_hz,
            samples=samples,
        )

    def theory(self, qam: Qam, snr_db: float) -> float | None:
        return (awgn_ber if self.profile == "awgn" else rayleigh_ber)(qam, snr_db)
