"""The cyclic-prefix paper's filter, for a host to step."""

from dataclasses import dataclass, field

from pydantic import Field

from fadeloop.blocks.processor import RoutineProcessor
from fadeloop.estimators.taps import TapModel
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.kernels.factored import FactoredArithmetic, FactoredFormats, input_variance
from fadeloop.fixed.kernels.taps import Learning, TapSteps
from fadeloop.fixed.settings import KernelWord, floating


class TapFormats(FactoredFormats):
    """Two's complement, with the sign among the integer_bits. With exponent_bits, `bits` is the
    mantissa and small values keep their precision.
    """

    ar: KernelWord = KernelWord(bits=25, integer_bits=6)
    """The AR coefficients."""
    information: KernelWord = floating(25, 48)
    """The inverse of their error covariance, the prefix's normal equations, and their factors."""
    bin: KernelWord = floating(25, 12)
    """Each stage of the Fourier transforms."""
    matched: KernelWord = floating(18, 30)
    """Detection: y h*, and that over |h|^2."""
    partial_sum: KernelWord = floating(25, 48)
    """A sum of products, between one term and the next."""
    constant: KernelWord = floating(18, 32)
    """Starting values and limits."""


class TapArithmetic(FactoredArithmetic):
    """The arithmetic of the fixed and rtl back ends."""

    words: TapFormats = Field(default_factory=TapFormats)


@dataclass(frozen=True, eq=False, kw_only=True)
class TapFilter(RoutineProcessor):
    """A Kalman filter on a channel's taps, with its AR model and its variances inside.

    For each symbol: `shift` once a tap, `predict`, `observe` each sample of the prefix (what was
    sent, latest first, and what was received), and `read`. One that learns then wants `check` with
    the same samples, and `learn`; any other wants `noise`, with the RMS, once at the start.
    """

    model: TapModel = field(compare=False)
    learning: Learning | None
    fixed: TapArithmetic = field(compare=False)

    def arithmetic(self) -> TapArithmetic:
        return self.fixed

    def kernel(self, k: Kernel) -> None:
        steps, taps = TapSteps(k, self.model, self.learning), self.model.taps
        with steps.routine("shift"):
            steps.slide()
        for name in "predict", "read":
            with steps.routine(name):
                for value in steps.taps:
                    k.output(value)
                if name == "predict":
                    steps.note_prediction()
        with steps.routine("observe"):
            *row, received = (k.input() for _ in range(taps + 1))
            steps.observe(row, received, steps.noise_var.value)
        if self.learning:
            with steps.routine("check"):
                *row, received = (k.signal("regressor", k.input()) for _ in range(taps + 1))
                steps.note_residuals([row], [received])
                steps.note_fit(row)
            with steps.routine("learn"):
                steps.learn()
        self._take_noise(k, steps)

    def _take_noise(self, k: Kernel, steps: TapSteps) -> None:
        if not self.learning:
            with steps.routine("noise"):
                steps.noise_var.set(input_variance(k))
