"""The settings of the `per-carrier` system."""

from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fadeloop.arrays import Complex, Mask
from fadeloop.blocks.decision_loop import LoopArithmetic, LoopFormats
from fadeloop.channels.fading import autoregressive, dent, jakes
from fadeloop.channels.noise import impulsive
from fadeloop.errors import require
from fadeloop.section import Section
from fadeloop.systems.config import Scenario
from fadeloop.systems.hardware import LanedHardware
from fadeloop.systems.trackers import OwnSettings, require_a_kernel_for_new_names
from fadeloop.waveforms.qam import Modulation

_MOST_ELEMENTS = 1 << 20


class Waveform(Section):
    """OFDM after the FFT: no prefix is charged, and the subcarriers do not interfere."""

    subcarriers: int = Field(default=52, ge=1, le=2048)
    """All are used."""
    modulation: Modulation = "qpsk"
    """Gray-coded."""
    symbols: int = Field(default=256, ge=2, le=4096)
    """The length of a frame. Each frame meets a new channel, and the trackers start afresh."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        most = _MOST_ELEMENTS // self.subcarriers
        require(self.symbols <= most, "symbols", self.symbols, f"at most {most} at this width")
        return self


class Pilots(Section):
    """Known symbols, which fill every subcarrier. The rest are data, and are scored."""

    training_symbols: int = Field(default=128, ge=1)
    """At the start of the frame."""
    every_symbols: int | None = Field(default=None, ge=2, le=4096)
    """After the training, each run of so many symbols ends with pilots. Left out, none recur."""
    burst_symbols: int = Field(default=2, ge=1)
    """How many pilots end each run. An AR tracker needs several to recover from a phase slip."""

    @model_validator(mode="after")
    def _leaves_data(self) -> Self:
        every, burst = self.every_symbols, self.burst_symbols
        require(
            not every or burst < every, "burst_symbols", burst, f"below every_symbols ({every})"
        )
        return self

    def _unused(self) -> Iterator[tuple[str, str]]:
        if self.every_symbols is None:
            yield "burst_symbols", "without pilots.every_symbols"

    def is_data(self, symbols: int) -> Mask:
        since = np.arange(symbols) - self.training_symbols
        if self.every_symbols is None:
            return since >= 0
        return (since >= 0) & (since % self.every_symbols < self.every_symbols - self.burst_symbols)


class Channel(Section):
    """Unit-power Rayleigh fading with the Jakes spectrum, on each subcarrier its own, and noise."""

    doppler: float = Field(default=0.097, ge=0, le=0.5)
    """The maximum Doppler shift in cycles a symbol, f_d T."""
    fading: Literal["sinusoids", "dent", "ar"] = "sinusoids"
    """Sinusoids with Gaussian weights, Dent's Walsh-Hadamard oscillators, or a long AR model."""
    oscillators: int = Field(default=16, ge=4, le=256)
    """Of dent: a power of two."""
    ar_order: int = Field(default=100, ge=1, le=500)
    """Of ar, whose autocorrelation is right up to this lag."""
    ar_bias: float = Field(default=1e-8, ge=1e-10, le=1)
    """Of ar: the white floor that keeps its Yule-Walker equations solvable."""
    impulse_probability: float = Field(default=0.0, ge=0, le=1)
    """The share of resource elements that an impulse strikes. The SNR counts it as noise."""
    impulse_ratio_db: float = Field(default=20.0, ge=0, le=60)
    """How much stronger the noise is on those."""

    @model_validator(mode="after")
    def _has_codewords(self) -> Self:
        count = self.oscillators
        require(count.bit_count() == 1, "oscillators", count, "a power of two")
        return self

    @property
    def summary(self) -> str:
        """One sentence, for a caption."""
        chance = self.impulse_probability
        impulses = f", with impulses of probability {chance:g}" if chance else ""
        return f"Flat fading on each subcarrier at f_d T = {self.doppler:g}{impulses}."

    def _unused(self) -> Iterator[tuple[str, str]]:
        for name, fading in ("oscillators", "dent"), ("ar_order", "ar"), ("ar_bias", "ar"):
            if self.fading != fading:
                yield name, f"unless channel.fading is {fading}"
        if not self.impulse_probability:
            yield "impulse_ratio_db", "while channel.impulse_probability is 0"

    def realise(self, rng: np.random.Generator, subcarriers: int, symbols: int) -> Complex:
        """The gain of each resource element, (symbols, subcarriers)."""
        process = (rng, subcarriers, symbols, self.doppler)
        if self.fading == "dent":
            return dent(*process, oscillators=self.oscillators).T
        if self.fading == "ar":
            return autoregressive(*process, order=self.ar_order, bias=self.ar_bias).T
        return jakes(*process).T

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> Complex:
        chance, ratio_db = self.impulse_probability, self.impulse_ratio_db
        return impulsive(rng, shape, variance, probability=chance, ratio_db=ratio_db)


class Estimator(OwnSettings):
    """One tracker a subcarrier. Each symbol is detected with the prediction h(n|n-1)."""

    feedback: Literal["sent", "decisions"] = "sent"
    """The data symbols that a tracker learns from: those sent, as the thesis has it, or its own."""
    hold_model: bool = False
    """Stop learning the AR coefficients when the training ends."""
    noise_error_db: float = Field(default=0.0, ge=-30, le=30)
    """How far the noise variance that the trackers are given lies above the true one."""
    running_mean: bool = False
    """Average the driving variance over all steps, in place of forgetting."""
    instantaneous_weight: bool = False
    """Weight the dual filters' learning by each correction's own power, not its expected power."""


class CarrierScenario(Scenario):
    waveform: Waveform = Field(default_factory=Waveform)
    pilots: Pilots = Field(default_factory=Pilots)
    channel: Channel = Field(default_factory=Channel)
    estimator: Estimator = Field(default_factory=Estimator)
    fixed: LoopArithmetic = Field(default_factory=LoopArithmetic)
    hardware: LanedHardware = Field(default_factory=LanedHardware)

    @model_validator(mode="before")
    @classmethod
    def _new_names_need_a_kernel(cls, table: Any) -> Any:
        return require_a_kernel_for_new_names(table, LoopFormats.model_fields)

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        training, symbols = self.pilots.training_symbols, self.waveform.symbols
        need = f"below waveform.symbols ({symbols})"
        require(training < symbols, "pilots.training_symbols", training, need)
        return self

    @property
    def hardware_estimator(self) -> str:
        return self.hardware.estimator or ("custom" if self.estimator.kernel else "dual-kalman")

    def shortened(self, periods: int) -> dict[str, int]:
        return {"pilots.training_symbols": periods, "waveform.symbols": 3 * periods}
