"""The golden trackers, abused for 1e8 updates and never restarted."""

from collections import Counter
from functools import partial

import numpy as np
import pytest

from fadeloop.channels.fading import jakes
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators.dual import DRIVING_FLOOR, LearningTracker, Safeguards
from fadeloop.fixed.graph.bit_true import Lanes
from fadeloop.fixed.graph.step import trace
from fadeloop.fixed.kernels import KERNELS
from fadeloop.scenario.loading import load_scenario

DOPPLERS = (0, 1e-4, 1e-3, 0.01, 0.03, 0.05, 0.075, 0.1)
LANES = 16 * len(DOPPLERS)
STRETCH = 1280
SOON, SETTLED = np.s_[:, 256:768], np.s_[:, 768:]
"""The steps of an ordinary stretch by which a lane must follow again, and filter well again."""
ABUSES = ("deep fade", "silence", "silence, told no noise", "clipping", "rail", "jamming")


class Soak:
    def __init__(self, rng, estimator, snr_db):
        scenario = load_scenario("fbmc-eva")
        self.rng, self.noise_var = rng, 10 ** (-snr_db / 10)
        self.reference = scenario.estimator.tracker(estimator)
        self.cell = scenario.fixed.format("cell")
        kernel = partial(KERNELS[type(self.reference)], self.reference)
        self.graph = trace(kernel, scenario.fixed, self.cell, smooth=False)
        self.lanes = Lanes(self.graph, LANES)
        self.updates, self.saturations = 0, Counter()

    def fading(self, steps):
        """Each lane gets a new Doppler rate, so that a model learnt at rest must be unlearnt."""
        each = LANES // len(DOPPLERS)
        groups = [jakes(self.rng, each, steps, doppler) for doppler in DOPPLERS]
        return self.rng.permutation(np.concatenate(groups))

    def noise(self, steps):
        return complex_gaussian(self.rng, (LANES, steps), self.noise_var)

    def feed(self, observations, noise_var):
        level = np.full(observations.shape[1], self.graph.noise.format.nearest(noise_var**0.5))
        codes = self.cell.nearest(observations.T, self.saturations)
        watched = self.lanes.run(codes, level, list(self.graph.filtered), self.saturations)
        self.updates += observations.size
        return self.graph.filtered[0].format.complex(watched).T

    def abuse(self, kind, steps):
        ones, told = np.ones((LANES, steps), complex), self.noise_var
        match kind:
            case "deep fade":
                self.feed(1e-3 * self.fading(steps) + self.noise(steps), told)
            case "silence":
                self.feed(0 * ones, told)
            case "silence, told no noise":
                self.feed(0 * ones, 0)
            case "clipping":
                self.feed(100 * (self.fading(steps) + self.noise(steps)), told)
            case "rail":
                self.feed((100 - 100j) * ones, told)
            case "jamming":
                self.feed(complex_gaussian(self.rng, ones.shape, 400), 400)

    def excess_db(self):
        """Each lane's error in an ordinary stretch: soon after the abuse over that of the raw
        observations, and later over that of a new floating-point filter.
        """
        channel = self.fading(STRETCH)
        observations = channel + self.noise(STRETCH)
        estimates = [
            self.feed(observations, self.noise_var),
            self.reference.track(observations, self.noise_var).filtered,
            observations,
        ]
        soaked, fresh, raw = np.abs(np.array(estimates) - channel) ** 2
        # At rest the error is far below the noise, and so slow that a stretch cannot average it.
        good = np.maximum(fresh[SETTLED].mean(axis=1), self.noise_var / 4)
        soon = soaked[SOON].mean(axis=1) / raw[SOON].mean(axis=1)
        return 10 * np.log10([soon, soaked[SETTLED].mean(axis=1) / good])


def assert_recovers(soak, abuse):
    over_raw_db, over_fresh_db = soak.excess_db().max(axis=1)
    when = f"after {abuse} and {soak.updates:,} updates"
    assert over_raw_db < 1, when
    assert over_fresh_db < 3, when


def test_lanes_recover_from_each_abuse(rng):
    soak = Soak(rng, "dual-hinf", snr_db=20)
    for abuse in ABUSES:
        soak.abuse(abuse, 1000)
        assert_recovers(soak, abuse)


def test_without_their_safeguards_they_do_not(rng, monkeypatch):
    monkeypatch.setattr(LearningTracker, "safeguards", Safeguards(DRIVING_FLOOR, 0, 0))
    soak = Soak(rng, "dual-kalman", snr_db=0)
    soak.excess_db()
    soak.abuse("silence, told no noise", 1000)
    assert (soak.excess_db().max(axis=1) > [1, 3]).all()


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [0, 10, 20, 30, 45])
@pytest.mark.parametrize("estimator", ["dual-kalman", "dual-hinf"])
def test_no_lane_diverges_or_stays_stuck_in_1e7_updates(rng, estimator, snr_db):
    soak = Soak(rng, estimator, snr_db)
    for thousands in (1, 8, 1):
        for abuse in rng.permutation(ABUSES):
            for _ in range(thousands):
                soak.abuse(abuse, 1000)
            assert_recovers(soak, abuse)
    assert soak.updates >= 1e7
    assert soak.saturations["cell"] > 0
