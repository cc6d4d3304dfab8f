"""The settings of the `prefix-training` system."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fadeloop.blocks.tap_filter import TapArithmetic
from fadeloop.channels.radios import ResponseChannel
from fadeloop.errors import require
from fadeloop.section import Section
from fadeloop.systems.config import Scenario
from fadeloop.systems.hardware import Hardware
from fadeloop.systems.radios import Adc
from fadeloop.waveforms.qam import Modulation

_MOST_ELEMENTS = 1 << 20


class Waveform(Section):
    """CP-OFDM."""

    subcarriers: int = Field(default=64, ge=8, le=4096)
    """The FFT size N. All are in use."""
    prefix: int = Field(default=16, ge=2)
    """In samples. They are all that the trackers observe."""
    spacing_hz: float = Field(default=15e3, ge=1, le=1e7)
    """From one subcarrier to the next. Only the channel's settings in hertz depend on it."""
    modulation: Modulation = "qpsk"
    """Gray-coded."""
    symbols: int = Field(default=200, ge=2, le=4096)
    """The length of a frame. Each frame meets a new channel, and the trackers start afresh."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        size = self.subcarriers
        require(self.prefix <= size, "prefix", self.prefix, f"at most {size}")
        most = _MOST_ELEMENTS // size
        require(self.symbols <= most, "symbols", self.symbols, f"at most {most} at this FFT size")
        return self

    @property
    def sample_rate_hz(self) -> float:
        return self.subcarriers * self.spacing_hz


class Pilots(Section):
    """Whole symbols that the receiver knows. They carry no data."""

    leading_symbols: int = Field(default=1, ge=1)
    """At the start of a frame."""
    every_symbols: int = Field(default=10, ge=0, le=4096)
    """The spacing of those that recur; 0 for none, as in the paper."""

    @model_validator(mode="after")
    def _leaves_data(self) -> Self:
        require(self.every_symbols != 1, "every_symbols", 1, "0, or 2 or more")
        return self


class Channel(ResponseChannel):
    """Rayleigh taps that hold still for a symbol, and white Gaussian noise."""

    taps: int = Field(default=4, ge=1, le=64)
    """Of equal mean power, one sample apart."""
    doppler: float = Field(default=0.01, ge=0, le=0.5)
    """The maximum Doppler shift of the Jakes spectrum, in cycles a symbol: f_d T."""

    @property
    def summary(self) -> str:
        """One sentence, for a caption."""
        taps = f"{self.taps} Rayleigh tap{'s' * (self.taps > 1)}"
        return self._sentence(f"{taps} at f_d T = {self.doppler:g}")


class Estimator(Section):
    """Each tracker takes the settings that it has a use for."""

    mode: Literal["decision-directed", "training"] = "decision-directed"
    """Rebuild each prefix from real decisions, or be given every prefix, which no receiver is."""
    redetect: bool = True
    """Detect a symbol again once its prefix has updated the taps. If not, the prediction stands."""
    order: int = Field(default=2, ge=1, le=8)
    """The AR order."""
    bias: float = Field(default=1e-5, ge=1e-9, le=1)
    """The white floor in cp-kalman's Yule-Walker fit. A faster channel wants a higher one."""
    kalman_variances: Literal["told", "estimated"] = "told"
    """Of cp-kalman's driving and measurement noise. cp-dual-kalman always estimates both."""
    parameter_forgetting: float = Field(default=0.99, ge=0.5, le=1)
    """Of the AR coefficients' covariance. The paper has none, which is 1."""
    driving_forgetting: float = Field(default=0.9, ge=0.5, le=1)
    """Of the two variance estimates. At 1 they are the paper's running means."""
    initial_pole: float = Field(default=0.9, ge=0, le=1)
    """The AR model starts with two poles here. The paper starts at 0."""
    initial_parameter_var: float = Field(default=0.02, ge=1e-9, le=100)
    """How unsure the starting coefficients are, and the most that forgetting may return to."""
    initial_driving_var: float = Field(default=0.01, ge=1e-9, le=100)
    """Of all taps together, whose power is one."""
    initial_noise_var: float = Field(default=0.01, ge=1e-9, le=100)
    """The guess that the first prefix is weighed by."""


class PrefixScenario(Scenario):
    waveform: Waveform = Field(default_factory=Waveform)
    pilots: Pilots = Field(default_factory=Pilots)
    channel: Channel = Field(default_factory=Channel)
    estimator: Estimator = Field(default_factory=Estimator)
    adc: Adc = Field(default_factory=Adc)
    fixed: TapArithmetic = Field(default_factory=TapArithmetic)
    hardware: Hardware = Field(default_factory=Hardware)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.channel.require_within(self.waveform.sample_rate_hz)
        taps, prefix = self.channel.taps, self.waveform.prefix
        require(taps <= prefix, "channel.taps", taps, f"at most waveform.prefix ({prefix})")
        require(
            not all(self.is_known),
            "pilots.leading_symbols",
            self.pilots.leading_symbols,
            f"few enough to leave data in waveform.symbols ({self.waveform.symbols})",
        )
        return self

    @property
    def is_known(self) -> list[bool]:
        """For each symbol of a frame."""
        leading, every = self.pilots.leading_symbols, self.pilots.every_symbols
        return [n < leading or (every > 0 and n % every == 0) for n in range(self.waveform.symbols)]

    @property
    def hardware_estimator(self) -> str:
        return self.hardware.estimator or "cp-dual-kalman"

    @property
    def detects_in_fpga(self) -> bool:
        """The whole receiver is one unrolled program, which larger sizes would make too long."""
        size, taps = self.waveform.subcarriers, self.channel.taps
        is_small = size <= 256 and self.waveform.prefix <= 64 and taps <= 8
        return is_small and size.bit_count() == 1 and taps * self.estimator.order <= 16

    def shortened(self, periods: int) -> dict[str, int]:
        return {"waveform.symbols": self.pilots.leading_symbols + periods}
