"""How well the path gains can be estimated when the data are known.

Each figure is the mean square error of a gain over a symbol and its prefix, averaged over the
paths, after so many symbols. It includes the polynomial's own error.
"""

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.estimators.bem.basis import PolynomialBasis, VectorAr
from fadeloop.estimators.bem.kalman import CoefficientFilter
from fadeloop.estimators.delays import Paths


def kalman_mse(
    basis: PolynomialBasis,
    model: VectorAr,
    paths: Paths,
    *,
    doppler: float,
    noise_var: float,
    symbols: int,
) -> float:
    """What the filter's own covariance foretells, (28) and (29)."""
    information = np.kron(*_information(basis, paths, noise_var))
    kalman = CoefficientFilter(model, paths.powers)
    for _ in range(symbols):
        kalman.predict()
        kalman.update(information, np.zeros(len(information), complex))
    missed = basis.model_error(doppler) * float(paths.powers.sum())
    return (missed + kalman.error) / len(paths.powers)


def cramer_rao_bound(
    basis: PolynomialBasis, paths: Paths, *, doppler: float, noise_var: float, symbols: int
) -> float:
    """The on-line Bayesian bound (30) to (32), whose prior is the Jakes process and no AR model.

    Prior and information are both Kronecker products of a factor over time and one over paths.
    In the eigenvectors of each, the matrix that (32) inverts is diagonal.
    """
    over_terms, over_paths = _information(basis, paths, noise_var)
    amplitudes = np.sqrt(paths.powers)
    path_gains, path_modes = np.linalg.eigh(amplitudes[:, None] * over_paths * amplitudes)

    variances, directions = np.linalg.eigh(basis.covariance(doppler, symbols))
    root = directions * np.sqrt(variances.clip(0))
    time_gains, time_modes = np.linalg.eigh(root.T @ np.kron(np.eye(symbols), over_terms) @ root)

    in_latest = np.sum((root[: basis.terms] @ time_modes) ** 2, axis=0)
    in_paths = paths.powers @ np.abs(path_modes) ** 2
    left = 1 / (1 + np.outer(time_gains.clip(0), path_gains.clip(0)))
    missed = basis.model_error(doppler) * paths.powers.sum()
    return float(missed + in_latest @ left @ in_paths) / len(paths.powers)


def _information(basis: PolynomialBasis, paths: Paths, noise_var: float) -> tuple[Real, Complex]:
    """The Kronecker factors of one symbol's Fisher information J, averaged over the data."""
    count = basis.modem.subcarriers
    steering = paths.steering(count)
    return basis.window.T @ basis.window / count, steering.conj() @ steering.T / noise_var
