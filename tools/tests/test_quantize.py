"""`fadeloop quantize` on small scenarios, and the parts that it is made of."""

import csv
import io
import json
import math
import os
import re
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest

from fadeloop.cli import main
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.savings import unbeaten
from fadeloop.scenario.loading import load_scenario
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.losses import paired_loss
from fadeloop.sim.workers import Workers
from fadeloop.systems.conditions import Condition
from fadeloop.systems.link import trial_rng
from fadeloop.systems.quantisation import varied
from fadeloop.systems.registry import link_of, modem_of, quantisation_of
from fadeloop.wordlength import allocation, cost, measurements
from fadeloop.wordlength.confirmation import STRICT, Limits, broken_guard, judge
from fadeloop.wordlength.formats import Space
from fadeloop.wordlength.harm import harm
from fadeloop.wordlength.measurements import Measurement
from fadeloop.wordlength.rig import Job, Rig, Sample
from fadeloop.wordlength.search import Search

RESOURCES, LIMITS = ("lut", "dsp", "bram36"), Limits(0.1, 0.5)
SETTINGS = {"waveform.subcarriers": 32, "waveform.symbols": 32}
SMALL = [f"--set={key}={value}" for key, value in SETTINGS.items()]
# Few words and a channel with no Doppler to vary keep a search to seconds.
KEPT = "phasor,aligned,prototype,twiddle,noise,constant,weight,matched,reciprocal"
QUICK = ["quantize", *SMALL, "--set=channel.profile=awgn", "--estimator=ls", "--snr=6"]
QUICK += ["--max-loss-db=1", f"--keep={KEPT}", "--jobs=1"]
EXAMPLE = Path(__file__).parents[2] / "docs/examples/alpha_beta.toml"


def record_of(*arguments):
    with redirect_stdout(io.StringIO()) as out:
        assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(out.getvalue())


def loss_on_another_seed(file, folder, *more):
    run = record_of(
        "run", file, "--backend=float,fixed", "--seed=987", "--jobs=1", "--out", folder, *more
    )
    errors = {(point["snr_db"], point["backend"]): point["errors"] for point in run["points"]}
    return max(10 * math.log10(errors[snr, "fixed"] / errors[snr, "float"]) for snr, _ in errors)


def measured(scenario, estimator, variants, snr_db, blocks, folder):
    with Workers(1) as workers:
        rig = Rig(scenario, estimator, workers, Checkpoint(folder, "test"))
        return rig.run([Job(Sample(Condition("", snr_db), scenario.run.seed, blocks), variants)])[0]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return record_of(*QUICK, "--out", tmp_path_factory.mktemp("quantize"))


def test_the_file_has_the_words_found_and_meets_the_limit_on_another_seed(found, tmp_path):
    scenario, given = load_scenario(found["file"]), load_scenario()
    words = {name: scenario.fixed.format(name) for name in found["words"]}
    assert found["total_bits"] == sum(word.bits + word.exponent_bits for word in words.values())
    assert found["cost"] == cost.estimate(modem_of(link_of(scenario), "ls")).figures
    for baseline in "uniform_cost", "trimmed_uniform_cost":
        assert found["cost"]["lut"] <= found[baseline]["lut"]
    assert min(found["saved"].values()) >= 0
    assert all(words[name] == given.fixed.format(name) for name in KEPT.split(","))
    assert scenario.hardware_estimator == "ls"
    assert 0 < loss_on_another_seed(found["file"], tmp_path, "--bits=1e5") <= 1

    checks = found["confirmations"]
    assert found["loss_db"] == max(check["loss_db"] for check in checks) <= 1
    assert all(check["seed"] != found["seed"] for check in checks)
    confirmed = {check["condition"] for check in checks}
    assert confirmed == {"as given", "weak signal", "loud signal", "long frames"}
    assert [each["condition"] for each in found["skipped"]] == ["slow fading", "fast fading"]
    assert found["uniform_shorter"]["verdict"] == "fails"
    page = Path(found["report"]).read_text()
    assert page.index("The SNR needed for a BER of 0.01:") < page.index("By the cost model")
    assert "No loss in SNR is given" in page
    assert "LUTs against loss" in page
    assert "Not confirmed in slow fading: no path of the channel fades" in page
    assert "Range of each signal" in page
    assert ("It keeps a margin" if found["has_margin"] else "It keeps no margin") in page
    folder = Path(found["file"]).parent
    assert {
        f"{name}.{kind}" for name in ("cost", "bits", "pareto") for kind in ("svg", "pdf", "csv")
    } < {path.name for path in folder.iterdir()}
    assert f"found,{found['total_bits']}" in (folder / "bits.csv").read_text()


@pytest.mark.slow
def test_the_report_leads_with_the_loss_in_snr_of_the_scenario_as_given(tmp_path):
    link = ["ofdm-jakes", "--estimator=kalman", "--set=waveform.subcarriers=16", "--snr=10,30"]
    limits = ["--max-loss-db=3", "--max-nmse-loss-db=3", "--only=tap", "--set=run.target_ber=0.05"]
    record = record_of("quantize", *link, *limits, "--jobs=1", "--out", tmp_path)
    given = {x["snr_db"]: x for x in record["confirmations"] if x["condition"] == "as given"}

    def needed_db(errors):
        low, high = (math.log10(given[at][errors] / given[at]["bits"]) for at in (10, 30))
        return 10 + 20 * (low - math.log10(0.05)) / (low - high)

    fixed_db, float_db = needed_db("errors"), needed_db("float_errors")
    said = re.search(
        rf"<li>kalman with the formats found needs {fixed_db:.1f} dB, the same as in float to "
        rf"within (\S+) dB\. In float it needs {float_db:.1f} dB\.</li>",
        Path(record["report"]).read_text(),
    )
    assert 0 < abs(fixed_db - float_db) < float(said[1])


def test_the_pareto_front_has_the_design_returned_and_those_that_no_other_beats(found):
    def figures(design):
        return tuple(design[key] for key in (*RESOURCES, "loss_db"))

    every = {figures(each) for each in found["curve"] if not each["fails_otherwise"]}
    beaten = {a for a in every for b in every - {a} if np.less_equal(b, a).all()}
    (returned,) = (each for each in found["pareto"] if each["returned"])
    assert returned["overrides"] == found["overrides"]
    assert sorted(map(figures, found["pareto"])) == sorted(every - beaten | {figures(returned)})
    assert {"uniform", "trimmed uniform", "searched"} == {x["design"] for x in found["curve"]}
    design = found["pareto"][0]
    scenario = load_scenario(
        "fbmc-eva", SETTINGS | {"channel.profile": "awgn"} | design["overrides"]
    )
    assert cost.estimate(modem_of(link_of(scenario), "ls")).lut == design["lut"]
    assert unbeaten([(2, 2), (1, 3), (2, 3), (3, 1)], tuple) == [(1, 3), (2, 2), (3, 1)]


@pytest.mark.parametrize(
    ("scenario", "estimator", "word", "bits", "told"),
    [
        ("ofdm-jakes", "dual-hinf", "estimate", 5, "the NMSE is"),
        ("fbmc-awgn", "ls", "soft", 5, "the equalised symbols are"),
    ],
)
def test_an_output_that_the_ber_does_not_show_is_guarded(
    scenario, estimator, word, bits, told, tmp_path
):
    scenario = load_scenario(scenario, {"waveform.subcarriers": 32})
    variants = [{}, {f"fixed.words.{word}.bits": bits}]
    own, short = measured(scenario, estimator, variants, 12.0, range(2), tmp_path)
    assert short.point.errors <= 1.02 * own.point.errors + 1
    assert broken_guard(own, 0.5) is None
    assert told in broken_guard(short, 0.5)


def test_what_the_solver_prints_stays_out_of_the_json(capfd):
    with allocation._no_output():
        os.write(1, b"from C")
    os.write(1, b"{}")
    assert capfd.readouterr().out == "{}"


@pytest.mark.slow
def test_an_interrupted_search_goes_on_to_the_same_result(found, tmp_path, monkeypatch):
    saved, put = [], Checkpoint.put

    def put_and_stop_once(checkpoint, key, value):
        put(checkpoint, key, value)
        saved.append(key)
        if len(saved) == 25:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "put", put_and_stop_once)
    assert main([*QUICK, "--out", str(tmp_path)]) == 130
    assert not (tmp_path / "scenario.toml").exists()
    resumed = record_of(*QUICK, "--out", tmp_path)
    assert resumed | {"file": "", "report": ""} == found | {"file": "", "report": ""}
    assert len(saved) == len(set(saved)) > 25
    assert not list(tmp_path.glob("unfinished*"))


@pytest.mark.parametrize(
    ("more", "status", "words"),
    [
        (["--keep=cell", "--set=fixed.words.cell.bits=6"], 1, "1 dB cannot be met"),
        (["--max-loss-db=0"], 2, "--max-loss-db is 0.0"),
        (["--max-loss-db=nan"], 2, "--max-loss-db is nan"),
        (["--max-nmse-loss-db=0"], 2, "--max-nmse-loss-db is 0.0"),
        (["--only=notch_*"], 2, "--only names 'notch_*'"),
        (["--only=we*"], 2, "no format is left"),
        (["--keep=tap"], 2, "--keep names 'tap'"),
        (["--estimator=wiener"], 2, "does not suit the fixed back end"),
    ],
)
def test_what_cannot_be_done_is_said_in_one_line(more, status, words, tmp_path, capsys):
    assert main([*QUICK, *more, "--out", str(tmp_path)]) == status
    assert words in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "scenario.toml").exists()


def test_a_scenario_without_hardware_is_refused(tmp_path, capsys):
    settings = "--set=waveform.model=real", "--set=waveform.subcarriers=60"
    assert main(["quantize", "fbmc-comb", *settings, "--out", str(tmp_path)]) == 2
    assert "the FFT needs a power of two" in capsys.readouterr().err


def test_trials_that_share_stages_count_what_separate_receivers_do(tmp_path):
    scenario = load_scenario("fbmc-eva", SETTINGS)
    variants = [
        {},
        {"fixed.words.tap.bits": 8},
        {"fixed.words.gain.bits": 22},
        {"fixed.words.cell.integer_bits": 2},
        {"fixed.words.cell.integer_bits": 2, "fixed.reciprocal_address_bits": 4},
        {"adc.bits": 5},
        {"fixed.rounding": "floor", "fixed.words.weight.bits": 4},
    ]
    rows = measured(scenario, "subspace-kalman", variants, 15.0, [3, 4], tmp_path)
    assert "DSP48" in rows.pop(2).reason
    del variants[2]
    for variant, measurement in zip(variants, rows, strict=True):
        link = link_of(varied(scenario, variant))
        blocks = [link.transmit(15, trial_rng(scenario.run.seed, 15, n)) for n in (3, 4)]
        receptions = list(map(modem_of(link, "subspace-kalman"), blocks))
        errors = [
            np.count_nonzero(x.bits != y.bits) for x, y in zip(receptions, blocks, strict=True)
        ]
        assert measurement.point.block_errors == errors
        saturations = sum((each.saturations for each in receptions), Counter())
        assert measurement.point.saturated_words == saturations
        assert measurement.reference == rows[0].reference


def test_the_interval_of_a_loss_covers_the_truth_95_times_in_100(rng, point_of):
    covered = 0
    for _ in range(1000):
        floats = rng.poisson(rng.gamma(2, 40, 24))
        errors = rng.binomial(floats, 0.9) + rng.poisson(0.15 * floats)
        loss = paired_loss(point_of(errors), point_of(floats))
        covered += loss.low_db < 10 * math.log10(1.05) < loss.high_db
    assert 920 < covered < 975


def test_changed_decisions_foretell_the_errors_that_noise_adds_in_rayleigh_fading(rng, point_of):
    received = rng.rayleigh(0.5**0.5, 1_000_000) + rng.normal(0, 0.15, 1_000_000)
    wrong, worse = received < 0, received + rng.normal(0, 0.15 * 0.02**0.5, len(received)) < 0
    points = point_of([worse.sum()]), point_of([wrong.sum()])
    of_limit, *_ = harm(Measurement(*points, changes=(wrong != worse).sum()), LIMITS)
    assert of_limit * (10**0.01 - 1) == pytest.approx(0.02, rel=0.15)


@pytest.mark.parametrize(
    ("errors", "floats", "most", "verdict"),
    [
        ([501, 500, 502, 499], [500] * 4, 100, "holds"),
        ([550, 551, 549, 552], [500] * 4, 100, "fails"),
        ([480, 530, 490, 510], [500] * 4, 100, None),
        ([480, 530, 490, 510], [500] * 4, 4, "likely"),
        ([490, 540, 495, 518], [500] * 4, 4, "fails"),
        ([0, 0, 1, 0], [0] * 4, 100, "too few errors"),
        ([9, 8, 7, 9], [0] * 4, 100, "fails"),
    ],
)
def test_a_verdict(errors, floats, most, verdict, point_of):
    judged = judge(Measurement(point_of(errors), point_of(floats)), 4 / most, LIMITS, STRICT)
    assert (judged and judged[0]) == verdict


@pytest.mark.parametrize(
    ("worse_db", "margin_db", "progress", "verdict"),
    [
        (0.6, 0.1, 0.01, "fails"),
        (0.6, 0.4, 0.01, None),
        (0.3, 0.4, 0.01, None),
        (0.3, 0.1, 0.01, "holds"),
        (0.6, 0.4, 0.25, "fails"),
        (0.3, 0.4, 0.25, "holds"),
    ],
)
def test_an_nmse_in_doubt_takes_more_blocks(worse_db, margin_db, progress, verdict, point_of):
    points = (point_of([500] * 4, nmse_db=-30 + each) for each in (worse_db, 0))
    judged = judge(Measurement(*points, nmse_margin_db=margin_db), progress, LIMITS, STRICT)
    assert (judged and judged[0]) == verdict


def test_the_interval_of_an_nmse_covers_the_truth_95_times_in_100(rng):
    covered = 0
    for _ in range(500):
        floats = rng.gamma(4, 1e-4, 24)
        fixed = floats * rng.gamma(50, 1.1 / 50, 24)
        error_db = 10 * math.log10(fixed.sum() / floats.sum() / 1.1)
        covered += abs(error_db) < measurements._margin_db(fixed, floats)
    assert 460 < covered < 490


def test_frames_that_only_fixed_loses_fail_it(point_of):
    lossy = Measurement(point_of([5] * 4, lost_frames=4), point_of([5] * 4))
    assert "4 frames are lost or false" in broken_guard(lossy, 0.5)


def test_the_trackers_input_is_searched_apart_and_begins_with_the_integers_of_cell():
    scenario = load_scenario("fbmc-eva", SETTINGS | {"fixed.words.cell.bits": 13})
    modem = modem_of(link_of(scenario), "subspace-kalman")
    space = Space.of(modem)
    assert "projected_pilots" in set(space.free) - set(Space.of(modem, ["cell"]).free)
    modems = modem, space.given.modem
    whole, apart = (x.trace(x.link.transmit(20, trial_rng(1, 20, 0)))[0] for x in modems)
    assert all(np.array_equal(whole[wire], apart[wire]) for wire in whole)
    stages = space.modem(space.longest | {"projected_pilots": 11}).receiver.stages
    widths = {x.name: x.block.inputs["i"].fields[0].bits for x in stages if "i" in x.block.inputs}
    assert (widths["window_finder"], widths["tracker"], widths["projection"]) == (18, 11, 18)


def test_a_kernels_own_words_are_searched_and_unused_ones_are_not():
    modem = modem_of(link_of(load_scenario(EXAMPLE, SETTINGS)), "subspace-custom")
    words = quantisation_of(modem).formats
    assert {"slope", "loop_gain", "tuning", "fft"} <= words.keys()
    assert not {"ar", "factor_d", "rate", "adc"} & words.keys()
    space = Space.of(modem)
    shortened = space.modem(space.longest | {"slope": 7})
    assert quantisation_of(shortened).formats["slope"].bits == 7


@pytest.mark.slow
def test_a_design_that_fails_on_fresh_seeds_is_repaired(tmp_path, monkeypatch):
    allocate, calls = Search._allocate, []

    def too_short_at_first(search, allocator):
        calls.append(allocate(search, allocator))
        return calls[-1] | ({"cell": 4} if len(calls) == 1 else {})

    monkeypatch.setattr(Search, "_allocate", too_short_at_first)
    repaired = record_of(*QUICK, "--out", tmp_path)
    assert repaired["repairs"][0]["loss_db"] > 1 > repaired["loss_db"]
    assert repaired["design"] == "searched"
    seeds = ({check["seed"] for check in repaired[key]} for key in ("repairs", "confirmations"))
    assert not set.intersection(*seeds)


@pytest.mark.slow
def test_a_baseline_that_yosys_finds_smaller_is_returned(found, tmp_path, monkeypatch):
    def synthesised(modem):
        fixed = modem.link.scenario.fixed
        is_uniform = fixed.format("soft").bits == found["uniform_length"]
        return Cost(900 if is_uniform and fixed.format("cell").integer_bits == 6 else 1000, 1, 1)

    monkeypatch.setattr(cost, "synthesised", synthesised)
    record = record_of(*QUICK, "--synthesise", "--out", tmp_path)
    assert (record["design"], record["cost"]) == ("uniform", found["uniform_cost"])
    assert record["yosys"]["found"] == record["yosys"]["uniform"]


@pytest.mark.slow
def test_several_estimators_share_a_figure_and_only_some_formats_move(tmp_path):
    record = record_of(*QUICK, "--estimator=ls,lms", "--only=fft,poly*", "--out", tmp_path)
    for each in record["estimators"].values():
        assert {key.split(".")[2] for key in each["overrides"]} == {"fft", "polyphase"}
        assert f"The other {len(each['words']) - 2} stay" in Path(each["report"]).read_text()
    rows = csv.DictReader((tmp_path / "pareto.csv").read_text().splitlines())
    kinds = {(row["estimator"], row["design"]) for row in rows}
    assert kinds >= {(x, y) for x in ("ls", "lms") for y in ("uniform", "trimmed uniform")}
    assert (tmp_path / "pareto.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_two_workers_find_what_one_does(found, tmp_path):
    again = record_of(*QUICK, "--jobs=2", "--out", tmp_path)
    assert again | {"file": "", "report": ""} == found | {"file": "", "report": ""}


@pytest.mark.slow
@pytest.mark.campaign
def test_a_searched_design_verifies_and_costs_what_the_model_says(tmp_path, need):
    need("g++")
    arguments = ["--set=waveform.subcarriers=128", "--set=waveform.symbols=48", "--snr=5,20"]
    arguments += ["--estimator=subspace-hinf", "--max-loss-db=0.3", "--jobs=1"]
    found = record_of("quantize", *arguments, "--out", tmp_path / "found")
    file = found["file"]
    assert found["cost"]["lut"] < found["uniform_cost"]["lut"]
    assert loss_on_another_seed(file, tmp_path / "run", "--bits=2e6") <= 0.3
    record_of("verify", file, "--block=tracker,equaliser", "--jobs=1", "--out", tmp_path / "verify")

    yosys, model = record_of("synth", file, "--out", tmp_path / "synth"), found["cost"]
    assert model["lut"] == pytest.approx(yosys["lut"] - yosys["route_through_lut"], rel=0.15)
    assert model["dsp"] == pytest.approx(yosys["dsp"], abs=2)
    assert model["bram36"] == pytest.approx(yosys["bram36"], abs=2)
