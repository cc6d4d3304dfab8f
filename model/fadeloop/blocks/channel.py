"""The parts of a channel that are written as kernels: its paths, and the receiver's converter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fadeloop.arrays import Real
from fadeloop.blocks.block import require_fixed_point
from fadeloop.blocks.kernel import KernelBlock
from fadeloop.errors import require
from fadeloop.fixed.format import NARROW_PORT, Format
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.streaming import Traced, trace_streams
from fadeloop.fixed.graph.values import Value

LONGEST_DELAY = 128
"""In samples."""

_COEFFICIENT = Format("coefficient", 12, 2)
_LEVEL = Format("level", NARROW_PORT, 5)
_LONGEST_REACH = 12


@dataclass(frozen=True, eq=False)
class TappedDelayLine(KernelBlock):
    """y[n] = the sum of gain_m[n] x(n - lag - delays[m]). The gains are streams, as from `Fading`.

    Each different fraction of a sample among the delays takes an interpolating filter.
    """

    delays: Sequence[float]
    """Each path's delay in samples, from 0 to 128."""
    gains: Format = field(default=Format("gain", 16, 4), kw_only=True)
    """The format of the streams of gains."""
    band: float = field(default=0.8, kw_only=True)
    """The part of the sample rate that the signal fills, for which the filters are designed."""

    def __post_init__(self) -> None:
        delays = np.asarray(self.delays)
        fits = delays.ndim == 1 and delays.size and delays.dtype.kind in "iuf"
        need = f"a list of numbers from 0 to {LONGEST_DELAY}, the delay line's length"
        require(fits and ((delays >= 0) & (delays <= LONGEST_DELAY)).all(), "delays", delays, need)
        fits = isinstance(self.band, int | float) and 0 < self.band <= 1
        require(fits, "band", self.band, "above 0 and at most 1")
        require_fixed_point(input=self.input, gains=self.gains)
        super().__post_init__()

    @property
    def lag(self) -> int:
        """Samples by which all paths are late, so that the filters need no later sample."""
        return self._reach - 1 if any(delay % 1 for delay in self.delays) else 0

    def trace(self) -> Traced:
        assert isinstance(self.input, Format)
        inputs = {"i": self.input} | {f"gain_{tap}": self.gains for tap in range(len(self.delays))}
        return trace_streams(self.kernel, inputs, self.output, self.real, self.formats)

    def kernel(self, k: Kernel, i: Value, *gains: Value) -> Any:
        sample = self.input
        assert isinstance(sample, Format)
        # Between its samples, a signal can be over twice as large as at any of them.
        between = replace(
            sample, name="between", bits=sample.bits + 2, integer_bits=sample.integer_bits + 2
        )
        shifted = {}
        for fraction in sorted({delay % 1 for delay in self.delays} - {0}):
            taps = k.constant(_COEFFICIENT, self._interpolator(fraction))
            shifted[fraction] = k.signal(between, taps @ k.history(i, len(taps)))
        paths = [
            k.delay(shifted[delay % 1], int(delay))
            if delay % 1
            else k.delay(i, int(delay) + self.lag)
            for delay in self.delays
        ]
        return k.array(gains) @ k.array(paths)

    @property
    def _reach(self) -> int:
        """Taps on either side. They keep the error 30 dB down in a band of up to 0.93."""
        guard = max(1 - self.band, 1e-3)
        return min(max(math.ceil(round(0.8 / guard, 6)), 2), _LONGEST_REACH)

    def _interpolator(self, fraction: float) -> Real:
        """The taps whose response is nearest to that delay's within the band, by least squares."""
        lags = np.arange(2 * self._reach)
        correlation = np.sinc(self.band * (lags - lags[:, None]))
        return np.linalg.solve(correlation, np.sinc(self.band * (lags - self.lag - fraction)))


@dataclass(frozen=True, eq=False)
class Adc(KernelBlock):
    """A converter: level x + offset (1 + j), rounded to the output and clipped at its range.

    The registers `adc_level` and `adc_offset` change the two at run time.
    """

    level: float = 1.0
    """The gain before it, from 0.001 to 15."""
    offset: float = 0.0
    """The DC on both I and Q, within the output's range."""

    def __post_init__(self) -> None:
        require_fixed_point(output=self.output)
        assert isinstance(self.output, Format)
        most = self.output.real(np.array(self.output.largest))
        for name, least, greatest in ("level", 0.001, 15), ("offset", -most, most):
            value = getattr(self, name)
            fits = isinstance(value, int | float) and least <= value <= greatest
            require(fits, name, value, f"from {least:.4g} to {greatest:.4g}")
        super().__post_init__()

    def kernel(self, k: Kernel, x: Value) -> Any:
        assert isinstance(self.output, Format)
        level = k.parameter("adc_level", self.level, "The gain before the ADC.", format=_LEVEL)
        offset = k.parameter(
            "adc_offset", self.offset, "Its DC.", format=replace(self.output, name="offset")
        )
        return level * x + (1 + 1j) * offset
