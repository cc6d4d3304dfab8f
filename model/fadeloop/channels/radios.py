"""The settings of a `[channel]` table that describe the two radios and an interferer."""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from fadeloop.arrays import Complex
from fadeloop.channels.impairments import interferer, iq_imbalance, phase_noise, rapp
from fadeloop.channels.offsets import Offsets
from fadeloop.channels.own import OwnChannel, called
from fadeloop.errors import require
from fadeloop.own import Own
from fadeloop.section import Section

_TERMS = {
    "carrier_offset_hz": "{:g} Hz of carrier offset",
    "clock_offset_ppm": "{:g} ppm of clock error",
    "phase_noise_deg": "{:g} degrees of phase noise",
    "iq_gain_db": "{:g} dB of IQ gain error",
    "iq_phase_deg": "{:g} degrees of IQ phase error",
}


class Impairments(Section):
    """Every system that works on samples has these in its `[channel]` table."""

    carrier_offset_hz: float = 0.0
    """The transmitter's carrier, less the receiver's."""
    phase_noise_deg: float = Field(default=0.0, ge=0, le=180)
    """The RMS phase noise of both radios' oscillators together."""
    phase_noise_bandwidth_hz: float = Field(default=100e3, gt=0)
    """Its spectrum is flat up to here, as within a PLL, and then falls by 20 dB a decade."""
    iq_gain_db: float = Field(default=0.0, ge=-6, le=6)
    """The gain of the receiver's Q over that of its I."""
    iq_phase_deg: float = Field(default=0.0, ge=-45, le=45)
    """How far they are from quadrature."""
    amplifier_backoff_db: float | None = Field(default=None, ge=-10, le=60)
    """How far the signal's mean power lies below the saturation of a Rapp power amplifier, at its
    input. Left out, the amplifier is linear."""
    amplifier_smoothness: float = Field(default=2.0, ge=0.5, le=100)
    """Rapp's p. The higher it is, the more the amplifier is like a hard limiter."""
    interferer_db: float | None = Field(default=None, ge=-80, le=60)
    """An interferer's power over the signal's mean power. Left out, there is none."""
    interferer_hz: float = 0.0
    """Its centre, from the receiver's carrier."""
    interferer_bandwidth_hz: float = Field(default=0.0, ge=0)
    """It is Gaussian noise in a band so wide, or at 0 a tone."""
    transmit_impairment: Own | None = None
    """Your own function(samples, rng), as file.py:name. It acts before the amplifier."""
    impairment: Own | None = None
    """Likewise, at the receiver. It acts after the noise and all of the above, before the ADC."""

    def distort(self, rng: np.random.Generator, samples: Complex, power: float = 1.0) -> Complex:
        """What leaves the transmitter, for a signal of that mean power."""
        if self.transmit_impairment:
            samples = called(self.transmit_impairment, samples, _apart(rng))
        if self.amplifier_backoff_db is None:
            return samples
        return rapp(samples, power, self.amplifier_backoff_db, self.amplifier_smoothness)

    def impair(
        self, rng: np.random.Generator, sample_rate_hz: float, samples: Complex, power: float = 1.0
    ) -> Complex:
        """What reaches the ADC, for a signal of that mean power at the antenna."""
        if self.interferer_db is not None:
            band = np.array([self.interferer_hz, self.interferer_bandwidth_hz]) / sample_rate_hz
            level = math.sqrt(power * 10 ** (self.interferer_db / 10))
            samples = samples + level * interferer(_apart(rng), len(samples), *band)
        if self.phase_noise_deg:
            rms, bandwidth = math.radians(self.phase_noise_deg), self.phase_noise_bandwidth_hz
            phases = phase_noise(rng, len(samples), rms, bandwidth / sample_rate_hz)
            samples = samples * np.exp(1j * phases)
        if self.iq_gain_db or self.iq_phase_deg:
            samples = iq_imbalance(samples, self.iq_gain_db, math.radians(self.iq_phase_deg))
        return called(self.impairment, samples, _apart(rng)) if self.impairment else samples

    def require_within(self, sample_rate_hz: float) -> None:
        """A frequency beyond the band would fold back into it."""
        half, need = sample_rate_hz / 2, f"within half of the sample rate ({sample_rate_hz:g})"
        offset, centre = self.carrier_offset_hz, self.interferer_hz
        require(abs(offset) <= half, "channel.carrier_offset_hz", offset, need)
        require(abs(centre) <= half, "channel.interferer_hz", centre, need)
        width, most = self.interferer_bandwidth_hz, 2 * (half - abs(centre))
        need = f"at most {most:g}, to keep the interferer {need}"
        require(width <= most, "channel.interferer_bandwidth_hz", width, need)

    def _sentence(self, *paths: str) -> str:
        """Those words on the paths, and then some on each impairment."""
        parts = [
            text.format(value) for key, text in _TERMS.items() if (value := getattr(self, key, 0))
        ]
        if self.amplifier_backoff_db is not None:
            parts.append(f"an amplifier at {self.amplifier_backoff_db:g} dB of back-off")
        if self.interferer_db is not None:
            width = self.interferer_bandwidth_hz
            kind = f"{width / 1e3:g} kHz of noise" if width else "a tone"
            parts.append(
                f"{kind} of {self.interferer_db:+g} dB at {self.interferer_hz / 1e3:g} kHz"
            )
        own = filter(None, (self.transmit_impairment, self.impairment))
        return ", ".join([*paths, *parts, *(f"the impairment {each.name}" for each in own)]) + "."

    def _unused(self) -> Iterator[tuple[str, str]]:
        if not self.phase_noise_deg:
            yield "phase_noise_bandwidth_hz", "while channel.phase_noise_deg is 0"
        if self.amplifier_backoff_db is None:
            yield "amplifier_smoothness", "without channel.amplifier_backoff_db"
        if self.interferer_db is None:
            for name in "interferer_hz", "interferer_bandwidth_hz":
                yield name, "without channel.interferer_db"


class ResponseChannel(Impairments):
    """With two more settings, for the systems whose true channel may be any frequency response."""

    clock_offset_ppm: float = Field(default=0.0, ge=-1000, le=1000)
    """How much faster the transmitter's sample clock runs."""
    function: Own | None = None
    """Your own linear channel of unit power: a function(samples, rng), as file.py:name. It takes
    the place of the paths, whose settings then only say what estimators are told."""

    def offsets(self, sample_rate_hz: float) -> Offsets:
        return Offsets(
            carrier=self.carrier_offset_hz / sample_rate_hz, clock=self.clock_offset_ppm * 1e-6
        )

    def own(self, rng: np.random.Generator, samples: int) -> OwnChannel | None:
        """One realisation of the user's channel, if there is one."""
        return OwnChannel(self.function, _apart(rng), samples) if self.function else None

    def _sentence(self, *paths: str) -> str:
        return super()._sentence(
            *([f"The channel {self.function.name}"] if self.function else paths)
        )


def _apart(rng: np.random.Generator) -> np.random.Generator:
    """Drawing from it leaves the bits, the fading and the noise as they would have been."""
    return rng.spawn(1)[0]
