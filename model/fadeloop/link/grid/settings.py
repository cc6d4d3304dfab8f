"""The settings of the `pilot-grid` system."""

import math
from typing import Self

from pydantic import Field, field_validator, model_validator

from fadeloop.errors import require
from fadeloop.fixed.settings import Fixed
from fadeloop.link.channel import Channel
from fadeloop.link.system import Link, Scenario
from fadeloop.link.trackers import Estimator
from fadeloop.section import Section
from fadeloop.waveforms.layout import Layout
from fadeloop.waveforms.qam import Modulation

_MOST_CELLS = 1 << 22


class Waveform(Section):
    """FBMC/OQAM with the PHYDYAS prototype."""

    subcarriers: int = 256
    """The FFT size M: a power of two from 16 to 2048."""
    used_subcarriers: int | None = Field(default=None, ge=4, multiple_of=2)
    """Split evenly around an empty DC. Left out, 200 of every 256."""
    spacing_hz: float = Field(default=15e3, ge=1, le=1e7)
    """From one subcarrier to the next."""
    overlap: int = Field(default=4, ge=2, le=4)
    """The prototype's length in symbols, K."""
    modulation: Modulation = "qpsk"
    """Gray-coded."""
    symbols: int = Field(default=256, ge=4, le=8192)
    """The length of a frame. Each frame meets a new channel, and the trackers start afresh."""

    @field_validator("subcarriers")
    @classmethod
    def _power_of_two(cls, count: int) -> int:
        nearest = 1 << round(math.log2(min(max(count, 16), 2048)))
        if count != nearest:
            raise ValueError(
                f"the hardware FFT needs a power of two from 16 to 2048 (try {nearest})"
            )
        return count

    @model_validator(mode="after")
    def _fits(self) -> Self:
        most = self.subcarriers - 2
        require(self.used <= most, "used_subcarriers", self.used, f"at most {most}")
        most = _MOST_CELLS // (2 * self.subcarriers)
        require(self.symbols <= most, "symbols", self.symbols, f"at most {most} at this FFT size")
        return self

    @property
    def used(self) -> int:
        return self.used_subcarriers or self.subcarriers * 100 // 256 * 2

    @property
    def sample_rate_hz(self) -> float:
        return self.subcarriers * self.spacing_hz


class Pilots(Section):
    """A rectangular lattice. Each pilot has the energy of a data QAM symbol."""

    every_subcarriers: int = Field(default=4, ge=2)
    """The spacing in frequency."""
    every_symbols: int = Field(default=2, ge=2, le=16)
    """The spacing in time. A symbol is two half-symbols."""
    cancel_interference: bool = True
    """Follow each pilot with the auxiliary symbol that cancels its intrinsic interference."""


class Adc(Section):
    """The converter. Every back end gets its output, float included."""

    bits: int = Field(default=12, ge=4, le=16)
    """For each of I and Q."""
    backoff_db: float = Field(default=18.0, ge=0, le=60)
    """How far the signal's mean power lies below that of a full-scale tone."""


class Hardware(Section):
    """What the generated HDL is built for."""

    clocks_per_sample: float = Field(default=3.25, ge=2.5, le=1000)
    """The tracker gets as few multipliers as keep this pace. 3.25 is 30.72 MS/s at 100 MHz."""


class GridScenario(Scenario):
    waveform: Waveform = Field(default_factory=Waveform)
    pilots: Pilots = Field(default_factory=Pilots)
    channel: Channel = Field(default_factory=Channel)
    estimator: Estimator = Field(default_factory=Estimator)
    adc: Adc = Field(default_factory=Adc)
    fixed: Fixed = Field(default_factory=Fixed)
    hardware: Hardware = Field(default_factory=Hardware)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        waveform, pilots = self.waveform, self.pilots
        require(
            waveform.symbols % pilots.every_symbols == 0 and self.layout.periods >= 2,
            "waveform.symbols",
            waveform.symbols,
            f"two or more times pilots.every_symbols ({pilots.every_symbols})",
        )
        require(
            pilots.every_subcarriers <= waveform.used and len(self.layout.pilot_carriers) >= 2,
            "pilots.every_subcarriers",
            pilots.every_subcarriers,
            f"small enough for two pilots among {waveform.used} used subcarriers",
        )
        require(
            self.channel.doppler_hz <= waveform.spacing_hz / 2,
            "channel.doppler_hz",
            self.channel.doppler_hz,
            f"at most half of waveform.spacing_hz ({waveform.spacing_hz:g})",
        )
        require(
            max(self.channel.paths.delays(waveform.sample_rate_hz)) <= waveform.subcarriers,
            "channel.profile",
            self.channel.profile,
            "no longer than a symbol; lower waveform.spacing_hz",
        )
        return self

    @property
    def layout(self) -> Layout:
        return Layout(
            used=self.waveform.used,
            pilot_spacing=self.pilots.every_subcarriers,
            period=2 * self.pilots.every_symbols,
            periods=self.waveform.symbols // self.pilots.every_symbols,
            reserved_rows=2,
        )

    def link(self) -> Link:
        from fadeloop.link.grid.link import GridLink  # which is built from these settings

        return GridLink(self)
