"""What a command says of the receiver's limits and size is held against what is measured."""

import re

import numpy as np
import pytest

from fadeloop import sim
from fadeloop.cli import main
from fadeloop.scenario import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of

SMALL = {"waveform.subcarriers": 128, "waveform.symbols": 64, "waveform.modulation": "16qam"}


def run(settings, snr_db, bits, backends=("float",)):
    options = {"backends": list(backends), "snr_db": snr_db, "bits": bits, "jobs": 1, "seed": 5}
    return sim.run("ofdm-eva", estimators=["ls"], settings=SMALL | settings, **options)


@pytest.mark.parametrize(
    "impairment",
    [
        {"channel.iq_gain_db": 1, "channel.iq_phase_deg": -8},
        {"channel.phase_noise_deg": 6, "channel.phase_noise_bandwidth_hz": 300},
    ],
)
def test_the_error_that_an_impairment_adds_to_the_nmse_is_stated(impairment):
    results = run({"channel.profile": "awgn"} | impairment, 50, 2e5)
    (stated,) = re.findall(r"an error of up to (\S+) dB", " ".join(results.notes))
    assert results.rows()[0]["nmse_db"] == pytest.approx(int(stated), abs=1.5)


@pytest.mark.parametrize("settings", [{}, {"channel.iq_gain_db": 1, "receiver.correct_iq": False}])
def test_nothing_is_said_of_the_nmse_where_nothing_is_added(settings):
    assert not link_of(load_scenario("ofdm-eva", settings)).remarks


@pytest.mark.parametrize("gain_db", [-2, 2])
@pytest.mark.parametrize("phase_deg", [-15, 15])
def test_fixed_follows_float_at_the_largest_imbalance_that_draws_no_warning(gain_db, phase_deg):
    imbalance = {"channel.iq_gain_db": gain_db, "channel.iq_phase_deg": phase_deg}
    results = run(imbalance, 35, 4e5, ("float", "fixed"))
    assert "made for" not in " ".join(results.notes)
    floating, fixed = (row["errors"] for row in results.rows())
    assert fixed == pytest.approx(floating, rel=0.05)


def test_the_interference_from_paths_beyond_the_prefix_is_stated():
    echo = {"channel.delays_ns": [0, 10_000], "channel.responses": [[1, 0, 0.4, 0]]}
    settings = SMALL | echo | {"pilots.every_subcarriers": 2, "receiver.synchronise": False}
    link = link_of(load_scenario("ofdm-eva", settings))
    (warning,) = link.warnings("ls")
    (stated,) = re.findall(r"interfere at (\S+) dB", warning)
    trial = link.transmit(60, trial_rng(1, 60, 0))
    received = np.reshape(link.adc.complex(trial.observation.samples), -1) / link.gain
    symbols = received[: link.frame.samples].reshape(64, -1)[:, -128:]
    sent = link.frame.modulate(trial.bits).reshape(64, -1)[:, -128:]
    heard, sent = np.fft.fft(symbols), np.fft.fft(sent)
    gains = (heard * sent.conj()).sum(axis=0) / ((abs(sent) ** 2).sum(axis=0) + 1e-9)
    leak = np.sum(abs(heard - gains * sent) ** 2) / np.sum(abs(heard) ** 2)
    assert 10 * np.log10(leak) == pytest.approx(int(stated), abs=1.5)

    for harmless in settings | {"waveform.prefix_samples": 20}, {"channel.profile": "etu"}:
        assert not link_of(load_scenario("ofdm-eva", harmless)).warnings("ls")


def test_stages_says_that_a_slower_core_is_smaller(capsys):
    def multipliers(clocks):
        rate = f"--set=hardware.clocks_per_sample={clocks}"
        assert main(["stages", "--estimator=ls", "--set=waveform.subcarriers=32", rate]) == 0
        return int(re.search(r"(\d+)\sDSP48", capsys.readouterr().out)[1])

    assert multipliers(40) < multipliers(4)


def test_a_rate_that_a_built_in_stage_cannot_keep_is_refused_once_with_a_rate_that_it_can(capsys):
    assert main(["stages", "--estimator=ls", "--set=hardware.clocks_per_sample=2.5"]) == 0
    out, err = capsys.readouterr()
    (line,) = err.splitlines()
    assert line.endswith("is 2.5; set hardware.clocks_per_sample=3 or more.")
    assert "DSP48" not in out
