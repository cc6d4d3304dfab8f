"""`fadeloop bert` in the golden model: its counts, its stopping, and its agreement with `run`."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

from fadeloop import sim
from fadeloop.core.words import prbs_labels
from fadeloop.scenario.loading import load_scenario
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.systems.tester import golden

from .radios import SETS, SMALL

BERT = ["bert", *SETS, "--estimator=ls", "--jobs=1", "--float-bits=0", "--out=out"]
CAMPAIGN = [pytest.mark.slow, pytest.mark.campaign]


@pytest.fixture
def no_figures(monkeypatch):
    """They take most of a short run's time."""
    monkeypatch.setattr("fadeloop.sim.report.to_files", lambda *_: {})


def small_tester(name="fbmc-eva", **changes):
    settings = SMALL | {key.replace("__", "."): value for key, value in changes.items()}
    return golden.Tester(modem_of(link_of(load_scenario(name, settings)), "ls"))


def test_it_writes_what_run_does_and_any_stretch_can_be_replayed(ask):
    common = "--stretch=3", "--seed=5"
    record = ask(*BERT, *common, "--snr=5,50", "--bits=1e4", "--float-bits=4e3")
    in_float, noisy, clean = record["points"]
    assert [each["backend"] for each in record["points"]] == ["float", "fixed", "fixed"]
    assert 4e3 <= in_float["bits"] < 1e4 <= noisy["bits"] == clean["bits"]
    assert noisy["ber_low"] < noisy["ber"] < noisy["ber_high"]
    assert sim.load("out").rows() == record["points"]
    assert "fadeloop bert settings.toml --estimator ls" in Path("out/report.html").read_text()

    rows = list(csv.DictReader(Path("out/stretches.csv").read_text().splitlines()))
    assert [int(row["checksum"]) for row in rows] == noisy["checksums"] + clean["checksums"]
    assert len({row["checksum"] for row in rows}) == len(rows)
    replayed = ask(*BERT, *common, "--snr=5", "--replay=2")
    assert replayed["checksum"] == noisy["checksums"][2]
    assert sum(replayed["frame_errors"]) == noisy["block_errors"][2] > 0
    indices = np.load(replayed["wires"])["decisions"][:, 1].reshape(3, -1)
    wrong = indices != prbs_labels(indices.shape[1], 1).T
    assert wrong.sum(axis=1).tolist() == replayed["frame_errors"]


@pytest.mark.usefixtures("no_figures")
def test_it_stops_on_errors_on_the_interval_or_at_the_most_bits(ask):
    def point(*options):
        return ask(*BERT, "--snr=5", "--stretch=1", *options)["points"][0]

    errors = point("--errors=2000")["block_errors"]
    assert sum(errors[:-1]) < 2000 <= sum(errors)
    narrow = point("--interval=0.3")
    assert narrow["ber_high"] <= 1.3 * narrow["ber"]
    assert narrow["blocks"] < 100
    capped = point("--errors=1e9", "--max-bits=1e4")
    assert 1e4 <= capped["bits"] < 1e4 * (1 + 1 / (capped["blocks"] - 1))


@pytest.mark.usefixtures("no_figures")
def test_it_takes_up_after_an_interruption_and_repeats_no_stretch(ask, outcome, monkeypatch):
    command, put, kept = [*BERT, "--snr=5,10", "--bits=3e3"], Checkpoint.put, []
    whole = ask(*command)["points"]

    def interrupted(checkpoint, key, value):
        put(checkpoint, key, value)
        kept.append(key)
        if len(kept) == whole[0]["blocks"] + 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "put", interrupted)
    outcome(*command, status=130)
    assert ask(*command)["points"] == whole
    assert len(kept) == 2 * whole[0]["blocks"]
    assert not list(Path("out").glob("unfinished*"))


@pytest.mark.usefixtures("no_figures")
def test_a_lost_frame_costs_half_of_its_bits_and_all_of_its_packets(ask):
    (point,) = ask(*BERT, "fbmc-coded", "--snr=-14", "--bits=1", "--stretch=2")["points"]
    assert point["lost_frames"] == 8
    assert (point["ber"], point["per"]) == (0.5, 1)


def test_the_checksum_sees_a_fault_that_the_decoder_hides():
    setting, name = golden.Setting(10, 1, 1), {"name": "fbmc-coded", "channel__profile": "awgn"}
    sound, coarse = (
        small_tester(**name, **words).replay(setting, 0)
        for words in ({}, {"fixed__words__estimate__bits": 7})
    )
    assert np.array_equal(sound.streams["decisions"], coarse.streams["decisions"])
    assert np.array_equal(sound.streams["samples"], coarse.streams["samples"])
    assert sound.counts.checksum != coarse.counts.checksum


def test_the_level_the_dc_and_the_carrier_offset_are_the_scenarios():
    tester = small_tester(
        channel__profile="awgn",
        channel__carrier_offset_hz=1200,
        adc__backoff_db=24,
        adc__dc_offset=-0.05,
        waveform__symbols=64,
    )
    link, frames = tester.modem.link, 4
    streams = tester.replay(golden.Setting(10, 1, frames), 0).streams
    ours = link.adc.complex(streams["samples"]) + 0.05 * (1 + 1j)
    assert abs(ours.mean()) < 0.002
    noise_power = np.mean(np.abs(ours[-tester.tail :]) ** 2)
    assert noise_power == pytest.approx(0.1 * link.gain**2, rel=0.1)
    frame = ours[tester.burst - link.frame.samples : tester.burst]
    assert np.mean(np.abs(frame) ** 2) - noise_power == pytest.approx(10**-2.4, rel=0.1)
    offsets = [each.detection.offset for each in tester.modem.frames(streams)]
    assert offsets == pytest.approx([link.offsets.carrier] * frames, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--snr=60", "the SNR is 60.0; it must be from -14 to 57 dB"),
        ("--snr=-15", "from -14 to 57 dB"),
        (
            "--set=waveform.subcarriers=256 --set=channel.profile=tdl-a "
            "--set=channel.delay_spread_ns=4000",
            "delay line holds 128 samples, which is 33333 ns",
        ),
        ("--set=channel.clock_offset_ppm=5", "channel.clock_offset_ppm is set"),
        ("--set=channel.phase_noise_deg=1", "channel.phase_noise_deg is set"),
        ("--set=channel.interferer_db=0", "channel.interferer_db is set"),
        ("--set=noise.correlation=0.5", "noise.correlation is set"),
        ("--set=channel.delays_ns=[0] --set=channel.responses=[[1,0]]", "channel.responses is set"),
        ("--set=receiver.synchronise=false", "receiver.synchronise is false"),
        ("--stretch=0", "from 1 to 1023"),
        ("--backend=float", "one or more of fixed, rtl and pluto"),
        ("--backend=pluto", "--uri"),
        ("--replay=1", "at one SNR"),
        ("--float-bits=nan", "--float-bits"),
    ],
)
def test_what_it_cannot_do_is_refused_with_the_limit(outcome, options, message):
    assert message in outcome(*BERT, *options.split(), status=2)[1]
    assert not Path("out").exists()


def test_a_system_with_no_core_is_refused(outcome):
    assert "only the pilot grid" in outcome("bert", "ofdm-jakes", status=2)[1]


def beside_run(ask, *options):
    """Pairs of points, both in fixed."""
    common = *options, "--backend=fixed", "--jobs=1"
    ours, theirs = ask("bert", *common, "--float-bits=0"), ask("run", *common)
    return list(zip(ours["points"], theirs["points"], strict=True))


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(
    "options",
    [
        "fbmc-awgn --snr=6,7 --bits=2e6",
        pytest.param("ofdm-eva --snr=6,7 --bits=4e6", marks=CAMPAIGN),
        pytest.param(
            "ofdm-eva --snr=13,14 --bits=4e6 --set=waveform.modulation=16qam", marks=CAMPAIGN
        ),
        pytest.param("fbmc-coded --snr=2.5,3 --bits=6e6", marks=CAMPAIGN),
    ],
)
def test_in_white_noise_it_is_within_a_tenth_of_a_db_of_run(ask, record_property, options):
    pairs = beside_run(
        ask, *options.split(), "--set=channel.profile=awgn", "--estimator=subspace-kalman"
    )
    (_, low), (_, high) = pairs
    slope = math.log(low["ber"] / high["ber"]) / (high["snr_db"] - low["snr_db"])
    for pair in pairs:
        loss_db = math.log(pair[0]["ber"] / pair[1]["ber"]) / slope
        margin_db = math.hypot(*(math.log(each["ber_high"] / each["ber"]) for each in pair)) / slope
        record_property("loss_db", f"{loss_db:+.3f} +- {margin_db:.3f}")
        assert abs(loss_db) + margin_db < 0.1


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("profile", ["eva", "etu"])
@pytest.mark.parametrize(
    "options",
    [
        f"{' '.join(SETS)} --estimator=ls --snr=10 --bits=1e5",
        pytest.param("--estimator=subspace-kalman --snr=10,20 --bits=1e7", marks=CAMPAIGN),
        pytest.param("fbmc-coded --estimator=subspace-kalman --snr=8 --bits=6e6", marks=CAMPAIGN),
    ],
)
def test_in_fading_its_interval_meets_that_of_run(ask, record_property, options, profile):
    for pair in beside_run(ask, *options.split(), f"--set=channel.profile={profile}"):
        record_property(
            "bers", [[each[key] for key in ("ber", "ber_low", "ber_high")] for each in pair]
        )
        assert max(each["ber_low"] for each in pair) < min(each["ber_high"] for each in pair)


@pytest.mark.usefixtures("no_figures")
def test_a_replay_with_other_settings_than_its_folders_run_says_so(ask, outcome):
    ask(*BERT, "--snr=5", "--stretch=2", "--bits=1", "--float-bits=0")
    assert "Warning" not in outcome(*BERT, "--snr=5", "--stretch=2", "--replay=1")[1]
    assert "this is not the stretch 1" in outcome(*BERT, "--snr=5", "--stretch=3", "--replay=1")[1]
