"""The general filter against batch least squares, theory and SciPy's Riccati solver."""

import numpy as np
import pytest
import scipy.linalg

from fadeloop import blocks
from fadeloop.blocks.processor import Driver
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.estimators import HInfinity
from fadeloop.fixed.probe import Probe


def db(values):
    return 10 * np.log10(np.mean(abs(values) ** 2))


def model(rng, size, rank):
    """A transition that turns the states into one another, and a root of the process noise."""
    skew = complex_gaussian(rng, (size, size), 0.02 / size)
    transition = 0.99 * scipy.linalg.expm(skew - skew.conj().T)
    return transition, complex_gaussian(rng, (size, rank), 0.02 / rank)


def conditional_mean(rows, observations, noise_var, transition, process_noise):
    """E[the last state | all observations], from their joint covariance. No recursion."""
    steps, size = rows.shape
    powers = [np.linalg.matrix_power(transition, n) for n in range(steps)]
    zero = np.zeros((size, size))
    spread = np.block(
        [[powers[n - m] if m <= n else zero for m in range(steps)] for n in range(steps)]
    )
    states = (
        spread
        @ scipy.linalg.block_diag(np.eye(size), *[process_noise] * (steps - 1))
        @ spread.conj().T
    )
    seen = scipy.linalg.block_diag(*rows[:, None])
    weights = np.linalg.solve(
        seen @ states @ seen.conj().T + noise_var * np.eye(steps), observations
    )
    return states[-size:] @ seen.conj().T @ weights


@pytest.mark.parametrize(("size", "steps"), [(1, 20), (2, 20), (8, 30), (36, 45)])
@pytest.mark.parametrize("snr_db", [0, 40])
def test_it_is_the_conditional_mean(size, steps, snr_db, rng):
    transition, root = model(rng, size, min(size, 3))
    rows, noise_var = complex_gaussian(rng, (steps, size), 1 / size), 10 ** (-snr_db / 10)
    problem = (
        rows,
        rows @ complex_gaussian(rng, (size,), 1),
        noise_var,
        transition,
        root @ root.conj().T,
    )
    block, expected = blocks.KalmanFilter(states=size), conditional_mean(*problem)
    result = block.evaluate(*problem)
    np.testing.assert_allclose(block.reference(*problem)[-1], expected, atol=1e-8)
    assert db(result.values[-1] - expected) - db(expected) < -65
    assert not result.saturations


def test_with_one_state_it_is_the_papers_h_infinity_tracker(rng):
    tracker = HInfinity(doppler=0.02, order=1, gamma=0.5)
    (pole,), driving_var = tracker.model
    observations = complex_gaussian(rng, (3, 60), 1)
    block = blocks.KalmanFilter(states=1, lanes=3, gamma=0.5, initial_var=pole**2 + driving_var)
    tracked = block.run(np.ones((3, 60, 1)), observations, 0.1, -pole, driving_var)
    np.testing.assert_allclose(
        tracked[..., 0], tracker.track(observations, 0.1).filtered, atol=1e-3
    )
    kalman = blocks.KalmanFilter(states=1, lanes=3).run(
        np.ones((3, 60, 1)), observations, 0.1, -pole, driving_var
    )
    assert db(kalman - tracked) > -30


class Soak:
    """Eight states in companion form. Each is a new draw that then ages, so `shift` is exact."""

    SIZE = 8
    POLES = 0.98 * np.exp(0.05j * np.arange(-3, 5))[[0, 7]]

    def __init__(self, rng, lanes, noise_var):
        self.rng, self.lanes, self.noise_var = rng, lanes, noise_var
        self.driver = Driver(blocks.KalmanFilter(states=self.SIZE, lanes=lanes))
        self.row = np.pad(-np.poly(self.POLES)[1:], (0, self.SIZE - 2))
        self.rms, self.x = 0.03, complex_gaussian(rng, (lanes, self.SIZE), 0.1)
        self.seen = complex_gaussian(rng, (4, self.SIZE), 1 / self.SIZE)

    @property
    def riccati_db(self):
        """The least error that any filter has in the long run, after the four observations."""
        f = np.vstack([self.row, np.eye(self.SIZE)[:-1]])
        q, h, r = (
            np.diag([self.rms**2] + [0] * (self.SIZE - 1)),
            self.seen,
            self.noise_var * np.eye(4),
        )
        p = scipy.linalg.solve_discrete_are(f.conj().T, h.conj().T, q, r)
        p -= p @ h.conj().T @ np.linalg.solve(h @ p @ h.conj().T + r, h @ p)
        return 10 * np.log10(p.trace().real / self.SIZE)

    def run(self, steps, gain=1):
        """The error in dB over the later half."""
        errors, driver, rng = [], self.driver, self.rng
        for _ in range(steps):
            new = self.x @ self.row + complex_gaussian(rng, (self.lanes,), self.rms**2)
            self.x = np.column_stack([new, self.x[:, :-1]])
            driver.call("shift", np.tile([*self.row, self.rms], (1, self.lanes, 1)))
            inputs = np.full((4, self.lanes, self.SIZE + 2), self.noise_var**0.5, complex)
            inputs[..., : self.SIZE] = self.seen[:, None]
            noise = complex_gaussian(rng, (4, self.lanes), self.noise_var)
            inputs[..., self.SIZE] = gain * (self.seen @ self.x.T + noise)
            driver.call("observe", inputs)
            errors.append(np.mean(abs(driver.call("read")[0] - self.x) ** 2))
            driver.forget()
        return 10 * np.log10(np.mean(errors[steps // 2 :]))


@pytest.mark.parametrize("snr_db", [0, 40])
def test_out_of_range_it_saturates_counts_and_recovers(snr_db, rng):
    soak = Soak(rng, 64, 10 ** (-snr_db / 10))
    assert soak.run(50, gain=1e4) > soak.riccati_db + 20
    assert soak.driver.saturations["input"]
    soak.run(200)
    soak.driver.saturations.clear()
    assert soak.run(400) == pytest.approx(soak.riccati_db, abs=0.5)
    assert not soak.driver.saturations


@pytest.mark.slow
def test_no_divergence_in_ten_million_updates(rng):
    """4 x 39,100 in each of 64 lanes, with no restart."""
    soak = Soak(rng, 64, 1e-4)
    errors_db = [soak.run(3910) for _ in range(10)]
    assert errors_db == pytest.approx([soak.riccati_db] * 10, abs=0.1)
    assert not soak.driver.saturations


def test_range_analysis_sees_each_format_beside_float(rng):
    block, probe = (
        blocks.KalmanFilter(states=3, lanes=2, fixed={"words": {"factor_u": {"bits": 10}}}),
        Probe("filter"),
    )
    raw = block.stimulus(rng)
    block.probe(probe, {}, raw | block(raw, Driver(block).saturations))
    own = {name: each.own_sqnr_db for name, each in probe.signals.items()}
    assert 50 < own["factor_u"] < 65 < 100 < own["state"]
    assert 45 < probe.signals["state"].sqnr_db < 80


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((5, 3)), np.ones(5), 1), r"regressors is \(5, 3\)"),
        ((np.ones((5, 2)), np.ones(4), 1), r"observations is \(4,\)"),
        ((np.ones((5, 2)), np.ones(5), 0), "noise_var is 0"),
        ((np.ones((5, 2)), np.ones(5), 1, np.eye(3)), r"transition is \(3, 3\)"),
        ((np.ones((5, 2)), np.ones(5), 1, [[0, 1], [1, 0]]), "order the states otherwise"),
        ((np.ones((5, 2)), np.ones(5), 1, 1, -1), "must be a covariance"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        blocks.KalmanFilter(states=2).run(*arguments)
