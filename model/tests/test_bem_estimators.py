"""The parts of Hijazi and Ros's receiver, each against the paper's equations written out."""

import numpy as np
import pytest
import scipy.linalg
from scipy.special import j0

from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.estimators.bem.basis import PolynomialBasis
from fadeloop.estimators.bem.bounds import cramer_rao_bound, kalman_mse
from fadeloop.estimators.bem.detection import QrDetector
from fadeloop.estimators.bem.kalman import CoefficientFilter
from fadeloop.estimators.bem.receiver import BemKalman
from fadeloop.estimators.delays import DelaySubspace, Paths
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import Qam

PAPERS_MODEM = Ofdm(subcarriers=128, prefix=16)
N, PREFIX, HOP = 16, 4, 20
SMALL = PolynomialBasis(modem=Ofdm(subcarriers=N, prefix=PREFIX), terms=3)
PATHS = Paths(np.array([0, 0.7, 3.2]), np.array([0.5, 0.3, 0.2]))
IS_PILOT = np.arange(N) % 4 == 0
DFT = np.exp(-2j * np.pi * np.outer(np.arange(N) - N / 2, np.arange(N)) / N) / np.sqrt(N)


def channel_matrix(gains):
    """(2), from (samples, paths) gains."""
    k, m, q, path = np.ogrid[:N, :N, :N, : len(PATHS.delays)]
    phases = (m - k) * q / N - (m / N - 0.5) * PATHS.delays[path]
    return np.sum(gains * np.exp(2j * np.pi * phases), axis=(2, 3)) / N


def measurement_matrix(cells):
    """K of (10), over terms and then paths."""
    units = np.eye(9).reshape(9, 3, 3)
    return np.transpose([channel_matrix(SMALL.window @ unit) @ cells for unit in units])


def householder_detection(matrix, received, pilots, qam, rows):
    """(24) to (26)."""
    q, r = np.linalg.qr(matrix[rows][:, ~IS_PILOT])
    rotated = q.conj().T @ (received - matrix[:, IS_PILOT] @ pilots)[rows]
    soft, decided = np.zeros((2, len(r)), complex)
    for k in reversed(range(len(r))):
        soft[k] = (rotated[k] - r[k, k + 1 :] @ decided[k + 1 :]) / r[k, k]
        decided[k] = qam.map(qam.demap(soft[k : k + 1]))[0]
    return soft, decided


@pytest.mark.parametrize(("terms", "doppler", "error"), [(5, 0.5, 3.25e-7), (1, 0.001, 2.74e-7)])
def test_model_error_of_one_path_in_six(terms, doppler, error):
    basis = PolynomialBasis(modem=PAPERS_MODEM, terms=terms)
    assert basis.model_error(doppler) / 6 == pytest.approx(error, rel=2e-3)


def test_transition_matrix_of_table_one():
    basis = PolynomialBasis(modem=PAPERS_MODEM, terms=3)
    matrix = basis.autoregression(0.3, order=1, bias=1e-9).matrices[0]
    expected = [[0.9959, 135.09, 19360], [-6.11e-5, 0.5740, 240.89], [-1.244e-5, -6.091e-3, -0.973]]
    printed = -basis.to_powers @ matrix @ np.linalg.inv(basis.to_powers)
    np.testing.assert_allclose(printed, expected, rtol=1e-3)


def test_covariance_is_equation_nine():
    powers = np.arange(-PREFIX, N) ** np.arange(3)[:, None]
    fit = np.linalg.solve(powers @ powers.T, powers)
    lags = np.subtract.outer(np.arange(HOP), np.arange(HOP))
    first_row = SMALL.covariance(0.3, 3)[:3]
    for s, block in enumerate(np.hsplit(first_row, 3)):
        expected = fit @ j0(2 * np.pi * 0.3 * (lags / HOP + s)) @ fit.T
        np.testing.assert_allclose(SMALL.to_powers @ block @ SMALL.to_powers.T, expected, rtol=1e-8)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_prediction_alone_keeps_the_channels_power(order):
    kalman = CoefficientFilter(SMALL.autoregression(0.3, order, 1e-9), PATHS.powers)
    for _ in range(50):
        kalman.predict()
    assert kalman.error == pytest.approx(1 - SMALL.model_error(0.3), rel=1e-5)


@pytest.mark.parametrize("pilot_rows", [False, True])
@pytest.mark.parametrize("order", [4, 16, 64])
def test_detector_is_the_papers_qr(rng, order, pilot_rows):
    qam, gains = Qam(order), SMALL.window @ complex_gaussian(rng, (3, 3), 0.1)
    sent = qam.map(rng.integers(0, 2, N * qam.bits_per_symbol))
    received = channel_matrix(gains) @ sent + complex_gaussian(rng, (N,), 0.1)
    detector = QrDetector(IS_PILOT, qam, pilot_rows=pilot_rows)
    found = detector.detect(DFT.conj().T @ received, sent[IS_PILOT], gains, PATHS.steering(N))
    rows = ~IS_PILOT | pilot_rows
    expected = householder_detection(channel_matrix(gains), received, sent[IS_PILOT], qam, rows)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("order", [1, 2])
def test_receiver_is_the_papers_algorithm(rng, order):
    """With the gain of (23) as printed, and no iteration skipped."""
    qam, noise_var, iterations = Qam(), 0.05, 4
    model = SMALL.autoregression(0.2, order, 1e-6)
    sent = qam.map(rng.integers(0, 2, (8, 2 * N)))
    turning = np.exp(2j * np.pi * np.outer(np.arange(8 * HOP), [0.15, -0.1, 0.05]) / HOP)
    gains = (turning * np.sqrt(PATHS.powers)).reshape(8, HOP, 3)[:, PREFIX:]
    received = np.array([channel_matrix(g) @ x for g, x in zip(gains, sent, strict=True)])
    received += complex_gaussian(rng, received.shape, noise_var)
    found = BemKalman(
        basis=SMALL,
        model=model,
        detector=QrDetector(IS_PILOT, qam, pilot_rows=False),
        iterations=iterations,
        leading_symbols=1,
        data_aided=False,
    ).receive(received @ DFT.conj(), sent, PATHS, noise_var)

    transition = np.eye(9 * order, k=-9)
    transition[:9] = np.hstack([-np.kron(matrix, np.eye(3)) for matrix in model.matrices])
    latest = np.eye(9, 9 * order)
    driving = latest.T @ np.kron(model.driving, np.diag(PATHS.powers)) @ latest
    state, covariance = np.zeros(9 * order), np.kron(model.stationary, np.diag(PATHS.powers))
    for n, (y, cells) in enumerate(zip(received, sent.copy(), strict=True)):
        state = predicted = transition @ state
        covariance = transition @ covariance @ transition.T + driving
        for i in range(iterations):
            if n:
                matrix = channel_matrix(SMALL.window @ state[:9].reshape(3, 3))
                soft, decided = householder_detection(matrix, y, cells[IS_PILOT], qam, ~IS_PILOT)
                cells[~IS_PILOT] = decided
                np.testing.assert_allclose(found.symbols[i, n - 1], soft, atol=1e-5)
            s3 = measurement_matrix(cells) @ latest
            spread = s3 @ covariance @ s3.conj().T + noise_var * np.eye(N)
            gain = covariance @ s3.conj().T @ np.linalg.inv(spread)
            state = predicted + gain @ (y - s3 @ predicted)
            if n:
                np.testing.assert_allclose(found.coefficients[i, n - 1].flat, state[:9], atol=1e-8)
        covariance = covariance - gain @ s3 @ covariance
    assert not np.allclose(found.coefficients[0], found.coefficients[-1])


def test_bound_is_equation_thirty_two():
    symbols, noise_var, doppler = 3, 0.01, 0.6
    # Unit-power independent data: the mean information is the sum over single subcarriers.
    information = sum(k.conj().T @ k for k in map(measurement_matrix, np.eye(N))) / noise_var
    prior = np.kron(SMALL.covariance(doppler, symbols), np.diag(PATHS.powers))
    bound = np.linalg.inv(scipy.linalg.block_diag(*[information] * symbols) + np.linalg.inv(prior))
    expected = (SMALL.model_error(doppler) + np.trace(bound[:9, :9]).real) / 3
    found = cramer_rao_bound(SMALL, PATHS, doppler=doppler, noise_var=noise_var, symbols=symbols)
    assert found == pytest.approx(expected, rel=1e-6)


def test_filter_whose_order_spans_the_record_meets_the_bound():
    conditions = {"doppler": 0.3, "noise_var": 0.01, "symbols": 4}
    theory = kalman_mse(SMALL, SMALL.autoregression(0.3, 3, 1e-10), PATHS, **conditions)
    assert theory == pytest.approx(cramer_rao_bound(SMALL, PATHS, **conditions), rel=1e-4)


@pytest.mark.parametrize("noise_var", [0, 0.01])
def test_mdl_and_esprit_find_close_and_early_paths(rng, noise_var):
    truth = Paths(np.array([-0.5, 0.2, 7.3, 20.0]), np.array([0.4, 0.3, 0.2, 0.1]))
    gains = complex_gaussian(rng, (2000, 4), 1) * np.sqrt(truth.powers)
    pilots = gains @ truth.steering(128)[:, ::4] + complex_gaussian(rng, (2000, 32), noise_var)
    subspace = DelaySubspace(pilots)
    assert subspace.count() == 4
    found = subspace.paths(4, period=32, earliest=-8)
    np.testing.assert_allclose(found.delays, truth.delays, atol=0.01)
    np.testing.assert_allclose(found.powers, truth.powers, rtol=0.1)


def test_too_few_symbols_for_a_correlation_are_refused(rng):
    with pytest.raises(InputError, match="at least as many symbols"):
        DelaySubspace(complex_gaussian(rng, (31, 32), 1))
