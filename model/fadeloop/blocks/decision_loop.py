"""A decision-directed tracker: prediction, detection and update, with the loop inside."""

from dataclasses import dataclass, field

from pydantic import Field

from fadeloop.blocks.processor import RoutineProcessor
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.custom import CustomTracker
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels import KERNELS, detection
from fadeloop.fixed.settings import KernelFormats, KernelWord, TrackerArithmetic, Word, floating
from fadeloop.waveforms.qam import Qam


class LoopFormats(KernelFormats):
    """Two's complement, with the sign among the integer_bits, on a scale where the channel has
    unit power. With exponent_bits, `bits` is the mantissa and small values keep their precision.
    """

    ar: KernelWord = floating(18, 8)
    """Tracker: the AR coefficients."""
    factor_u: KernelWord = floating(18, 10)
    """Tracker: U of the coefficients' covariance U D U^H."""
    regressor: KernelWord = floating(18, 10)
    """Tracker: the past taps, decorrelated by U."""
    input: Word = Word(bits=18, integer_bits=6)
    """The received values, the known symbols and the noise's root mean square."""
    matched: KernelWord = floating(18, 30)
    """Detection: y h*, and that over |h|^2."""


class LoopArithmetic(TrackerArithmetic):
    """The arithmetic of the fixed and rtl back ends."""

    words: LoopFormats = Field(default_factory=LoopFormats)


@dataclass(frozen=True, eq=False, kw_only=True)
class DecisionLoop(RoutineProcessor):
    """One tracker a lane, which detects each symbol with its prediction and then learns from it.

    `noise` takes the noise's RMS. `symbol` takes what was received, and the symbol that was sent
    if that is known, or else zero. It gives the decision, the equalised value and h(n|n-1).
    """

    tracker: Tracker = field(compare=False)
    qam: Qam
    fixed: LoopArithmetic = field(compare=False)

    def arithmetic(self) -> LoopArithmetic:
        return self.fixed

    def kernel(self, k: Kernel) -> None:
        noise_var = k.state("variance", 1.0)
        with k.routine("noise"):
            k.update(noise_var, detection.power(k, k.input().real))
        with k.routine("symbol"):
            received, known = k.input(), k.input()

            def observe(predicted: Value) -> Value:
                return self._detect(k, received, known, predicted)

            k.noise_var, k.observer = noise_var, observe
            if isinstance(self.tracker, CustomTracker):
                self.tracker.step_in_a_loop(k)
            else:
                KERNELS[type(self.tracker)](self.tracker, k)

    def _detect(self, k: Kernel, received: Value, known: Value, predicted: Value) -> Value:
        """Gives the observation of the channel: what was received, over the symbol."""
        equalised = detection.equalised(k, received, predicted)
        is_known = k.signal("variance", -known.power())
        decided, soft, symbol = Value(), Value(), Value()
        for turn, axis, given in (1, equalised.real, known.real), (1j, equalised.imag, known.imag):
            level, limited = detection.nearest(k, "tap", self.qam, axis), detection.limited(k, axis)
            decided, soft = decided + turn * level, soft + turn * limited
            symbol += turn * k.select("tap", is_known, given, level)
        for value in decided, soft, predicted:
            k.output(value)
        if self.qam.levels == 2:  # every symbol has unit power
            return k.signal("tap", received * symbol.conj())
        over = k.reciprocal("gain", detection.power(k, symbol))
        return k.signal("tap", received * k.signal("gain", symbol.conj() * over))
