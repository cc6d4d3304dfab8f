"""The settings of the `basis-expansion` system."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fadeloop.channels.profiles import PROFILES, FixedProfileName, Profile
from fadeloop.channels.radios import Impairments
from fadeloop.errors import require
from fadeloop.estimators.delays import Paths
from fadeloop.fixed.kernels.factored import FactoredArithmetic, FactoredFormats
from fadeloop.fixed.settings import Word
from fadeloop.section import Section
from fadeloop.systems.config import Scenario
from fadeloop.systems.hardware import Hardware
from fadeloop.systems.radios import Adc
from fadeloop.waveforms.qam import Modulation

MOST_PATHS = 16
_MOST_ELEMENTS = 1 << 17

_Delay = Annotated[float, Field(ge=0, le=1e12)]
_Power = Annotated[float, Field(ge=-60, le=60)]


class Waveform(Section):
    """CP-OFDM."""

    subcarriers: int = Field(default=128, ge=16, le=512)
    """The FFT size N. All are in use. Detection takes time as its cube."""
    prefix: int = Field(default=16, ge=0)
    """In samples."""
    spacing_hz: float = Field(default=15625.0, ge=1, le=1e7)
    """From one subcarrier to the next. It turns the profile's delays into samples."""
    modulation: Modulation = "qpsk"
    """Gray-coded."""
    symbols: int = Field(default=66, ge=1, le=1024)
    """The length of a frame. Each frame meets a new channel, and the filter starts afresh."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        count = self.subcarriers
        require(self.prefix <= count, "prefix", self.prefix, f"at most subcarriers ({count})")
        most = _MOST_ELEMENTS // count
        require(self.symbols <= most, "symbols", self.symbols, f"at most {most} at this FFT size")
        return self

    @property
    def sample_rate_hz(self) -> float:
        return self.subcarriers * self.spacing_hz


class Pilots(Section):
    """A comb in every symbol, of pseudo-random QPSK with the energy of a data symbol."""

    every_subcarriers: int = Field(default=4, ge=2)
    """The spacing L_f, which must divide the FFT size."""
    leading_symbols: int = Field(default=2, ge=0)
    """Whole known symbols at the start of a frame. The paper has none."""


class Channel(Impairments):
    """Paths whose Jakes gains change from sample to sample, and white Gaussian noise."""

    profile: FixedProfileName = "tu6"
    """The power delay profile."""
    delays_ns: tuple[_Delay, ...] = Field(default=(), max_length=MOST_PATHS)
    """With powers_db, a profile of your own in place of the named one."""
    powers_db: tuple[_Power, ...] = Field(default=(), max_length=MOST_PATHS)
    """One for each of delays_ns. They are scaled to unit power in all."""
    doppler: float = Field(default=0.3, ge=0, le=1)
    """The maximum Doppler shift in cycles a symbol, prefix included: f_d T."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        count = len(self.delays_ns)
        need = f"as long as delays_ns ({count})"
        require(len(self.powers_db) == count, "powers_db", list(self.powers_db), need)
        return self

    @property
    def summary(self) -> str:
        """One sentence, for a caption."""
        name = f"Paths up to {max(self.delays_ns):g} ns" if self.delays_ns else self.profile.upper()
        return self._sentence(f"{name} at f_d T = {self.doppler:g}")

    def _unused(self) -> Iterator[tuple[str, str]]:
        if self.delays_ns:
            yield "profile", "beside channel.delays_ns"
        yield from super()._unused()


class Estimator(Section):
    """`bem-kalman`. The paper's receiver is order = 1 and pilot_rows = false."""

    terms: int = Field(default=3, ge=1, le=6)
    """The coefficients N_c of a gain's polynomial."""
    order: int = Field(default=2, ge=1, le=4)
    """The order of their vector AR model."""
    bias: float = Field(default=1e-9, ge=1e-10, le=1)
    """Added to each coefficient's variance in the Yule-Walker fit, for a path of unit power."""
    iterations: int = Field(default=10, ge=1, le=30)
    """Of detection and estimation. They stop early once the decisions repeat."""
    pilot_rows: bool = True
    """Detect from the pilot subcarriers too, into which the data leak. `perfect` does likewise."""
    mode: Literal["decision-directed", "data-aided"] = "decision-directed"
    """Data-aided, the filter is given each symbol after detecting it, which no receiver is."""


class Knowledge(Section):
    """What `bem-kalman` believes about the channel, and how wrong that is."""

    paths: Literal["told", "esprit"] = "told"
    """With esprit it finds their number by MDL, then their delays and powers, from the pilots."""
    sounding_symbols: int = Field(default=1000, ge=2, le=10_000)
    """How many symbols of earlier frames ESPRIT averages over."""
    extra_paths: int = Field(default=0, ge=-MOST_PATHS, le=4)
    """Invent so many, as weak as the weakest, within the prefix. Below 0, miss the weakest."""
    delay_error_samples: float = Field(default=0.0, ge=0, le=10)
    """The standard deviation of an error in each delay, drawn afresh for each frame."""
    doppler_error: float = Field(default=0.0, ge=-1, le=10)
    """As a part of the true value: -0.1 is 10 % too low."""
    power_error: float = Field(default=0.0, ge=-0.99, le=10)
    """Likewise, for the power of every path."""

    def _unused(self) -> Iterator[tuple[str, str]]:
        if self.paths != "esprit":
            yield "sounding_symbols", "unless knowledge.paths is esprit"


class BemFormats(FactoredFormats):
    """Two's complement, with the sign among the integer_bits. With exponent_bits, `bits` is the
    mantissa and small values keep their precision. Each state is scaled to unit variance.
    """

    input: Word = Word(bits=25, integer_bits=9)
    """What the host gives."""


class BemArithmetic(FactoredArithmetic):
    """The arithmetic of the fixed and rtl back ends."""

    words: BemFormats = Field(default_factory=BemFormats)


class BemHardware(Hardware):
    """What the generated HDL is built for."""

    clocks_per_sample: float | None = Field(default=None, ge=1, le=1e6)
    """The filter gets as few multipliers as keep this pace with two iterations a symbol."""
    paths: int | None = Field(default=None, ge=1, le=MOST_PATHS)
    """The most that the filter follows; it leaves out the weakest. Left out, as many as the
    profile and knowledge.extra_paths make."""


class BemScenario(Scenario):
    waveform: Waveform = Field(default_factory=Waveform)
    pilots: Pilots = Field(default_factory=Pilots)
    channel: Channel = Field(default_factory=Channel)
    estimator: Estimator = Field(default_factory=Estimator)
    knowledge: Knowledge = Field(default_factory=Knowledge)
    adc: Adc = Field(default_factory=Adc)
    fixed: BemArithmetic = Field(default_factory=BemArithmetic)
    hardware: BemHardware = Field(default_factory=BemHardware)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.channel.require_within(self.waveform.sample_rate_hz)
        waveform, pilots, longest = self.waveform, self.pilots, self.paths.delays.max()
        require(
            waveform.subcarriers % pilots.every_subcarriers == 0 and self.pilot_count >= 2,
            "pilots.every_subcarriers",
            pilots.every_subcarriers,
            f"a divisor of waveform.subcarriers ({waveform.subcarriers}) that leaves two pilots",
        )
        require(
            pilots.leading_symbols < waveform.symbols,
            "pilots.leading_symbols",
            pilots.leading_symbols,
            f"fewer than waveform.symbols ({waveform.symbols})",
        )
        require(
            round(longest, 6) <= waveform.prefix,
            "waveform.prefix",
            waveform.prefix,
            f"at least the channel's longest delay, {longest:g} samples at this spacing",
        )
        require(
            len(self.paths.delays) + self.knowledge.extra_paths >= 1,
            "knowledge.extra_paths",
            self.knowledge.extra_paths,
            f"such that one of the channel's {len(self.paths.delays)} paths is left",
        )
        if self.knowledge.paths == "esprit":
            require(
                longest < self.earliest_delay + self.pilot_count,
                "pilots.every_subcarriers",
                pilots.every_subcarriers,
                f"small enough for ESPRIT to see a delay of {longest:g} samples",
            )
            require(
                self.knowledge.sounding_symbols >= self.pilot_count,
                "knowledge.sounding_symbols",
                self.knowledge.sounding_symbols,
                f"at least the number of pilots ({self.pilot_count})",
            )
        return self

    @property
    def paths(self) -> Paths:
        """The true ones."""
        channel = self.channel
        own = Profile(channel.delays_ns, channel.powers_db) if channel.delays_ns else None
        profile = own or PROFILES[channel.profile]
        return Paths(profile.delays(self.waveform.sample_rate_hz), profile.powers)

    @property
    def pilot_count(self) -> int:
        return self.waveform.subcarriers // self.pilots.every_subcarriers

    @property
    def earliest_delay(self) -> float:
        """ESPRIT sees as many samples of delay as there are pilots: these, around the prefix."""
        return -max(1.0, (self.pilot_count - self.waveform.prefix) / 2)

    @property
    def hardware_estimator(self) -> str:
        return self.hardware.estimator or "bem-kalman"

    def shortened(self, periods: int) -> dict[str, int]:
        return {
            "pilots.leading_symbols": 1,
            "waveform.symbols": max(periods // 3, 2),
            "estimator.iterations": min(self.estimator.iterations, 2),
        }

    @property
    def hardware_paths(self) -> int:
        return self.hardware.paths or max(len(self.paths.powers) + self.knowledge.extra_paths, 1)

    @property
    def hardware_states(self) -> int:
        """A path's oldest coefficients must outlast the first of its new ones."""
        terms = self.estimator.terms
        return self.hardware_paths * self.estimator.order * terms + terms - 1
