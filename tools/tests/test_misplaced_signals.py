"""802.11 frames that are not where `decode` expects them: its hint, when followed, finds them."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

# The tests' own transmitter, which shares no code with the receiver.
_SPEC = importlib.util.spec_from_file_location(
    "transmitter", Path(__file__).parents[2] / "model" / "tests" / "dot11a_transmitter.py"
)
tx = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(tx)

DECODE = ["decode", "a.cfile", "--waveform=dot11a", "--out=heard"]


@pytest.fixture
def frames(rng):
    sent = [tx.frame(tx.with_fcs(rng.bytes(96)), mbps) for mbps in (6, 9, 24, 36, 54)]
    return np.concatenate([np.pad(each, 300) for each in sent])


def save(samples, rng, noise=0.01):
    (samples + rng.normal(0, noise, (len(samples), 2)) @ [1, 1j]).astype("<c8").tofile("a.cfile")


def follow_the_hint(ask, *arguments):
    """The options that it gave."""
    heard = ask(*arguments)
    assert heard["good_frames"] == 0
    hint = heard["notes"][-1].partition("it decodes with ")[2].removesuffix(".")
    options = re.sub(r"\band with\b", "", hint).split()
    assert ask(*arguments, *options)["good_frames"] == 5, heard["notes"]
    return " ".join(options)


@pytest.mark.parametrize(
    ("rate_mhz", "width_mhz", "centre_mhz", "swap", "options"),
    [
        (20, 20, 0, True, "--swap-iq"),
        (40, 20, 10, False, "--shift-hz 10e6"),
        (25, 20, -3, False, "--shift-hz -3e6"),
        (80, 20, -25, True, "--swap-iq --shift-hz -25e6"),
        (10, 10, 0, False, "--waveform dot11p"),
        (20, 5, 0, False, "--waveform dot11p --bandwidth-hz 5e6"),
        (40, 10, 5, False, "--waveform dot11p --shift-hz 5e6"),
    ],
)
def test_a_signal_elsewhere(ask, frames, rng, rate_mhz, width_mhz, centre_mhz, swap, options):
    samples = resample_poly(np.convolve(frames, [1, 0, 0.5j]), rate_mhz, width_mhz)
    samples = samples * np.exp(
        2j * np.pi * (centre_mhz + 0.05) / rate_mhz * np.arange(len(samples))
    )
    save((1j * samples.conj() if swap else samples) + 2, rng)
    assert follow_the_hint(ask, *DECODE, f"--rate={rate_mhz}e6") == options


def test_a_wrong_format_rate_or_packing(ask, frames, rng):
    save(frames, rng)
    assert follow_the_hint(ask, *DECODE, "--rate=25e6") == "--rate 20e6"
    adc = tx.record(frames, rng)
    adc.astype(">i2").tofile("a.cfile")
    assert follow_the_hint(ask, *DECODE, "--rate=20e6", "--format=ci8") == "--format ci16_be"
    np.savetxt("a.cfile", adc.view(np.uint16).ravel(), "%04x")
    assert follow_the_hint(ask, *DECODE, "--rate=20e6") == "--columns interleaved"
    np.savetxt("a.cfile", adc.view(np.uint16), "%04x%04x")
    assert follow_the_hint(ask, *DECODE, "--rate=20e6", "--format=hex") == "--swap-iq"


def test_a_10_mhz_channel_has_its_own_rates(ask, frames, rng):
    save(frames.conj(), rng)
    heard = ask(*DECODE, "--waveform=dot11p", "--rate=10e6", "--columns=2,1")
    assert [each["rate_mbps"] for each in heard["frames"]] == [3, 4.5, 12, 18, 27]


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_frames_80_db_below_the_loudest(ask, frames, rng, backend):
    save(np.concatenate([frames[:4000] * 1e4, frames]), rng)
    assert ask(*DECODE, "--rate=20e6", "--backend", backend)["good_frames"] == 6
    assert ask(*DECODE, "--rate=20e6", "--backend", backend, "--gain=0.02")["good_frames"] == 1


def test_no_remedy_is_offered_where_none_helps(ask, rng):
    narrow = resample_poly(rng.normal(size=(2000, 2)) @ [1, 1j], 10, 1)
    for samples, words in (
        (tx.high_throughput_frame(rng, turned=[0, 1]), "802.11n or ac.$"),
        (np.zeros(50_000), "as that of noise"),
        (narrow, r"fills 2\.\d MHz about .0\.0\d MHz"),
    ):
        save(samples, rng)
        (note,) = ask(*DECODE, "--rate=20e6")["notes"]
        assert re.search(words, note)
        assert "decodes" not in note
