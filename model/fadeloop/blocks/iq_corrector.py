"""Blind IQ correction, as a kernel. `fadeloop.estimators.iq_balance` is its reference."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fadeloop.blocks.frame_finder import framed
from fadeloop.blocks.kernel import KernelBlock
from fadeloop.blocks.ports import Port, Streams
from fadeloop.channels.impairments import iq_imbalance
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators.iq_balance import FIRST_LEVEL, FULL_LEVEL, SPAN_SAMPLES, SPANS, IqBalancer
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.streaming import Traced, trace_streams
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.probe import Paired, Probe

_LOOP_DELAY = 3  # in samples. With it the loop closes at two clocks a sample.
_LEAST_FRACTION_BITS = 11  # with fewer, the loop would not see its own correction
_PRODUCTS = 4
_TEST_LEVEL = 0.2

_MARKER = Format("marker", 2, 2)
_COEFFICIENT = Format("coefficient", 9, 0, overflow="wrap")
_COARSE = Format("coarse", 11, 3, rounding="floor")
_SHORTFALL = Format("shortfall", 12, 4)
_LEVEL = Format("level", 21, 13, overflow="wrap")
_REMAINDER = Format("remainder", 15, 6, rounding="floor", overflow="wrap")
_THRESHOLD = Format("threshold", 14, 1)
_MARGIN = Format("margin", 20, 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class IqCorrector(KernelBlock):
    """Takes each frame's samples with the first one marked, and gives them corrected.

    A frame's output depends on no earlier frame.
    """

    balancer: IqBalancer
    compiles_its_model = True

    def kernel(self, k: Kernel, x: Value, first: Value) -> Any:
        # The start lasts until nothing of the frame before is left in the loop.
        starting = _count_to_zero(k, "start", _LOOP_DELAY + 1, restart=-first)
        coefficients = k.state(_COEFFICIENT, 0j)
        held = k.delay(coefficients, _LOOP_DELAY - 1)
        gain, leak = held.real, held.imag
        wide = self._corrected
        corrected = k.wrap(wide, x.imag + gain * x.imag + leak * x.real + self._dither(k, x))

        coarse_i, coarse_q = k.signal(_COARSE, x.real), k.signal(_COARSE, corrected)
        size_i = k.signal(_COARSE, k.sign(x.real) * coarse_i)
        shortfall = k.signal(_SHORTFALL, size_i - k.sign(corrected) * coarse_q)
        # Rounding down would look like a leak in a weak signal, since zero counts as positive.
        unbiased_q = k.signal(_REMAINDER, coarse_q + 2.0 ** -(_COARSE.fraction_bits + 1))
        errors = k.delay(shortfall) - 1j * k.sign(x.real) * unbiased_q
        moves = _divided(k, errors, by=_level(k, size_i, starting), restart=starting)
        k.update(coefficients, k.select(_COEFFICIENT, starting, 0, coefficients + moves))

        # The count stops at zero, and so the last threshold comes first in the table.
        count = _count_to_zero(k, "count", (SPANS - 1) * SPAN_SAMPLES, restart=starting)
        limit = k.table(_THRESHOLD, -np.roll(self.balancer.thresholds, 1), count / SPAN_SAMPLES)
        margin = k.signal(_MARGIN, held.power() + limit)
        applied = k.select(wide, margin, x.imag, corrected)
        return x.real + 1j * applied, first

    def _dither(self, k: Kernel, x: Value) -> Value:
        """From I's last two bits. Plain rounding would hide a weak signal's correction from the
        loop, and the coefficients would wander."""
        point = self._corrected.fraction_bits
        values = (np.arange(4) + 0.5) / 4 * 2.0**-point
        return k.table(
            Format("dither", 4, 1 - point), values, x.real * 2**self._sample.fraction_bits
        )

    def trace(self) -> Traced:
        """On either side, the kernel's two streams travel as one."""
        formats = {"x": self._sample, "first": _MARKER}
        results = {"balanced": replace(self._sample, name="balanced"), "first": _MARKER}
        traced = trace_streams(self.kernel, formats, results, "first", self.formats)
        taken = [part for parts in traced.inputs.values() for part in parts]
        given = [part for (parts,) in traced.outputs.values() for part in parts]
        return replace(traced, inputs={"i": taken}, outputs={"o": [given]})

    @cached_property
    def inputs(self) -> dict[str, Port]:
        return {"i": framed(self._sample)}

    @cached_property
    def outputs(self) -> dict[str, Port]:
        return {"o": framed(self._sample)}

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """A short frame is never corrected. This one fills the level and meets every threshold.

        Its imbalance soon goes, so that the estimate falls and stays near the thresholds.
        """
        samples = complex_gaussian(rng, (SPANS * SPAN_SAMPLES,), _TEST_LEVEL**2)
        samples[:SPAN_SAMPLES] = iq_imbalance(4 * samples[:SPAN_SAMPLES], 2, 0.2)
        marks = np.arange(len(samples)) == 0
        return [{"i": np.column_stack([self._sample.nearest(samples), marks])}]

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        """Float takes the fixed receiver's correction, since whether to apply it is a decision."""
        correction = 1j * self._sample.real(raw["o"][:, 1] - raw["i"][:, 1])
        balanced = replace(self._sample, name="balanced")
        return {"o": probe.rounded(balanced, signals["i"] + correction, raw["o"][:, :2].copy())}

    @property
    def _corrected(self) -> Format:
        point = max(self._sample.fraction_bits, _LEAST_FRACTION_BITS)
        return Format("corrected", 3 + point, 3, rounding="floor")

    @property
    def _sample(self) -> Format:
        assert isinstance(self.input, Format)
        return self.input


@lru_cache(maxsize=16)  # a search builds many receivers, and each would trace the kernel again
def iq_corrector(balancer: IqBalancer, sample: Format, clocks: int) -> IqCorrector:
    clocks = min(clocks, _PRODUCTS)  # any slower, and it would save nothing
    return IqCorrector(balancer=balancer, input=sample, output=sample, clocks_per_sample=clocks)


def _count_to_zero(k: Kernel, name: str, steps: int, restart: Value) -> Value:
    """It goes back to -steps while `restart` is negative."""
    bits = (steps - 1).bit_length() + 1
    word = Format(name, bits, bits, overflow="wrap")
    count = k.state(word, float(-steps))
    sign_bit = k.signal(Format("sign_bit", 2, 2, rounding="floor"), count / 2**bits)
    return k.update(count, k.select(word, restart, -steps, count - sign_bit))


def _level(k: Kernel, size: Value, restart: Value) -> Value:
    """The sum of the sizes so far, until that is full."""
    empty = FIRST_LEVEL - FULL_LEVEL
    less_full = k.state(_LEVEL, empty)
    growth = k.select(_COARSE, less_full, size, 0)
    k.update(less_full, k.select(_LEVEL, restart, empty, less_full + growth))
    return less_full + FULL_LEVEL


def _divided(k: Kernel, errors: Value, by: Value, restart: Value) -> Value:
    """Moves of one unit, up or down, that add up to the sum of errors / by.

    A remainder keeps what has not been paid out yet, so this takes no multiplier and no table.
    """
    unit = 2.0**-_COEFFICIENT.fraction_bits
    worth = k.signal(_REMAINDER, by * unit)
    remainder = k.state(_REMAINDER, 0j)
    way = k.sign(remainder.real) + 1j * k.sign(remainder.imag)
    k.update(remainder, k.select(_REMAINDER, restart, 0, remainder + errors - way * worth))
    return way * unit
