"""Scenarios as a release wrote them. They must open whole in every later one."""

import tomllib
from pathlib import Path

import pytest

from fadeloop.scenario import load_scenario
from fadeloop.scenario.loading import from_table
from fadeloop.scenario.printing import to_table, to_toml
from fadeloop.systems.registry import SYSTEMS, link_of, modem_of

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


def test_a_scenario_from_before_the_corrections_goes_without_them(tmp_path):
    def switches(source, overrides=None):
        scenario = load_scenario(source, overrides)
        return scenario.receiver.correct_iq, scenario.estimator.correct_pilots

    (stored,) = (path for path in STORED if "fbmc-eva" in path.name)
    assert switches(stored) == (False, False)
    assert switches(stored, {"receiver.correct_iq": True}) == (True, False)
    assert switches(load_scenario(stored), {"waveform.symbols": 32}) == (False, False)

    printed, written = tmp_path / "printed.toml", tmp_path / "written.toml"
    printed.write_text(to_toml(load_scenario("fbmc-eva")))
    written.write_text('format = 1\nsystem = "pilot-grid"\n[receiver]\nthreshold = 8')
    assert switches(printed) == switches(written) == (True, True)


def test_a_comb_scenario_from_before_the_compander_keeps_its_cells_whole():
    def is_companded(table):
        receiver = modem_of(link_of(from_table(table, "stored")), "ls").receiver
        return "compressor" in [stage.name for stage in receiver.stages]

    table = to_table(load_scenario("fbmc-comb", {"waveform.subcarriers": 16}))
    assert is_companded(table)
    del table["fixed"]["cell_mantissa_bits"]
    assert not is_companded(table)


def test_a_kernels_own_format_named_projected_is_not_the_receivers():
    def observed(words):
        scenario = load_scenario("fbmc-eva", {"estimator.kernel": "mine.py", "fixed.words": words})
        stages = modem_of(link_of(scenario), "subspace-kalman").receiver.stages
        return next(stage.block.input.bits for stage in stages if stage.name == "tracker")

    short = {"bits": 8, "integer_bits": 2}
    assert (observed({"projected": short}), observed({"projected_pilots": short})) == (16, 8)
