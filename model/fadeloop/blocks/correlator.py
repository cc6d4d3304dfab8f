"""The preamble's correlator. `fadeloop.estimators.synchronisation` is its reference."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba.extending import register_jitable

from fadeloop.arrays import Integers
from fadeloop.blocks.block import FoldingBlock
from fadeloop.blocks.ports import Field, Port, Streams
from fadeloop.compiling import compiled
from fadeloop.estimators.correlation import SMOOTHING_STAGES, Mantissas, correlate, mantissas
from fadeloop.estimators.synchronisation import Synchroniser
from fadeloop.fixed.format import Format, Saturations, bit_length
from fadeloop.fixed.probe import Paired, Probe

MANTISSA_BITS = 3
"""Of a sample in the correlator, before the half that centres it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlator(FoldingBlock):
    """Gives each sample again, with the preamble's correlation up to it, once the next comes."""

    synchroniser: Synchroniser
    sample: Format
    continuous = True

    @property
    def product_shift(self) -> int:
        """A preamble's products grow as the square of a repeat's length."""
        return 2 * (self.synchroniser.preamble.length.bit_length() - 1) - self._spare_bits - 3

    @cached_property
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
        return {"i": Port.complex(self.sample, "Samples in time order.")}

    @property
    def outputs(self) -> dict[str, Port]:
        fields = (*Port.complex(self.sample).fields, *self.sum_fields)
        return {
            "o": Port(
                fields, self.sample.fraction_bits, "Each sample, with the correlation up to it."
            )
        }

    @property
    def sum_fields(self) -> tuple[Field, Field]:
        return Field("sum_real", self.sum_bits), Field("sum_imag", self.sum_bits)

    @property
    def _spare_bits(self) -> int:
        """Noise grows only as the length, and must stay above the products' rounding."""
        return int(self.synchroniser.preamble.length > 128)

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        return {"o": _side_by_side(streams["i"], self.sums(streams["i"]))[:-1]}

    def sums(self, samples: Integers) -> Integers:
        coarse = _mantissas(np.ascontiguousarray(samples, np.int64).reshape(-1))
        length = self.synchroniser.preamble.length
        return correlate(coarse, length, self.product_shift, self.product.largest)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        from scipy.signal import fftconvolve  # which takes a second to import

        preamble = self.synchroniser.preamble
        coarse = np.stack([[1, 1j] @ mantissas(half) for half in signals["i"]])
        # These sums are integers; rounding takes off the FFT's error.
        matched = np.rint(fftconvolve(coarse, preamble.matched_taps[None], axes=1))
        products = matched[:, preamble.length :] * matched[:, : -preamble.length].conj()
        probe.rounded(self.product, products / 2**self.product_shift)
        return {"o": signals["i"]}


@register_jitable
def size_of(beats: Integers) -> Integers:
    """One less than the magnitude, if negative."""
    return beats ^ beats >> 63


@compiled
def _mantissas(parts: Integers) -> Mantissas:
    coarse = np.empty((2, len(parts) // 2), np.int16)
    for n in range(len(parts) // 2):
        real, imag = parts[2 * n], parts[2 * n + 1]
        exponent = bit_length(size_of(real) | size_of(imag))
        coarse[0, n] = 2 * (real << MANTISSA_BITS - 1 >> exponent) + 1
        coarse[1, n] = 2 * (imag << MANTISSA_BITS - 1 >> exponent) + 1
    return coarse


@compiled
def _side_by_side(samples: Integers, sums: Integers) -> Integers:
    """NumPy joins such narrow columns ten times more slowly."""
    beats = np.empty((len(samples), 4), np.int64)
    for n in range(len(samples)):
        for part in range(2):
            beats[n, part], beats[n, 2 + part] = samples[n, part], sums[n, part]
    return beats
