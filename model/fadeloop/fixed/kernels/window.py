"""A factored Kalman filter on a sliding window of values, which are held oldest first.

In that order the oldest leaves for nothing, an observation of the newest changes only the last
columns of U, and taking in a new value is the same recursion as an observation: Bierman's.
"""

from collections.abc import Sequence
from typing import NamedTuple

from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels.factored import LEAST_VAR, Estimate
from fadeloop.fixed.kernels.sums import is_zero, running_sums, total


class _Given(NamedTuple):
    """What is known once row . x plus noise is."""

    u: list[list[Value]]
    d: list[Value]
    predicted: Value
    """row . x."""
    covariances: list[Value]
    """Of each state with the prediction's error."""
    variance: Value
    """Of that error."""
    inverse: Value


def observe(
    k: Kernel, now: Estimate, row: Sequence[Value], observation: Value, noise_var: Value
) -> Estimate:
    """Take in observation = row . x + noise. A short row begins with zeros."""
    given = _given(k, now, row, noise_var)
    innovation = k.signal("innovation", observation - given.predicted)
    step = k.signal("step", innovation * given.inverse)
    x = [k.signal("state", a + b * step) for a, b in zip(now.x, given.covariances, strict=True)]
    return Estimate(x, given.u, given.d)


def slide(k: Kernel, now: Estimate, row: Sequence[Value], variance: Value) -> Estimate:
    """Put row . x, plus noise of that variance, after the states, and drop the first."""
    given = _given(k, now, row, variance)
    newest = [k.signal("factor_u", each * given.inverse) for each in given.covariances]
    return Estimate(
        [*now.x[1:], k.signal("state", given.predicted)],
        [column[1:] for column in (*given.u[1:], newest)],
        [*given.d[1:], k.signal("factor_d", given.variance)],
    )


def variance_of(k: Kernel, now: Estimate, row: Sequence[Value]) -> Value:
    """Of the error in row . x."""
    regressors = _decorrelated(k, now, _whole(k, now, row))
    terms = [d * k.signal("step", each.power()) for d, each in zip(now.d, regressors, strict=True)]
    return total(k, "variance", terms)


def _given(k: Kernel, now: Estimate, row: Sequence[Value], noise_var: Value) -> _Given:
    row = _whole(k, now, row)
    regressors = _decorrelated(k, now, row)
    first = next(j for j, each in enumerate(row) if not is_zero(each))
    columns = range(first, len(row))
    gains = {j: k.signal("step", now.d[j] * regressors[j].conj()) for j in columns}
    least = k.signal("variance", noise_var + LEAST_VAR)
    growth = [(gains[j] * regressors[j]).real for j in columns]
    variances = dict(enumerate(running_sums(k, "variance", [least, *growth]), first - 1))
    inverses = {j: k.reciprocal("inverse", variances[j]) for j in columns}
    pulls = {j: k.signal("step", regressors[j] * inverses[j - 1]) for j in columns[1:]}

    u, d, covariances = [list(column) for column in now.u], list(now.d), []
    for i in range(len(row)):
        along = range(max(i, first), len(row))
        sums = running_sums(k, "gain", [gains[j] * (1 if j == i else now.u[j][i]) for j in along])
        for j, before in zip(along[1:], sums, strict=False):
            u[j][i] = k.signal("factor_u", now.u[j][i] - before * pulls[j])
        covariances.append(sums[-1])
    for j in columns:
        # Rounding may take this ratio a hair above one, and D would then creep up without limit.
        ratio = k.minimum("step", k.signal("step", variances[j - 1] * inverses[j]), 1.0)
        d[j] = k.signal("factor_d", now.d[j] * ratio)
    predicted = total(k, "partial_sum", [a * b for a, b in zip(now.x, row, strict=True)])
    return _Given(u, d, predicted, covariances, variances[columns[-1]], inverses[columns[-1]])


def _whole(k: Kernel, now: Estimate, row: Sequence[Value]) -> list[Value]:
    """A number stays as it is, so that a one takes no multiplication."""
    zeros = [Value()] * (len(now.x) - len(row))
    return zeros + [
        k.signal("regressor", each) if any(term.signals for term in each.real_terms) else each
        for each in row
    ]


def _decorrelated(k: Kernel, now: Estimate, row: Sequence[Value]) -> list[Value]:
    """row U."""
    products = ([a * b for a, b in zip(column, row, strict=False)] for column in now.u)
    return [
        k.signal("regressor", total(k, "partial_sum", [own, *others]))
        for own, others in zip(row, products, strict=True)
    ]
