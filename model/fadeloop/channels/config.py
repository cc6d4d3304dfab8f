"""The `[channel]` and `[noise]` tables of a scenario, for systems that work on samples."""

import math
from collections.abc import Iterator
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fadeloop.arrays import Complex
from fadeloop.channels.fading import RAY_DOPPLER
from fadeloop.channels.measured.matrices import TapsAlong
from fadeloop.channels.measured.measurement import MOST_PATHS
from fadeloop.channels.measured.playback import LEAST_POWER, Playback, playback
from fadeloop.channels.measured.reading import read_paths
from fadeloop.channels.multipath import Multipath
from fadeloop.channels.noise import coloured, complex_gaussian, impulsive
from fadeloop.channels.profiles import PROFILES, TDL_PROFILES, FixedProfileName, Profile
from fadeloop.channels.radios import ResponseChannel
from fadeloop.channels.theory import awgn_ber, rayleigh_ber
from fadeloop.errors import InputError, require
from fadeloop.section import Section
from fadeloop.waveforms.qam import Qam

ProfileName = Literal["awgn", FixedProfileName, *TDL_PROFILES]

_Delay = Annotated[float, Field(ge=0)]
_MOST_STEP_CHANGE = 0.2  # at which a line between two snapshots dips by 0.2 dB
_LEAST_STEP_S = 1e-9


class Channel(ResponseChannel):
    """Fading multipath, and the offsets and impairments of two radios, applied to the samples."""

    profile: ProfileName = "eva"
    """The power delay profile; awgn has no fading at all."""
    delay_spread_ns: float = Field(default=100.0, ge=0, le=1e9)
    """The RMS delay spread of tdl-a to tdl-e. The other profiles have their own."""
    delays_ns: tuple[_Delay, ...] = Field(default=(), max_length=MOST_PATHS)
    """With powers_db or responses, paths of your own, which take the place of the profile."""
    powers_db: tuple[float, ...] = ()
    """One for each delay, of a path that fades. Only their ratios matter."""
    responses: tuple[tuple[float, ...], ...] = ()
    """Impulse responses, each a real and an imaginary part for each delay. Every frame meets one
    of them, which does not fade. Only their ratios matter."""
    times_s: tuple[float, ...] = ()
    """One for each response, which makes them snapshots of a channel that changes. Every frame then
    meets a stretch of that record."""
    file: str | None = None
    """Fills in those four, from this file's folder: a .mat or .npy matrix of taps, or a table. Its
    header is delay_ns,power_db or delay_ns,real,imag or frequency_hz,real,imag, and it may add
    time_s."""
    tap_rate_hz: float | None = Field(default=None, gt=0)
    """Of a matrix in that file. Left out, the file's own, such as Fs, or else the link's."""
    taps_along: TapsAlong | None = None
    """columns if each column of that matrix is a response, or rows. Left out, it is inferred."""
    doppler_hz: float = Field(default=250.0, ge=0)
    """The maximum Doppler shift of the Jakes spectrum."""
    rician_k_db: float | None = Field(default=None, ge=-40, le=60)
    """A steady ray on the first path, so much above all that fades. Left out, Rayleigh fading,
    but for tdl-d and tdl-e, which have a ray of their own."""

    @model_validator(mode="before")
    @classmethod
    def _read_the_file(cls, table: Any) -> Any:
        return with_file_read(table)

    @model_validator(mode="after")
    def _paired(self) -> Self:
        count = len(self.delays_ns)
        need = f"as long as channel.delays_ns ({count})"
        if self.times_s:
            times, responses = len(self.times_s), len(self.responses)
            one_each = f"that of channel.responses ({responses}), and 2 or more"
            require(times == responses >= 2, "times_s's length", times, one_each)
            step = float(np.diff(self.times_s).min())
            require(step >= _LEAST_STEP_S, "times_s's least step", step, "a rise of 1 ns or more")
        if not self.responses:
            require(len(self.powers_db) == count, "powers_db", list(self.powers_db), need)
            return self
        require(not self.powers_db, "powers_db", list(self.powers_db), "empty beside responses")
        lengths = {len(response) for response in self.responses}
        if wrong := lengths - {2 * count}:
            raise InputError(
                f"responses has a list of length {min(wrong)}; each must be twice {need}"
            )
        if not np.any(self.responses):
            raise InputError("responses has only zeros; at least one gain must be above zero")
        require(
            self.rician_k_db is None, "rician_k_db", self.rician_k_db, "left out, as none fades"
        )
        return self

    @property
    def fades(self) -> bool:
        return not self.responses and (bool(self.delays_ns) or self.profile != "awgn")

    @property
    def effective_doppler_hz(self) -> float:
        """The setting if paths fade, that of a record that changes, and otherwise 0."""
        return self._playback.doppler_hz if self.responses else self.doppler_hz * self.fades

    @property
    def paths(self) -> Profile:
        if self.responses:
            powers = np.mean(np.abs(self._playback.gains) ** 2, axis=0) + LEAST_POWER
            return Profile(self.delays_ns, tuple(10 * np.log10(powers)))
        if self.delays_ns:
            return Profile(self.delays_ns, self.powers_db)
        if self.profile in TDL_PROFILES:
            return TDL_PROFILES[self.profile].stretched(self.delay_spread_ns)
        return PROFILES[self.profile if self.fades else "flat"]

    @property
    def k_factor(self) -> float:
        """The steady ray's power over all that fades."""
        return self.paths.k_factor if self.rician_k_db is None else 10 ** (self.rician_k_db / 10)

    @property
    def summary(self) -> str:
        """One sentence, for a caption."""
        name = self.profile.upper() if self.profile != "flat" else "Flat fading"
        if self.times_s:
            name = (
                f"A record of {len(self.responses)} impulse responses over "
                f"{np.ptp(self.times_s):.4g} s, with delays up to {max(self.delays_ns):.4g} ns and "
                f"about {self.effective_doppler_hz:.3g} Hz of Doppler"
            )
        elif self.responses:
            name = f"{len(self.responses)} given impulse response{'s' * (len(self.responses) > 1)}"
            name += f" with delays up to {max(self.delays_ns):.4g} ns"
        elif self.delays_ns:
            name = f"Paths up to {max(self.delays_ns):g} ns"
        elif self.profile in TDL_PROFILES:
            name += f" with {self.delay_spread_ns:g} ns of delay spread"
        parts = [f"{name} at {self.doppler_hz:g} Hz Doppler" if self.fades else name]
        if self.fades and self.rician_k_db is not None:
            parts.append(f"Rician K of {self.rician_k_db:g} dB")
        return self._sentence(*parts)

    def remarks(self, frame_s: float) -> Iterator[str]:
        """How given responses were understood, and what a record of them is too poor for."""
        if self.function:
            yield (
                f"{self.function.name} is the channel. Estimators that are told the Doppler or the "
                "power delay profile get them from channel.doppler_hz and channel.profile."
            )
        elif self.responses:
            yield f"The channel: {self.summary}"
        if self.times_s and np.ptp(self.times_s) < frame_s:
            yield (
                f"Warning: the channel's record is shorter than a frame, {frame_s:.3g} s, so every "
                "frame meets all of it, played back and forth."
            )
        if self.responses and self._playback.step_change > _MOST_STEP_CHANGE:
            yield (
                "Warning: the channel's snapshots differ too much for straight lines between them. "
                "If each has a phase of its own, leave the times out."
            )

    def realise(self, rng: np.random.Generator, sample_rate_hz: float, samples: int) -> Multipath:
        """Draw from `rng` a `Multipath` that lasts so many `samples` at `sample_rate_hz`."""
        require(0 < sample_rate_hz < math.inf, "sample_rate_hz", sample_rate_hz, "positive")
        require(isinstance(samples, Integral) and samples > 0, "samples", samples, "a count")
        if self.responses:
            return self._playback.realise(rng, sample_rate_hz, samples)
        paths, doppler = self.paths, self.doppler_hz / sample_rate_hz
        delays = paths.delays(sample_rate_hz)
        if not self.fades:
            return Multipath.ideal(samples)
        multipath = Multipath.rayleigh(
            rng, delays=delays, powers=paths.fading_powers, doppler=doppler, samples=samples
        )
        if not self.k_factor:
            return multipath
        return multipath.with_line_of_sight(self.k_factor, RAY_DOPPLER * doppler, rng.random())

    def theory(self, qam: Qam, snr_db: float) -> float | None:
        if self.responses or self.function:
            return None
        if not self.fades:
            return awgn_ber(qam, snr_db)
        is_rayleigh = self.rician_k_db is None and not self.paths.k_factor
        return rayleigh_ber(qam, snr_db) if is_rayleigh else None

    def _unused(self) -> Iterator[tuple[str, str]]:
        if self.delays_ns:
            yield "profile", "beside channel.file or channel.delays_ns"
        if self.delays_ns or self.profile not in TDL_PROFILES:
            yield "delay_spread_ns", "unless the paths are those of a profile from tdl-a to tdl-e"
        if not self.fades:
            channel = "given responses" if self.responses else "the awgn profile"
            yield "doppler_hz", f"on {channel}, where no path fades"
            yield "rician_k_db", f"on {channel}, where no path fades"
        for name in "tap_rate_hz", "taps_along":  # reading a file has cleared them
            if getattr(self, name):
                yield name, "without a channel.file"
        yield from super()._unused()

    @property
    def _playback(self) -> Playback:
        return playback(self.delays_ns, self.responses, self.times_s)


def with_file_read(table: Any, link_rate_hz: float | None = None, link_band_hz: float = 0) -> Any:
    """The file's values stand in for its name, so that results and workers need no file."""
    if not isinstance(table, dict) or table.get("file") is None:
        return table
    name = table["file"]
    require(isinstance(name, str | Path) and "\0" not in str(name), "file", name, "a path")
    rate_hz = table.get("tap_rate_hz")
    along: Any = table.get("taps_along") and str(table["taps_along"]).strip().lower()
    is_rate = type(rate_hz) in (int, float) and 0 < (rate_hz or 0) < math.inf
    require(rate_hz is None or is_rate, "tap_rate_hz", rate_hz, "a number above 0")
    require(along in (None, "columns", "rows"), "taps_along", along, "columns or rows")
    try:
        paths = read_paths(
            Path(name),
            tap_rate_hz=rate_hz,
            taps_along=along,
            link_rate_hz=link_rate_hz,
            link_band_hz=link_band_hz,
        )
    except InputError as error:
        raise InputError(f"file {error}") from None
    return table | paths | dict.fromkeys(("file", "tap_rate_hz", "taps_along"))


class Noise(Section):
    """White and Gaussian by default. The SNR counts its mean power, whatever its kind."""

    impulse_probability: float = Field(default=0.0, ge=0, le=1)
    """The chance that a sample is an impulse."""
    impulse_db: float = Field(default=30.0, ge=0, le=80)
    """An impulse's power over that of the other samples."""
    correlation: float = Field(default=0.0, ge=-0.99, le=0.99)
    """Between neighbouring samples. Above zero, the noise gathers at the centre of the band."""

    @property
    def is_plain(self) -> bool:
        return not (self.impulse_probability or self.correlation)

    def _unused(self) -> Iterator[tuple[str, str]]:
        if not self.impulse_probability:
            yield "impulse_db", "while noise.impulse_probability is 0"

    def draw(self, rng: np.random.Generator, samples: int, variance: float) -> Complex:
        if self.impulse_probability:
            chance, ratio_db = self.impulse_probability, self.impulse_db
            noise = impulsive(rng, (samples,), variance, probability=chance, ratio_db=ratio_db)
        else:
            noise = complex_gaussian(rng, (samples,), variance)
        return coloured(noise, self.correlation) if self.correlation else noise
