"""Log-likelihood ratios, straight from the received data and the channel estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.blocks.block import FoldingBlock, noise
from fadeloop.blocks.ports import Port, Streams
from fadeloop.fec.convolutional import Rate
from fadeloop.fec.llr import max_log
from fadeloop.fixed.format import NARROW_PORT, Format, Saturations, check_exact
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.settings import Formats, Word
from fadeloop.waveforms.qam import Qam

WEIGHT = Format("llr_weight", NARROW_PORT, 11)
LEVELS = 512
"""Of the noise's RMS in the table of weights, from 0 to 2."""
_GREATEST_WEIGHT = 1000
# For LLRs within +-8. A stronger code still works in deeper fades, and so needs finer steps there.
_KNEES: dict[Rate, float] = {"1/2": 12, "2/3": 8, "3/4": 5}
_GUARD_BITS = 3


class LlrFormats(Formats):
    position = 80

    llr: Word = Word(bits=5, integer_bits=4, overflow="saturate")
    """Coded links: the log-likelihood ratios, which are limited to this range."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Llr(FoldingBlock):
    """Gives the max-log LLRs of each axis. Their weight, |h|^2 / N0, spares the division by h.

    At a high SNR nearly all true LLRs would be at their limit, and the decoder would get hard
    decisions. It needs only their ratios, so above a knee they grow as the root of the SNR.
    """

    qam: Qam
    rate: Rate
    per_period: int
    """Axes for each noise level."""
    input: Format
    estimate: Format
    noise: Format
    noise_shift: int = 0
    """The noise level comes over 2 to this."""
    least_noise: float = 1 / LEVELS
    """A lower RMS is taken for this one."""
    matched: Format
    output: Format

    def __post_init__(self) -> None:
        check_exact(self.input, self.estimate)
        check_exact(self.estimate, self.estimate)

    @property
    def inputs(self) -> dict[str, Port]:
        return {
            "cells": Port.complex(self.input, "y, turned so that the axis is the real one."),
            "channel": Port.complex(self.estimate, "h, once for each y."),
            "noise": Port.real(self.noise, "For each pilot period, the noise's RMS."),
        }

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": Port.real(self.output, "An LLR for each bit, positive for a one.")}

    @cached_property
    def weights(self) -> Integers:
        """For each noise level, the weight of Re(y h*) and that of |h|^2.

        Their ratio places the thresholds, so the greater is made from the rounded lesser.
        """
        rms, unit = (np.arange(LEVELS) + 0.5) * 2 / LEVELS, self.qam.unit
        of_power = WEIGHT.nearest(self._weight(rms) * unit)
        return np.stack([WEIGHT.nearest(WEIGHT.real(of_power) / unit), of_power], axis=1)

    @property
    def level_shift(self) -> int:
        """From a noise level to its place in the table, to the right."""
        return self.noise.fraction_bits - self.noise_shift - (LEVELS.bit_length() - 2)

    @property
    def dropped_bits(self) -> int:
        """Of the weighted values, before the axis is folded."""
        spare = self.matched.fraction_bits + WEIGHT.fraction_bits - self.output.fraction_bits
        return max(spare - _GUARD_BITS, 0)

    @property
    def folded_fraction_bits(self) -> int:
        return self.matched.fraction_bits + WEIGHT.fraction_bits - self.dropped_bits

    @property
    def port_beats(self) -> dict[str, float]:
        axes = self.per_period
        return {"cells": axes, "channel": axes, "noise": 1, "o": axes * self.qam.bits_per_axis}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        y, h, shift = streams["cells"].T, streams["channel"].T, self.level_shift
        levels = streams["noise"][:, 0] << max(-shift, 0) >> max(shift, 0)
        weights = self.weights[levels.clip(0, LEVELS - 1)].repeat(self.per_period, axis=0).T
        points = self.input.fraction_bits, self.estimate.fraction_bits
        matched = self.matched.quantize(y[0] * h[0] + y[1] * h[1], sum(points), saturations)
        step = matched * 0
        if self.qam.bits_per_axis > 1:
            power = self.matched.quantize(h[0] ** 2 + h[1] ** 2, 2 * points[1], saturations)
            step = (power * weights[1]) >> self.dropped_bits
        llrs = max_log((matched * weights[0]) >> self.dropped_bits, step, self.qam.bits_per_axis)
        # An LLR that is limited keeps its sign, which is no fault. One that wraps does not.
        counts = saturations if self.output.overflow == "wrap" else None
        return {"o": self.output.quantize(llrs.reshape(-1, 1), self.folded_fraction_bits, counts)}

    @property
    def frame_beats(self) -> int:
        return 2 * self.per_period

    def stimulus(self, rng: np.random.Generator) -> Streams:
        return self._faint(rng, self.frame_beats)

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        return [self._faint(rng, len(ordinary["cells"]))]

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        y, h = signals["cells"].reshape(2, -1), signals["channel"].reshape(2, -1)
        rms = signals["noise"].reshape(2, -1) * 2.0**self.noise_shift
        weights = self._weight(rms).repeat(self.per_period, axis=1)
        matched = probe.rounded(self.matched, (y * h.conj()).real)
        power = h.real**2 + h.imag**2
        if self.qam.bits_per_axis > 1:
            power = probe.rounded(self.matched, power)
        step = self.qam.unit * power * weights
        llrs = max_log(matched * weights, step, self.qam.bits_per_axis).reshape(2, -1)
        return {"o": probe.rounded(self.output, llrs, raw["o"], limiter=True)}

    def _weight(self, rms: Real) -> Real:
        """`size` is the LLR of a level beside a threshold, on a channel of unit power."""
        size = 4 * self.qam.unit**2 / np.maximum(rms, self.least_noise) ** 2
        knee = _KNEES[self.rate] * 4.0 ** (self.output.integer_bits - 4)
        size = np.minimum(size, np.sqrt(knee * size))
        return np.minimum(size / self.qam.unit, _GREATEST_WEIGHT)

    def _faint(self, rng: np.random.Generator, axes: int) -> Streams:
        """So weak beside the noise that few LLRs are limited."""
        rms = rng.uniform(0.1, 2, (axes // self.per_period, 1)) / 2**self.noise_shift
        streams = {name: noise(rng, self.inputs[name], axes) >> 2 for name in ("cells", "channel")}
        return streams | {"noise": self.noise.nearest(rms)}
