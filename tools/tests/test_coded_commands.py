"""What the commands report of a coded link."""

import csv
from collections import Counter

import numpy as np
import pytest

from fadeloop import sim
from fadeloop.cli.subject import load_modem
from fadeloop.core import prbs_labels

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 32}
SETS = [f"--set={key}={value}" for key, value in SMALL.items()]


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


@pytest.mark.slow
def test_rtl_equals_fixed_with_puncturing_and_16_qam():
    fixed, rtl = rows(["fixed", "rtl"], **{"coding.rate": "3/4", "waveform.modulation": "16qam"})
    assert (rtl["mismatches"], rtl["packet_errors"]) == (0, fixed["packet_errors"])
    assert rtl["errors"] == fixed["errors"] > 0
