"""The two filters that the AR trackers are built from. Equation numbers are Abdo's.

Both are H-infinity filters of attenuation level gamma. An infinite gamma makes them Kalman filters.
Arrays have the lanes first.
"""

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import InfeasibleGammaError

_RUNAWAY = 1e3  # an estimate so many times the largest observation has diverged


class StateFilter:
    """Tracks an AR process in white noise, (4.10) to (4.16) and (4.24) to (4.30).

    The state is h(n), h(n-1), ...: one entry more than the order, so that even AR(1) has h(n-1|n).
    """

    def __init__(self, lanes: int, order: int, noise_var: float, gamma: float) -> None:
        self.noise_var: Real | float = noise_var
        self._gamma, self._peak = gamma, 0.0
        self._transition = np.tile(np.eye(order + 1, k=-1, dtype=complex), (lanes, 1, 1))
        self.state: Complex = np.zeros((lanes, order + 1), complex)
        self.covariance: Complex = np.tile(np.eye(order + 1, dtype=complex), (lanes, 1, 1))

    def predict(self, coefficients: Complex, driving_var: Real | float) -> Complex:
        """Step the model with (lanes, order) coefficients a_i, and give h(n|n-1)."""
        transition = self._transition
        transition[:, 0, :-1] = -coefficients
        self.state = np.einsum("lij,lj->li", transition, self.state)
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
        trust, innovation_var = _weigh(prior_var, self.noise_var, self._gamma, "state")
        gain = column / innovation_var[:, None]
        trusted = np.reshape(trust, (-1, 1)) * gain
        covariance = self.covariance - trusted[:, :, None] * column.conj()[:, None, :]
        self.covariance = (covariance + _adjoint(covariance)) / 2
        self.state = self.state + gain * innovation[:, None]
        if self._gamma < np.inf:
            self._require_stable(observation)
        expected_power = gain[:, 0].real * prior_var
        return gain[:, 0] * innovation, expected_power, trust * expected_power

    def _require_stable(self, observation: Complex) -> None:
        """With gamma^2 just above the noise variance, (4.26) holds and yet the gain overshoots."""
        self._peak = max(self._peak, np.abs(observation).max())
        if np.abs(self.state[:, 0]).max() > _RUNAWAY * self._peak:
            deviation = np.sqrt(np.max(self.noise_var))
            raise InfeasibleGammaError(
                f"gamma is {self._gamma:g}, at which the H-infinity state filter diverges; "
                f"raise gamma well above the noise's deviation, {deviation:.3g}"
            )


class ParameterFilter:
    """Regresses a process on its own past to find its AR coefficients, (4.37) to (4.39).

    The covariance forgets, or the filter stalls at low Doppler. It would then grow without bound
    in a direction that the data leaves unexcited, and forgetting would also amplify any negative
    eigenvalue that rounding left in it. So it is kept as U D U^H, with U unit upper triangular,
    and D is held to its starting value. `drift` is added to D at each step.
    """

    def __init__(
        self,
        initial: Complex,
        initial_var: float,
        forgetting: float,
        gamma: float,
        *,
        drift: float = 0.0,
    ) -> None:
        lanes, order = initial.shape
        self._limit, self._forgetting, self._gamma = initial_var, forgetting, gamma
        self._drift = drift
        self.coefficients = initial
        self._upper: Complex = np.tile(np.eye(order, dtype=complex), (lanes, 1, 1))
        self._diagonal: Real = np.full((lanes, order), float(initial_var))

    def update(self, past: Complex, residual: Complex, residual_var: Real) -> None:
        """Take h(n-1) ... h(n-p), and how far h(n) fell from their prediction.

        This is Bierman's update, with its loop over the columns of U written as running sums.
        """
        regressor = np.einsum("li,lij->lj", past, self._upper)
        spread = self._diagonal * regressor.conj()
        prior_vars = np.cumsum((regressor * spread).real, axis=1)
        columns = np.cumsum(self._upper * spread[:, None, :], axis=2)
        noise_var = residual_var[:, None]
        trust, after = _weigh(prior_vars, noise_var, self._gamma, "parameter")
        before = np.concatenate([noise_var, after[:, :-1]], axis=1)

        self.coefficients = (
            self.coefficients - columns[:, :, -1] * (residual / after[:, -1])[:, None]
        )
        self._upper[:, :, 1:] -= columns[:, :, :-1] * (trust * regressor / before)[:, None, 1:]
        forgotten = self._diagonal * before / after / self._forgetting + self._drift
        self._diagonal = np.minimum(forgotten, self._limit)


def _weigh(
    prior_var: Real, noise_var: Real | float, gamma: float, name: str
) -> tuple[Real | float, Real]:
    """The trust in one scalar observation of the quantity being estimated, and its innovation's
    variance. With `column` the state's covariance with that quantity, (4.30) and (4.25) become

        gain = column / variance,    covariance -= trust * gain * column^H

    after the matrix inversion lemma. A Kalman filter's trust is 1.
    """
    trust = 1 - noise_var / gamma / gamma
    innovation_var = noise_var + trust * prior_var
    if gamma < np.inf and np.any(innovation_var <= 0):
        needed = np.sqrt(np.max(noise_var * prior_var / (noise_var + prior_var)))
        raise InfeasibleGammaError(
            f"gamma is {gamma:g}, and no H-infinity {name} filter exists at that level: "
            f"this step needs more than {needed:.3g}; raise gamma"
        )
    return trust, innovation_var


def _adjoint(matrix: Complex) -> Complex:
    return matrix.conj().swapaxes(1, 2)
