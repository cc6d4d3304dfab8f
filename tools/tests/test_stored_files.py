"""Scenarios as a release wrote them. They must open whole in every later one."""

import tomllib
from pathlib import Path

import pytest

from fadeloop.scenario import load_scenario
from fadeloop.scenario.printing import to_table
from fadeloop.systems.registry import SYSTEMS

STORED = sorted(Path(__file__).with_name("stored").glob("*.toml"))


def settings(table, prefix=""):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from settings(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def test_there_is_one_for_each_system():
    assert {tomllib.loads(path.read_text())["system"] for path in STORED} == set(SYSTEMS)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_every_setting_keeps_its_value(path):
    stored = dict(settings(tomllib.loads(path.read_text())))
    loaded = dict(settings(to_table(load_scenario(path))))
    assert {name: loaded.get(name) for name in stored} == stored
