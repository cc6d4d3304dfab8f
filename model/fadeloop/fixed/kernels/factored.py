"""A Kalman or H-infinity filter of any number of states, with its covariance as U D U^H.

U is unit upper triangular. D is only ever added to or scaled by a positive ratio, so no rounding
or saturation can leave the covariance indefinite.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import ConfigDict, Field

from fadeloop.arrays import Real
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels.filters import dot
from fadeloop.fixed.settings import Arithmetic, Coefficient, Formats, KernelWord, Word, floating

LEAST_VAR = 2.0**-44


class FactoredFormats(Formats):
    """Two's complement, with the sign among the integer_bits. With exponent_bits, `bits` is the
    mantissa and small values keep their precision.
    """

    position = None
    model_config = ConfigDict(extra="forbid")

    input: Word = Word(bits=25, integer_bits=6)
    """What the host gives."""
    output: Word = Word(bits=25, integer_bits=6)
    """What it gets back."""
    state: KernelWord = floating(25, 8)
    """The estimate."""
    factor_u: KernelWord = floating(25, 16)
    """U of the covariance U D U^H."""
    factor_d: KernelWord = floating(25, 16)
    """D of the covariance."""
    regressor: KernelWord = floating(18, 16)
    """A row of regressors, as given and once U has decorrelated it."""
    innovation: KernelWord = floating(18, 12)
    """The observation less its prediction."""
    variance: KernelWord = floating(25, 20)
    """Of the noise and of the innovation."""
    inverse: KernelWord = floating(18, 48)
    """The reciprocals of those."""
    step: KernelWord = floating(18, 44)
    """What multiplies a whole column of U or of the gain."""
    gain: KernelWord = floating(25, 20)
    """The terms of the gain."""
    partial_sum: KernelWord = floating(25, 24)
    """A sum of products, between one term and the next."""
    constant: KernelWord = floating(18, 12)
    """Starting values and limits."""
    tuning: Coefficient = Coefficient(bits=18)
    """The registers."""
    reciprocal: Coefficient = Coefficient(bits=12)
    """The entries of the table of reciprocals."""


class FactoredArithmetic(Arithmetic):
    """The arithmetic of the fixed and rtl back ends."""

    words: FactoredFormats = Field(default_factory=FactoredFormats)


class Estimate(NamedTuple):
    """x and the factors of its error covariance. Column j of `u` holds rows 0 to j - 1."""

    x: list[Value]
    u: list[list[Value]]
    d: list[Value]

    @classmethod
    def declare(cls, k: Kernel, covariance: Real) -> "Estimate":
        """New states, at zero with that covariance."""
        root = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
        scales = root.diagonal()
        return cls(
            [k.state("state", 0j) for _ in scales],
            [
                [k.state("factor_u", complex(each)) for each in root[:j, j] / scale]
                for j, scale in enumerate(scales)
            ],
            [k.state("factor_d", float(scale**2)) for scale in scales],
        )

    def decorrelated(self, k: Kernel, row: Sequence[Value]) -> list[Value]:
        """row U. A short row ends in zeros."""
        return [
            k.signal(
                "regressor", (row[j] if j < len(row) else 0) + dot(column[: len(row)], row[:j])
            )
            for j, column in enumerate(self.u)
        ]

    def assign(self, k: Kernel, new: "Estimate") -> None:
        """Update these states."""
        for state, value in zip(self._values(), new._values(), strict=True):
            k.update(state, value)

    def _values(self) -> list[Value]:
        return [*self.x, *(entry for column in self.u for entry in column), *self.d]


def input_variance(k: Kernel) -> Value:
    """From an input that is an RMS, which needs half the bits that a variance would."""
    return k.signal("variance", k.signal("regressor", k.input().real).power())


def observe(
    k: Kernel,
    now: Estimate,
    row: Sequence[Value],
    observation: Value,
    noise_var: Value,
    gamma: float | None,
) -> Estimate:
    """Take in observation = row . x + noise, by Bierman's method. A short row ends in zeros.

    The H-infinity filter bounds the error in row . x. All that sets it apart is that it trusts
    each observation by 1 - noise_var / gamma^2, which is held at zero or above.
    """
    row = [k.signal("regressor", each) for each in row]
    trust = None
    if gamma is not None:
        weight = k.parameter("inverse_gamma_squared", gamma**-2, "1 / gamma squared.")
        trust = k.maximum("step", k.signal("step", 1 - noise_var * weight), 0.0)

    def trusted(word: str, value: Value) -> Value:
        return value if trust is None else k.signal(word, value) * trust

    variance = k.signal("variance", noise_var + LEAST_VAR)
    inverse = Value()
    gains: list[Value] = []
    u, d = [], []
    for regressor, column, diagonal in zip(now.decorrelated(k, row), now.u, now.d, strict=True):
        gain = k.signal("step", diagonal * regressor.conj())
        pull = k.signal("step", regressor * k.signal("inverse", trusted("inverse", inverse)))
        u.append([k.signal("factor_u", a - b * pull) for a, b in zip(column, gains, strict=True)])
        gains = [k.signal("gain", b + a * gain) for a, b in zip(column, gains, strict=True)] + [
            gain
        ]
        grown = k.signal("variance", variance + trusted("variance", (gain * regressor).real))
        inverse = k.reciprocal("inverse", grown)
        # Rounding may take this ratio a hair above one, and D would then creep up without limit.
        ratio = k.minimum("step", k.signal("step", variance * inverse), 1.0)
        d.append(k.signal("factor_d", diagonal * ratio))
        variance = grown
    innovation = k.signal("innovation", observation - dot(now.x[: len(row)], row))
    step = k.signal("step", innovation * inverse)
    x = [k.signal("state", old + gain * step) for old, gain in zip(now.x, gains, strict=True)]
    return Estimate(x, u, d)


def disturb(k: Kernel, now: Estimate, direction: Sequence[Value], variance: Value) -> Estimate:
    """Add noise of that variance along a direction, by Agee and Turner's rank-one update."""
    rest, u, d = list(direction), list(now.u), list(now.d)
    for j in reversed(range(len(d))):
        part = k.signal("regressor", rest[j])
        weighted = k.signal("gain", variance * part.conj())
        d[j] = k.signal("factor_d", now.d[j] + (weighted * part).real + LEAST_VAR)
        if not j:
            break
        inverse = k.reciprocal("inverse", d[j])
        pull = k.signal("step", weighted * inverse)
        variance = k.signal("variance", variance * k.signal("step", now.d[j] * inverse))
        rest = [k.signal("gain", b - a * part) for a, b in zip(now.u[j], rest, strict=False)]
        u[j] = [k.signal("factor_u", a + b * pull) for a, b in zip(now.u[j], rest, strict=True)]
    return Estimate(now.x, u, d)


def shift(k: Kernel, now: Estimate, row: Sequence[Value], variance: Value) -> Estimate:
    """Put row . x, plus noise of that variance, before the states, and drop the last.

    The new state is a new first row of U. The old last column is then noise on the others.
    """
    row = [k.signal("regressor", each) for each in row]
    top = [
        k.signal("factor_u", own + dot(column, row[:j]))
        for j, (own, column) in enumerate(zip(row, now.u, strict=True))
    ]
    *kept, dropped = ([first, *column] for first, column in zip(top, now.u, strict=True))
    x = [k.signal("state", dot(now.x, row)), *now.x[:-1]]
    return disturb(k, Estimate(x, [[], *kept], [variance, *now.d[:-1]]), dropped, now.d[-1])
