"""The settings of the `pilot-grid` system."""

import math
from collections.abc import Iterator
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fadeloop.blocks.settings import Fixed, Words
from fadeloop.channels.config import Channel, Noise, with_file_read
from fadeloop.errors import require
from fadeloop.fec.packets import PacketFormat
from fadeloop.section import Section
from fadeloop.systems import radios
from fadeloop.systems.config import EstimatorName, Scenario
from fadeloop.systems.grid.coding import Coding
from fadeloop.systems.grid.estimators import GridEstimator
from fadeloop.systems.grid.places import require_known
from fadeloop.systems.radio import Radio
from fadeloop.systems.stages.config import Stages
from fadeloop.systems.trackers import require_a_kernel_for_new_names
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.filterbank import FilterBank
from fadeloop.waveforms.frame import Frame
from fadeloop.waveforms.golay import GolayPreamble
from fadeloop.waveforms.layout import Layout
from fadeloop.waveforms.ofdm import Ofdm, OfdmFrame
from fadeloop.waveforms.qam import ORDERS, Modulation, Qam

_MOST_CELLS, _MOST_SYMBOLS = 1 << 22, 8192


class Waveform(Section):
    """FBMC/OQAM with the PHYDYAS prototype, or OFDM with a cyclic prefix."""

    kind: Literal["fbmc", "ofdm"] = "fbmc"
    """The waveform."""
    subcarriers: int = 256
    """The FFT size M: a power of two from 16 to 2048."""
    used_subcarriers: int | None = Field(default=None, ge=4, multiple_of=2)
    """Split evenly around an empty DC. Left out, 200 of every 256."""
    spacing_hz: float = Field(default=15e3, ge=1, le=1e7)
    """From one subcarrier to the next."""
    overlap: int = Field(default=4, ge=2, le=4)
    """FBMC: the prototype's length in symbols, K."""
    prefix_samples: int | None = Field(default=None, ge=0)
    """OFDM: the cyclic prefix. Left out, 18 for every 256 subcarriers."""
    modulation: Modulation = "qpsk"
    """Gray-coded."""
    symbols: int = Field(default=192, ge=2, le=_MOST_SYMBOLS)
    """The length of a frame, rounded up to two or more whole pilot periods. Each frame meets a new
    channel, and the trackers start afresh."""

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
        most = self.subcarriers
        require(self.prefix <= most, "prefix_samples", self.prefix, f"at most {most}")
        most = self.most_symbols
        require(self.symbols <= most, "symbols", self.symbols, f"at most {most} at this FFT size")
        return self

    @property
    def most_symbols(self) -> int:
        return min(_MOST_CELLS // (2 * self.subcarriers), _MOST_SYMBOLS)

    @property
    def used(self) -> int:
        return self.used_subcarriers or self.subcarriers * 100 // 256 * 2

    @property
    def prefix(self) -> int:
        return self.subcarriers * 18 // 256 if self.prefix_samples is None else self.prefix_samples

    @property
    def sample_rate_hz(self) -> float:
        return self.subcarriers * self.spacing_hz


class Pilots(Section):
    """A rectangular lattice. Each pilot has the energy of a data QAM symbol."""

    every_subcarriers: int = Field(default=4, ge=2)
    """The spacing in frequency."""
    every_symbols: int = Field(default=2, ge=1, le=16)
    """The spacing in time. An FBMC symbol is two half-symbols."""
    cancel_interference: bool = True
    """FBMC: follow each pilot with the auxiliary symbol that cancels its intrinsic interference."""


class Adc(radios.Adc):
    """The converter. Every back end gets its output, float included."""

    bits: int = Field(default=12, ge=4, le=16)
    """For each of I and Q."""


class Receiver(Section):
    """How the receiver gets from raw samples to frames."""

    synchronise: bool = True
    """Find frames by their preamble; remove DC, carrier offset and level; estimate the noise.
    Without it there is no preamble, and the receiver is told timing, level and noise variance."""
    preamble_repeat: int | None = Field(default=None, ge=32, le=1024)
    """The samples in each of the preamble's eight repeats: a power of two. Left out, half a symbol
    but at least 64. The carrier may be off by 0.2 of a turn in one repeat."""
    threshold: float = Field(default=9.0, ge=3, le=100)
    """The least peak of a preamble's correlation, over that of noise as a root mean square."""
    correct_iq: bool = True
    """Estimate the radio's IQ imbalance from each frame's own samples, and take it out."""

    @field_validator("preamble_repeat")
    @classmethod
    def _power_of_two(cls, count: int | None) -> int | None:
        if count and count & count - 1:
            raise ValueError("it must be a power of two")
        return count


class Hardware(Section):
    """What the generated HDL is built for."""

    clocks_per_sample: float = Field(default=3.25, ge=2.5, le=1000)
    """Each block gets as few multipliers as keep this pace, and one that cannot is named.
    3.25 is 30.72 MS/s at 100 MHz."""
    estimator: EstimatorName | None = None
    """The one in the core, unless --estimator names another. Left out, `subspace-kalman`, or
    `custom` where there is an estimator.kernel."""
    bert: bool = False
    """Build the core as a BER tester for `fadeloop bert`, with the channel inside it."""
    bert_delay_steps: Literal[1, 2, 4, 8] = 2
    """The tester rounds the paths' delays to so many steps a sample. 1 is the smallest build."""


class GridScenario(Scenario):
    waveform: Waveform = Field(default_factory=Waveform)
    pilots: Pilots = Field(default_factory=Pilots)
    coding: Coding = Field(default_factory=Coding)
    channel: Channel = Field(default_factory=Channel)
    noise: Noise = Field(default_factory=Noise)
    estimator: GridEstimator = Field(default_factory=GridEstimator)
    adc: Adc = Field(default_factory=Adc)
    receiver: Receiver = Field(default_factory=Receiver)
    stages: Stages = Field(default_factory=Stages)
    fixed: Fixed = Field(default_factory=Fixed, validate_default=True)
    hardware: Hardware = Field(default_factory=Hardware)
    radio: Radio = Field(default_factory=Radio)

    @field_validator("channel", mode="before")
    @classmethod
    def _read_for_this_link(cls, table: Any, info: ValidationInfo) -> Any:
        waveform = info.data.get("waveform") or Waveform()
        return with_file_read(table, waveform.sample_rate_hz, waveform.used * waveform.spacing_hz)

    @field_validator("fixed", mode="before")
    @classmethod
    def _with_the_stages_words(cls, table: Any, info: ValidationInfo) -> Any:
        return info.data.get("stages", Stages()).with_words_read(table)

    @field_validator("fixed")
    @classmethod
    def _with_the_codes_words(cls, fixed: Fixed, info: ValidationInfo) -> Fixed:
        coding: Coding = info.data.get("coding", Coding())
        return coding.with_its_defaults(fixed)

    @model_validator(mode="before")
    @classmethod
    def _new_names_need_a_kernel(cls, table: Any) -> Any:
        def is_a_stages(name: str) -> bool:
            return Stages.may_own(table.get("stages"), name)

        return require_a_kernel_for_new_names(table, Words.model_fields, is_a_stages)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        waveform, pilots = self.waveform, self.pilots
        require_known(self.stages)
        require(
            pilots.every_subcarriers <= waveform.used and len(self.layout.pilot_carriers) >= 2,
            "pilots.every_subcarriers",
            pilots.every_subcarriers,
            f"small enough for two pilots among {waveform.used} used subcarriers",
        )
        require(
            pilots.every_symbols >= 2 or waveform.kind == "ofdm",
            "pilots.every_symbols",
            pilots.every_symbols,
            "at least 2 in FBMC, where each pilot has an auxiliary symbol beside it",
        )
        self.channel.require_within(waveform.sample_rate_hz)
        require(
            self.channel.doppler_hz <= waveform.spacing_hz / 2,
            "channel.doppler_hz",
            self.channel.doppler_hz,
            f"at most half of waveform.spacing_hz ({waveform.spacing_hz:g})",
        )
        require(
            max(self.channel.paths.delays(waveform.sample_rate_hz)) <= waveform.subcarriers,
            "the channel's longest delay, in ns,",
            max(self.channel.paths.delays_ns),
            "within a symbol; shorten the profile or lower waveform.spacing_hz",
        )
        if self.coding.rate != "none":
            self.coding.packets(self.frame)
        return self

    def _unused(self) -> Iterator[tuple[str, str]]:
        if self.waveform.kind == "fbmc":
            yield "waveform.prefix_samples", "in FBMC, which has no prefix"
        else:
            yield "waveform.overlap", "in OFDM, which has no prototype filter"
            yield "pilots.cancel_interference", "in OFDM, which has no intrinsic interference"
        if not self.receiver.synchronise:
            for name in "preamble_repeat", "threshold", "correct_iq":
                yield f"receiver.{name}", "while receiver.synchronise is false"
        if self.coding.rate == "none":
            for name in sorted(Coding.model_fields.keys() - {"rate"}):
                yield f"coding.{name}", "while coding.rate is none"

    @property
    def hardware_estimator(self) -> str:
        return self.hardware.estimator or ("custom" if self.estimator.kernel else "subspace-kalman")

    def shortened(self, periods: int) -> dict[str, int]:
        most = self.waveform.most_symbols // self.pilots.every_symbols
        require(periods <= most, "--periods", periods, f"at most {most} in this scenario")
        return {"waveform.symbols": periods * self.pilots.every_symbols}

    @property
    def layout(self) -> Layout:
        rows_a_symbol = 2 if self.waveform.kind == "fbmc" else 1
        periods = max(-(-self.waveform.symbols // self.pilots.every_symbols), 2)
        return Layout(
            used=self.waveform.used,
            pilot_spacing=self.pilots.every_subcarriers,
            period=rows_a_symbol * self.pilots.every_symbols,
            periods=self.coding.whole_packets(periods),
            reserved_rows=rows_a_symbol,
        )

    @property
    def frame(self) -> Frame:
        waveform, qam = self.waveform, Qam(ORDERS[self.waveform.modulation])
        if waveform.kind == "ofdm":
            modem = Ofdm(subcarriers=waveform.subcarriers, prefix=waveform.prefix)
            return OfdmFrame(modem=modem, layout=self.layout, qam=qam)
        return FbmcFrame(
            bank=FilterBank(subcarriers=waveform.subcarriers, overlap=waveform.overlap),
            layout=self.layout,
            qam=qam,
            cancel_interference=self.pilots.cancel_interference,
        )

    @property
    def packets(self) -> PacketFormat | None:
        return self.coding.packets(self.frame)

    @property
    def information_bits(self) -> int:
        """Of a frame."""
        if packets := self.packets:
            return self.layout.periods // packets.periods * 8 * packets.payload_bytes
        return self.frame.bits

    @property
    def preamble(self) -> GolayPreamble:
        waveform = self.waveform
        return GolayPreamble(
            length=self.receiver.preamble_repeat or max(waveform.subcarriers // 2, 64),
            # A narrower preamble would be too unlike the sequence that the receiver looks for.
            band=max((waveform.used + 1) / waveform.subcarriers, 0.5),
            power=self.frame.power,
        )
