"""The synchroniser's four blocks. `fadeloop.estimators.synchronisation` is their reference."""

from dataclasses import dataclass, replace
from functools import cached_property

import numba
import numpy as np

from fadeloop.arrays import Integers
from fadeloop.estimators.synchronisation import (
    GAINS,
    PAIR_SIGNS,
    SMOOTHING_STAGES,
    Detection,
    Synchroniser,
    pick_peaks,
)
from fadeloop.fixed.format import Format, Saturations, check_product
from fadeloop.fixed.streams import (
    Block,
    ComplexBlock,
    Field,
    Port,
    Setting,
    Streams,
    frame_length,
)
from fadeloop.waveforms.frame import Frame

MANTISSA_BITS = 3
"""Of a sample in the correlator, before the half that centres it."""
POSITION_BITS = 32
_POSITION, _GAIN = Field("position", POSITION_BITS, False), Field("gain", 2, False)


@dataclass(frozen=True, eq=False, kw_only=True)
class DcBlocker(ComplexBlock):
    """Subtracts a running mean. The output has one more integer bit, and is exact."""

    shift: int
    continuous = True

    def compute(self, words: Integers, saturations: Saturations) -> Integers:
        return self.resume(words, np.zeros(2, np.int64))

    def resume(self, words: Integers, totals: Integers) -> Integers:
        """Go on from these accumulators, and update them."""
        return words - _running_means(words, self.shift, totals)


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlator(Block):
    """Gives each sample again, with the preamble's correlation up to it, once the next comes."""

    synchroniser: Synchroniser
    sample: Format
    continuous = True

    @property
    def product_shift(self) -> int:
        """A preamble's products grow as the square of a repeat's length."""
        return 2 * (self.synchroniser.preamble.length.bit_length() - 1) - self._spare_bits - 3

    @property
    def product(self) -> Format:
        """A clean preamble fills up to three quarters of it. Saturation would bend the angle."""
        bits = 10 + self._spare_bits
        return Format("correlation", bits, bits, rounding="floor")

    @property
    def sum_bits(self) -> int:
        """Seven products add three bits, and each stage of smoothing one."""
        return self.product.bits + 3 + SMOOTHING_STAGES

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": Port.complex(self.sample)}

    @property
    def outputs(self) -> dict[str, Port]:
        fields = (*Port.complex(self.sample).fields, *self.sum_fields)
        return {"o": Port(fields, self.sample.fraction_bits)}

    @property
    def sum_fields(self) -> tuple[Field, Field]:
        return Field("sum_real", self.sum_bits), Field("sum_imag", self.sum_bits)

    @property
    def _spare_bits(self) -> int:
        """Noise grows only as the length, and must stay above the products' rounding."""
        return int(self.synchroniser.preamble.length > 128)

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        return {"o": np.concatenate([streams["i"], self.sums(streams["i"])], axis=1)[:-1]}

    def sums(self, samples: Integers) -> Integers:
        preamble = self.synchroniser.preamble
        matched = other = _mantissas(samples)
        for delay in preamble.delays:
            other = _delayed(other, delay)
            matched, other = matched + other, matched - other
        matched = matched.astype(np.int32)
        (a, b), (c, d) = matched.T, _delayed(matched, preamble.length).T
        products = self.product.quantize(
            np.stack([a * c + b * d, b * c - a * d], 1), self.product_shift
        ).astype(np.int32)
        sums = np.zeros_like(products)
        for i, sign in enumerate(PAIR_SIGNS):
            sums += sign * _delayed(products, i * preamble.length)
        for _ in range(SMOOTHING_STAGES):
            sums = sums + _delayed(sums, 1)
        return sums.astype(np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameFinder(Block):
    """Passes on the samples of each frame, the first one marked, and one word on its peak."""

    correlator: Correlator
    frame: Frame
    continuous = True

    @property
    def level_steps(self) -> list[int]:
        point = self.correlator.sample.fraction_bits
        return [round(step * 2**point) for step in self.correlator.synchroniser.level_steps]

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": self.correlator.outputs["o"]}

    @property
    def outputs(self) -> dict[str, Port]:
        sample = Port.complex(self.correlator.sample)
        return {
            "o": replace(sample, fields=(*sample.fields, Field("first", 1, False))),
            "peaks": Port((_POSITION, *self.correlator.sum_fields)),
            "gains": Port((_GAIN,)),
        }

    @property
    def settings(self) -> dict[str, Setting]:
        correlator = self.correlator
        least = round(correlator.synchroniser.least_peak / 2**correlator.product_shift)
        least = min(least, 2**correlator.sum_bits - 1)
        text = "The correlation above which a peak counts as a preamble."
        threshold = {"threshold": Setting(correlator.sum_bits, least, text)}
        return frame_length(self.frame.layout.periods) | threshold

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        synchroniser, words = self.correlator.synchroniser, streams["i"]
        least, wait = self.settings["threshold"].value, synchroniser.wait
        starts = pick_peaks(self.metric(words[:, 2:]), least, wait, self.frame.samples)
        levels = self.levels(words[:, :2], np.zeros(1, np.int64))
        places = (starts[:, None] + np.arange(self.frame.samples)).reshape(-1)
        places = places[places < len(words) - wait]
        return {
            "o": np.column_stack([words[places, :2], np.isin(places, starts)]),
            "peaks": self.peaks(starts, words[starts, 2:]),
            "gains": self.gains(levels[starts]),
        }

    def metric(self, sums: Integers) -> Integers:
        real, imag = _size(sums).T
        return np.maximum(real, imag) + (np.minimum(real, imag) >> 1)

    def levels(self, samples: Integers, total: Integers) -> Integers:
        """Before each sample, (samples, 1). It goes on from that accumulator, and updates it."""
        size, shift = _size(samples), self.correlator.synchroniser.level_shift
        return _running_means(size[:, :1] + size[:, 1:], shift, total)

    def peaks(self, starts: Integers, sums: Integers) -> Integers:
        return np.column_stack([starts % 2**POSITION_BITS, sums])

    def gains(self, levels: Integers) -> Integers:
        return (levels < self.level_steps).sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Derotator(Block):
    """Finds the angle of each peak, bit by bit, and turns and scales that frame's samples."""

    finder: FrameFinder
    angle_bits: int
    """Of a turn: the address of the table of phasors."""
    phasor: Format
    output: Format
    continuous = True

    def __post_init__(self) -> None:
        widest = replace(self.output, bits=self.operand_bits)
        check_product(widest, self.phasor, growth=(1, 0))

    @property
    def operand_bits(self) -> int:
        """The multipliers take the samples, and before them the peak."""
        return max(self.finder.correlator.sample.bits, self.finder.correlator.sum_bits)

    @property
    def phase_bits(self) -> int:
        """The offset is in halves of an angle's step, spread over one repeat."""
        return self.angle_bits + self.finder.correlator.synchroniser.preamble.length.bit_length()

    @cached_property
    def phasors(self) -> Integers:
        """(angles, 2), turning backwards."""
        turns = np.arange(1 << self.angle_bits) / (1 << self.angle_bits)
        return replace(self.phasor, integer_bits=2).encode(np.exp(-2j * np.pi * turns))

    @property
    def product_fraction_bits(self) -> int:
        """At the least gain, a half."""
        return self.finder.correlator.sample.fraction_bits + self.phasor.bits - 2 + 1

    @property
    def inputs(self) -> dict[str, Port]:
        ports = self.finder.outputs
        return {"i": ports["o"], "peaks": ports["peaks"], "gains": ports["gains"]}

    @property
    def outputs(self) -> dict[str, Port]:
        fields = _POSITION, Field("offset", self.angle_bits + 1), _GAIN
        return {"o": Port.complex(self.output), "detections": Port(fields, self.phase_bits)}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        words, peaks, gains = streams["i"], streams["peaks"], streams["gains"][:, 0]
        angles = np.zeros(len(peaks), np.int64)
        for bit in reversed(range(self.angle_bits)):
            trial = angles | 1 << bit
            angles = np.where(self._turn(peaks[:, 1:], trial)[:, 1] >= 0, trial, angles)
        offsets = (2 * angles + 1 ^ 1 << self.angle_bits) - (1 << self.angle_bits)

        frames = np.cumsum(words[:, 2]) - 1
        elapsed = np.arange(len(words)) - np.flatnonzero(words[:, 2])[frames]
        phases = offsets[frames] * elapsed % 2**self.phase_bits
        turned = (
            self._turn(words, phases >> self.phase_bits - self.angle_bits) << gains[frames, None]
        )
        return {
            "o": self.output.quantize(turned, self.product_fraction_bits, saturations),
            "detections": np.column_stack([peaks[:, 0], offsets, gains]),
        }

    def detection(self, word: Integers) -> Detection:
        position, offset, gain = word.tolist()
        return Detection(position, offset / 2**self.phase_bits, GAINS[gain])

    def _turn(self, words: Integers, angles: Integers) -> Integers:
        a, b, (c, d) = words[:, 0], words[:, 1], self.phasors[angles].T
        return np.stack([a * c - b * d, a * d + b * c], axis=1)


def _size(words: Integers) -> Integers:
    """One less than the magnitude, if negative."""
    return words ^ words >> 63


def _mantissas(samples: Integers) -> Integers:
    """In 16 bits, which hold the matched filter's sum of the longest repeat."""
    size = _size(samples)
    exponents = np.frexp((size[:, 0] | size[:, 1]).astype(np.float32))[1]
    shifted = [(part << MANTISSA_BITS - 1 >> exponents).astype(np.int16) for part in samples.T]
    return 2 * np.stack(shifted, axis=1) + 1


def _delayed(words: Integers, delay: int) -> Integers:
    return np.concatenate([np.zeros((delay, 2), words.dtype), words])[: len(words)]


@numba.njit(cache=True)
def _running_means(values: Integers, shift: int, totals: Integers) -> Integers:
    """Of each column, before each value."""
    means = np.empty(values.shape, np.int64)
    for column, total in enumerate(totals):
        for n in range(len(values)):
            means[n, column] = total >> shift
            total += values[n, column] - (total >> shift)
        totals[column] = total
    return means
