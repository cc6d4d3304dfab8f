"""The two filters that the AR trackers are built from. Equation numbers are Abdo's.

Both are H-infinity filters of attenuation level gamma. An infinite gamma makes them Kalman filters.
Arrays have the lanes first, and the compiled steps change them in place.
"""

from typing import NamedTuple, Self

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.compiling import compiled
from fadeloop.errors import InfeasibleGammaError

_RUNAWAY = 1e3  # an estimate so many times the largest observation has diverged
_compiled = compiled(error_model="numpy", fastmath={"contract"})


class StateFilter(NamedTuple):
    """Tracks an AR process in white noise, (4.10) to (4.16) and (4.24) to (4.30).

    The state is h(n), h(n-1), ...: one entry more than the order, so that even AR(1) has h(n-1|n).
    """

    state: Complex
    covariance: Complex
    gamma: float
    peak: Real
    """One entry: the greatest power of any observation so far."""
    correction: Complex
    """K alpha, which the last update added to h(n)."""
    expected_power: Real
    """Of that correction, (4.35)."""
    fall: Real
    """In the error variance of h(n). In a Kalman filter it equals the expected power."""

    @classmethod
    def start(cls, lanes: int, order: int, gamma: float) -> Self:
        state = np.zeros((lanes, order + 1), complex)
        covariance = np.eye(order + 1, dtype=complex)[None].repeat(lanes, axis=0)
        last = np.zeros(lanes, complex), np.zeros(lanes), np.zeros(lanes)
        return cls(state, covariance, float(gamma), np.zeros(1), *last)


@_compiled
def predict_state(channel: StateFilter, coefficients: Complex, driving_vars: Real) -> None:
    """x = Phi x and P = Phi P Phi^H + Q. Phi has -a_1 ... -a_p on top, and shifts the rest down."""
    x, p = channel.state, channel.covariance
    lanes, order = coefficients.shape
    for lane in range(lanes):
        predicted, variance = 0j, driving_vars[lane]
        for i in range(order - 1, -1, -1):
            with_past = 0j
            for j in range(order):
                with_past -= coefficients[lane, j] * p[lane, j, i]
            predicted -= coefficients[lane, i] * x[lane, i]
            variance -= (with_past * coefficients[lane, i].conjugate()).real
            x[lane, i + 1] = x[lane, i]
            for j in range(order):
                p[lane, j + 1, i + 1] = p[lane, j, i]
            p[lane, 0, i + 1] = with_past
        x[lane, 0], p[lane, 0, 0] = predicted, variance
        for i in range(1, order + 1):
            p[lane, i, 0] = p[lane, 0, i].conjugate()


@_compiled
def update_state(channel: StateFilter, observation: Complex, noise_vars: Real) -> None:
    x, p, gamma = channel.state, channel.covariance, channel.gamma
    lanes, size = x.shape
    largest = noisiest = 0.0
    for lane in range(lanes):
        prior_var, innovation = p[lane, 0, 0].real, observation[lane] - x[lane, 0]
        trust, innovation_var = _weigh(prior_var, noise_vars[lane], gamma, False)
        inverse = 1 / innovation_var
        for i in range(size - 1, -1, -1):  # backwards, so that the first column is the last to go
            gain = p[lane, i, 0] * inverse
            x[lane, i] += gain * innovation
            for j in range(i, -1, -1):
                entry = p[lane, i, j] - trust * gain * p[lane, j, 0].conjugate()
                p[lane, j, i] = entry.conjugate()
                p[lane, i, j] = entry if j < i else entry.real
        channel.correction[lane] = prior_var * inverse * innovation
        channel.expected_power[lane] = prior_var * inverse * prior_var
        channel.fall[lane] = trust * channel.expected_power[lane]
        channel.peak[0] = max(channel.peak[0], power(observation[lane]))
        largest, noisiest = max(largest, power(x[lane, 0])), max(noisiest, noise_vars[lane])
    # With gamma^2 just above the noise variance, (4.26) holds and yet the gain overshoots.
    if gamma < np.inf and largest > _RUNAWAY**2 * channel.peak[0]:
        raise _DivergedError(gamma, np.sqrt(noisiest))


class ParameterFilter(NamedTuple):
    """Regresses a process on its own past to find its AR coefficients, (4.37) to (4.39).

    The covariance forgets, or the filter stalls at low Doppler. It would then grow without bound
    in a direction that the data leaves unexcited, and forgetting would also amplify any negative
    eigenvalue that rounding left in it. So it is kept as U D U^H, with U unit upper triangular,
    and D is held to its starting value. `drift` is added to D at each step.
    """

    coefficients: Complex
    upper: Complex
    diagonal: Real
    limit: float
    forgetting: float
    gamma: float
    drift: float

    @classmethod
    def start(
        cls, initial: Complex, variance: float, forgetting: float, gamma: float, drift: float = 0.0
    ) -> Self:
        upper = np.eye(initial.shape[1], dtype=complex)[None].repeat(len(initial), axis=0)
        settings = map(float, (variance, forgetting, gamma, drift))
        return cls(
            initial.astype(complex), upper, np.full(initial.shape, variance + 0.0), *settings
        )


@_compiled
def update_parameters(
    model: ParameterFilter, past: Complex, residual: Complex, residual_vars: Real
) -> None:
    """Bierman's update. It takes h(n-1) ... h(n-p), and how far h(n) fell from their prediction."""
    upper, diagonal = model.upper, model.diagonal
    lanes, order = past.shape
    column = np.empty(order, np.complex128)
    for lane in range(lanes):
        prior_var, before = 0.0, residual_vars[lane]
        for j in range(order):
            regressor = past[lane, j]
            for i in range(j):
                regressor += past[lane, i] * upper[lane, i, j]
            column[j] = spread = diagonal[lane, j] * regressor.conjugate()
            prior_var += diagonal[lane, j] * power(regressor)
            trust, after = _weigh(prior_var, residual_vars[lane], model.gamma, True)
            step = regressor * (trust / before)
            for i in range(j):
                entry = upper[lane, i, j]
                upper[lane, i, j] -= column[i] * step
                column[i] += entry * spread
            forgotten = diagonal[lane, j] * before / (after * model.forgetting) + model.drift
            diagonal[lane, j], before = min(forgotten, model.limit), after
        for i in range(order):
            model.coefficients[lane, i] -= column[i] * (residual[lane] * (1 / before))


@compiled(inline="always")
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled(inline="always")
def _weigh(
    prior_var: float, noise_var: float, gamma: float, of_parameters: bool
) -> tuple[float, float]:
    """The trust in one scalar observation of the quantity being estimated, and its innovation's
    variance. With `column` the state's covariance with that quantity, (4.30) and (4.25) become

        gain = column / variance,    covariance -= trust * gain * column^H

    after the matrix inversion lemma. A Kalman filter's trust is 1.
    """
    trust = 1 - noise_var / gamma / gamma
    innovation_var = noise_var + trust * prior_var
    if gamma < np.inf and innovation_var <= 0:
        needed = np.sqrt(noise_var * prior_var / (noise_var + prior_var))
        raise _NoFilterError(gamma, needed, of_parameters)
    return trust, innovation_var


# Compiled code cannot format a message, so these do.
class _NoFilterError(InfeasibleGammaError):
    def __str__(self) -> str:
        gamma, needed, of_parameters = self.args
        return (
            f"gamma is {gamma:g}, and no H-infinity {'parameter' if of_parameters else 'state'} "
            f"filter exists at that level: this step needs more than {needed:.3g}; raise gamma"
        )


class _DivergedError(InfeasibleGammaError):
    def __str__(self) -> str:
        gamma, deviation = self.args
        return (
            f"gamma is {gamma:g}, at which the H-infinity state filter diverges; "
            f"raise gamma well above the noise's deviation, {deviation:.3g}"
        )
