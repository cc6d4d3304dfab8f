"""The `[channel]` table of the `pilot-comb` system, and the channel that it describes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from fadeloop.arrays import Complex, Real
from fadeloop.channels.multipath import Multipath
from fadeloop.channels.own import OwnChannel
from fadeloop.channels.profiles import PROFILES, FixedProfileName
from fadeloop.channels.radios import ResponseChannel

FASTEST_RATE = 0.125


@dataclass(frozen=True, eq=False)
class Realisation:
    """A multipath channel, seen by a receiver whose timing lies `lead` samples into it."""

    multipath: Multipath | OwnChannel
    lead: int

    def apply(self, samples: Complex) -> Complex:
        return self.multipath.apply(np.pad(samples, (0, self.lead)))[self.lead :]

    def response(self, times: Real, frequencies: Real) -> Complex:
        """(times, frequencies), in samples and in cycles a sample."""
        advance = np.exp(2j * np.pi * self.lead * frequencies)
        return self.multipath.response(times + self.lead, frequencies) * advance


class Channel(ResponseChannel):
    """Rayleigh paths at whole samples, since the band is full, and white Gaussian noise."""

    profile: Literal["jakes", "awgn", FixedProfileName] = "jakes"
    """jakes is the thesis's: subcarriers k apart have the correlation J0(2 pi rate k)."""
    rate: float = Field(default=0.0167, ge=0, le=FASTEST_RATE)
    """Of the jakes profile, in cycles a subcarrier: the thesis's "Doppler rate" f_d T_s."""
    doppler_hz: float = Field(default=250.0, ge=0)
    """The maximum Doppler shift, which changes the channel from one symbol to the next."""

    @property
    def summary(self) -> str:
        """One sentence, for a caption."""
        name = self.profile.upper()
        if self.profile == "jakes":
            name = f"Fading of {self.rate:g} cycles a subcarrier"
        fades = self.profile != "awgn"
        return self._sentence(f"{name} at {self.doppler_hz:g} Hz Doppler" if fades else name)

    def _unused(self) -> Iterator[tuple[str, str]]:
        if self.profile != "jakes":
            yield "rate", "unless channel.profile is jakes"
        if self.profile == "awgn":
            yield "doppler_hz", "on the awgn profile, where no path fades"
        yield from super()._unused()

    def paths(self, subcarriers: int, spacing_hz: float) -> tuple[Real, Real]:
        """Delays in samples from the receiver's timing, and mean powers."""
        if self.profile != "jakes":
            profile = PROFILES["flat" if self.profile == "awgn" else self.profile]
            return np.round(profile.delays(subcarriers * spacing_hz)), profile.powers
        # Delay is to frequency as Doppler is to time, so the profile has Jakes's U shape. Each
        # sample gets the power that lies within half a sample of it.
        reach = self.rate * subcarriers
        delays = np.arange(-round(reach), round(reach) + 1.0)
        borders = np.concatenate([[-1], (delays[1:] - 0.5) / reach, [1]])
        return delays, np.diff(np.arcsin(borders)) / np.pi

    def fastest_rate(self, subcarriers: int, spacing_hz: float) -> float:
        """The highest frequency in the response along the subcarriers, in cycles a subcarrier."""
        if self.profile == "jakes":
            return self.rate
        return float(self.paths(subcarriers, spacing_hz)[0].max()) / subcarriers

    def realise(
        self, rng: np.random.Generator, subcarriers: int, spacing_hz: float, samples: int
    ) -> Realisation:
        if own := self.own(rng, samples):
            return Realisation(own, lead=0)
        if self.profile == "awgn":
            return Realisation(Multipath.ideal(samples), lead=0)
        delays, powers = self.paths(subcarriers, spacing_hz)
        lead = -int(delays.min())
        doppler = self.doppler_hz / (subcarriers * spacing_hz)
        multipath = Multipath.rayleigh(
            rng, delays=delays + lead, powers=powers, doppler=doppler, samples=samples + lead
        )
        return Realisation(multipath, lead)
