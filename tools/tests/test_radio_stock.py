"""The commands for a radio as it is sold: `selftest`, `capture` and `transmit`."""

import json
import signal
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf

from fadeloop.cli import main
from fadeloop.emulator.cable import Cable
from fadeloop.errors import FadeloopError
from fadeloop.radio.attributes import RATE, TX_OFF
from fadeloop.radio.device import Device
from fadeloop.radio.playback import play
from fadeloop.recordings.opening import open_recording
from fadeloop.recordings.recording import Request
from fadeloop.scenario import load_scenario

from .radios import SETS, assert_given_back, state

CAPTURE = "pluto", "capture", "--out", "."


@pytest.fixture
def counting(radio, monkeypatch):
    """A stock radio whose receiver hears a ramp, in which any gap shows."""
    pluto, clock = radio(stock=True), count()

    def ramp(sent):
        return np.array([[next(clock) % 2048, -7] for _ in sent], np.int16)

    monkeypatch.setattr(pluto.chip, "receive", ramp)
    return pluto


def read(captured):
    recording = sigmf.fromfile(captured["recording"])
    return recording, recording.read_samples() * 2**15


def test_a_healthy_stock_radio_passes_and_never_transmits(radio, outcome, capsys):
    pluto = radio(stock=True)
    before = state(pluto)
    health, _ = outcome("pluto", "selftest", "--uri", pluto.uri)
    assert (health["loopback_errors"], health["core"], health["cable"]) == (0, None, None)
    assert health["limits"]["carrier_hz"] == [325e6, 3.8e9]
    assert health["commands"] == ["capture", "transmit", "run --raw"]
    assert pluto.chip.calibration_tones == 0
    assert_given_back(pluto, before)
    assert main(["pluto", "selftest", "--uri", pluto.uri, "--rf-cable"]) == 0
    assert {"healthy", "EVM", "dBFS"} < set(capsys.readouterr().out.split())


def test_the_selftest_reads_the_highest_rate_from_the_radio(radio, outcome, monkeypatch):
    monkeypatch.setattr("fadeloop.emulator.drivers.HIGHEST_RATE_HZ", 30_720_000)  # two channels
    health, _ = outcome("pluto", "selftest", "--uri", radio(stock=True).uri)
    assert health["limits"]["sample_rate_hz"] == [521e3, 30.72e6]


def test_the_selftest_names_a_core_and_finds_a_bad_data_line(radio, outcome):
    health, line = outcome("pluto", "selftest", *SETS, "--uri", radio("corrupt:1000").uri, status=1)
    assert (health["core"], health["commands"][-1]) == ("this scenario with ls", "prbs")
    assert health["loopback_errors"] in (16, 17)
    assert "came back wrong" in line


def test_the_selftest_measures_the_cable(radio, outcome):
    command = "pluto", "selftest", "--rf-cable", "--uri", radio(stock=True, cable=Cable(35)).uri
    cable = outcome(*command)[0]["cable"]
    assert (cable["rx_gain_db"], cable["clipped"]) == (65, 0)
    assert cable["level_dbfs"] == pytest.approx(-18, abs=0.1)
    # The emulator's noise at that gain is 4.08 rms on each axis, and the signal's size is 258.
    in_band = 2 * abs(load_scenario("fbmc-eva").frame.layout.carriers).max() / 256
    assert cable["evm_percent"] == pytest.approx(408 * np.sqrt(2 * in_band) / 258, rel=0.03)
    loud = "--set=radio.tx_gain_db=0", "--set=radio.rx_gain_db=55"
    health, line = outcome(*command, *loud, status=1)
    assert health["cable"]["clipped"] > 0.1
    assert "too high; leave radio.rx_gain_db out" in line


def test_a_capture_is_one_block_of_what_arrived_and_keeps_the_earlier_one(counting, outcome):
    before, began = state(counting), datetime.now(UTC)
    command = *CAPTURE, "--uri", counting.uri, "--set", "radio.carrier_hz=915e6"
    outcome(*command, "--samples", "1")
    captured, line = outcome(*command, "--samples", "10001", "--set", "radio.rx_gain_db=33")
    recording, samples = read(captured)
    assert (len(samples), captured["blocks"], captured["breaks"]) == (10001, 1, [])
    assert set(np.diff(samples.real) % 2048) == {1}
    assert set(samples.imag) == {-7}
    (segment,) = recording.get_captures()
    assert segment["core:frequency"] == 915e6
    assert began <= datetime.fromisoformat(segment["core:datetime"]) <= datetime.now(UTC)
    assert recording.get_global_field("fadeloop:rx_gain_db") == 33
    assert recording.get_global_field("fadeloop:bandwidth_hz") == 3_840_000
    assert captured["clipped"] == np.count_nonzero(samples.real == 2047)
    assert "lower radio.rx_gain_db" in line
    assert len(list(Path("earlier").glob("*/capture.*"))) == 2
    assert_given_back(counting, before, transmitter_off=False)


@pytest.mark.parametrize(
    ("most_block", "most_queued", "blocks", "breaks", "words"),
    [
        (8000, 10**6, 3, [], "granted blocks of 8,000"),
        (5000, 10_000, 4, [10_000, 15_000], "room for only 10,000"),
        (10**6, 12_000, 2, [10_000], "room for only 10,000"),
    ],
)
def test_a_capture_finds_out_what_the_kernel_granted(
    most_block, most_queued, blocks, breaks, words, counting, outcome
):
    dma = counting.board.rx
    dma.most_block_bytes, dma.most_queue_bytes = 4 * most_block, 4 * most_queued
    captured, _ = outcome(*CAPTURE, "--uri", counting.uri, "--samples", "20000")
    assert (captured["blocks"], captured["breaks"]) == (blocks, breaks)
    assert words in captured["notes"][0]
    recording, samples = read(captured)
    assert [each["core:sample_start"] for each in recording.get_captures()] == [0, *breaks]
    path = Path(captured["recording"])
    assert [each.get("fadeloop:gap") for each in recording.get_captures()[1:]] == [True] * len(
        breaks
    )
    assert list(open_recording(Request(path)).breaks) == breaks
    path.write_text(path.read_text().replace("fadeloop:gap", "fadeloop:other"))  # as once written
    assert list(open_recording(Request(path)).breaks) == breaks
    for stretch in np.split(samples.real, breaks):
        assert set(np.diff(stretch) % 2048) == {1}


def test_a_plain_tone_script_works_the_same_after_a_capture(radio, pyadi, outcome):
    pluto = radio(stock=True)

    def script():
        sdr = pyadi(pluto.uri)
        sdr.rx_lo = sdr.tx_lo = 915_000_000
        sdr.dds_single_tone(sdr.sample_rate // 16, 0.5)
        spectrum = np.abs(np.fft.fft(sdr.rx())) / 1024
        sdr.rx_destroy_buffer()
        return spectrum.argmax(), spectrum.max()

    before, settings = script(), state(pluto)
    assert before == pytest.approx((64, 1024), rel=0.002)
    outcome(*CAPTURE, "--uri", pluto.uri, "--samples", "5000")
    assert pluto.chip.calibration_tones == 0
    assert_given_back(pluto, settings, transmitter_off=False)
    assert script() == pytest.approx(before, rel=0.002)


@pytest.mark.parametrize("radios", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_what_is_transmitted_can_be_captured_and_decoded(radios, radio, outcome):
    sender = receiver = radio(stock=True)
    if radios == 2:
        receiver = radio(stock=True)
        receiver.board.join(sender.board)
        sender.chip.crystal_ppm = 50
    before = state(sender)
    taken, _ = outcome("record", *SETS, "--snr", "30", "--bits", "1", "--out", "take")
    command = [sys.executable, "-c", "import sys, fadeloop.cli; sys.exit(fadeloop.cli.script())"]
    command += ["pluto", "transmit", "take", "--uri", sender.uri, "--rf-cable", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as playing:
        try:
            assert b"Transmitting at 2450 MHz" in playing.stderr.readline()
            length = "--samples", str(round(2.3 * taken["samples"]))
            captured, _ = outcome(*CAPTURE, *SETS, *length, "--uri", receiver.uri)
            assert sender.board.tx.is_open
        finally:
            playing.send_signal(signal.SIGTERM)
        assert json.load(playing.stdout)["sample_rate_hz"] == 521_000
    assert playing.returncode == 0
    assert_given_back(sender, before)
    decoded, _ = outcome("decode", captured["recording"], *SETS, "--estimator", "ls", "--out", "d")
    direct = Path(outcome("decode", "take", "--estimator", "ls")[0]["data"]).read_bytes()
    heard = Path(decoded["data"]).read_bytes()
    assert len(decoded["frames"]) >= 2 * taken["blocks"]
    size = len(direct) // taken["blocks"]
    frames = [
        np.unpackbits(np.frombuffer(x, np.uint8).reshape(-1, size), 1) for x in (heard, direct)
    ]
    assert (frames[0][:, None] != frames[1]).mean(axis=2).min(axis=1).max() < 0.05


@pytest.mark.parametrize("firmware", ["v0.33", "v0.39"])
def test_a_capture_during_a_transmission_leaves_it_alone(radio, outcome):
    pluto, scenario = radio(stock=True), load_scenario("fbmc-eva")
    before = state(pluto)
    np.exp(2j * np.pi * np.arange(4096) / 16).astype(np.complex64).tofile("tone.cf32")
    command = *CAPTURE, "--uri", pluto.uri, "--samples", "4096"

    def on_the_air(line):
        sending = state(pluto)
        captured, _ = outcome(*command)
        assert captured["notes"] == []
        spectrum = np.abs(np.fft.fft(read(captured)[1])) ** 2
        assert spectrum[256] > 0.999 * spectrum.sum()
        other_rate = "--set=radio.sample_rate_hz=5e6"
        assert "another program is streaming" in outcome(*command, other_rate, status=1)[1]
        assert (pluto.chip.tx.powered_down, pluto.board.tx.idle) == (0, False)
        assert state(pluto) == sending

    play(Request(Path("tone.cf32"), rate_hz=3.84e6), scenario.radio, pluto.uri, 1e-9, on_the_air)
    assert_given_back(pluto, before)


@pytest.mark.parametrize("firmware", ["v0.33", "v0.39"])
def test_the_rate_stays_for_a_program_that_has_come_since(radio, pyadi, capfd):
    pluto = radio(stock=True)
    other = pyadi(pluto.uri)
    np.ones(64, np.complex64).tofile("level.cf32")
    request, table = Request(Path("level.cf32"), rate_hz=3.84e6), load_scenario("fbmc-eva").radio
    play(request, table, pluto.uri, 1e-9, lambda line: other.rx())
    assert pluto.chip.rate_hz == 3_839_999
    assert len(other.rx()) == 1024
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("setting", [(TX_OFF, 1), (RATE, 5_000_000)])
def test_a_transmission_that_is_spoilt_meanwhile_is_noticed(setting, radio, monkeypatch):
    pluto = radio(stock=True)

    def spoil(line):
        with closing(Device(pluto.uri)) as other:
            other[setting[0]] = setting[1]

    np.ones(64, np.complex64).tofile("level.cf32")
    request, table = Request(Path("level.cf32"), rate_hz=3.84e6), load_scenario("fbmc-eva").radio
    clock = SimpleNamespace(monotonic=count().__next__, sleep=lambda seconds: None)
    monkeypatch.setattr("fadeloop.radio.playback.time", clock)
    with pytest.raises(FadeloopError, match="another program turned the transmitter"):
        play(request, table, pluto.uri, 5, spoil)


def test_transmit_says_what_it_cut_from_a_recording(radio, outcome):
    samples = np.exp(2j * np.pi * np.arange(8192) / 16).astype(np.complex64)
    samples[4000] = 40
    samples.tofile("spike.cf32")
    command = "pluto", "transmit", "spike.cf32", "--rate=6e6", "--set=radio.sample_rate_hz=3e6"
    played, _ = outcome(*command, "--rf-cable", "--seconds=1e-9", "--uri", radio(stock=True).uri)
    notes = " ".join(played["notes"])
    assert "over 1,500,000 Hz from its centre was not sent" in notes
    assert f"and clipped: {played['clipped']}." in notes


def test_a_recording_that_no_block_holds_is_refused_before_connecting(outcome):
    np.zeros(2**23 + 2, np.int8).tofile("long.ci8")
    command = "pluto", "transmit", "long.ci8", "--rate", "1e6", "--rf-cable"
    assert "at most 4,194,304" in outcome(*command, "--uri", "ip:", status=2)[1]
