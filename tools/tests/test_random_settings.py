"""A sample of `make random-settings`, and faults that it must find."""

import pytest

from fadeloop.scenario import load_scenario
from fadeloop.systems.prefix import receiver as prefix_receiver
from fadeloop.systems.registry import SYSTEMS, system_name

from . import random_settings
from .random_settings import SCENARIOS, Case, cliffs, random_case, silent_cliff


def small(scenario, estimator, settings):
    return Case(scenario, estimator, SCENARIOS[scenario][0] | settings)


def test_every_system_takes_its_turn():
    assert {system_name(load_scenario(name)) for name in SCENARIOS} == set(SYSTEMS)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2 * len(SCENARIOS)))
def test_no_cliff_comes_without_a_warning(seed):
    case = random_case(seed)
    assert silent_cliff(case) is None, f"fadeloop run {case}"


def test_a_word_that_is_too_short_fails_the_campaign(monkeypatch, capsys):
    planted = small("ofdm-jakes", "lms", {"channel.doppler": 0.005, "fixed.words.tap.bits": 8})
    monkeypatch.setattr(random_settings, "default_cases", lambda: [planted])
    assert random_settings.main(0) == 1
    assert "fixed makes" in capsys.readouterr().out


@pytest.mark.slow
def test_a_filter_that_trusts_too_little_noise_is_found(monkeypatch):
    case = small("ofdm-prefix", "cp-kalman", {"channel.iq_gain_db": 0.2, "adc.bits": 8})
    assert silent_cliff(case) is None
    monkeypatch.setattr(prefix_receiver, "_LEAST_NOISE_VAR", 0)
    assert silent_cliff(case).startswith("float makes")


@pytest.mark.slow
def test_a_warning_excuses_a_cliff():
    case = small("ofdma-uplink", "cfo-ekf", {"waveform.subcarriers": 64, "estimator.iterations": 2})
    assert any(cliffs(case))
    assert silent_cliff(case) is None
