"""Log-likelihood ratios, straight from the received data and the channel estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import FoldingBlock, noise
from fadeloop.blocks.ports import Port, Streams
from fadeloop.fec.llr import max_log
from fadeloop.fixed.format import NARROW_PORT, Format, Saturations, check_exact
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.settings import Formats, Word
from fadeloop.waveforms.qam import Qam

WEIGHT = Format("llr_weight", NARROW_PORT, 13)
UNIT = Format("qam_unit", NARROW_PORT, 1)
LEVELS = 512
"""Of the noise's RMS in the table of weights, from 0 to 2."""
_LEAST_RMS = 1 / 32  # above 30 dB the LLRs grow no more, and fades keep their low weights
_GUARD_BITS = 3


class LlrFormats(Formats):
    position = 80

    llr: Word = Word(bits=5, integer_bits=4, overflow="saturate")
    """Coded links: the log-likelihood ratios, which are limited to this range."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Llr(FoldingBlock):
    """Gives the max-log LLRs of each axis. Their weight, |h|^2 / N0, spares the division by h."""

    qam: Qam
    per_period: int
    """Axes for each noise level."""
    input: Format
    estimate: Format
    noise: Format
    noise_shift: int = 0
    """The noise level comes over 2 to this."""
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
        return WEIGHT.nearest(self._weight((np.arange(LEVELS) + 0.5) * 2 / LEVELS))

    @property
    def unit(self) -> int:
        return int(UNIT.nearest(self.qam.unit))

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
        weights = self.weights[levels.clip(0, LEVELS - 1)].repeat(self.per_period)
        points = self.input.fraction_bits, self.estimate.fraction_bits
        matched = self.matched.quantize(y[0] * h[0] + y[1] * h[1], sum(points), saturations)
        step = matched * 0
        if self.qam.bits_per_axis > 1:
            power = self.matched.quantize(h[0] ** 2 + h[1] ** 2, 2 * points[1], saturations)
            step = (power * self.unit >> UNIT.fraction_bits) * weights >> self.dropped_bits
        llrs = max_log(matched * weights >> self.dropped_bits, step, self.qam.bits_per_axis)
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
        step = self.qam.unit * (h.real**2 + h.imag**2) * weights
        llrs = max_log(matched * weights, step, self.qam.bits_per_axis).reshape(2, -1)
        return {"o": probe.rounded(self.output, llrs, raw["o"], limiter=True)}

    def _weight(self, rms: Paired) -> Paired:
        return 4 * self.qam.unit / np.maximum(rms, _LEAST_RMS) ** 2

    def _faint(self, rng: np.random.Generator, axes: int) -> Streams:
        """So weak beside the noise that few LLRs are limited."""
        rms = rng.uniform(0.1, 2, (axes // self.per_period, 1)) / 2**self.noise_shift
        streams = {name: noise(rng, self.inputs[name], axes) >> 2 for name in ("cells", "channel")}
        return streams | {"noise": self.noise.nearest(rms)}
