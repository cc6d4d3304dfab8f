"""The user's own estimator, from a kernel file that a scenario names."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from fadeloop.cli import main
from fadeloop.cli.hardware import load_modem
from fadeloop.fixed.custom import CustomTracker
from fadeloop.hdl.core import c_header, markdown_table
from fadeloop.testbench import designs
from fadeloop.testbench.designs import core

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
SMALL = ["--set", "waveform.subcarriers=32", "--set", "waveform.symbols=32"]
RUN = ["run", "own/link.toml", *SMALL, "--snr", "15", "--bits", "1", "--jobs", "1"]
LMS = """\
from fadeloop.fixed import Estimates


def step(k):
    tap = k.state("tap", 0j)
    innovation = k.signal("innovation", k.observation - tap)
    return Estimates(k.update(tap, tap + k.parameter("mu", 0.5) * innovation))
"""


@pytest.fixture(autouse=True)
def own_folder(in_an_empty_folder):
    Path("own").mkdir()
    Path("own/link.toml").write_text("[estimator]\nkernel = 'mine.py'\n")
    Path("own/mine.py").write_text(LMS)


def counts(record):
    return [(point["backend"], point["errors"], point["nmse_db"]) for point in record["points"]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_copy_of_lms_gives_what_the_built_in_one_does(ask, encoding):
    Path("own/mine.py").write_text(f"print('hello')\n{LMS}", encoding, newline="\r\n")
    both = [*RUN, "--backend", "float,fixed"]
    own = counts(ask(*both, "--estimator", "custom", "--set", "estimator.parameters.mu=0.75"))
    built_in = counts(ask(*both, "--estimator", "lms", "--set", "estimator.step=0.75"))
    assert own == [(backend, errors, pytest.approx(nmse)) for backend, errors, nmse in built_in]
    assert counts(ask(*both, "--estimator", "custom")) != own


def test_an_edit_to_the_kernel_is_never_missed(ask):
    command = [*RUN, "--backend", "fixed", "--estimator", "custom"]
    before = counts(ask(*command)), core(load_modem("own/link.toml", [], None)).configuration
    Path("own/mine.py").write_text(LMS.replace("tap + k.", "tap - k."))
    assert counts(ask(*command)) != before[0]
    assert core(load_modem("own/link.toml", [], None)).configuration != before[1]


def test_the_example_equals_its_equations(rng):
    path = EXAMPLES / "alpha_beta.py"
    tracker = CustomTracker(path=str(path), source=path.read_text(), parameters={})
    observations = np.cumsum(rng.normal(0, 0.1, (3, 50, 2)).view(complex)[..., 0], axis=1)
    tap, slope, power, expected = 0, 0, 1, []
    for observation in observations.T:
        innovation = observation - (tap + slope)
        power += 0.06 * (abs(innovation) ** 2 - power)
        alpha = 1 - 0.05 / np.maximum(power, 0.05)
        tap, slope = tap + slope + alpha * innovation, 0.7 * slope + 0.75 * alpha**2 * innovation
        expected.append(tap)
    assert pytest.approx(np.array(expected), 1e-5) == tracker.track(observations, 0.05).filtered.T


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("def step(k):", "def step(k)", "mine.py:4: SyntaxError"),
        ("import Estimates", "import Estimate", "mine.py:1: ImportError"),
        ("k.observation -", "k.observations -", "mine.py:6: AttributeError"),
        ("k.observation - tap", "k.observation / tap", "mine.py:6: a kernel cannot divide"),
        ("k.observation - tap", "abs(tap)", "mine.py:6: a kernel has no abs"),
        ("k.observation - tap", "tap * tap * tap", "mine.py:6: a product has three factors"),
        ("k.observation - tap", "tap if tap == 0 else 1", "mine.py:6: a kernel cannot branch"),
        ("k.observation - tap", "tap + 'x'", "mine.py:6: a kernel works on signals and numbers"),
        ("k.observation - tap", "exit(3)", "mine.py:6: SystemExit"),
        ('"innovation"', '"surprise"', "mine.py:6: no format is named 'surprise'; add it to"),
        ("0j", "0", "mine.py:7: a real state cannot take a complex value"),
        ('"mu"', '"mu; drop"', "mine.py:7: a parameter's name"),
        ("0.5", "-0.5", "mine.py:7: the parameter kernel_mu is -0.5"),
        ("k.update(tap, ", "(", "mine.py:5: a state in fixed.words.tap is never updated"),
        ("return Estimates", "return ", "mine.py:7: a step must return Estimates"),
        ("    tap =", "    while k: k.signal('tap', 1)\n    tap =", "mine.py:5: a kernel may have"),
        ("innovation))", "innovation) * 1e30)", "mine.py:7: fixed.words.constant cannot hold"),
        ("- tap)", "* float('nan'))", "mine.py:6: a kernel's numbers must be finite"),
        ("0j", "k.observation", "mine.py:5: a state must start at a finite number"),
        ("- tap)", "* k.parameter('mu', 1))", "mine.py:7: the parameter kernel_mu is 1 already"),
        ("- tap)", "- tap); [k.parameter(f'p{n}', 1) for n in range(26)]", "mine.py:6: the core"),
        ("- tap)", "- tap); [tap := tap + tap for _ in range(99)]", "mine.py:6: a sum may have"),
        ("def step", "def stop", "mine.py: it has no function `step(k)`"),
    ],
)
def test_a_mistake_is_one_line_with_the_users_line_number(capsys, old, new, told):
    Path("own/mine.py").write_text(LMS.replace(old, new))
    assert main(["verilog", "own/link.toml"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert told in line


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["own/link.toml", "--set", "estimator.kernel=gone.py"], "gone.py: No such file"),
        (["own/link.toml", "--set", "estimator.parameters.nu=1"], "nu is set, and"),
        (["own/link.toml", "--set", "fixed.words.tapp={bits=9,integer_bits=2}"], "tapp is set"),
        (["own/link.toml", "--set", "fixed.words.new.bits=9"], "new.integer_bits is missing"),
        (["--set", "fixed.words.tapp.bits=9"], "did you mean tap?"),
        (["--set", "estimator.parameters.mu=1"], "none is named"),
        (["--estimator", "custom"], "does not suit"),
    ],
)
def test_a_setting_that_does_not_fit_the_kernel_is_refused(capsys, arguments, told):
    assert main(["verilog", *arguments]) == 2
    assert told in capsys.readouterr().err


def test_the_most_parameters_fit_the_register_map():
    product = "".join(
        f"    tap = k.signal('tap', tap * k.parameter('p{n}', 1))\n" for n in range(25)
    )
    step = f"    tap = k.observation\n{product}    return Estimates(tap)"
    Path("own/mine.py").write_text(LMS.partition("    tap =")[0] + step)
    *_, last = designs.core(load_modem("own/link.toml", [], None)).core.registers
    assert (last.name, last.address) == ("kernel_p9", 0xFC)


def test_the_file_runs_only_when_its_estimator_does(ask):
    Path("own/mine.py").write_text(f"open('ran', 'w').close()\n{LMS}")
    ask("scenarios", "own/link.toml")
    ask(*RUN, "--backend", "float,fixed", "--estimator", "ls")
    assert not Path("ran").exists()
    ask(*RUN, "--backend", "float", "--estimator", "custom")
    assert Path("ran").exists()


def test_a_parameter_becomes_a_register_and_its_text_stays_text(need):
    need("cc")
    text = r"*/ #error /* \n <b>|??/"
    Path("own/mine.py").write_text(LMS.replace('"mu", 0.5', f'"periods", 0.5, "{text}"'))
    registers = designs.core(load_modem("own/link.toml", [], None)).core.registers
    assert registers["kernel_periods"].value == 1 << registers["kernel_periods"].fraction_bits - 1
    Path("core.h").write_text(c_header(registers) + "int at = FADELOOP_KERNEL_PERIODS_OFFSET;\n")
    subprocess.run(["cc", "-Wall", "-Werror", "-std=c99", "-fsyntax-only", "core.h"], check=True)
    assert r"\<b\>\|" in markdown_table(registers).splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize("synthesises", [False, pytest.param(True, marks=pytest.mark.campaign)])
def test_the_example_goes_all_the_way_from_its_own_folder(ask, synthesises):
    shutil.copytree(EXAMPLES, "example")
    scenario = ["example/alpha_beta.toml", "--set", "waveform.subcarriers=64"]
    record = ask("run", *scenario, "--estimator", "subspace-custom", "--snr", 15, "--bits", 1e5)
    in_float, in_fixed, in_rtl = record["points"]
    assert (in_rtl["errors"], in_rtl["mismatches"]) == (in_fixed["errors"], 0)
    assert in_fixed["ber"] == pytest.approx(in_float["ber"], rel=0.023)
    (plain,) = ask(
        "run", *scenario, "--estimator", "ls", "--snr", 15, "--bits", 1e5, "--backend", "float"
    )["points"]
    assert in_float["nmse_db"] < plain["nmse_db"] - 2

    search = ["--snr", 10, "--max-loss-db", 1, "--set", "waveform.symbols=32", "--jobs", 1]
    searched = ask("quantize", *scenario, *search, "--out", "short")
    assert searched["cost"]["lut"] < searched["uniform_cost"]["lut"]
    verified = ask("verify", "short/scenario.toml")
    assert verified["estimator"] == "subspace-custom"
    assert {block["mismatches"] for block in verified["blocks"]} == {0}
    if synthesises:
        assert ask("synth", "short/scenario.toml")["lut"] > 1000
