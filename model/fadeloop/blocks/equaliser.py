"""The one-tap equaliser."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.arrays import Complex, Integers
from fadeloop.blocks.block import (
    Evaluation,
    FoldingBlock,
    require_fixed_point,
)
from fadeloop.blocks.ports import Port, Streams
from fadeloop.compiling import compiled
from fadeloop.errors import InputError, require
from fadeloop.fixed.format import (
    Format,
    Quantizer,
    Saturations,
    bit_length,
    check_exact,
    quantized,
)
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.reciprocal import ReciprocalTable
from fadeloop.fixed.settings import Formats, KernelFormats, WideWord, Word

_VARIATIONS = 2


class EqualiserFormats(Formats):
    position = 70

    matched: WideWord = WideWord(bits=16, integer_bits=6)
    """Re(y h*). The equaliser shifts it by the exponent of |h|^2. A coded link does not, and so
    has 25 bits by default, of which 10 are integer_bits."""
    soft: Word = Word(bits=12, integer_bits=5, rounding="floor")
    """Soft symbols, with the levels at +-1, +-3, ... Flooring keeps the thresholds exact."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Equaliser(FoldingBlock):
    """Gives Re(y h*) / |h|^2, times `scale`: one axis of y / h.

    The exponent of |h|^2 shifts the numerator, and its mantissa addresses a table. In a deep fade
    the result is huge and is limited. That changes no decision, so it is not counted.
    A format that wraps does change decisions, and is counted.
    """

    input: Format
    """The format of y, on the stream `cells`."""
    estimate: Format = KernelFormats.default("estimate")
    """The format of h, on the stream `channel`."""
    matched: Format = EqualiserFormats.default("matched")
    """The format of Re(y h*) and of |h|^2."""
    reciprocal: Format = KernelFormats.default("reciprocal")
    """The format of the table of reciprocals."""
    output: Format
    """The format of the result."""
    address_bits: int = 10
    """The table of reciprocals has 2 to this power of entries."""
    scale: float = 1.0
    """A factor on the result."""

    def __post_init__(self) -> None:
        require_fixed_point(input=self.input, estimate=self.estimate, output=self.output)
        require(self.address_bits in range(4, 13), "address_bits", self.address_bits, "4 to 12")
        require(0 < self.scale < np.inf, "scale", self.scale, "positive")
        check_exact(self.input, self.estimate)
        check_exact(self.estimate, self.estimate, terms=2 << self.address_bits)
        check_exact(self.matched, self.table.entry)

    @property
    def inputs(self) -> dict[str, Port]:
        return {
            "cells": Port.complex(self.input, "y. For its imaginary axis, give -jy as well."),
            "channel": Port.complex(self.estimate, "h, once for each y."),
        }

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": Port.real(self.output, "The real part of y / h, in the same order.")}

    @property
    def gain(self) -> float:
        return self.scale

    @cached_property
    def table(self) -> ReciprocalTable:
        return ReciprocalTable.of(self.address_bits, self.reciprocal, self.scale)

    def apply(self, evaluation: Evaluation, /, received: ArrayLike, channel: ArrayLike) -> Complex:
        """y / h, which takes two beats a value. OQAM needs only its real part."""
        y, h = _broadcast(received, channel)
        axes = evaluation.stream(
            self, cells=np.stack([y, -1j * y], -1), channel=np.stack([h, h], -1)
        )["o"]
        return (axes[0::2] + 1j * axes[1::2]).reshape(y.shape)

    def reference(self, received: ArrayLike, channel: ArrayLike) -> Complex:
        """The values `received` divided by the `channel`, times `scale`."""
        y, h = _broadcast(received, channel)
        return np.asarray(self.scale * y * h.conj() / np.maximum(abs(h) ** 2, 1e-30), complex)

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """Deep fades, of the data and the channel alike, so that the quotient is not limited."""
        rng = rng.spawn(1)[0]  # which leaves the other blocks' vectors as they are
        shape = ordinary["cells"].shape
        sizes = 1 << rng.integers(
            1, min(self.input.bits, self.estimate.bits) // 2 + 2, (shape[0], 1)
        )
        return [
            {name: rng.integers(-sizes // 2, sizes // 2, shape) for name in self.inputs}
            for _ in range(_VARIATIONS)
        ]

    @property
    def least_shift(self) -> int:
        """The numerator's shift to the right when |h|^2 is one count."""
        return self.input.fraction_bits - self.estimate.fraction_bits - self.matched.fraction_bits

    @property
    def product_fraction_bits(self) -> int:
        return self.matched.fraction_bits + self.table.entry.fraction_bits

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        y, h = (np.ascontiguousarray(streams[port]).reshape(-1) for port in ("cells", "channel"))
        matched = self.matched.quantizer(self.matched.fraction_bits + self.least_shift)
        products, overflows = _equalise(y, h, self.table.entries, matched)
        if self.matched.overflow == "wrap":
            self.matched.counted((products, overflows), saturations)
        counts = saturations if self.output.overflow == "wrap" else None
        soft = self.output.quantize(products, self.product_fraction_bits, counts)
        return {"o": soft[:, None]}

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        """Float shifts `matched` by the fixed receiver's exponent, to compare the two."""
        y, h = signals["cells"].reshape(2, -1), signals["channel"].reshape(2, -1)
        power, count = h.real**2 + h.imag**2, 4.0**-self.estimate.fraction_bits
        shift = 2.0 ** (np.frexp(np.maximum(power[0], count))[1] - 1)
        matched = probe.rounded(self.matched, (y * h.conj()).real / shift, limiter=True)
        entries, mantissa = self.table.probe(probe), power / shift
        addresses = (mantissa[0] * len(entries)).astype(int) % len(entries)
        inverse = np.stack([entries[addresses], self.scale / np.maximum(mantissa[1], 1e-30)])
        return {"o": probe.rounded(self.output, matched * inverse, raw["o"], limiter=True)}


def _broadcast(received: ArrayLike, channel: ArrayLike) -> tuple[Complex, ...]:
    try:
        return np.broadcast_arrays(np.asarray(received, complex), np.asarray(channel, complex))
    except ValueError:
        raise InputError(
            f"the channel's shape is {np.shape(channel)}; it must broadcast to {np.shape(received)}"
        ) from None


@compiled
def _equalise(
    y: Integers, h: Integers, table: Integers, matched: Quantizer
) -> tuple[Integers, int]:
    """Real and imaginary parts come in turn. Gives exact products, and `matched`'s overflows."""
    overflows = 0
    soft, addresses = np.empty(len(y) // 2, np.int64), np.empty(len(y) // 2, np.uint32)
    address_bits, (shift, bits, rounding, wrap) = bit_length(len(table) - 1), matched
    for i in range(len(soft)):
        power = h[2 * i] * h[2 * i] + h[2 * i + 1] * h[2 * i + 1]
        exponent = bit_length(power >> 1)
        addresses[i] = power << address_bits >> exponent & len(table) - 1
        numerator = y[2 * i] * h[2 * i] + y[2 * i + 1] * h[2 * i + 1]
        soft[i], overflow = quantized(numerator, (shift + exponent, bits, rounding, wrap))
        overflows += overflow
    for i in range(len(soft)):
        soft[i] *= table[addresses[i]]
    return soft, overflows
