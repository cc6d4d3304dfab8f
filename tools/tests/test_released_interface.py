"""Programs that were made for the release go on working, and its boards are rebuilt."""

import pytest
import typer

from fadeloop.cli import app
from fadeloop.link import dot11a, load_scenario
from fadeloop.radio.identity import matching
from fadeloop.systems.registry import link_of

from .released import RELEASED, has


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_a_command_keeps_its_flags(name):
    command = typer.main.get_command(app)
    for word in name.split():
        command = command.commands[word]
    flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    assert set(RELEASED["flags"][name]) <= flags


def test_scenarios_and_decode_keep_their_keys(ask):
    ask("record", "--set", "waveform.subcarriers=32", "--bits", 1, "--out", "take")
    answers = {"scenarios": ask("scenarios"), "decode": ask("decode", "take", "--estimator", "ls")}
    for name, record in answers.items():
        assert [path for path in RELEASED["keys"][name] if not has(record, path)] == []


def test_a_lost_key_would_be_noticed():
    assert not has({"points": [{"ber": 0}, {}]}, "points.ber")


def test_the_released_names_of_the_link_package():
    assert {"ESTIMATORS", "SAMPLE_RATE_HZ", "Frame", "Receiver"} <= set(vars(dot11a))
    assert load_scenario("fbmc-eva", {"channel.doppler_hz": 70}).channel.doppler_hz == 70


@pytest.mark.parametrize("name", RELEASED["configurations"])
def test_a_released_core_has_an_older_receiver_and_is_not_taken_for_this_one(name):
    link = link_of(load_scenario(name))
    for estimator, value in RELEASED["configurations"][name].items():
        assert not matching(int(value, 16), link, [estimator])
