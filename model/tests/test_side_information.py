"""In every system, a receiver has its observation and what it declares, and nothing else."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
import pytest

from fadeloop.errors import InputError
from fadeloop.estimators import DualKalman, Lms, Track, Tracker
from fadeloop.scenario import load_scenario
from fadeloop.systems.carrier.link import CarrierLink
from fadeloop.systems.registry import SYSTEMS, link_of, system_name

# For each scenario: a small size, another channel, and settings that change what is declared.
CASES = {
    "fbmc-eva": (
        {"waveform.subcarriers": 32, "waveform.symbols": 16},
        {"profile": "epa", "doppler_hz": 20, "carrier_offset_hz": 300, "clock_offset_ppm": 9},
        [{"receiver.synchronise": False}],
    ),
    "ofdm-jakes": (
        {"waveform.subcarriers": 4, "waveform.symbols": 24, "pilots.training_symbols": 12},
        {"doppler": 0.01, "fading": "dent", "impulse_probability": 0.1},
        [{"estimator.feedback": "decisions"}],
    ),
    "fbmc-comb": (
        {"waveform.subcarriers": 64, "waveform.symbols": 4},
        {"rate": 0.05, "doppler_hz": 20},
        [{"waveform.model": "real", "pilots.pattern": "block"}],
    ),
    "ofdm-fast": (
        {"waveform.symbols": 4, "estimator.iterations": 2},
        {"profile": "epa", "doppler": 0.05},
        [
            {"knowledge.paths": "esprit", "knowledge.sounding_symbols": 32},
            {"estimator.mode": "data-aided", "knowledge.doppler_error": 0.1},
        ],
    ),
    "ofdm-prefix": (
        {"waveform.symbols": 12},
        {"taps": 7, "doppler": 0.05},
        [{"estimator.mode": "training", "estimator.kalman_variances": "estimated"}],
    ),
    "ofdma-uplink": (
        {"waveform.subcarriers": 64, "waveform.symbols": 2},
        {"taps": 3, "offsets": "normal", "offset_spread": 0.05},
        [{"estimator.start": "coarse", "estimator.noise_error_db": 3}],
    ),
}
VARIANTS = [(name, each) for name, case in CASES.items() for each in ({}, *case[2])]


def scenario_of(name, settings=()):
    return load_scenario(name, CASES[name][0] | dict(settings))


def peeking(name, settings, rng, make=link_of):
    """The estimators whose output changes when all that they do not declare is changed."""
    link = make(scenario_of(name, settings))
    elsewhere = {f"channel.{key}": value for key, value in CASES[name][1].items()}
    other = make(scenario_of(name, settings | elsewhere))
    trial = link.transmit(15, rng)
    other.transmit(3, rng)  # so that whatever a link keeps of its last trial is wrong
    observation, found = deepcopy(trial.observation), []
    for estimator in link.estimators("float"):
        output = other.demodulate(observation, estimator, link.disclose(estimator, trial))
        blind, usual = link.score(trial, output), link.receive(trial, estimator)
        assert usual.symbols.size
        if not np.array_equal(blind.symbols, usual.symbols):
            found.append(estimator)
    return found


def test_every_system_has_a_case():
    assert {system_name(load_scenario(name)) for name in CASES} == set(SYSTEMS)


@pytest.mark.parametrize(("name", "settings"), VARIANTS)
def test_the_output_does_not_depend_on_undeclared_truth(rng, name, settings):
    assert peeking(name, settings, rng) == []


def test_a_receiver_that_reads_the_channels_settings_is_caught(rng):
    class Peeking(CarrierLink):
        def demodulate(self, observation, estimator, given):
            return super().demodulate(observation, estimator, {**given, **self.facts})

    assert peeking("ofdm-jakes", {}, rng, Peeking) == ["wiener", "kalman", "hinf"]


def test_only_what_is_declared_is_disclosed(rng):
    link = link_of(scenario_of("ofdm-fast", {"knowledge.doppler_error": 0.5}))
    trial = link.transmit(15, rng)
    assert link.disclose("ls", trial) == {}
    given = link.disclose("bem-kalman", trial)
    assert set(given) == {"noise variance", "Doppler", "path delays", "path powers"}
    assert given["Doppler"] == pytest.approx(0.45)


@dataclass
class WholeFrames(Tracker):
    """It offers only `track`."""

    inner: Tracker
    reads_ahead: bool = False

    def track(self, observations, noise_var):
        track = self.inner.track(observations, noise_var)
        return Track(*[track.filtered] * 3) if self.reads_ahead else track


@pytest.mark.parametrize(
    ("name", "settings", "wrap"),
    [
        ("fbmc-comb", {}, WholeFrames),
        ("ofdm-jakes", {}, WholeFrames),
        ("ofdm-jakes", {"estimator.feedback": "decisions"}, replace),
        ("ofdm-jakes", {"estimator.feedback": "decisions"}, WholeFrames),
    ],
)
def test_the_users_tracker_runs_as_the_built_in_one_does(rng, name, settings, wrap):
    # These two scenarios start their trackers as the class's defaults do.
    link = link_of(scenario_of(name, settings), {"mine": wrap(DualKalman())})
    assert "mine" in link.estimators("float")
    assert link.side_information("mine") == link.side_information("dual-kalman")
    trial = link.transmit(15, rng)
    mine, built_in = (link.receive(trial, each).channel for each in ("mine", "dual-kalman"))
    np.testing.assert_allclose(mine, built_in, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "settings", "reason"),
    [
        ("ofdm-jakes", {}, "mine reads ahead"),
        ("ofdm-jakes", {"estimator.hold_model": True}, "hold_model cannot reach"),
        ("ofdm-fast", {}, "no place for a tracker such as mine"),
        ("ofdm-prefix", {}, "no place for a tracker such as mine"),
        ("ofdma-uplink", {}, "no place for a tracker such as mine"),
    ],
)
def test_a_tracker_that_does_not_suit_is_refused(rng, name, settings, reason):
    def run():
        link = link_of(scenario_of(name, settings), {"mine": WholeFrames(Lms(), reads_ahead=True)})
        link.receive(link.transmit(15, rng), "mine")

    with pytest.raises(InputError, match=reason):
        run()
