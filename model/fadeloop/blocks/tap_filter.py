"""The cyclic-prefix paper's filters on a channel's taps. `estimators.taps` is their reference."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.linalg
from pydantic import Field

from fadeloop.blocks.processor import RoutineProcessor
from fadeloop.estimators.dual import DRIVING_FLOOR
from fadeloop.estimators.taps import TapModel
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels import factored
from fadeloop.fixed.kernels.factored import LEAST_VAR, Estimate, FactoredArithmetic, FactoredFormats
from fadeloop.fixed.kernels.filters import dot
from fadeloop.fixed.settings import KernelWord, floating

_LEAST_NOISE_VAR = 1e-10
_LEAST_PIVOT = 2.0**-14
"""Of its diagonal entry. Below that a pivot is rounding error."""


class TapFormats(FactoredFormats):
    """Two's complement, with the sign among the integer_bits. With exponent_bits, `bits` is the
    mantissa and small values keep their precision.
    """

    ar: KernelWord = KernelWord(bits=25, integer_bits=6)
    """The AR coefficients."""
    information: KernelWord = floating(25, 48)
    """The inverse of their error covariance, and its factors."""
    partial_sum: KernelWord = floating(25, 48)
    """A sum of products, between one term and the next."""
    constant: KernelWord = floating(18, 32)
    """Starting values and limits."""


class TapArithmetic(FactoredArithmetic):
    """The arithmetic of the fixed and rtl back ends."""

    words: TapFormats = Field(default_factory=TapFormats)


class Learning(NamedTuple):
    """The settings of a filter that estimates its variances, and perhaps its AR coefficients."""

    forgetting: float
    parameter_forgetting: float | None = None
    initial_parameter_var: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class TapFilter(RoutineProcessor):
    """The general filter, with its AR model and its variances inside.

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
        model, taps, order = self.model, self.model.taps, len(self.model.coefficients)
        in_time = scipy.linalg.toeplitz(model.correlation ** np.arange(order)) + 1e-9 * np.eye(
            order
        )
        now = Estimate.declare(k, np.kron(in_time, np.eye(taps) / taps))
        weights = [k.state("ar", complex(-each)) for each in model.coefficients]
        driving_var = k.state("variance", model.driving_var / taps)
        noise_var = k.state("variance", model.noise_var if self.learning else 1.0)
        learner = self.learning and _Learner(
            k, self.learning, now, taps, weights, driving_var, noise_var
        )

        with k.routine("shift"):  # the last tap first, so that its oldest value is the one dropped
            row = [Value() if (i + 1) % taps else weights[i // taps] for i in range(len(now.x))]
            now.assign(k, factored.shift(k, now, row, driving_var))
        for name in "predict", "read":
            with k.routine(name):
                for value in now.x[:taps]:
                    k.output(value)
                if learner and name == "predict":
                    learner.note_prediction()
        with k.routine("observe"):
            *row, received = (k.input() for _ in range(taps + 1))
            now.assign(k, factored.observe(k, now, row, received, noise_var, None))
        if learner:
            with k.routine("check"):
                learner.check()
            with k.routine("learn"):
                learner.learn()
        else:
            with k.routine("noise"):
                k.update(noise_var, factored.input_variance(k))


class _Learner:
    def __init__(
        self,
        k: Kernel,
        settings: Learning,
        now: Estimate,
        taps: int,
        weights: list[Value],
        driving_var: Value,
        noise_var: Value,
    ) -> None:
        self._k, self._settings, self._now, self._taps = k, settings, now, taps
        self._weights, self._driving_var, self._noise_var = weights, driving_var, noise_var
        self._predicted = [k.state("state", 0j) for _ in range(taps)]
        self._past = [k.state("regressor", 0j) for _ in now.x]
        self._prior_var, self._energy, self._explained, self._samples = (
            k.state("variance", 0.0) for _ in range(4)
        )
        self._steps = k.state("variance", 0.0)
        prior = 1 / settings.initial_parameter_var
        self._information = [
            [k.state("information", prior if i == j else 0j) for j in range(i + 1)]
            for i in range(len(weights))
        ]

    def note_prediction(self) -> None:
        k = self._k
        for state, value in zip(self._predicted, self._now.x, strict=False):
            k.update(state, value)
        k.update(self._prior_var, self._error_var())
        for total in self._energy, self._explained, self._samples:
            k.update(total, 0)

    def check(self) -> None:
        """What is left of a sample once the taps are known, and how much of it went into them."""
        k, now = self._k, self._now
        *row, received = (k.signal("regressor", k.input()) for _ in range(self._taps + 1))
        residual = k.signal("innovation", received - dot(now.x[: self._taps], row))
        powers = [k.signal("step", each.power()) for each in now.decorrelated(k, row)]
        k.update(self._energy, self._energy + residual.power())
        k.update(self._explained, self._explained + dot(now.d, powers))
        k.update(self._samples, self._samples + 1)

    def learn(self) -> None:
        """(41) to (44), and then (35) to (40)."""
        k, order = self._k, len(self._weights)
        steps = k.update(self._steps, k.minimum("variance", self._steps + 1, 2**16))
        floor = k.parameter(
            "driving_rate", 1 - self._settings.forgetting, "1 less estimator.driving_forgetting."
        )
        rate = k.maximum("step", k.reciprocal("inverse", steps), floor)
        freedom = self._samples - self._explained * k.reciprocal("inverse", self._noise_var)
        per_sample = k.reciprocal(
            "inverse", k.maximum("variance", k.signal("variance", freedom), 2.0**-10)
        )
        surprise = k.signal("variance", self._energy * per_sample - self._noise_var)
        noise_var = k.maximum(
            "variance", k.signal("variance", self._noise_var + surprise * rate), _LEAST_NOISE_VAR
        )
        k.update(self._noise_var, noise_var)
        least = k.signal("variance", noise_var * DRIVING_FLOOR)

        corrections = [
            k.signal("innovation", a - b)
            for a, b in zip(self._now.x, self._predicted, strict=False)
        ]
        fall = k.signal("variance", self._prior_var - self._error_var())
        energy = k.signal("variance", sum((each.power() for each in corrections), Value()))
        excess = k.signal("variance", energy * (1 / self._taps) - fall)
        learnt = k.maximum(
            "variance", k.signal("variance", self._driving_var + excess * rate), least
        )
        # Until the state is full, corrections measure the starting guess and not the driving noise.
        k.update(
            self._driving_var,
            k.select("variance", steps - (order + 0.5), self._driving_var, learnt),
        )
        if self._settings.parameter_forgetting is not None:
            weight = k.reciprocal(
                "inverse", k.signal("variance", k.maximum("variance", fall, least) + LEAST_VAR)
            )
            self._learn_weights(corrections, weight, self._settings.parameter_forgetting)

    def _learn_weights(self, corrections: list[Value], weight: Value, forgetting: float) -> None:
        k, taps, prior = self._k, self._taps, 1 / self._settings.initial_parameter_var
        memory = k.parameter("forgetting", forgetting, "estimator.parameter_forgetting.")
        past = [self._past[i * taps :][:taps] for i in range(len(self._weights))]
        weighted = [[k.signal("step", each.conj() * weight) for each in row] for row in past]
        information: list[list[Value]] = []
        for i, row in enumerate(self._information):
            information.append([])
            for j, state in enumerate(row):
                start, new = prior * (i == j), dot(weighted[i], past[j])
                kept = k.signal("information", state - start) * memory + start
                information[i].append(k.update(state, kept + (new.real if i == j else new)))
        evidence = [k.signal("information", dot(row, corrections)) for row in weighted]
        for state, change in zip(
            self._weights, _solve(k, information, evidence, prior), strict=True
        ):
            k.update(state, state + change)
        for state, value in zip(self._past, self._now.x, strict=True):
            k.update(state, value)

    def _error_var(self) -> Value:
        """The mean over the taps of the diagonal of U D U^H."""
        k, now, taps = self._k, self._now, self._taps
        shares = [
            k.signal(
                "step",
                sum(
                    (k.signal("regressor", u).power() for u in column[:taps]),
                    Value.of(float(j < taps)),
                ),
            )
            for j, column in enumerate(now.u)
        ]
        return k.signal("variance", k.signal("variance", dot(now.d, shares)) * (1 / taps))


def _solve(
    k: Kernel, lower: list[list[Value]], right: Sequence[Value], least: float
) -> list[Value]:
    """Of a Hermitian system, by Gaussian elimination on its lower half."""
    rows, right, size = [list(row) for row in lower], list(right), len(right)
    solution, ratios = [], {}
    for j in range(size):
        floor = k.signal("information", lower[j][j] * _LEAST_PIVOT + least / 2)
        inverse = k.reciprocal("inverse", k.maximum("information", rows[j][j], floor))
        solution.append(k.signal("step", right[j] * inverse))
        for i in range(j + 1, size):
            ratios[i, j] = k.signal("step", rows[i][j] * inverse)
            right[i] = k.signal("information", right[i] - right[j] * ratios[i, j])
            for n in range(j + 1, i + 1):
                rest = rows[i][n] - rows[n][j].conj() * ratios[i, j]
                rows[i][n] = k.signal("information", rest.real if n == i else rest)
    for j in reversed(range(size)):
        later = dot([ratios[i, j].conj() for i in range(j + 1, size)], solution[j + 1 :])
        solution[j] = k.signal("step", solution[j] - later)
    return solution
