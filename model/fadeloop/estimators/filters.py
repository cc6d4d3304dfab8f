"""The two filters that the AR trackers are built from. Equation numbers are Abdo's.

Both are H-infinity filters of attenuation level gamma. An infinite gamma makes them Kalman filters.
Arrays have the lanes first.
"""

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import InfeasibleGammaError


class StateFilter:
    """Tracks an AR process in white noise, (4.10) to (4.16) and (4.24) to (4.30).

    The state is h(n), h(n-1), ...: one entry more than the order, so that even AR(1) has h(n-1|n).
    """

    def __init__(self, lanes: int, order: int, noise_var: float, gamma: float) -> None:
        self._noise_var, self._gamma = noise_var, gamma
        self._transition = np.tile(np.eye(order + 1, k=-1, dtype=complex), (lanes, 1, 1))
        self.state: Complex = np.zeros((lanes, order + 1), complex)
        self.covariance: Complex = np.tile(np.eye(order + 1, dtype=complex), (lanes, 1, 1))

    def predict(self, coefficients: Complex, driving_var: Real | float) -> Complex:
        """Step the model with (lanes, order) coefficients a_i, and give h(n|n-1)."""
        transition = self._transition
        transition[:, 0, :-1] = -coefficients
        self.state = _apply(transition, self.state)
        self.covariance = transition @ self.covariance @ _adjoint(transition)
        self.covariance[:, 0, 0] += driving_var
        return self.state[:, 0]

    def update(self, observation: Complex) -> tuple[Complex, Real, Real]:
        """Take an observation.

        Gives the correction K alpha to h(n), its expected power (4.35), and the fall in the error
        variance of h(n). The last two are equal in a Kalman filter.
        """
        column = self.covariance[:, :, 0]
        prior_var = column[:, 0].real
        innovation = observation - self.state[:, 0]
        gain, self.covariance = _observe(
            self.covariance, column, prior_var, self._noise_var, self._gamma, "state"
        )
        self.state = self.state + gain * innovation[:, None]
        expected_power = gain[:, 0].real * prior_var
        fall = expected_power * (1 - self._noise_var / self._gamma**2)
        return gain[:, 0] * innovation, expected_power, fall


class ParameterFilter:
    """Regresses a process on its own past to find its AR coefficients, (4.37) to (4.39).

    The covariance forgets, or the filter stalls at low Doppler. It would then grow without bound
    in a direction that the data leaves unexcited, so it is held to its starting value.
    """

    def __init__(
        self, initial: Complex, initial_var: float, forgetting: float, gamma: float
    ) -> None:
        lanes, order = initial.shape
        self._limit, self._forgetting, self._gamma = initial_var, forgetting, gamma
        self.coefficients = initial
        self.covariance: Complex = np.tile(initial_var * np.eye(order) + 0j, (lanes, 1, 1))

    def update(self, past: Complex, residual: Complex, residual_var: Real) -> None:
        """Take h(n-1) ... h(n-p), and how far h(n) fell from their prediction."""
        column = _apply(self.covariance, past.conj())
        prior_var = np.sum(past * column, axis=1).real
        gain, covariance = _observe(
            self.covariance, column, prior_var, residual_var, self._gamma, "parameter"
        )
        self.coefficients = self.coefficients - gain * residual[:, None]
        self.covariance = _limit_conditional_variances(covariance / self._forgetting, self._limit)


def _observe(
    covariance: Complex,
    column: Complex,
    prior_var: Real,
    noise_var: Real | float,
    gamma: float,
    name: str,
) -> tuple[Complex, Complex]:
    """The gain and new covariance for one scalar observation of the quantity being estimated.

    `column` is the state's covariance with that quantity and `prior_var` its variance. This is
    (4.25) and (4.30) after the matrix inversion lemma.
    """
    trust = 1 - noise_var / gamma**2
    innovation_var = noise_var + trust * prior_var
    if np.any(innovation_var <= 0) and np.isfinite(gamma):
        needed = np.sqrt(np.max(noise_var * prior_var / (noise_var + prior_var)))
        raise InfeasibleGammaError(
            f"gamma is {gamma:g}, and no H-infinity {name} filter exists at that level: "
            f"this step needs more than {needed:.3g}; raise gamma"
        )
    gain = column / innovation_var[:, None]
    covariance = covariance - _outer(gain * np.reshape(trust, (-1, 1)), column)
    return gain, (covariance + _adjoint(covariance)) / 2


def _limit_conditional_variances(covariance: Complex, limit: float) -> Complex:
    """Clamp D in covariance = U D U^H, with U unit upper triangular."""
    if np.diagonal(covariance, axis1=1, axis2=2).real.max() <= limit:
        return covariance
    rest = covariance
    for j in reversed(range(covariance.shape[1])):
        variance = np.maximum(rest[:, j, j].real, np.finfo(float).tiny)[:, None, None]
        part = _outer(rest[:, :, j], rest[:, :, j]) / variance
        covariance = covariance - part * (1 - limit / np.maximum(variance, limit))
        rest = rest - part
    return covariance


def _apply(matrix: Complex, vector: Complex) -> Complex:
    return np.einsum("lij,lj->li", matrix, vector)


def _adjoint(matrix: Complex) -> Complex:
    return matrix.conj().swapaxes(1, 2)


def _outer(left: Complex, right: Complex) -> Complex:
    return left[:, :, None] * right.conj()[:, None, :]
