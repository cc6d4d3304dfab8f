"""The parameter filter with its covariance kept as it is, to compare with the factored one.

The two are the same recursion in exact arithmetic, so all that sets them apart is rounding.
"""

from fadeloop.estimators.dual import LearningTracker
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels.filters import Triangle, Trust, dot, hermitian_state, parameter_growth


def textbook_parameter_filter(
    k: Kernel,
    tracker: LearningTracker,
    gamma: float | None,
    weights: list[Value],
    past: list[Value],
    residual: Value,
    residual_var: Value,
) -> None:
    """Update the weights by (4.37) to (4.39) as printed: P becomes P - K h^T P.

    Only one triangle is kept, so P stays Hermitian. Nothing keeps it positive.
    """
    limit = float(tracker.initial_parameter_var)
    growth, trust = parameter_growth(k, tracker), Trust(k, residual_var, gamma)
    lower, rows = hermitian_state(k, "ar_covariance", len(weights), limit)

    column = [k.signal("ar_gain", dot(row, [tap.conj() for tap in past])) for row in rows]
    variance = k.signal("variance", residual_var + trust.times("variance", dot(past, column).real))
    inverse = k.reciprocal("ar_inverse", variance)
    gains = [k.signal("ar_gain", entry * inverse) for entry in column]
    for weight, gain in zip(weights, gains, strict=True):
        k.update(weight, weight + gain * residual)

    trusted = [k.signal("ar_gain", trust.times("ar_gain", gain)) for gain in gains]
    shrunk = {
        (i, j): k.signal("ar_covariance", _entry(i, j, entry - trusted[i] * column[j].conj()))
        for (i, j), entry in lower.items()
    }
    added = _safeguards(k, shrunk, len(weights), growth, tracker.safeguards.parameter_drift, limit)
    for place, entry in lower.items():
        k.update(entry, shrunk[place] * growth + added[place])


def _safeguards(
    k: Kernel, covariance: Triangle, order: int, growth: Value, drift: float, limit: float
) -> Triangle:
    """What the drift and the limit add to the covariance once it has grown.

    Both are defined on D, so this finds each D by elimination and adds its change along that column
    of U. It does not repair a D that rounding has made negative.
    """
    rest, added = dict(covariance), dict.fromkeys(covariance, Value())
    for last in reversed(range(order)):
        d = k.signal("variance", rest[last, last])
        change = k.minimum("variance", k.signal("variance", limit - d * growth), drift)
        added[last, last] += change
        # A D that is not positive has no column, and must not blow the others up.
        inverse = k.reciprocal("ar_inverse", k.select("variance", -d, d, 1))
        u = [k.signal("ar_gain", rest[last, i].conj() * inverse) for i in range(last)]
        for i in range(last):
            along = k.signal("ar_gain", change * u[i])
            added[last, i] += along.conj()
            for j in range(i + 1):
                added[i, j] += _entry(i, j, along * u[j].conj())
                rest[i, j] = k.signal(
                    "partial_sum", _entry(i, j, rest[i, j] - u[i] * rest[last, j])
                )
    return added


def _entry(row: int, column: int, value: Value) -> Value:
    return value.real if row == column else value
