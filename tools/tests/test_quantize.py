"""`fadeloop quantize` on small scenarios, and the parts that it is made of."""

import io
import json
import math
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from fadeloop.cli import main
from fadeloop.scenario.loading import load_scenario
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.workers import Workers
from fadeloop.systems.link import trial_rng
from fadeloop.systems.quantisation import varied
from fadeloop.systems.registry import link_of, modem_of, quantisation_of
from fadeloop.wordlength.allocation import harm
from fadeloop.wordlength.confirmation import judge
from fadeloop.wordlength.formats import Size, Space
from fadeloop.wordlength.measurements import Measurement, try_variants
from fadeloop.wordlength.search import Search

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


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return record_of(*QUICK, "--out", tmp_path_factory.mktemp("quantize"))


def test_the_file_has_the_words_found_and_meets_the_limit_on_another_seed(found, tmp_path):
    scenario, given = load_scenario(found["file"]), load_scenario()
    words = {name: scenario.fixed.format(name) for name in found["words"]}
    assert found["total_bits"] == sum(word.bits + word.exponent_bits for word in words.values())
    assert found["total_bits"] < found["uniform_total_bits"]
    assert all(words[name] == given.fixed.format(name) for name in KEPT.split(","))
    assert scenario.hardware_estimator == "ls"
    assert 0 < loss_on_another_seed(found["file"], tmp_path, "--bits=1e5") <= 1

    checks = found["confirmations"]
    assert found["loss_db"] == max(check["loss_db"] for check in checks) <= 1
    assert all(check["seed"] != found["seed"] for check in checks)
    assert "long frames" in {check["condition"] for check in checks}
    page = Path(found["report"]).read_text()
    assert "Cost against loss" in page
    assert "Range of each signal" in page
    folder = Path(found["file"]).parent
    assert {f"{name}.{kind}" for name in ("cost", "bits") for kind in ("svg", "pdf", "csv")} < {
        path.name for path in folder.iterdir()
    }
    assert f"found,{found['total_bits']}" in (folder / "bits.csv").read_text()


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


def test_trials_that_share_stages_count_what_separate_receivers_do():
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
    with Workers(1) as workers:
        rows = try_variants(workers, scenario, "subspace-kalman", variants, [15], [3, 4])
    assert "DSP48" in rows.pop(2)[0].refusal
    del variants[2]
    for variant, (measurement,) in zip(variants, rows, strict=True):
        link = link_of(varied(scenario, variant))
        block = link.transmit(15, trial_rng(scenario.run.seed, 15, 4))
        reception = modem_of(link, "subspace-kalman")(block)
        assert measurement.errors[1] == np.count_nonzero(reception.bits != block.bits)
        assert measurement.saturations[1] == reception.saturations
        assert measurement.float_errors == rows[0][0].float_errors
        assert Measurement(**json.loads(json.dumps(asdict(measurement)))) == measurement


def test_the_interval_of_a_loss_covers_the_truth_95_times_in_100(rng):
    covered = 0
    for _ in range(1000):
        floats = rng.poisson(rng.gamma(2, 40, 24))
        errors = rng.binomial(floats, 0.9) + rng.poisson(0.15 * floats)
        loss = Measurement(0, errors=errors.tolist(), float_errors=floats.tolist()).loss
        covered += loss.low_db < 10 * math.log10(1.05) < loss.high_db
    assert 920 < covered < 975


def test_changed_decisions_foretell_the_errors_that_noise_adds_in_rayleigh_fading(rng):
    received = rng.rayleigh(0.5**0.5, 1_000_000) + rng.normal(0, 0.15, 1_000_000)
    wrong, worse = received < 0, received + rng.normal(0, 0.15 * 0.02**0.5, len(received)) < 0
    measurement = Measurement(0, errors=[worse.sum()], changes=[(wrong != worse).sum()])
    assert harm(Measurement(0, errors=[wrong.sum()]), measurement) == pytest.approx(0.02, rel=0.15)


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
def test_a_verdict(errors, floats, most, verdict):
    assert judge(Measurement(0, errors=errors, float_errors=floats), most, 0.1, 0.08) == verdict


def test_a_kernels_own_words_are_searched_and_unused_ones_are_not():
    modem = modem_of(link_of(load_scenario(EXAMPLE, SETTINGS)), "subspace-custom")
    words = quantisation_of(modem).formats
    assert {"slope", "loop_gain", "tuning", "fft"} <= words.keys()
    assert not {"ar", "factor_d", "rate", "adc"} & words.keys()
    space = Space.of(modem)
    shortened = space.modem(space.longest | {"slope": Size(7)})
    assert quantisation_of(shortened).formats["slope"].bits == 7


@pytest.mark.slow
def test_a_design_that_fails_on_fresh_seeds_is_repaired(tmp_path, monkeypatch):
    allocate, calls = Search._allocate, []

    def too_short_at_first(search, allocator, samples):
        calls.append(allocate(search, allocator, samples))
        return calls[-1] | ({"cell": Size(4)} if len(calls) == 1 else {})

    monkeypatch.setattr(Search, "_allocate", too_short_at_first)
    repaired = record_of(*QUICK, "--out", tmp_path)
    (failure,) = repaired["repairs"]
    assert failure["loss_db"] > 1 > repaired["loss_db"]
    assert failure["seed"] not in {check["seed"] for check in repaired["confirmations"]}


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
    assert found["total_bits"] < 0.85 * found["uniform_total_bits"]
    assert loss_on_another_seed(file, tmp_path / "run", "--bits=2e6") <= 0.3
    record_of("verify", file, "--block=tracker,equaliser", "--jobs=1", "--out", tmp_path / "verify")

    yosys, model = record_of("synth", file, "--out", tmp_path / "synth"), found["cost"]
    assert model["lut"] == pytest.approx(yosys["lut"] - yosys["route_through_lut"], rel=0.15)
    assert model["dsp"] == pytest.approx(yosys["dsp"], abs=2)
    assert model["bram36"] == pytest.approx(yosys["bram36"], abs=2)
