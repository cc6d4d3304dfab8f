"""A run's rows are labelled truly, its bounds hold, and its files keep what it found."""

import csv
import shutil
from functools import partial
from pathlib import Path

import pytest

from fadeloop import sim
from fadeloop.errors import InputError
from fadeloop.report.rows import from_csv, to_csv
from fadeloop.scenario import load_scenario
from fadeloop.scenario.loading import built_in_names
from fadeloop.scenario.unused import unused_notes
from fadeloop.sim import figures
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 16}
ECHO = {"channel.delays_ns": [0, 400], "channel.responses": [[1, 0, 0, 0.5]]}
run = partial(sim.run, estimators="ls", backends="float", snr_db=10, bits=3000, jobs=1)


def warnings(results, words):
    return [note for note in results.notes if note.startswith("Warning") and words in note]


@pytest.mark.parametrize(
    ("settings", "key", "values"),
    [
        ({}, "channel.delay_spread_ns", [30, 300]),
        (ECHO, "channel.profile", ["epa", "etu"]),
        (ECHO, "channel.doppler_hz", [10, 250]),
        ({"waveform.kind": "ofdm"}, "waveform.overlap", [2, 3]),
    ],
)
def test_a_setting_with_no_effect_is_named_and_cannot_be_varied(settings, key, values):
    with pytest.raises(InputError, match=f"{key} is varied, but it has no effect"):
        run(settings=SMALL | settings, vary={key: values})
    results = run(settings=SMALL | settings | {key: values[1]})
    assert [note.split()[1] for note in warnings(results, "no effect")] == [key]


OTHER_VALUES = {"profile": "epa", "preamble": "iam-r", "preamble_repeat": 128, "oscillators": 32}
OTHER_VALUES |= {
    "every_symbols": 2,
    "overlap": 3,
    "packet_periods": 4,
}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("fbmc-eva", SMALL | ECHO | {"receiver.synchronise": False}),
        ("ofdm-eva", SMALL),
        ("ofdm-jakes", {"waveform.subcarriers": 4}),
        ("fbmc-comb", {"waveform.subcarriers": 32, "channel.profile": "awgn"}),
        ("ofdm-fast", {"waveform.symbols": 3, "channel": {"delays_ns": 0, "powers_db": 0}}),
    ],
)
def test_what_is_said_to_have_no_effect_has_none(name, settings):
    def symbols(scenario):
        link = link_of(scenario)
        return link.receive(link.transmit(10, trial_rng(1, 10, 0)), "ls").symbols.tolist()

    scenario, changes = load_scenario(name, settings), {}
    for key in scenario.unused_settings().keys() - {"channel.rician_k_db"}:
        table, setting = key.split(".")
        value = getattr(getattr(scenario, table), setting)
        if setting in OTHER_VALUES:
            changes[key] = OTHER_VALUES[setting]
        else:
            changes[key] = not value if isinstance(value, bool) else (value or 1) * 2
    assert len(changes) >= 2
    assert symbols(load_scenario(scenario, changes)) == symbols(scenario)


@pytest.mark.parametrize("name", built_in_names())
def test_no_built_in_scenario_is_warned_of(name):
    assert unused_notes(load_scenario(name), {}) == []


def test_a_varied_setting_that_serves_some_rows_or_changes_nothing_is_named():
    vary = {"channel.profile": ["eva", "tdl-a"], "channel.delay_spread_ns": [30, 300]}
    results = run(settings=SMALL, vary=vary | {"estimator.gamma": [1, 2]})
    partly, wholly = warnings(results, "no effect")
    assert "channel.delay_spread_ns has no effect unless" in partly
    assert "every value of estimator.gamma gave the very same results" in wholly


def test_with_no_errors_a_coded_links_bound_counts_packets():
    results = run("fbmc-coded", settings=SMALL | {"channel.profile": "awgn"}, snr_db=20)
    (point,) = results.points
    assert point.errors == 0
    assert point.ber_high == pytest.approx(1 - 0.025 ** (1 / point.packets))
    drawn = figures.curves(results)
    assert "the share of packets that have a wrong bit" in drawn["ber"].caption
    assert "share of packets" not in drawn["per"].caption


@pytest.mark.parametrize(
    ("name", "snr_db", "fault"),
    [
        ("fbmc-coded", 5, {"coding.traceback": 8}),
        ("fbmc-coded", 20, {"fixed.words.llr.overflow": "wrap"}),  # where float makes no error
        ("fbmc-eva", 7, {"fixed.words.fft.bits": 6}),
    ],
)
def test_a_run_warns_when_fixed_is_far_worse_than_float(name, snr_db, fault):
    settings = SMALL | {"channel.profile": "awgn", "waveform.symbols": 128}
    both = partial(run, name, backends=["float", "fixed"], snr_db=snr_db, bits=40_000)
    assert len(warnings(both(settings=settings | fault), "far worse than float")) == 1
    assert not warnings(both(settings=settings), "far worse than float")


def test_a_run_warns_when_the_ber_rises_with_the_snr():
    small = {"waveform.subcarriers": 32, "waveform.prefix": 4, "channel.taps": 4}
    uplink = partial(run, "ofdma-uplink", settings=small | {"estimator.iterations": 2})
    both = uplink(estimators=["cfo-hinf", "cfo-ekf"], snr_db=[20, 50], bits=8000)
    assert len(warnings(both, "the BER of cfo-ekf rises")) == len(warnings(both, "overshoots")) == 1
    assert not warnings(uplink(estimators="cfo-ekf", snr_db=[10, 20]), "rises")


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    cells = ["=A1", "+x", "-x", "@x", " =A1", "'=A1", "-3", "plain"]
    text = to_csv(["=name"], [{"=name": cell} for cell in [*cells, -2.5]])
    assert text.split("\n") == ["'=name", *(f"'{x}" for x in cells[:6]), "-3", "plain", "-2.5", ""]
    assert [row["=name"] for row in from_csv(text)] == [*cells, "-2.5"]


def test_a_run_that_is_loaded_and_saved_has_the_very_same_files():
    estimators = {"=A1": lambda observations, noise_var: observations, "perfect": "perfect"}
    run(estimators=estimators, settings=SMALL, against="=A1", out="out")
    before = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    assert {"tracking.svg", "constellations.pdf"} < before.keys()
    assert next(csv.DictReader(before["results.csv"].decode().splitlines()))["estimator"] == "'=A1"
    sim.load("out").save("out")
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == before

    shutil.copy("out/results.json", "out/tracking.csv")
    with pytest.raises(InputError, match=r"tracking\.csv: not as `fadeloop run` wrote it"):
        sim.load("out")
