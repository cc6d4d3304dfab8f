"""What the commands report of a coded link."""

import csv
from collections import Counter

import numpy as np
import pytest

from fadeloop import sim
from fadeloop.blocks import ViterbiDecoder
from fadeloop.cli.subject import load_modem
from fadeloop.core import prbs_labels
from fadeloop.scenario import load_scenario
from fadeloop.wordlength.formats import Space

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 32}
SETS = [f"--set={key}={value}" for key, value in SMALL.items()]
IN_AWGN = ["fbmc-coded", *SETS, "--set=channel.profile=awgn", "--estimator=ls", "--jobs=1"]


def rows(backends, **settings):
    options = {"estimators": ["ls"], "snr_db": [6], "bits": 8000, "jobs": 1}
    return sim.run("fbmc-coded", backends=backends, settings=SMALL | settings, **options).rows()


def test_a_point_counts_packets_only_with_a_code():
    (coded,), (plain,) = rows(["float"]), rows(["float"], **{"coding.rate": "none"})
    assert coded["bits"] == coded["packets"] * 34 * 8
    assert 0 < coded["packet_errors"] < coded["packets"]
    assert coded["per_low"] < coded["per"] < coded["per_high"]
    assert coded["per"] == coded["packet_errors"] / coded["packets"]
    assert coded["ebn0_db"] > plain["ebn0_db"] + 3
    assert plain["packets"] is plain["per"] is None


def test_the_report_plots_the_packet_error_rate_only_with_a_code(ask, tmp_path):
    run = ["run", "fbmc-coded", *SETS, "--estimator=ls", "--backend=float"]
    run += ["--snr=4,6", "--bits=8000"]
    points = ask(*run, "--jobs=1", "--out", tmp_path)["points"]
    plotted = list(csv.DictReader((tmp_path / "per.csv").read_text().splitlines()))
    assert [float(row["y"]) for row in plotted] == pytest.approx([each["per"] for each in points])
    assert "Packet error rate" in (tmp_path / "report.html").read_text()
    ask(*run, "--set=coding.rate=none", "--jobs=1", "--out", tmp_path)
    assert not list(tmp_path.glob("per.*"))


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_decode_scores_the_prbs_of_a_coded_core(ask, rng, tmp_path, backend):
    """The second frame has one wrong bit in a payload, and one in a length, which is not scored."""
    modem = load_modem("fbmc-coded", [each.removeprefix("--set=") for each in SETS], "ls")
    records, link = modem.framing.records, modem.link
    sound = prbs_labels(records.periods * records.per_period, records.label_bits)
    spoilt = sound.copy()
    spoilt[[0, -1]] ^= 4
    sent = [modem.transmitter({"labels": each}, Counter())["dac"] for each in (sound, spoilt)]
    samples = np.pad(np.concatenate(sent), ((100, 100), (0, 0)))
    (rng.normal(samples, 2) @ [1, 1j]).astype(np.complex64).tofile(file := tmp_path / "air.cf32")
    rate = f"--rate={link.scenario.waveform.sample_rate_hz}"
    options = "--scenario=fbmc-coded", *SETS, "--estimator=ls", "--prbs", f"--backend={backend}"
    heard = ask("decode", file, rate, *options, "--out", tmp_path / "heard")
    assert heard["bits"] == 2 * link.bits_per_block
    assert [frame["errors"] for frame in heard["frames"]] == [0, 1]


def test_a_sweep_finds_that_short_metrics_and_a_shallow_traceback_fail(ask, tmp_path):
    swept = "--vary=words,traceback", "--words=path_metric", "--lengths=4,5,9", "--bits=3e4"
    options = *IN_AWGN, "--snr=4", "--set=waveform.subcarriers=64", "--out", tmp_path
    record = ask("sweep", *options, *swept)
    points = {(each["curve"], each["x"]): each for each in record["points"]}
    assert points["path_metric", 4]["verdict"] == "refused"
    assert points["path_metric", 5]["verdict"] == points["traceback", 16]["verdict"] == "fails"
    assert points["path_metric", 9]["holds"]
    assert points["traceback", 256]["holds"]


def test_the_search_has_no_design_that_the_decoder_refuses_or_cannot_use():
    space = Space.of(load_modem("fbmc-coded", ["waveform.subcarriers=32"], "ls"))
    for length in 4, 5, 9, 16:
        decoder = space.modem(space.uniform(length)).receiver.find(ViterbiDecoder)
        assert decoder.path_metric.bits == max(length, 5)
        assert decoder.input.bits == max(length - 3, 4)


@pytest.mark.slow
def test_quantize_holds_a_loss_in_coded_ber_on_another_seed(ask, tmp_path):
    kept = "phasor,aligned,prototype,twiddle,noise,constant,weight,matched,reciprocal"
    wanted = "--snr=4", "--set=waveform.subcarriers=64", "--max-loss-db=2", f"--keep={kept}"
    found = ask("quantize", *IN_AWGN, *wanted, "--out", tmp_path)
    llr, metric = (found["words"][name]["bits"] for name in ("llr", "path_metric"))
    assert llr <= max(metric - 3, 4) <= 7
    assert found["cost"]["lut"] <= found["uniform_cost"]["lut"]
    traceback = found["depths"].get("coding.traceback", 128)
    assert load_scenario(found["file"]).coding.traceback == traceback
    again = "--backend=float,fixed", "--seed=987", "--bits=3e5", "--jobs=1", "--out", tmp_path
    in_float, in_fixed = ask("run", found["file"], *again)["points"]
    assert in_float["errors"] > 300
    assert in_fixed["errors"] < 10**0.2 * in_float["errors"]


@pytest.mark.slow
def test_rtl_equals_fixed_with_puncturing_and_16_qam():
    fixed, rtl = rows(["fixed", "rtl"], **{"coding.rate": "3/4", "waveform.modulation": "16qam"})
    assert (rtl["mismatches"], rtl["packet_errors"]) == (0, fixed["packet_errors"])
    assert rtl["errors"] == fixed["errors"] > 0
