"""The settings of the `pilot-comb` system."""

from collections.abc import Iterator
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from fadeloop.channels.radios import ResponseChannel
from fadeloop.errors import require
from fadeloop.estimators.interpolation import Interpolation
from fadeloop.section import Section
from fadeloop.systems.comb.channel import FASTEST_RATE, Channel
from fadeloop.systems.comb.formats import CombArithmetic, CombFormats
from fadeloop.systems.config import Scenario
from fadeloop.systems.hardware import Hardware
from fadeloop.systems.radios import Adc
from fadeloop.systems.trackers import Estimator, require_a_kernel_for_new_names
from fadeloop.waveforms.layout import Layout
from fadeloop.waveforms.preambles import PreambleName, half_symbols_before
from fadeloop.waveforms.qam import Modulation


class Waveform(Section):
    """FBMC/OQAM on every subcarrier but DC and the one opposite."""

    model: Literal["idealised", "real"] = "idealised"
    """idealised is the thesis's (2.31), with no intrinsic interference; real runs the banks."""
    subcarriers: int = Field(default=2048, ge=16, le=2048, multiple_of=4)
    """The FFT size M."""
    spacing_hz: float = Field(default=15e3, ge=1, le=1e7)
    """From one subcarrier to the next."""
    overlap: int = Field(default=4, ge=2, le=4)
    """The PHYDYAS prototype's length in symbols, K."""
    modulation: Modulation = "qpsk"
    """Gray-coded."""
    symbols: int = Field(default=48, ge=1, le=256)
    """The symbols scored in a frame. Each frame meets a new channel."""

    @property
    def sample_rate_hz(self) -> float:
        return self.subcarriers * self.spacing_hz


class Pilots(Section):
    """Each pilot, and each subcarrier of a preamble, has the energy of a data QAM symbol."""

    pattern: Literal["comb", "block", "rectangular"] = "comb"
    """Some subcarriers of all symbols, all subcarriers of some symbols, or some of some."""
    every_subcarriers: int = Field(default=2, ge=2, le=64)
    """The spacing L in frequency, of the comb and rectangular patterns."""
    every_symbols: int = Field(default=4, ge=2, le=16)
    """The spacing in time, of the block and rectangular patterns."""
    cancel_interference: bool = True
    """Auxiliary symbols, on the real waveform. A comb that has them skips every second symbol."""
    preamble: PreambleName = "iam-c"
    """What the block pattern sends on the real waveform."""
    guard: int = Field(default=0, ge=0, le=4)
    """Empty half-symbols either side of that preamble, to keep the data's interference off it."""


class CombEstimator(Estimator):
    """A tracker runs along each symbol's pilots, and takes the settings that it has a use for."""

    smooth: bool = False
    """Read the AR trackers one pilot late, h(k|k+1), which the thesis does not."""
    step: float = Field(default=0.5, gt=0, lt=2)
    """The LMS step."""
    interpolation: Interpolation = "low-pass"
    """From the pilots to the subcarriers between them."""


class CombHardware(Hardware):
    """What the generated HDL is built for."""

    clocks_per_sample: float = Field(default=16.0, ge=3, le=1000)
    """On average over a frame. The tracker gets as few lanes and multipliers as keep to it."""
    lanes: int | None = Field(default=None, ge=1, le=257)
    """The symbols that are tracked side by side. Their data waits, so fewer need less block RAM."""
    symbols: int | None = Field(default=None, ge=1, le=256)
    """The frame length that the lanes are chosen for. Left out, waveform.symbols."""


class CombScenario(Scenario):
    waveform: Waveform = Field(default_factory=Waveform)
    pilots: Pilots = Field(default_factory=Pilots)
    channel: Channel = Field(default_factory=Channel)
    estimator: CombEstimator = Field(default_factory=CombEstimator)
    adc: Adc = Field(default_factory=Adc)
    fixed: CombArithmetic = Field(default_factory=CombArithmetic)
    hardware: CombHardware = Field(default_factory=CombHardware)

    @model_validator(mode="before")
    @classmethod
    def _new_names_need_a_kernel(cls, table: Any) -> Any:
        return require_a_kernel_for_new_names(table, CombFormats.model_fields)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.channel.require_within(self.waveform.sample_rate_hz)
        waveform, pilots, channel, layout = self.waveform, self.pilots, self.channel, self.layout
        require(
            2 * waveform.symbols % layout.period == 0,
            "waveform.symbols",
            waveform.symbols,
            f"a multiple of the pilots' spacing in time ({layout.period // 2})",
        )
        require(
            layout.reserved_rows < layout.period or layout.pilot_spacing > 1,
            "pilots.every_symbols",
            pilots.every_symbols,
            f"at least {layout.reserved_rows // 2 + 1}, to leave room for data between preambles",
        )
        require(
            channel.doppler_hz <= waveform.spacing_hz / 10,
            "channel.doppler_hz",
            channel.doppler_hz,
            f"at most a tenth of waveform.spacing_hz ({waveform.spacing_hz:g})",
        )
        require(
            self.rate <= FASTEST_RATE,
            "channel.profile",
            channel.profile,
            "no longer than an eighth of a symbol; lower waveform.spacing_hz",
        )
        require(
            len(layout.pilot_carriers) >= 2 and self.rate * layout.pilot_spacing < 0.5,
            "pilots.every_subcarriers",
            pilots.every_subcarriers,
            f"small enough for two pilots among {layout.used} subcarriers, and for more than two "
            f"a cycle of a channel that turns {self.rate:.3g} cycles a subcarrier",
        )
        return self

    @model_validator(mode="after")
    def _impairs_only_samples(self) -> Self:
        if self.waveform.model == "real":
            return self
        harmless = {"channel.function", *self.unused_settings()}
        for table, kind in ("channel", ResponseChannel), ("adc", Adc):
            for name, field in kind.model_fields.items():
                is_set = getattr(getattr(self, table), name) != field.default
                if is_set and f"{table}.{name}" not in harmless:
                    raise ValueError(
                        f"{table}.{name} acts on samples, and the idealised model has none; "
                        "set waveform.model to real"
                    )
        return self

    def _unused(self) -> Iterator[tuple[str, str]]:
        if self.pilots.pattern == "comb":
            yield "pilots.every_symbols", "on the comb pattern"
        if self.pilots.pattern == "block":
            yield "pilots.every_subcarriers", "on the block pattern"
        if not self.has_preamble:
            for name in "preamble", "guard":
                yield f"pilots.{name}", "but on the block pattern with waveform.model = real"
        if self.waveform.model != "real" or self.has_preamble:
            yield "pilots.cancel_interference", "on the idealised model, or beside a preamble"

    @property
    def hardware_estimator(self) -> str:
        return self.hardware.estimator or ("custom" if self.estimator.kernel else "dual-kalman")

    def shortened(self, periods: int) -> dict[str, int]:
        return {
            "waveform.symbols": min((periods - 1) * self.layout.period // 2, self.waveform.symbols),
            "hardware.symbols": self.hardware.symbols or self.waveform.symbols,
        }

    @property
    def rate(self) -> float:
        """How fast the channel turns at most, in cycles a subcarrier."""
        return self.channel.fastest_rate(self.waveform.subcarriers, self.waveform.spacing_hz)

    @property
    def has_preamble(self) -> bool:
        return self.waveform.model == "real" and self.pilots.pattern == "block"

    @property
    def has_pop(self) -> bool:
        return self.has_preamble and self.pilots.preamble == "pop"

    @property
    def has_auxiliary(self) -> bool:
        real = self.waveform.model == "real"
        return real and self.pilots.cancel_interference and not self.has_preamble

    @property
    def layout(self) -> Layout:
        """One period more than is scored, so that all scored data lies between two pilots."""
        pilots = self.pilots
        # With a pilot in every symbol, the auxiliary symbols before and after each one work against
        # each other, and their power grows without bound with the frame's length.
        densest = 2 if self.has_auxiliary else 1
        every_symbols = densest if pilots.pattern == "comb" else pilots.every_symbols
        extra_rows = half_symbols_before(pilots.preamble) + 2 * pilots.guard
        return Layout(
            used=self.waveform.subcarriers - 2,
            pilot_spacing=1 if pilots.pattern == "block" else pilots.every_subcarriers,
            period=2 * every_symbols,
            periods=self.waveform.symbols // every_symbols + 1,
            reserved_rows=2 + (extra_rows if self.has_preamble else 0),
        )
