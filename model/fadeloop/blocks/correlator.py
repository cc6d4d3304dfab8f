"""The preamble's correlator. `fadeloop.estimators.synchronisation` is its reference."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Field, Port, Streams
from fadeloop.estimators.synchronisation import (
    PAIR_SIGNS,
    SMOOTHING_STAGES,
    Synchroniser,
    mantissas,
)
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.probe import Paired, Probe

MANTISSA_BITS = 3
"""Of a sample in the correlator, before the half that centres it."""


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

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        from scipy.signal import fftconvolve  # which takes a second to import

        preamble = self.synchroniser.preamble
        coarse = np.stack([mantissas(half) for half in signals["i"]])
        # These sums are integers; rounding takes off the FFT's error.
        matched = np.rint(fftconvolve(coarse, preamble.matched_taps[None], axes=1))
        products = matched[:, preamble.length :] * matched[:, : -preamble.length].conj()
        probe.rounded(self.product, products / 2**self.product_shift)
        return {"o": signals["i"]}


def size_of(beats: Integers) -> Integers:
    """One less than the magnitude, if negative."""
    return beats ^ beats >> 63


def _mantissas(samples: Integers) -> Integers:
    """In 16 bits, which hold the matched filter's sum of the longest repeat."""
    size = size_of(samples)
    exponents = np.frexp((size[:, 0] | size[:, 1]).astype(np.float32))[1]
    shifted = [(part << MANTISSA_BITS - 1 >> exponents).astype(np.int16) for part in samples.T]
    return 2 * np.stack(shifted, axis=1) + 1


def _delayed(beats: Integers, delay: int) -> Integers:
    return np.concatenate([np.zeros((delay, 2), beats.dtype), beats])[: len(beats)]
