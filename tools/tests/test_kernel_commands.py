"""`sweep` and `quantize` on a kernel's block."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from fadeloop.cli import main

SOURCE = """
from scipy import signal
from fadeloop import blocks
from fadeloop.fixed import Format

q = Format("sample", bits=16, integer_bits=3)
fir = blocks.Fir(signal.firwin(8, 0.3), input=q, output=q, clocks_per_sample=4)
mixer = blocks.Mixer(0.1234, phase_bits=16, input=q, output=q)

def moving_sum(k, x):
    total = k.state(Format("total", 22, 9), 0j)
    return k.update(total, total + x - k.delay(x, 16)) / 16

average = blocks.from_kernel(moving_sum, input=q, output=q)
def leaky(k, x):
    mean = k.state(Format("mean", 24, 3), 0j)
    return k.update(mean, mean + (x - mean) / 64)

smoother = blocks.from_kernel(leaky, input=q, output=q)
slow = blocks.from_kernel(lambda k, x: x + k.delay(x, 1), input=q, output=q, clocks_per_sample=6)

def section(k, x):
    (b, a), c, s = signal.butter(2, 0.1), Format("coefficient", 18, 2), Format("state", 24, 3)
    y1, y2 = k.state(s, 0j), k.state(s, 0j)
    fed_back = k.constant(c, a[1]) * y1 + k.constant(c, a[2]) * y2
    k.update(y2, y1)
    return k.update(y1, k.constant(c, b) @ k.history(x, 3) - fed_back)

biquad = blocks.from_kernel(section, input=q, output=q, clocks_per_sample=12)
fft = blocks.Fft(size=16, input=q, output=q)
"""
FIR = "--block", "mine.py:fir", "--stimulus", "x.npy"


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(SOURCE)
    np.save("x.npy", values := rng.normal(0, 0.5, (2000, 2)) @ [1, 1j])
    return values


@pytest.fixture
def ask(capsys):
    """A block's record has keys of its own, and not those that a link's must keep."""

    def ask(*arguments):
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return ask


def test_a_sweep_of_the_output_follows_the_noise_of_rounding(ask, samples):
    record = ask("sweep", *FIR, "--words", "output", "--lengths", "8:2:12", "--min-sqnr-db", 40)
    power = np.mean(abs(signal.lfilter(signal.firwin(8, 0.3), 1, samples)) ** 2)
    for point in record["points"]:
        noise = 2 * 4.0 ** (3 - point["bits"]) / 12
        assert point["sqnr_db"] == pytest.approx(10 * np.log10(power / noise), abs=0.3)
    assert record["shortest"] == {"output": 10}
    assert len(Path(record["report"]).with_name("sweep.csv").read_text().splitlines()) == 4


def test_the_design_that_is_found_holds_and_is_smaller(ask, samples):
    record = ask("quantize", *FIR, "--min-sqnr-db", 40, "--keep", "output")
    found = runpy.run_path(record["file"])["fir"]
    expected = signal.lfilter(signal.firwin(8, 0.3), 1, samples)
    sqnr_db = 20 * np.log10(
        np.linalg.norm(expected) / np.linalg.norm(found.run(samples) - expected)
    )
    assert 40 <= sqnr_db == pytest.approx(record["sqnr_db"])
    assert record["lut"] <= record["uniform"]["lut"] < record["given"]["lut"]
    assert (found.words["output"].bits, found.clocks_per_sample) == (16, 4)


def test_an_exact_accumulator_stays_exact_and_a_drift_is_reported(ask, samples, rng):
    record = ask("quantize", "--block", "mine.py:average", *FIR[2:], "--min-sqnr-db", 30)
    found, long = runpy.run_path(record["file"])["average"], rng.choice(samples, 100_000)
    expected = signal.lfilter(np.ones(16), 16, long)[-5000:]
    error = found.run(long)[-5000:] - expected
    assert 20 * np.log10(np.linalg.norm(expected) / np.linalg.norm(error)) > 29
    assert not record["drifts"]
    assert ask("quantize", "--block", "mine.py:mixer", *FIR[2:], "--min-sqnr-db", 34)["drifts"]


def test_a_leaky_integrator_is_no_accumulator(ask):
    record = ask("quantize", "--block", "mine.py:smoother", *FIR[2:], "--min-sqnr-db", 30)
    assert record["formats"]["mean"]["bits"] < 20


def test_a_faster_rate_is_taken_if_it_is_smaller(ask):
    record = ask("quantize", "--block", "mine.py:slow", *FIR[2:], "--min-sqnr-db", 30)
    found = runpy.run_path(record["file"])["slow"]
    assert found.clocks_per_sample == record["clocks_per_sample"] < 6


@pytest.mark.slow
def test_by_yosys_a_biquad_has_a_fifth_fewer_luts_than_the_uniform_design(ask):
    block = "--block", "mine.py:biquad", *FIR[2:]
    counts = ask("quantize", *block, "--min-sqnr-db", 40, "--synthesise")["yosys"]
    assert counts["found"]["lut"] <= 0.8 * counts["uniform"]["lut"]
    assert counts["found"]["dsp"] <= counts["uniform"]["dsp"]


@pytest.mark.slow
def test_a_blocks_synthesis_goes_in_its_own_folder_and_not_the_default_scenarios(ask):
    ask("synth", "--block", "mine.py:slow")
    assert list(Path("out").rglob("synth.json")) == [Path("out/slow/synth/synth.json")]


@pytest.mark.parametrize(
    ("arguments", "status", "told"),
    [
        (["quantize", *FIR], 2, "needs a limit"),
        (["quantize", *FIR[:2], "--min-sqnr-db", "50"], 2, "needs --stimulus"),
        (["quantize", *FIR, "--min-sqnr-db", "50", "--keep", "taps"], 2, "input, coefficient"),
        (
            ["quantize", *FIR, "--min-sqnr-db", "90", "--keep", "output"],
            1,
            "dB at best, and not 90; the search only takes fraction bits away",
        ),
        (
            ["quantize", *FIR[:3], "counts.npy", "--min-sqnr-db", "50"],
            1,
            "`input` overflows, since it has 3 integer bits and this stimulus needs 12",
        ),
        (["synth", *FIR[:2], "--set", "hardware.clocks_per_sample=8"], 2, "takes no scenario"),
        (["verilog", "mine.py"], 2, "--block FILE.py:NAME"),
        (["verify", "mine.py:fir"], 2, "--block FILE.py:NAME"),
        (["quantize", "--min-sqnr-db", "50"], 2, "--min-sqnr-db needs --block"),
        (["sweep", *FIR, "--snr", "10"], 2, "--snr does not go with --block"),
        (["sweep", *FIR, "--words", "taps"], 2, "--words is 'taps'"),
        (["sweep", *FIR[:3], "mine.py"], 2, "no array of numbers"),
        (["sweep", *FIR[:3], "zeros.npy"], 2, "has no SQNR"),
        (["sweep", *FIR[:3], "columns.npy"], 2, "save I + 1j * Q"),
        (["verilog", "--block", "mine.py:moving_sum"], 2, "`blocks.from_kernel(moving_sum"),
        (["sweep", "--block", "mine.py:fft", *FIR[2:]], 2, "from `blocks.from_kernel`"),
    ],
)
def test_bad_input_is_one_line(capsys, arguments, status, told):
    np.save("zeros.npy", np.zeros(10))
    np.save("counts.npy", np.arange(-2048, 2048, 16))
    np.save("columns.npy", np.ones((10, 2)))
    assert main(arguments) == status
    assert told in capsys.readouterr().err.splitlines()[-1]
