"""The settings of the `uplink` system."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fadeloop.blocks.offset_filter import OffsetArithmetic
from fadeloop.channels.radios import Impairments
from fadeloop.errors import require
from fadeloop.section import Section
from fadeloop.systems.config import Scenario
from fadeloop.systems.hardware import LanedHardware
from fadeloop.systems.radios import Adc
from fadeloop.waveforms.qam import Modulation

_MOST_SAMPLES = 1 << 20


class Waveform(Section):
    """CP-OFDM. Of U users, user u sends on subcarriers u, u + U, and so on."""

    subcarriers: int = Field(default=512, ge=16, le=4096)
    """The FFT size N. All are in use."""
    users: int = Field(default=4, ge=1, le=16)
    """They share the subcarriers equally, and arrive with the same mean power."""
    prefix: int = Field(default=32, ge=1)
    """In samples."""
    spacing_hz: float = Field(default=15e3, ge=1, le=1e7)
    """From one subcarrier to the next. Only the channel's settings in hertz depend on it."""
    modulation: Modulation = "qpsk"
    """Gray-coded."""
    symbols: int = Field(default=8, ge=1)
    """The length of a block. Each symbol meets new channels and new offsets."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        size = self.subcarriers
        require(size % self.users == 0, "users", self.users, f"a divisor of {size} subcarriers")
        require(self.prefix <= size, "prefix", self.prefix, f"at most {size}")
        most = _MOST_SAMPLES // (self.users * max(size, self.users**2))
        require(self.symbols <= most, "symbols", self.symbols, f"at most {most} at this size")
        return self

    @property
    def sample_rate_hz(self) -> float:
        return self.subcarriers * self.spacing_hz


class Channel(Impairments):
    """For each user, Rayleigh taps and a carrier offset; then white Gaussian noise."""

    taps: int = Field(default=16, ge=1, le=256)
    """Of equal mean power, one sample apart."""
    offsets: Literal["uniform", "normal"] = "uniform"
    """How the offsets are distributed."""
    offset_spread: float = Field(default=0.2, ge=0, le=1)
    """In subcarrier spacings: the limit of uniform offsets, or the deviation of normal ones."""

    @property
    def summary(self) -> str:
        """One sentence, for a caption."""
        spread = "uniform within" if self.offsets == "uniform" else "normal with a deviation of"
        taps = f"{self.taps} Rayleigh tap{'s' * (self.taps > 1)}"
        offsets = f"carrier offsets {spread} {self.offset_spread:g} spacings"
        return self._sentence(f"{taps} a user, and {offsets}")


class Estimator(Section):
    """Detection and offset estimation take turns."""

    start: Literal["zero", "coarse"] = "zero"
    """The paper starts from zero. A blind coarse estimate locks to larger offsets."""
    iterations: int = Field(default=5, ge=0, le=50)
    """Passes of the offset filter over a symbol. A detection comes before and after each."""
    gamma: float = Field(default=1e3, ge=1e-3, le=1e9)
    """The H-infinity attenuation level. With the other defaults it must be about 8 or more."""
    weight: float = Field(default=1.0, ge=1e-9, le=1e6)
    """V, which the H-infinity filter has where the EKF has the noise variance."""
    initial_var: float = Field(default=1.0, ge=1e-9, le=100)
    """P at the start, in squared spacings."""
    carry_variance: bool = True
    """Begin each pass with the last one's P, as the paper does, and not with `initial_var`."""
    noise_error_db: float = Field(default=0.0, ge=-30, le=30)
    """How far the noise variance that the blind receivers are given lies above the true one."""


class UplinkHardware(LanedHardware):
    """What the generated HDL is built for."""

    iterations: int | None = Field(default=None, ge=1, le=50)
    """The passes that the multipliers are chosen for. Left out, estimator.iterations."""


class UplinkScenario(Scenario):
    waveform: Waveform = Field(default_factory=Waveform)
    channel: Channel = Field(default_factory=Channel)
    estimator: Estimator = Field(default_factory=Estimator)
    adc: Adc = Field(default_factory=Adc)
    fixed: OffsetArithmetic = Field(default_factory=OffsetArithmetic)
    hardware: UplinkHardware = Field(default_factory=UplinkHardware)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.channel.require_within(self.waveform.sample_rate_hz)
        taps, prefix = self.channel.taps, self.waveform.prefix
        require(taps <= prefix, "channel.taps", taps, f"at most waveform.prefix ({prefix})")
        return self

    @property
    def hardware_estimator(self) -> str:
        return self.hardware.estimator or "cfo-hinf"

    def shortened(self, periods: int) -> dict[str, int]:
        return {
            "hardware.iterations": self.hardware_iterations,
            "estimator.iterations": min(self.estimator.iterations, max(periods // 3, 1)),
        }

    @property
    def hardware_iterations(self) -> int:
        return self.hardware.iterations or self.estimator.iterations or 1
