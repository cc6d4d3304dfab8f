"""The Kalman filter on the polynomial coefficients of all paths."""

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.estimators.bem.basis import VectorAr


class CoefficientFilter:
    """(17) to (23). The state runs over symbols (latest first), then terms, then paths.

    An observation y = K c + w enters as its information K^H K / sigma^2 and its evidence
    K^H y / sigma^2, so the matrix to invert is the size of c and not of y.
    """

    def __init__(self, model: VectorAr, powers: Real) -> None:
        order, terms, _ = model.matrices.shape
        companion = np.eye(order * terms, k=-terms)
        companion[:terms] = -np.hstack(list(model.matrices))
        self._size = terms * len(powers)
        self._transition = np.kron(companion, np.eye(len(powers), dtype=complex))
        self._driving = np.kron(model.driving, np.diag(powers))
        self._identity = np.eye(self._size)
        self._state: Complex = np.zeros(order * self._size, complex)
        self._covariance: Complex = np.kron(model.stationary, np.diag(powers)).astype(complex)

    @property
    def coefficients(self) -> Complex:
        """Those of the latest symbol, (terms * paths,)."""
        return self._state[: self._size]

    @property
    def error(self) -> float:
        """Their summed error variance, as far as the model is right: the trace of (29)."""
        return float(self._covariance.diagonal()[: self._size].real.sum())

    def predict(self) -> None:
        """The time update (22)."""
        self._state = self._transition @ self._state
        self._covariance = self._transition @ self._covariance @ self._transition.T
        self._covariance[: self._size, : self._size] += self._driving

    def trial(self, information: Complex, evidence: Complex) -> Complex:
        """The coefficients that `update` would leave. The filter stays as it is."""
        prior = self._covariance[: self._size, : self._size]
        surprise = evidence - information @ self.coefficients
        step = np.linalg.solve(self._identity + information @ prior, surprise)
        return self.coefficients + prior @ step

    def update(self, information: Complex, evidence: Complex) -> None:
        """The measurement update (23), in Joseph's form, which survives a high SNR."""
        size, covariance = self._size, self._covariance
        spread = self._identity + covariance[:size, :size] @ information
        gain = np.linalg.solve(spread, covariance[:size]).conj().T
        self._state = self._state + gain @ (evidence - information @ self.coefficients)
        taken = gain @ information
        half = covariance - taken @ covariance[:size]
        covariance = half + (gain - half[:, :size]) @ taken.conj().T
        self._covariance = (covariance + covariance.conj().T) / 2
