"""White Gaussian noise, by inverting its distribution with a table of straight lines."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.blocks.block import ComplexBlock
from fadeloop.blocks.ports import Register
from fadeloop.blocks.uniform import seed_registers, uniform_words
from fadeloop.compiling import compiled
from fadeloop.errors import require
from fadeloop.fixed.format import Format, Saturations, bit_length

SALT = 0x9E3779B97F4A7C15
# The parts of a uniform word, from its lowest bit up. Its top bit is the sign.
PLACE_BITS, SEGMENT_BITS, OCTAVES = 12, 3, 48
UNIT = Format("gaussian", 18, 4)
"""Of a value with a variance of 1."""
LEVEL_BITS = 24

_FEWEST_STEPS = 4  # of the output, in a standard deviation. Rounding then adds 0.02 dB.


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianNoise(ComplexBlock):
    """Adds complex white Gaussian noise, which reaches 7.8 standard deviations on each axis.

    The leading zeros of a uniform word choose an octave of the tail's probability, so the table is
    as fine at 7 sigma as at 1. The register `noise_level` is the standard deviation of one axis.
    """

    variance: float
    """The variance of the complex noise. It is 0, or else must suit the output's format."""
    seed: int = 1
    """The seed of its random numbers."""

    continuous = True
    takes = "Samples."
    gives = "The same, each with its noise."

    def __post_init__(self) -> None:
        super().__post_init__()
        need = "a Format of at most 24 bits, with as many fraction bits as the input or more"
        fits = self.output.bits <= 24 and self.output.fraction_bits >= self.input.fraction_bits
        require(fits, "output", self.output, need)
        least, most = self.variances
        fits = isinstance(self.variance, int | float) and (
            self.variance == 0 or least <= self.variance <= most
        )
        need = f"0, or from {least:.3g} to {most:.3g} with this output"
        require(fits, "variance", self.variance, need)
        seed_registers(self.seed)

    @property
    def variances(self) -> tuple[float, float]:
        """Less would drown in the output's rounding, and with more 8 sigma would not fit it."""
        least = _FEWEST_STEPS * 2.0**-self.output.fraction_bits
        most = ((1 << LEVEL_BITS) - 1) * 2.0**-self.level_fraction_bits
        return 2 * least**2, 2 * most**2

    @property
    def level_fraction_bits(self) -> int:
        return LEVEL_BITS + UNIT.integer_bits - self.output.integer_bits

    @property
    def sum_fraction_bits(self) -> int:
        return UNIT.fraction_bits + self.level_fraction_bits

    @cached_property
    def registers(self) -> dict[str, Register]:
        point = self.level_fraction_bits
        level = round(math.sqrt(self.variance / 2) * 2**point)
        text = "The noise's standard deviation on each of I and Q."
        return {"noise_level": Register(LEVEL_BITS, level, text, point)} | seed_registers(self.seed)

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        total = gaussians(uniform_words(self, SALT, beats.size)).reshape(beats.shape)
        total *= self.registers["noise_level"].value
        total += beats << (self.sum_fraction_bits - self.input.fraction_bits)
        return self.output.quantize(total, self.sum_fraction_bits, saturations)

    def reference(self, samples: ArrayLike) -> Complex:
        """The exact inverse of the distribution, for the same uniform words."""
        samples = np.asarray(samples, complex)
        words = uniform_words(self, SALT, 2 * samples.size)
        rest = (words & np.uint64((1 << 63) - 1)).astype(np.int64)
        within = rest % (1 << (PLACE_BITS + SEGMENT_BITS))
        _, length = np.frexp(rest >> (PLACE_BITS + SEGMENT_BITS))
        noise = _quantile(np.maximum(length - 1, 0), within) * np.where(words >> 63, -1, 1)
        level = self.registers["noise_level"].number
        return samples + level * noise.view(complex).reshape(samples.shape)


def gaussians(words: NDArray[np.uint64]) -> Integers:
    """A value in `UNIT` for each uniform word."""
    return _gaussians(words.view(np.int64), lines())


@cache
def lines() -> Integers:
    """(octaves x segments, 2): each line's start, and how far it falls. The rarest come first."""
    places = np.arange(1 << PLACE_BITS)
    segments = np.arange(1 << SEGMENT_BITS)[:, None] << PLACE_BITS
    exact = _quantile(np.arange(OCTAVES)[:, None, None], segments + places)
    slopes, starts = np.polyfit(places, exact.reshape(-1, len(places)).T, 1)
    # The fall is rounded down, which on average leaves half a step too much.
    starts -= 2.0 ** -(UNIT.fraction_bits + 1)
    return UNIT.nearest(np.stack([starts, -slopes * len(places)], axis=1))


def _quantile(octave: Integers, within: Integers) -> Real:
    """The size that is exceeded with the probability at that place in that octave."""
    mantissa = 1 + (within + 0.5) / (1 << (PLACE_BITS + SEGMENT_BITS))
    return -ndtri(mantissa * 2.0 ** (octave - OCTAVES) / 2)


@compiled
def _gaussians(words: Integers, lines: Integers) -> Integers:
    values = np.empty(len(words), np.int64)
    for n, word in enumerate(words):
        place = word & ((1 << PLACE_BITS) - 1)
        segment = (word >> PLACE_BITS) & ((1 << SEGMENT_BITS) - 1)
        exponent = (word >> (PLACE_BITS + SEGMENT_BITS)) & ((1 << OCTAVES) - 1)
        line = ((bit_length(exponent | 1) - 1) << SEGMENT_BITS) + segment
        size = lines[line, 0] - ((lines[line, 1] * place) >> PLACE_BITS)
        values[n] = -size if word < 0 else size
    return values
