"""Poveda's filter for the users' carrier offsets. `estimators.offsets` is its reference."""

import math
from dataclasses import dataclass, field

from pydantic import ConfigDict, Field

from fadeloop.blocks.processor import RoutineProcessor
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.settings import Arithmetic, Coefficient, Formats, KernelWord, Word, floating

_SQUARINGS = 4
_LEAST = 2.0**-40


class OffsetFormats(Formats):
    """Two's complement, with the sign among the integer_bits. With exponent_bits, `bits` is the
    mantissa and small values keep their precision.
    """

    position = None
    model_config = ConfigDict(extra="forbid")

    input: Word = Word(bits=18, integer_bits=6)
    """The samples, as received and as rebuilt; the starting offsets; the noise's RMS."""
    offset: KernelWord = KernelWord(bits=25, integer_bits=3)
    """The estimates, in subcarrier spacings."""
    count: KernelWord = KernelWord(bits=14, integer_bits=14)
    """The sample's place in its symbol."""
    phasor: KernelWord = KernelWord(bits=18, integer_bits=2)
    """The complex exponential, and the series that begins it."""
    expected: KernelWord = KernelWord(bits=18, integer_bits=6)
    """Each user's sample, turned by its offset, and the innovation."""
    information: KernelWord = floating(25, 40)
    """The weight over the offset's error variance."""
    step: KernelWord = floating(18, 40)
    """The slope, the gain and their factors."""
    partial_sum: KernelWord = floating(25, 40)
    """A sum of products, between one term and the next."""
    constant: KernelWord = floating(18, 32)
    """The series' coefficients, the weight and gamma."""
    reciprocal: Coefficient = Coefficient(bits=12)
    """The entries of the table of reciprocals."""


class OffsetArithmetic(Arithmetic):
    """The arithmetic of the fixed and rtl back ends."""

    words: OffsetFormats = Field(default_factory=OffsetFormats)


@dataclass(frozen=True, eq=False, kw_only=True)
class OffsetFilter(RoutineProcessor):
    """A scalar H-infinity filter for each user. Each lane is one OFDMA symbol.

    `begin` takes the root of the weight, and each user's starting offset. Each pass is `rewind`,
    then `sample` with what was received and with each user's rebuilt sample, and then `read`.
    """

    users: int
    subcarriers: int
    gamma: float
    initial_var: float
    carry_variance: bool
    fixed: OffsetArithmetic = field(compare=False)

    def arithmetic(self) -> OffsetArithmetic:
        return self.fixed

    def kernel(self, k: Kernel) -> None:
        offsets = [k.state("offset", 0.0) for _ in range(self.users)]
        informations = [k.state("information", 1.0) for _ in offsets]
        weight, count = k.state("information", 1.0), k.state("count", 0.0)

        def forget(weight: Value) -> None:
            for information in informations:
                k.update(information, weight * (1 / self.initial_var))

        with k.routine("begin"):
            given = k.signal("information", k.input().real.power())
            forget(k.update(weight, k.maximum("information", given, _LEAST)))
            for offset in offsets:
                k.update(offset, k.input().real)
        with k.routine("rewind"):
            k.update(count, 0)
            if not self.carry_variance:
                forget(weight)
        with k.routine("sample"):
            received, *rebuilt = (k.input() for _ in range(self.users + 1))
            k.update(count, count + 1)
            slope = k.signal("step", count * (2 * math.pi / self.subcarriers))
            expected = [
                k.signal("expected", each * _phasor(k, offset, slope))
                for each, offset in zip(rebuilt, offsets, strict=True)
            ]
            innovation = k.signal("expected", received - sum(expected, Value()))
            squared, leak = k.signal("step", slope * slope), weight * self.gamma**-2
            for offset, information, own, turned in zip(
                offsets, informations, rebuilt, expected, strict=True
            ):
                grown = k.signal(
                    "information", information + squared * k.signal("step", own.power())
                )
                k.update(information, grown - leak)
                gain = k.signal("step", slope * k.reciprocal("step", grown))
                k.update(
                    offset, offset + gain * k.signal("step", (turned.conj() * innovation).imag)
                )
        with k.routine("read"):
            for offset in offsets:
                k.output(offset)


def _phasor(k: Kernel, offset: Value, slope: Value) -> Value:
    """exp(j offset slope): Taylor's series for a sixteenth of the angle, and then its 16th power.

    That is good to 2e-4 for an offset of up to one spacing.
    """
    angle = k.signal("phasor", offset * k.signal("step", slope * 2.0**-_SQUARINGS))
    square = k.signal("phasor", angle * angle)
    cosine = 1 + square * k.signal(
        "phasor", square * k.signal("phasor", 1 / 24 - square * (1 / 720)) - 1 / 2
    )
    series = k.signal("phasor", square * k.signal("phasor", square * (1 / 120) - 1 / 6))
    phasor = k.signal("phasor", cosine + 1j * (angle + angle * series))
    for _ in range(_SQUARINGS):
        phasor = k.signal("phasor", phasor * phasor)
    return phasor
