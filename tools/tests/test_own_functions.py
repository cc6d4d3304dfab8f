"""A user's own channel, impairment and estimator as settings, through whole runs."""

import shutil
from pathlib import Path

import pytest

from fadeloop import sim
from fadeloop.cli import main
from fadeloop.errors import InputError
from fadeloop.scenario import load_scenario

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 32}
MINE = """\
open("ran", "w").close()

def echo(samples, rng):
    print("noise on stdout")
    samples[1:] = 0.8 * samples[1:] + 0.6 * samples[:-1]
    return samples

def hum(samples, rng):
    return samples + 0.2 * rng.standard_normal(len(samples))

def raw(pilots):
    return pilots.values

def broken(samples, rng):
    return samples / undefined
"""
LINK = """\
[waveform]
subcarriers = 32
symbols = 32
[channel]
function = "mine.py:echo"
impairment = "mine.py:hum"
[estimator]
function = "mine.py:raw"
"""
RUN = ["run", "own/link.toml", "--backend=float", "--snr=15", "--bits=1", "--jobs=1"]


@pytest.fixture(autouse=True)
def own_folder(in_an_empty_folder):
    Path("own").mkdir()
    Path("own/mine.py").write_text(MINE)
    Path("own/link.toml").write_text(LINK)


def test_the_file_runs_for_its_scenario_and_never_for_stored_results_or_a_recording(ask):
    ask("scenarios", "own/link.toml")
    assert not Path("ran").exists()
    own, plain = ask(*RUN, "--estimator=own,ls", "--out=out")["points"]
    assert (own["errors"], own["nmse_db"]) == (plain["errors"], plain["nmse_db"])
    assert own["errors"] > 0
    ask("record", "own/link.toml", "--snr=15", "--bits=1", "--out=taken")
    Path("ran").unlink()

    Path("own/mine.py").write_text(f"{MINE}\n")  # so that it would have to run afresh
    (meta,) = Path().rglob("*.sigmf-meta")
    assert ask("decode", meta, "--estimator=ls", "--backend=float")["points"]
    results = sim.load("out")
    with pytest.raises(InputError, match=r"would run .*mine\.py"):
        results.channel("ls", 15)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("setting", "told"),
    [
        ("channel.impairment=own/mine.py:broken", "mine.py:15: NameError"),
        ("channel.impairment=own/mine.py:hun", "it has echo, hum"),
        ("estimator.function=own/mine.py:broken", "(mine.py:15)"),
    ],
)
def test_a_mistake_is_one_line_with_the_users_line_number(capsys, setting, told):
    assert main([*RUN, "--estimator=own", f"--set={setting}"]) == 2
    assert told in capsys.readouterr().err.splitlines()[-1]


def scaled_by(gain):
    return lambda samples, rng: gain * samples + 0.3 * rng.standard_normal(len(samples))


@pytest.mark.parametrize(
    "key", ["channel.function", "channel.impairment", "channel.transmit_impairment"]
)
def test_a_function_from_python_is_part_of_the_scenarios_identity(key):
    first, again, other = (load_scenario("ofdm-prefix", {key: scaled_by(x)}) for x in (1, 1, 2))
    assert first.identity == again.identity != other.identity


@pytest.mark.slow
def test_functions_from_python_give_the_same_counts_on_two_workers():
    settings = SMALL | {
        "channel.function": scaled_by(1j),
        "channel.impairment": scaled_by(0.9),
        "estimator.function": lambda pilots: 0.9 * pilots.values,
    }
    options = {"estimators": "own", "backends": "float", "snr_db": 10, "bits": 2e4}
    alone, shared = (sim.run(settings=settings, jobs=jobs, **options).rows() for jobs in (1, 2))
    assert alone == shared
    assert alone[0]["errors"] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        ["ofdm-jakes", "--set=waveform.subcarriers=4", "--set=estimator.feedback=decisions"],
        pytest.param(
            ["fbmc-comb", "--set=waveform.subcarriers=64", "--set=waveform.symbols=4"],
            marks=pytest.mark.campaign,
        ),
    ],
    ids=lambda words: words[0],
)
def test_a_matrix_kernel_runs_in_the_papers_verilog(ask, scenario):
    shutil.copy(EXAMPLES / "matrix_kalman.py", ".")
    options = ["--set=estimator.kernel=matrix_kalman.py", "--estimator=custom", "--snr=20"]
    record = ask("run", *scenario, *options, "--backend=fixed,rtl", "--bits=1", "--jobs=1")
    in_fixed, in_rtl = record["points"]
    assert (in_rtl["errors"], in_rtl["mismatches"]) == (in_fixed["errors"], 0)
