"""The `[channel]` and `[noise]` tables of a scenario, for systems that work on samples."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fadeloop.arrays import Complex
from fadeloop.channels.multipath import Multipath
from fadeloop.channels.noise import coloured, complex_gaussian, impulsive
from fadeloop.channels.offsets import Offsets
from fadeloop.channels.profiles import PROFILES, Profile
from fadeloop.channels.theory import awgn_ber, rayleigh_ber
from fadeloop.errors import require
from fadeloop.section import Section
from fadeloop.waveforms.qam import Qam

ProfileName = Literal["awgn", "flat", "epa", "eva", "etu", "vehicular-a", "pedestrian-b", "tu6"]

_RAY_DOPPLER = 0.7  # of the maximum: a line of sight at 45 degrees to the motion
_Delay = Annotated[float, Field(ge=0)]
_Power = Annotated[float, Field(ge=-100, le=100)]


class Channel(Section):
    """Fading multipath, and the offsets between two radios, applied to the samples."""

    profile: ProfileName = "eva"
    """The power delay profile; awgn has no fading at all."""
    delays_ns: tuple[_Delay, ...] = Field(default=(), max_length=64)
    """With powers_db, a profile of your own, which takes the place of the named one."""
    powers_db: tuple[_Power, ...] = ()
    """One for each delay. Only their ratios matter."""
    doppler_hz: float = Field(default=250.0, ge=0)
    """The maximum Doppler shift of the Jakes spectrum."""
    rician_k_db: float | None = Field(default=None, ge=-40, le=60)
    """A steady ray on the first path, so much above all that fades. Left out, Rayleigh fading."""
    carrier_offset_hz: float = 0.0
    """The transmitter's carrier, less the receiver's."""
    clock_offset_ppm: float = Field(default=0.0, ge=-1000, le=1000)
    """How much faster the transmitter's sample clock runs."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        count = len(self.delays_ns)
        need = f"as long as channel.delays_ns ({count})"
        require(len(self.powers_db) == count, "powers_db", list(self.powers_db), need)
        return self

    @property
    def fades(self) -> bool:
        return bool(self.delays_ns) or self.profile != "awgn"

    @property
    def paths(self) -> Profile:
        if self.delays_ns:
            return Profile(self.delays_ns, self.powers_db)
        return PROFILES[self.profile if self.fades else "flat"]

    def realise(self, rng: np.random.Generator, sample_rate_hz: float, samples: int) -> Multipath:
        if not self.fades:
            return Multipath.ideal(samples)
        doppler = self.doppler_hz / sample_rate_hz
        multipath = Multipath.rayleigh(
            rng,
            delays=self.paths.delays(sample_rate_hz),
            powers=self.paths.powers,
            doppler=doppler,
            samples=samples,
        )
        if self.rician_k_db is None:
            return multipath
        k_factor = 10 ** (self.rician_k_db / 10)
        return multipath.with_line_of_sight(k_factor, _RAY_DOPPLER * doppler, rng.random())

    def offsets(self, sample_rate_hz: float) -> Offsets:
        return Offsets(
            carrier=self.carrier_offset_hz / sample_rate_hz, clock=self.clock_offset_ppm * 1e-6
        )

    def theory(self, qam: Qam, snr_db: float) -> float | None:
        if not self.fades:
            return awgn_ber(qam, snr_db)
        return rayleigh_ber(qam, snr_db) if self.rician_k_db is None else None


class Noise(Section):
    """White and Gaussian by default. The SNR counts its mean power, whatever its kind."""

    impulse_probability: float = Field(default=0.0, ge=0, le=1)
    """The chance that a sample is an impulse."""
    impulse_db: float = Field(default=30.0, ge=0, le=80)
    """An impulse's power over that of the other samples."""
    correlation: float = Field(default=0.0, ge=-0.99, le=0.99)
    """Between neighbouring samples. Above zero, the noise gathers at the centre of the band."""

    @property
    def is_plain(self) -> bool:
        return not (self.impulse_probability or self.correlation)

    def draw(self, rng: np.random.Generator, samples: int, variance: float) -> Complex:
        if self.impulse_probability:
            chance, ratio_db = self.impulse_probability, self.impulse_db
            noise = impulsive(rng, (samples,), variance, probability=chance, ratio_db=ratio_db)
        else:
            noise = complex_gaussian(rng, (samples,), variance)
        return coloured(noise, self.correlation) if self.correlation else noise
