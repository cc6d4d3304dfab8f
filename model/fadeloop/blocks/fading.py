"""Rayleigh and Rician fading, as sums of sinusoids. `fadeloop.channels.jakes` is the same model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.blocks.block import Block, require_count, require_fixed_point
from fadeloop.blocks.ports import Port, Register, Streams
from fadeloop.blocks.uniform import seed_registers, uniform_words
from fadeloop.channels.fading import RAY_DOPPLER
from fadeloop.errors import require
from fadeloop.fixed.format import Format, Saturations

SALT = 0xD1B54A32D192ED03
MOST_TAPS, MOST_OSCILLATORS = 32, 64
# A random word holds a sinusoid's phase, and above it the rank of its amplitude.
PHASE_BITS, RANK_BITS = 10, 6
# Fraction bits. Time is in turns of the greatest Doppler shift, and wraps at 2^SHIFT_POINT turns,
# where every sinusoid has made whole turns too.
SHIFT_POINT, TIME_POINT, DOPPLER_POINT = 10, 14, 28
AMPLITUDE_POINT, SCALE_POINT, COSINE_POINT = 10, 16, 14
SUM_POINT = SCALE_POINT + COSINE_POINT

_DOPPLER_BITS, _SPAN_BITS = 24, 24


class Sinusoids(NamedTuple):
    """An entry for each, in the order of the taps, and in a tap the real part's first."""

    part: Integers
    shift: Integers
    """Its frequency over the Doppler shift."""
    scale: Integers
    """Its RMS amplitude."""
    steady: Integers
    """It is a part of the ray, so neither its amplitude nor its phase is random."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fading(Block):
    """For each sample in, the gain of each tap: `gain_0`, `gain_1` and so on.

    A gain's real and imaginary parts are each a sum of sinusoids with random phases and Rayleigh
    amplitudes. So it is Gaussian, with the Jakes spectrum. One draw of these has a mean power of
    its own, so statistics need many draws. The register `doppler` changes the shift at run time.
    """

    input: Format
    """The format of the samples, which are only counted."""
    output: Format
    """The format of the gains."""
    doppler: float
    """The maximum Doppler shift, in cycles a sample."""
    span: int
    """Samples from one independent draw to the next. It is rounded up to a multiple of `hold`."""
    powers: Sequence[float] = (1.0,)
    """The mean power of each tap's fading, at most 1."""
    ray_power: float = 0.0
    """The power of a steady ray on the first tap, at 0.7 of the Doppler shift."""
    oscillators: int = 8
    """The sinusoids in each part. The autocorrelation is J0 for half as many Doppler cycles."""
    clocks_per_sample: float = 4
    """The clocks that the hardware has for each sample. With more, the gains change more often."""
    seed: int = 1
    """The seed of its random numbers."""

    continuous = True

    def __post_init__(self) -> None:
        require_fixed_point(input=self.input, output=self.output)
        powers = np.asarray(self.powers)
        fits = powers.ndim == 1 and powers.dtype.kind in "iuf" and 1 <= powers.size <= MOST_TAPS
        need = f"a list of 1 to {MOST_TAPS} numbers, each from 0 to 1"
        require(fits and ((powers >= 0) & (powers <= 1)).all(), "powers", self.powers, need)
        for name, least, most in (
            ("doppler", 0, ((1 << _DOPPLER_BITS) - 1) / 2**DOPPLER_POINT),
            ("ray_power", 0, 1),
            ("clocks_per_sample", 1, math.inf),
        ):
            value = getattr(self, name)
            within = isinstance(value, int | float | np.number) and least <= value <= most
            require(within, name, value, f"a number from {least} to {most:.3g}")
        for name in "span", "oscillators":
            require_count(name, getattr(self, name))
        fits = self.oscillators <= MOST_OSCILLATORS
        require(fits, "oscillators", self.oscillators, f"at most {MOST_OSCILLATORS}")
        most = ((1 << _SPAN_BITS) - 1) * self.hold
        require(self.span <= most, "span", self.span, f"at most {most:,}")
        seed_registers(self.seed)

    @property
    def hold(self) -> int:
        """Samples for which the gains stay the same, since the sinusoids take a clock each."""
        samples = math.ceil(len(self.sinusoids.part) / self.clocks_per_sample)
        return 1 << (samples - 1).bit_length()

    @cached_property
    def sinusoids(self) -> Sinusoids:
        count, rows = self.oscillators, []
        shifts = np.cos(np.pi * (np.arange(count) + 0.5) / (2 * count))
        for part, power in enumerate(np.repeat(self.powers, 2)):
            rows += [(part, shift, math.sqrt(power / count), 0) for shift in shifts]
            if part < 2 and self.ray_power:
                rows.append((part, RAY_DOPPLER, math.sqrt(self.ray_power), 1))
        scales = 1, 1 << SHIFT_POINT, 1 << SCALE_POINT, 1
        return Sinusoids(*np.rint(np.array(rows) * scales).astype(np.int64).T)

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": Port.complex(self.input, "Samples, whose values do not matter.")}

    @cached_property
    def outputs(self) -> dict[str, Port]:
        port = Port.complex(self.output, "A tap's gain for each sample.")
        return {f"gain_{tap}": port for tap in range(len(self.powers))}

    @cached_property
    def registers(self) -> dict[str, Register]:
        doppler, span = round(self.doppler * 2**DOPPLER_POINT), -(-self.span // self.hold)
        once = "Change it only in reset."
        return {
            "doppler": Register(
                _DOPPLER_BITS, doppler, f"In cycles a sample. {once}", DOPPLER_POINT
            ),
            "fading_span": Register(
                _SPAN_BITS, span, f"Changes of the gains from one draw to the next. {once}"
            ),
        } | seed_registers(self.seed)

    @property
    def frame_beats(self) -> int:
        return max(super().frame_beats, 4 * self.hold)

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        count, sinusoids = len(streams["i"]), self.sinusoids
        updates = np.arange(-(-count // self.hold))
        ranks, phases = self._draws(updates)
        time = updates * self.hold * self.registers["doppler"].value
        time = (time >> (DOPPLER_POINT - TIME_POINT)) % (1 << (SHIFT_POINT + TIME_POINT))
        phases += np.outer(time, sinusoids.shift) >> (SHIFT_POINT + TIME_POINT - PHASE_BITS)
        amplitudes = np.where(sinusoids.steady, 1 << AMPLITUDE_POINT, AMPLITUDES[ranks])
        weights = (amplitudes * sinusoids.scale) >> AMPLITUDE_POINT
        sums = self._summed(weights * COSINES[phases % len(COSINES)])
        gains = self.output.quantize(sums, SUM_POINT, saturations)
        return {
            name: np.repeat(gains[:, 2 * tap : 2 * tap + 2], self.hold, axis=0)[:count]
            for tap, name in enumerate(self.outputs)
        }

    def reference(self, samples: ArrayLike) -> Any:
        """The same draws, with exact sinusoids that move on at every sample."""
        sinusoids, places = self.sinusoids, np.arange(np.size(samples))
        ranks, phases = self._draws(places // self.hold)
        time = (places - (self.hold - 1) / 2) * self.registers["doppler"].number
        turns = np.outer(time, sinusoids.shift / 2**SHIFT_POINT) + phases / 2**PHASE_BITS
        weights = np.where(sinusoids.steady, 1, _rayleigh()[ranks]) * sinusoids.scale
        gains: Complex = self._summed(weights * np.cos(2 * np.pi * turns)).view(complex)
        made = dict(zip(self.outputs, gains.T / 2**SCALE_POINT, strict=True))
        return made if len(made) > 1 else made.popitem()[1]

    def _draws(self, updates: Integers) -> tuple[Integers, Integers]:
        """The ranks and the phases of the sinusoids at these updates."""
        sinusoids = self.sinusoids
        draws = updates // (self.registers["fading_span"].value or 1 << _SPAN_BITS)
        count = (draws.max(initial=0) + 1) * len(sinusoids.part)
        words = uniform_words(self, SALT, count, PHASE_BITS + RANK_BITS).astype(np.int64)
        ranks, phases = np.divmod(words.reshape(-1, len(sinusoids.part)), 1 << PHASE_BITS)
        phases = np.where(sinusoids.steady, sinusoids.part * QUARTER_TURN_BACK, phases)
        return ranks[draws], phases[draws]

    def _summed(self, terms: Any) -> Any:
        firsts = np.flatnonzero(np.diff(self.sinusoids.part, prepend=-1))
        return np.ascontiguousarray(np.add.reduceat(terms, firsts, axis=1))


def _rayleigh() -> Real:
    """The RMS of each of so many equally likely parts of a Rayleigh distribution of unit power."""
    above = np.linspace(1, 0, (1 << RANK_BITS) + 1)
    power_above = above - xlogy(above, above)
    return np.sqrt(-np.diff(power_above) * (1 << RANK_BITS))


QUARTER_TURN_BACK = 3 << (PHASE_BITS - 2)
AMPLITUDES = np.rint(_rayleigh() * 2**AMPLITUDE_POINT).astype(np.int64)
# A phase is rounded down, so each entry is for the middle of its step.
COSINES = np.rint(
    np.cos(2 * np.pi * (np.arange(1 << PHASE_BITS) + 0.5) / 2**PHASE_BITS) * 2**COSINE_POINT
).astype(np.int64)
