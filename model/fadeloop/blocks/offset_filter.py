"""Poveda's filter for the users' carrier offsets. `estimators.offsets` is its reference."""

import math
from dataclasses import dataclass, field

from pydantic import ConfigDict, Field

from fadeloop.blocks.processor import RoutineProcessor
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels.sums import total
from fadeloop.fixed.settings import Arithmetic, Coefficient, Formats, KernelWord, Word, floating

SAMPLES_AT_ONCE = 8
_ADDRESS_BITS = 11  # the phasor's error is then 61 dB down, and each of its tables one block RAM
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
    turns: Word = Word(bits=18, integer_bits=3)
    """The angle by which an offset has turned that sample."""
    phasor: KernelWord = KernelWord(bits=18, integer_bits=2)
    """The entries of the table of complex exponentials."""
    expected: KernelWord = KernelWord(bits=18, integer_bits=6)
    """Each user's sample, turned by its offset, and the innovation."""
    information: KernelWord = floating(25, 40)
    """The weight over the offset's error variance."""
    step: KernelWord = floating(18, 40)
    """The slope, the gain and their factors."""
    partial_sum: KernelWord = floating(25, 40)
    """A sum of products, between one term and the next."""
    constant: KernelWord = floating(18, 32)
    """The slope, the weight and gamma."""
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
    `samples` is eight of `sample` in one, so that each can begin before the last has ended.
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
        for name, samples in ("sample", 1), ("samples", SAMPLES_AT_ONCE):
            with k.routine(name):
                leak, latest = (
                    k.signal("information", weight * self.gamma**-2),
                    (offsets, informations),
                )
                for later in range(samples):
                    latest = self._step(k, k.signal("count", count + later), leak, *latest)
                k.update(count, count + samples)
                k.update(k.array([offsets, informations]), k.array(latest))
        with k.routine("read"):
            for offset in offsets:
                k.output(offset)

    def _step(
        self, k: Kernel, count: Value, leak: Value, offsets: list[Value], informations: list[Value]
    ) -> tuple[list[Value], list[Value]]:
        """The next offsets and informations.

        The way from one offset to the next sets the pace, so whatever can be is done beside it.
        """
        received, *rebuilt = (k.input() for _ in range(self.users + 1))
        elapsed = k.signal("step", count * (1 / self.subcarriers))
        slope = k.signal("step", count * (2 * math.pi / self.subcarriers))
        squared = k.signal("step", slope * slope)
        turned = [
            own
            * k.phasor("phasor", k.signal("turns", offset * elapsed), address_bits=_ADDRESS_BITS)
            for own, offset in zip(rebuilt, offsets, strict=True)
        ]
        expected = [k.signal("expected", each) for each in turned]
        excess = total(k, "expected", [-received + turned[0], *expected[1:]], chain=1)
        next_offsets, next_informations = [], []
        for offset, information, own, sample in zip(
            offsets, informations, rebuilt, expected, strict=True
        ):
            grown = k.signal("information", information + squared * k.signal("step", own.power()))
            gain = k.signal("step", slope * k.reciprocal("step", grown))
            weighted = k.signal("step", gain * sample)
            next_offsets.append(k.signal("offset", offset - (weighted.conj() * excess).imag))
            next_informations.append(k.signal("information", grown - leak))
        return next_offsets, next_informations
