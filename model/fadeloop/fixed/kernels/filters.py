"""The state filter and the parameter filter, with scalars only and no matrix inverse."""

from collections.abc import Sequence
from typing import NamedTuple

from fadeloop.estimators.dual import LearningTracker
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.step import Estimates
from fadeloop.fixed.graph.values import Value

Triangle = dict[tuple[int, int], Value]
"""The lower half of a Hermitian matrix, by row and column."""


class StateStep(NamedTuple):
    estimates: Estimates
    past: list[Value]
    """h(n-1) ... h(n-p), as they stood before this step."""
    correction: Value
    """K alpha: what the observation added to the prediction."""
    expected_power: Value
    """Of the correction, (4.35)."""
    fall: Value
    """In the error variance of h(n)."""


def dot(left: Sequence[Value], right: Sequence[Value]) -> Value:
    return sum((a * b for a, b in zip(left, right, strict=True)), Value())


def hermitian_state(
    k: Kernel, word: str, order: int, diagonal: float
) -> tuple[Triangle, list[list[Value]]]:
    """A covariance that starts diagonal: the triangle that is kept, and the whole of each row."""
    lower = {
        (i, j): k.state(word, diagonal if i == j else 0j)
        for i in range(order)
        for j in range(i + 1)
    }
    rows = [
        [lower[i, j] if j <= i else lower[j, i].conj() for j in range(order)] for i in range(order)
    ]
    return lower, rows


def parameter_growth(k: Kernel, tracker: LearningTracker) -> Value:
    return k.parameter(
        "parameter_growth", 1 / tracker.parameter_forgetting, "1 / estimator.parameter_forgetting."
    )


def state_filter(
    k: Kernel, weights: list[Value], driving_var: Value, gamma: float | None
) -> StateStep:
    """One step of (4.10) to (4.16).

    The transition only shifts the state, so the new covariance needs one new column. That column's
    update is the gain times the noise variance, which has no difference to lose precision in.
    """
    order = len(weights)
    taps = [k.state("tap", 0j) for _ in range(order)]
    lower, rows = hermitian_state(k, "covariance", order, 1.0)

    predicted = k.signal("tap", dot(weights, taps))
    column = [k.signal("covariance", dot(row, [w.conj() for w in weights])) for row in rows]
    # Rounding may leave the covariance a little indefinite; the variance must stay positive.
    carried = k.signal("variance", dot(weights, column).real)
    prior_var = k.signal("variance", k.select("variance", carried, 0, carried) + driving_var)

    trust = Trust(k, k.noise_var, gamma)
    innovation_var = k.signal("variance", k.noise_var + trust.times("variance", prior_var))
    inverse = k.reciprocal("inverse", innovation_var)
    gains = [k.signal("gain", entry * inverse) for entry in (prior_var, *column)]

    innovation = k.signal("innovation", k.observe(predicted) - predicted)
    correction = k.signal("correction", gains[0] * innovation)
    filtered = k.signal("tap", predicted + correction)
    older = [k.signal("tap", taps[i] + gains[i + 1] * innovation) for i in range(order)]
    for tap, value in zip(taps, (filtered, *older), strict=False):
        k.update(tap, value)

    trusted_gains = [k.signal("gain", trust.times("gain", gain)) for gain in gains]
    for (i, j), entry in reversed(lower.items()):
        if j == 0:
            value = gains[i] * k.noise_var
        else:
            value = lower[i - 1, j - 1] - trusted_gains[i] * column[j - 1].conj()
        k.update(entry, value.real if i == j else value)

    expected_power = k.signal("variance", gains[0] * prior_var)
    fall = trust.times("variance", expected_power)
    return StateStep(Estimates(filtered, older[0]), taps, correction, expected_power, fall)


def parameter_filter(
    k: Kernel,
    tracker: LearningTracker,
    gamma: float | None,
    weights: list[Value],
    past: list[Value],
    residual: Value,
    residual_var: Value,
) -> None:
    """Update the weights by (4.37) to (4.39), with the covariance as U D U^H (Bierman's method).

    The textbook update subtracts nearly equal numbers, and diverges with few bits. Here D is only
    ever multiplied by positive ratios.
    """
    limit = float(tracker.initial_parameter_var)
    growth = parameter_growth(k, tracker)
    trust = Trust(k, residual_var, gamma)
    variance = residual_var
    inverse = Value()
    gains: list[Value] = []
    for j in range(len(weights)):
        d = k.state("factor_d", limit)
        u = [k.state("factor_u", 0j) for _ in range(j)]
        regressor = k.signal("regressor", past[j] + dot(u, past[:j])) if j else past[0]
        gain = k.signal("ar_gain", d * regressor.conj())

        if j:
            scale = k.signal("ar_inverse", trust.times("ar_inverse", inverse))
            pull = k.signal("ar_gain", regressor * scale)
            earlier, gains = gains, [k.signal("ar_gain", gains[i] + u[i] * gain) for i in range(j)]
            for i in range(j):
                k.update(u[i], u[i] - earlier[i] * pull)
        gains.append(gain)

        grown = k.signal("variance", variance + trust.times("variance", (gain * regressor).real))
        inverse = k.reciprocal("ar_inverse", grown)
        shrunk = k.signal("factor_d", d * k.signal("factor_d", variance * inverse))
        forgotten = k.signal("factor_d", shrunk * growth + tracker.safeguards.parameter_drift)
        k.update(d, k.minimum("factor_d", forgotten, limit))
        variance = grown

    step = k.signal("ar_gain", residual * inverse)
    for weight, gain in zip(weights, gains, strict=True):
        k.update(weight, weight + gain * step)


class Trust:
    """1 - R / gamma^2: all that sets an H-infinity filter apart. A Kalman filter's is a free 1."""

    def __init__(self, k: Kernel, noise_var: Value, gamma: float | None) -> None:
        self._k = k
        self._factor = None
        if gamma is not None:
            weight = k.parameter("inverse_gamma_squared", gamma**-2, "1 / estimator.gamma squared.")
            self._factor = k.signal("gain", 1 - noise_var * weight)

    def times(self, word: str, value: Value) -> Value:
        return value if self._factor is None else self._factor * self._k.signal(word, value)
