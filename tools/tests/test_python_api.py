"""`sim.run`, its results, and a user's own estimators."""

import json
import os
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest

from fadeloop import sim
from fadeloop.errors import InputError
from fadeloop.estimators import DualKalman
from fadeloop.scenario import load_scenario

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 16}
STORED = Path(__file__).with_name("stored") / "format-1-results.json"
run = partial(sim.run, settings=SMALL, backends=["float"], snr_db=[10], bits=4e3, jobs=1)


def counts(results):
    return [(row["bits"], row["errors"], row["nmse_db"]) for row in results.rows()]


def unchanged(observations, noise_var):
    return observations


def test_the_rows_are_the_commands_points_and_survive_saving(ask):
    results = run(estimators=["perfect", "LS"], snr_db=np.arange(0, 30, 20), seed=np.int64(3))
    settings = [f"--set={key}={value}" for key, value in SMALL.items()]
    options = "--estimator perfect,ls --backend float --snr 0,20 --bits 4e3 --seed 3 --jobs 1"
    record = ask("run", *settings, *options.split(), "--out", "out")
    loaded = sim.load("out")
    assert results.rows() == record["points"] == loaded.rows()
    assert str(loaded) == str(results)
    line = results.plot().axes[0].get_lines()[1]
    assert line.get_label() == "ls, float"
    assert list(line.get_ydata()) == [row["ber"] for row in results.rows()[1::2]]


def test_a_scenario_may_be_a_path_or_loaded_already():
    Path("link.toml").write_text("base = 'ofdm-eva'\n[channel]\nprofile = 'epa'")
    by_name = run("ofdm-eva", estimators="ls", settings=SMALL | {"channel.profile": "epa"})
    for scenario in (Path("link.toml"), load_scenario("link.toml")):
        assert run(scenario, estimators="ls").rows() == by_name.rows()


def test_the_releases_results_open_whole():
    stored, results = json.loads(STORED.read_text()), sim.load(STORED)
    for row, point in zip(results.rows(), stored["points"], strict=True):
        assert row | point == row
    assert not results.scenario.receiver.correct_iq  # which that receiver could not do
    results.save("again")
    assert sim.load("again").rows() == results.rows()
    assert sim.load("again").scenario.waveform.subcarriers == 32


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"format": 2}', '{"format": 1, "points": [3]}'])
def test_what_is_no_result_is_refused(text):
    Path("results.json").write_text(text)
    with pytest.raises(InputError, match=r"results\.json"):
        sim.load(".")


@pytest.mark.parametrize("scenario", ["fbmc-eva", "fbmc-comb", "ofdm-jakes"])
def test_a_function_that_changes_nothing_counts_as_least_squares(scenario):
    def Spoiler(observations, noise_var):
        assert type(noise_var) is float
        observations *= 2  # in place, which must not reach the others
        return observations

    settings = {"waveform.subcarriers": 32} if scenario == "ofdm-jakes" else SMALL
    results = run(scenario, estimators=[Spoiler, unchanged, "ls"], settings=settings)
    assert [row["estimator"] for row in results.rows()] == ["Spoiler", "unchanged", "ls"]
    spoilt, own, built_in = counts(results)
    assert own == built_in != spoilt
    assert [built_in] == counts(run(scenario, estimators=["ls"], settings=settings))


def test_a_tracker_counts_as_the_built_in_with_its_settings_and_runs_in_float_alone():
    own = load_scenario().estimator.tracker("dual-kalman")
    estimators = {"first": replace(own, order=1), "second": own, "ls": "ls"}
    results = run(estimators=estimators, backends=["float", "fixed"])
    names = [(row["estimator"], row["backend"]) for row in results.rows()]
    assert names[:2] == [("first", "float"), ("second", "float")]
    assert len(names) == 4
    by_name = run(estimators="dual-kalman", vary={"estimator.order": [1, 2]})
    assert counts(results)[:2] == counts(by_name)
    unnamed = run(estimators=[DualKalman(order=1), DualKalman()]).rows()
    assert [row["estimator"] for row in unnamed] == ["DualKalman(order=1)", "DualKalman"]


def test_the_channel_arrays_are_those_that_were_scored():
    results = run(estimators={"Mine": unchanged}, vary={"channel.doppler_hz": [10, 300]})
    row = results.rows()[1]
    blocks = [
        results.channel("Mine", 10, block=block, varied=row["varied"])
        for block in range(row["blocks"])
    ]
    true, tracked = np.swapaxes(blocks, 0, 1)
    nmse = np.sum(abs(tracked - true) ** 2) / np.sum(abs(true) ** 2)
    assert 10 * np.log10(nmse) == pytest.approx(row["nmse_db"])
    with pytest.raises(InputError, match="varied is None"):
        results.channel("Mine", 10)


def test_a_function_that_can_take_two_arguments_gets_them_whatever_their_names():
    def mine(pilots, sigma2=None):
        return pilots / (1 + sigma2)

    named, plain = run(estimators={"named": mine, "plain": lambda y, v: y / (1 + v)}).points
    assert (named.errors, named.nmse_db) == (plain.errors, plain.nmse_db)


@pytest.mark.parametrize(
    ("estimators", "named"),
    [
        ([lambda y, v: 1 / 0], r"<lambda> failed .* ZeroDivisionError.*test_python_api.py:\d+"),
        ([lambda y, v, more: y], "missing 1 required positional argument"),
        ([lambda pilots: pilots], "gave Pilots"),
        ([lambda y, v: y[..., 1:]], "gave the shape"),
        ([lambda y, v: None], "gave NoneType"),
        ([lambda y, v: np.where(np.arange(y.shape[-1]) == 2, np.nan, y)], "first at step 2"),
        ([lambda y, v: y, lambda y, v: y], "name them in a dict"),
        ({"ls": unchanged}, "ls is a built-in"),
        ([DualKalman], "an instance of Tracker"),
        ([3], "an estimator is 3"),
        ([], "run.estimators"),
    ],
)
def test_a_bad_estimator_is_named(estimators, named):
    with pytest.raises(InputError, match=named):
        run(estimators=estimators)


def test_a_function_that_cannot_travel_runs_on_one_job_alone():
    lock = threading.Lock()

    def locked(observations, noise_var):
        with lock:
            return observations

    assert counts(run(estimators=[locked])) == counts(run(estimators=["ls"]))
    with pytest.raises(InputError, match="use jobs=1"):
        run(estimators=[locked], jobs=2)


SCRIPT = f"""
import numpy as np
from fadeloop import sim
print("begun")
SCALE = 1.0
def scaled(observations, noise_var):
    return np.multiply(observations, SCALE)
results = sim.run(
    estimators=[scaled], backends="float", snr_db=10, bits=4e3, jobs=2, settings={SMALL}
)
print(results.rows()[0]["errors"])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "how",
    [["script.py"], *(pytest.param(h, marks=pytest.mark.slow) for h in (["-c", SCRIPT], ["-"]))],
    ids=["file", "-c", "stdin"],
)
def test_a_scripts_function_runs_on_two_workers_with_no_main_guard(how):
    Path("script.py").write_text(SCRIPT)
    printed = subprocess.check_output([sys.executable, *how], input=SCRIPT, text=True)
    assert printed.split() == ["begun", str(run(estimators="ls").rows()[0]["errors"])]


def test_a_library_call_leaves_the_allocator_alone(monkeypatch):
    monkeypatch.setattr("fadeloop.sim.workers.keep_freed_memory", pytest.fail)
    assert run(estimators="ls").rows()


@pytest.mark.slow
def test_the_notebook_runs_and_shows_what_it_says(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    notebook = nbformat.read(Path(__file__).parents[2] / "docs/tutorials/estimators.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.append(nbformat.v4.new_code_cell("results.save('out')"))
    nbclient.execute(notebook, timeout=600)
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    assert sum(any(kind.startswith("image/") for kind in data) for data in shown) == 3
    nmse = {(row["estimator"], row["snr_db"]): row["nmse_db"] for row in sim.load("out").rows()}
    assert nmse["low_pass", 0] < nmse["ls", 0]
    assert nmse["low_pass", 20] > nmse["ls", 20]


@pytest.mark.slow
def test_the_users_verilog_may_differ_and_gives_its_own_ber(ask):
    small = [*(f"--set={key}={value}" for key, value in SMALL.items()), "--estimator=ls"]
    ask("verilog", *small, "--block=fft", "--set=fixed.rounding=floor", "--out=mine")
    options = {"estimators": "ls", "backends": ["fixed", "rtl"]}
    results = run(**options, replace={"fft": "mine/fadeloop_fft.v"})
    golden, mine = results.rows()
    assert mine["mismatches"] > 0
    assert mine["errors"] == pytest.approx(golden["errors"], rel=0.1)
    assert "with your own fft, differs" in str(results)
    assert 0 < abs(mine["nmse_db"] - golden["nmse_db"]) < 0.1
    heading, row = str(results).splitlines()[:2]
    assert heading.split()[-4:] == ["rtl", "interval", "rtl", "NMSE"]
    assert row.split()[-4::2] == [f"{mine['ber_low']:.1e}", f"{mine['ber_high']:.1e}"]
    command = "--backend fixed,rtl --snr 10 --bits 4e3 --jobs 1 --replace fft=mine/fadeloop_fft.v"
    assert ask("run", *small, *command.split())["points"] == results.rows()
