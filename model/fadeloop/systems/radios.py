"""The two radios around the channel of a paper's system. By default they change no sample."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from fadeloop.arrays import Complex, Real
from fadeloop.channels.offsets import Offsets
from fadeloop.channels.radios import Impairments, ResponseChannel
from fadeloop.fixed.format import Format, Saturations
from fadeloop.section import Section


class Adc(Section):
    """The converter. Every back end gets its output, float included."""

    bits: int | None = Field(default=None, ge=4, le=16)
    """For each of I and Q. Left out, it neither rounds nor clips."""
    backoff_db: float = Field(default=18.0, ge=0, le=60)
    """How far the signal's mean power lies below that of a full-scale tone."""
    dc_offset: float = Field(default=0.0, ge=-0.5, le=0.5)
    """On both I and Q, as a part of full scale."""

    def _unused(self) -> Iterator[tuple[str, str]]:
        if self.bits is None and not self.dc_offset:
            yield "backoff_db", "without adc.bits or adc.dc_offset"


@dataclass(frozen=True, kw_only=True)
class Radios:
    """Arrays of any shape are one stream, read row by row."""

    channel: Impairments
    adc: Adc
    sample_rate_hz: float
    power: float = 1.0
    """The signal's mean, with a channel of unit power."""

    def send(self, rng: np.random.Generator, samples: Complex) -> Complex:
        return self.channel.distort(rng, samples.ravel(), self.power).reshape(samples.shape)

    def shift(self, samples: Complex) -> Complex:
        """By the offsets of the carrier and the clock, which agree at sample 0."""
        return self._offsets.apply_to_a_full_band(samples.ravel()).reshape(samples.shape)

    def shifted(self, response: Complex, times: Real, frequencies: Real) -> Complex:
        """A (times, frequencies) response, as it is after that. No receiver here undoes it."""
        offsets = self._offsets
        if offsets.carrier or offsets.clock:
            return response * offsets.rotation(times)[:, None] * offsets.drift(times, frequencies)
        return response

    def receive(self, rng: np.random.Generator, samples: Complex, clipped: Saturations) -> Complex:
        """From the antenna to the ADC's output, at the scale that it came with."""
        adc = self.adc
        stream = self.channel.impair(rng, self.sample_rate_hz, samples.ravel(), self.power)
        gain = 10 ** (-adc.backoff_db / 20) / self.power**0.5
        if adc.dc_offset:
            stream = stream + adc.dc_offset * (1 + 1j) / gain
        if adc.bits:
            word = Format("adc", adc.bits, integer_bits=1)
            stream = word.complex(word.nearest(stream * gain, clipped)) / gain
        return stream.reshape(samples.shape)

    @property
    def _offsets(self) -> Offsets:
        if isinstance(self.channel, ResponseChannel):
            return self.channel.offsets(self.sample_rate_hz)
        return Offsets(carrier=self.channel.carrier_offset_hz / self.sample_rate_hz)
