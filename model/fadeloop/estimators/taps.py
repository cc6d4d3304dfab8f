"""Kalman and dual Kalman filters on a channel's taps, trained by a short run of known samples.

Equation numbers are those of the cyclic-prefix paper. All taps follow one AR model, and their
powers together are about one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from fadeloop.arrays import Complex, Real
from fadeloop.estimators.dual import DRIVING_FLOOR

_LEAST_NOISE_VAR = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class TapModel:
    """What a filter is given, or presumes until it has learnt better."""

    taps: int
    coefficients: Real
    """a_1 ... a_p."""
    driving_var: float
    """Of all the taps together."""
    noise_var: float
    correlation: float = 0.0
    """Of a tap from one symbol to the next, for the starting covariance. The paper's is 0."""


@dataclass(frozen=True, eq=False)
class Step:
    """What one update tells about the model."""

    past: Complex
    """h(n-1) ... h(n-p) as they were predicted from, (order, taps)."""
    correction: Complex
    """h(n|n) - h(n|n-1), (taps,)."""
    fall: float
    """In a tap's error variance. It is also the correction's expected power."""
    residual_energy: float
    """Of the samples, less what h(n|n) explains."""
    freedom: float
    """The number of samples, less the share of them that went into fitting the taps."""


class TapFilter:
    """The Kalman filter of (23) to (29), with a given model. Predict and update in turn."""

    def __init__(self, model: TapModel) -> None:
        self.taps = model.taps
        self.coefficients: Complex = model.coefficients + 0j
        self.driving_var = model.driving_var / model.taps
        """Of each tap."""
        self.noise_var = model.noise_var
        order = len(model.coefficients)
        self._identity = np.eye(model.taps)
        self._past = self._state = np.zeros((order, model.taps), complex)
        in_time = scipy.linalg.toeplitz(model.correlation ** np.arange(order))
        self._covariance: Complex = np.kron(in_time, self._identity / model.taps) + 0j

    def predict(self) -> Complex:
        """h(n|n-1), (taps,)."""
        order, taps = self._state.shape
        transition = np.eye(order, k=-1, dtype=complex)
        transition[0] = -self.coefficients
        self._past, self._state = self._state, transition @ self._state
        for _ in range(2):  # B P B^H, one side at a time
            half = (transition @ self._covariance.reshape(order, -1)).reshape(order * taps, -1)
            self._covariance = half.conj().T
        self._covariance[:taps, :taps] += self.driving_var * self._identity
        return self._state[0]

    def update(self, sent: Complex, received: Complex) -> Complex:
        """Take received = sent @ h + noise, where `sent` is (samples, taps), and give h(n|n)."""
        taps = self.taps
        columns, gram = self._covariance[:, :taps], sent.conj().T @ sent
        # (25) and (26), with the inverse moved to where it is taps by taps.
        gain = columns @ np.linalg.solve(
            gram @ columns[:taps] + self.noise_var * self._identity, sent.conj().T
        )
        correction = gain @ (received - sent @ self._state[0])
        self._state = self._state + correction.reshape(self._state.shape)
        fitted = gain @ sent
        fall = fitted @ columns.conj().T
        covariance = self._covariance - fall
        self._covariance = (covariance + covariance.conj().T) / 2

        residual = received - sent @ self._state[0]
        self._learn(
            Step(
                past=self._past,
                correction=correction[:taps],
                fall=fall[:taps].trace().real / taps,
                residual_energy=np.vdot(residual, residual).real,
                freedom=len(received) - fitted.trace().real,
            )
        )
        return self._state[0]

    def _learn(self, step: Step) -> None:
        """A filter with a given model has nothing to learn."""


class AdaptiveTapFilter(TapFilter):
    """Also estimates the driving and the noise variance, (41) to (44), from starting guesses.

    With a `forgetting` of 1 they are the paper's running means.
    """

    def __init__(self, model: TapModel, *, forgetting: float) -> None:
        super().__init__(model)
        self._forgetting = forgetting
        self._steps = 0

    def _learn(self, step: Step) -> None:
        self._steps += 1
        # (43) subtracts two large numbers and is often negative. This has the same mean.
        noise_var = step.residual_energy / max(step.freedom, 1e-9)
        self.noise_var += self._rate(self._steps) * (noise_var - self.noise_var)
        self.noise_var = max(self.noise_var, _LEAST_NOISE_VAR)
        # Until the state is full, corrections measure the starting guess and not the driving noise.
        if self._steps > len(self.coefficients):
            excess = np.vdot(step.correction, step.correction).real / len(step.correction)
            self.driving_var += self._rate(self._steps) * (excess - step.fall)
            self.driving_var = max(self.driving_var, DRIVING_FLOOR * self.noise_var)

    def _rate(self, count: int) -> float:
        return max(1 / count, 1 - self._forgetting)


class DualTapFilter(AdaptiveTapFilter):
    """Also estimates the AR coefficients, with the second Kalman filter of (35) to (40)."""

    def __init__(
        self,
        model: TapModel,
        *,
        forgetting: float,
        parameter_forgetting: float,
        initial_parameter_var: float,
    ) -> None:
        super().__init__(model, forgetting=forgetting)
        self._memory = parameter_forgetting
        self._prior = np.eye(len(model.coefficients), dtype=complex) / initial_parameter_var
        self._information = self._prior

    def _learn(self, step: Step) -> None:
        super()._learn(step)
        # In information form. It forgets towards its start, so its covariance stays bounded.
        weighted = step.past.conj() / max(step.fall, DRIVING_FLOOR * self.noise_var)
        kept = self._prior + self._memory * (self._information - self._prior)
        self._information = kept + weighted @ step.past.T
        self.coefficients -= np.linalg.solve(self._information, weighted @ step.correction)
