"""The cyclic-prefix paper's filters on a channel's taps. `estimators.taps` is their reference."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fadeloop.estimators.dual import DRIVING_FLOOR
from fadeloop.estimators.taps import TapModel
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels import window
from fadeloop.fixed.kernels.factored import LEAST_VAR, Estimate
from fadeloop.fixed.kernels.filters import dot
from fadeloop.fixed.kernels.hermitian import eliminate, solve
from fadeloop.fixed.kernels.sums import total

_LEAST_NOISE_VAR = 1e-10


class Learning(NamedTuple):
    """The settings of a filter that estimates its variances, and perhaps its AR coefficients."""

    forgetting: float
    parameter_forgetting: float | None = None
    initial_parameter_var: float = 1.0


class _Variable:
    """A state that one routine may set several times, and read back."""

    def __init__(self, k: Kernel, word: str, initial: complex) -> None:
        self._k, self._word = k, word
        self.value = self._state = k.state(word, initial)

    def set(self, value: Value | float) -> Value:
        self.value = self._k.signal(self._word, value)
        return self.value

    def keep(self) -> None:
        self._k.update(self._state, self.value)
        self.value = self._state


class TapSteps:
    """The filter's steps, which may share a routine or each have their own.

    For each symbol: `slide` once a tap, `note_prediction`, and `observe`. One that learns then
    wants `note_residuals`, `note_fit` and `learn`.
    """

    def __init__(self, k: Kernel, model: TapModel, learning: Learning | None) -> None:
        self._k, self._learning, self._count = k, learning, model.taps
        self._variables: list[_Variable] = []
        order, variable = len(model.coefficients), self._variable
        in_time = scipy.linalg.toeplitz(model.correlation ** np.arange(order))
        covariance = np.kron(in_time + 1e-9 * np.eye(order), np.eye(model.taps) / model.taps)
        self._now = self._states = Estimate.declare(k, covariance)
        self._weights = [variable("ar", complex(-each)) for each in model.coefficients]
        self._driving_var = variable("variance", model.driving_var / model.taps)
        self.noise_var = variable("variance", model.noise_var if learning else 1.0)

        # The rest are for learning. A state that nothing reads takes no hardware.
        self._predicted = [variable("state", 0j) for _ in self.taps]
        self._past = [variable("regressor", 0j) for _ in self._now.x]
        self._prior_var, self._energy, self._fitted, self._samples, self._symbols = (
            variable("variance", 0.0) for _ in range(5)
        )
        self._prior = 1 / learning.initial_parameter_var if learning else 1.0
        self._information = [
            [variable("information", self._prior if i == j else 0j) for j in range(i + 1)]
            for i in range(order)
        ]

    @contextmanager
    def routine(self, name: str) -> Iterator[None]:
        with self._k.routine(name):
            yield
            self._states.assign(self._k, self._now)
            self._now = self._states
            for variable in self._variables:
                variable.keep()

    @property
    def taps(self) -> list[Value]:
        """The latest symbol's."""
        return self._now.x[-self._count :]

    def slide(self) -> None:
        """Predict the next tap."""
        row = [Value()] * len(self._now.x)
        row[:: self._count] = [weight.value for weight in reversed(self._weights)]
        self._now = window.slide(self._k, self._now, row, self._driving_var.value)

    def note_prediction(self) -> None:
        for variable, tap in zip(self._predicted, self.taps, strict=True):
            variable.set(tap)
        self._prior_var.set(self._error_var())
        for each in self._energy, self._fitted, self._samples:
            each.set(0)

    def observe(self, row: Sequence[Value], received: Value, noise_var: Value) -> None:
        """A short row is for the last taps."""
        self._now = window.observe(self._k, self._now, row, received, noise_var)

    def note_residuals(self, rows: Sequence[Sequence[Value]], received: Sequence[Value]) -> None:
        """What is left of these samples once the taps are known."""
        k = self._k
        residuals = [
            k.signal("innovation", sample - dot(self.taps, row))
            for row, sample in zip(rows, received, strict=True)
        ]
        powers = [each.power() for each in residuals]
        self._energy.set(total(k, "variance", [self._energy.value, *powers]))
        self._samples.set(self._samples.value + len(rows))

    def note_fit(self, row: Sequence[Value], weight: Value | float = 1) -> None:
        """How much of an observation went into the taps, if it weighed as so many samples."""
        variance = self._k.signal("step", window.variance_of(self._k, self._now, row))
        self._fitted.set(self._fitted.value + variance * weight)

    def learn(self) -> None:
        """(41) to (44), and then (35) to (40)."""
        k, settings, order = self._k, self._learning, len(self._weights)
        assert settings
        symbols = self._symbols.set(k.minimum("variance", self._symbols.value + 1, 2**16))
        floor = k.parameter(
            "driving_rate", 1 - settings.forgetting, "1 less estimator.driving_forgetting."
        )
        rate = k.maximum("step", k.reciprocal("inverse", symbols), floor)
        least = k.signal("variance", self._learn_noise_var(rate) * DRIVING_FLOOR)

        corrections = [
            k.signal("innovation", tap - predicted.value)
            for tap, predicted in zip(self.taps, self._predicted, strict=True)
        ]
        fall = k.signal("variance", self._prior_var.value - self._error_var())
        energy = total(k, "variance", [each.power() for each in corrections])
        excess = k.signal("variance", energy * (1 / self._count) - fall)
        driving_var = self._driving_var.value
        learnt = k.maximum("variance", k.signal("variance", driving_var + excess * rate), least)
        # Until the state is full, corrections measure the starting guess and not the driving noise.
        self._driving_var.set(k.select("variance", symbols - (order + 0.5), driving_var, learnt))
        if settings.parameter_forgetting is not None:
            spread = k.signal("variance", k.maximum("variance", fall, least) + LEAST_VAR)
            weight = k.reciprocal("inverse", spread)
            self._learn_weights(corrections, weight, settings.parameter_forgetting)

    def _learn_noise_var(self, rate: Value) -> Value:
        k, noise_var = self._k, self.noise_var.value
        fitted = self._fitted.value * k.reciprocal("inverse", noise_var)
        freedom = k.maximum("variance", k.signal("variance", self._samples.value - fitted), 2**-10)
        measured = self._energy.value * k.reciprocal("inverse", freedom)
        surprise = k.signal("variance", measured - noise_var)
        learnt = k.signal("variance", noise_var + surprise * rate)
        return self.noise_var.set(k.maximum("variance", learnt, _LEAST_NOISE_VAR))

    def _learn_weights(self, corrections: list[Value], weight: Value, forgetting: float) -> None:
        k, count = self._k, self._count
        memory = k.parameter("forgetting", forgetting, "estimator.parameter_forgetting.")
        held = [each.value for each in self._past]
        past = [held[first : first + count] for first in reversed(range(0, len(held), count))]

        def weighted(left: Sequence[Value], right: Sequence[Value]) -> Value:
            products = [a.conj() * b for a, b in zip(left, right, strict=True)]
            return total(k, "information", products) * weight

        for i, row in enumerate(self._information):
            for j, entry in enumerate(row):
                start, new = self._prior * (i == j), weighted(past[i], past[j])
                kept = k.signal("information", entry.value - start) * memory + start
                entry.set(kept + (new.real if i == j else new))
        information = [[entry.value for entry in row] for row in self._information]
        evidence = [k.signal("information", weighted(row, corrections)) for row in past]
        changes = solve(k, eliminate(k, information, evidence, self._prior / 2))
        for variable, change in zip(self._weights, changes, strict=True):
            variable.set(variable.value + change)
        for variable, value in zip(self._past, self._now.x, strict=True):
            variable.set(value)

    def _error_var(self) -> Value:
        """The mean over the taps of the diagonal of U D U^H."""
        k, count = self._k, self._count
        terms = []
        for column, diagonal in zip(self._now.u[-count:], self._now.d[-count:], strict=True):
            within = [k.signal("regressor", u) for u in column[len(self._now.x) - count :]]
            terms.append(diagonal * k.signal("step", sum((u.power() for u in within), Value.of(1))))
        return k.signal("variance", total(k, "variance", terms) * (1 / count))

    def _variable(self, word: str, initial: complex) -> _Variable:
        self._variables.append(_Variable(self._k, word, initial))
        return self._variables[-1]
