"""`fadeloop run` and `fadeloop scenarios`, as a user or a script meets them."""

import csv
import json
import os
import subprocess
import sys
import tomllib
from html.parser import HTMLParser
from pathlib import Path

import pytest

from fadeloop.cli import main
from fadeloop.report.folder import write
from fadeloop.scenario.loading import built_in_names

SMALL = ["--set", "waveform.subcarriers=32", "--set", "waveform.symbols=16"]
RUN = ["run", *SMALL, "--estimator", "perfect,ls", "--backend", "float", "--snr", "10"]
RUN += ["--bits", "4000", "--jobs", "1", "--out", "results"]
RESULTS = Path("results")


@pytest.fixture
def refusal(capsys):
    def refusal(*arguments, status=2):
        assert main(list(arguments)) == status
        out, err = capsys.readouterr()
        (line,) = (line for line in err.splitlines() if not line.startswith("Simulating"))
        assert not out
        assert line.startswith("fadeloop: ")
        return line

    return refusal


def test_json_has_each_point_and_the_files_agree_with_it(ask):
    record = ask(*RUN, "--backend", "float,fixed", "--snr", "0:10:10")
    points = record["points"]
    pairs = [("perfect", "float"), ("ls", "float"), ("ls", "fixed")]
    named = [(point["estimator"], point["backend"], point["snr_db"]) for point in points]
    assert named == [(*pair, snr_db) for snr_db in (0, 10) for pair in pairs]
    for point in points:
        assert point["bits"] == points[0]["bits"] >= 4000
        assert point["ber_low"] < point["ber"] == point["errors"] / point["bits"]
        assert point["ber"] < point["ber_high"]
        assert point["ebn0_db"] > point["snr_db"] - 3
        assert (point["nmse_db"] is None) == (point["estimator"] == "perfect")
        assert point["saturations"] == sum(point["saturated_words"].values())
        assert point["mismatches"] is None
    assert json.loads((RESULTS / "results.json").read_text())["points"] == points
    rows = csv.DictReader((RESULTS / "results.csv").read_text().splitlines())
    assert [float(row["ber"]) for row in rows] == [point["ber"] for point in points]
    again = ask("run", "results/settings.toml", "--jobs", "1")
    assert again["points"] == points


def test_a_point_depends_on_its_seed_and_not_on_the_jobs_or_the_other_points(ask):
    alone = ask(*RUN, "--estimator", "dual-kalman")["points"]
    among = ask(*RUN, "--estimator", "ls,dual-kalman", "--snr", "3,10", "--jobs", "2")["points"]
    assert among[-1:] == alone
    assert ask(*RUN, "--estimator", "dual-kalman", "--seed", "2")["points"] != alone


def test_without_float_the_scenarios_estimators_are_those_that_suit(ask):
    points = ask("run", *SMALL, "--backend", "fixed", "--snr", 10, "--bits", 1, "--jobs", 1)[
        "points"
    ]
    assert [point["estimator"] for point in points] == [
        "dual-kalman",
        "dual-hinf",
        "subspace-kalman",
    ]


def test_a_file_name_in_no_encoding_loses_no_results(ask):
    Path("caf\udce9.toml").write_text("base = 'ofdm-eva'")
    assert "caf?.toml" in Path(ask(*RUN, "caf\udce9.toml")["report"]).read_text()


def test_a_second_run_sets_the_first_aside(ask):
    ask(*RUN)
    (RESULTS / "notes.txt").write_text("mine")
    first = {path.name: path.read_bytes() for path in RESULTS.iterdir()}
    ask(*RUN, "--seed", "2")
    (shelf,) = (RESULTS / "earlier").iterdir()
    assert (RESULTS / "notes.txt").read_bytes() == first.pop("notes.txt")
    assert {path.name: path.read_bytes() for path in shelf.iterdir()} == first


def test_only_a_change_is_set_aside_and_every_change_is(tmp_path):
    for text in "aabca":
        write(tmp_path, {"result": text})
    assert sorted(path.read_text() for path in tmp_path.glob("earlier/*/result")) == list("abc")


def test_a_link_in_the_way_is_set_aside_and_not_written_through(tmp_path):
    (tmp_path / "result").symlink_to("elsewhere")
    write(tmp_path, {"result": "new"})
    assert not (tmp_path / "elsewhere").exists()
    assert [path.is_symlink() for path in tmp_path.glob("earlier/*/*")] == [True]


def test_with_no_compiler_the_run_gives_float_and_fixed_and_says_what_to_install(
    capsys, monkeypatch, refusal
):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CXX", raising=False)
    assert main([argument for argument in RUN if argument not in ("--backend", "float")]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert "float BER fixed BER 95 %" in out
    assert "install g++" in out
    assert "install g++" in refusal(*RUN, "--estimator", "ls", "--backend", "rtl", status=1)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_a_users_text_stays_text_in_the_report(ask):
    words, name = "<marquee>A & B</marquee> {{ 6 * 7 }} $x^$ é", "<blink>.toml"
    Path(name).write_text(f"description = '{words}'", encoding="utf-8")
    page = Page(Path(ask(*RUN, name)["report"]).read_text(encoding="utf-8"))
    assert not page.tags & {"marquee", "blink"}
    assert words in page.text
    assert name in page.text


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["missing.toml"], "missing.toml: No such file"),
        (["fbmc-eav"], "did you mean fbmc-eva?"),
        (["."], "Is a directory"),
        (["x" * 300], "no such file or built-in"),
        (["--set", "doppler"], "must look like section.key=value"),
        (["--set", "channel.dopler_hz=5"], "did you mean channel.doppler_hz?"),
        (["--set", "channel.doppler_hz="], "channel.doppler_hz is ''"),
        (["--set", "channel.doppler_hz=" + "9" * 5000], "channel.doppler_hz is"),
        (["--set", "channel.doppler_hz=1\nrun.seed=2"], "channel.doppler_hz is"),
        (["--set", "a" + ".a" * 2000 + "=1"], "is not a setting"),
        (["--set", "description=\udcff"], "is not UTF-8"),
        (["--set", "run=5"], "run is 5"),
        (["--snr", "ten"], "--snr is 'ten'"),
        (["--snr", "0:0:5"], "--snr is '0:0:5'"),
        (["--snr", "0:1e-9:5"], "1 to 200 points"),
        (["--snr", "0:inf:5"], "snr"),
        (["--snr", "nan"], "snr_db is nan"),
        (["--bits", "0"], "run.bits is 0"),
        (["--bits", "inf"], "run.bits is inf"),
        (["--seed", "-1"], "run.seed is -1"),
        (["--jobs", "0"], "--jobs"),
        (["--backend", "gpu"], "one of float, fixed"),
        (["--colour"], "--colour"),
        (["--out", "/dev/null"], "cannot be the output folder"),
        (["--estimator", "bem-kalman"], "these do: perfect, ls, wiener, lms"),
        (["--estimator", "wiener", "--backend", "fixed"], "fixed back end; these do: ls, lms"),
        (["--estimator", "perfect", "--backend", "fixed"], "fixed back end; these do: ls, lms"),
        (["fbmc-comb", "--estimator", "subspace-kalman"], "these do: perfect, ls"),
        (["fbmc-comb", "--estimator", "wiener", "--backend", "fixed"], "these do: ls, lms"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_bad_input_is_one_line_and_writes_nothing(refusal, arguments, named):
    base = [*RUN[:5], *RUN[-4:]] if "run=5" in arguments else RUN
    assert named in refusal(*base, *arguments, "--json")
    assert not RESULTS.exists()


@pytest.mark.parametrize("backend", ["float", "fixed"])
@pytest.mark.parametrize("estimator", ["hinf", "dual-hinf"])
def test_an_infeasible_gamma_is_reported(refusal, estimator, backend):
    choice = ["--estimator", estimator, "--backend", backend, "--set", "estimator.gamma=0.05"]
    line = refusal(*RUN, *choice)
    assert "gamma is 0.05" in line
    assert "raise gamma" in line


def test_a_word_too_wide_for_the_hardware_is_reported(refusal):
    choice = ["--estimator", "kalman", "--backend", "fixed", "--set", "fixed.words.gain.bits=22"]
    assert "a DSP48 has 25 x 18" in refusal(*RUN, *choice)


def test_saturations_are_reported_by_word(ask):
    narrow = ["--set", "fixed.words.estimate.integer_bits=1", "--set", "adc.backoff_db=3"]
    *_, in_float, in_fixed = ask(*RUN, *narrow, "--backend", "float,fixed")["points"]
    assert set(in_float["saturated_words"]) == {"adc"}
    assert in_fixed["saturated_words"]["adc"] == in_float["saturations"]
    assert in_fixed["saturated_words"]["estimate"] > 0


def test_scenarios_lists_the_built_ins_with_their_estimators(ask):
    listed = {each["name"]: set(each["estimators"]) for each in ask("scenarios")["scenarios"]}
    trackers = {"perfect", "ls", "wiener", "lms", "rls", "kalman", "hinf"}
    trackers |= {f"{form}-{kind}" for form in ("dual", "serial") for kind in ("kalman", "hinf")}
    assert sorted(listed) == built_in_names()
    for name in ("fbmc-eva", "fbmc-awgn", "ofdm-eva"):
        assert listed[name] == trackers | {"subspace-kalman", "subspace-hinf"}
    assert listed["fbmc-comb"] == listed["ofdm-jakes"] == trackers
    assert listed["ofdm-fast"] == {"perfect", "ls", "bem-kalman"}
    assert listed["ofdm-prefix"] == {"perfect", "cp-kalman", "cp-dual-kalman"}
    assert listed["ofdma-uplink"] == {"perfect", "cfo-hinf", "cfo-ekf"}


def test_a_scenario_is_printed_in_utf_8_whatever_the_locale(ask):
    arguments = ["scenarios", "ofdm-fast", "--set", "description=Δf = 15 kHz"]
    script = "import sys, fadeloop.cli; sys.exit(fadeloop.cli.main())"
    printed = subprocess.run(
        [sys.executable, "-c", script, *arguments],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert tomllib.loads(printed.stdout.decode()) == ask(*arguments)


def test_workers_keep_every_blas_to_one_thread():
    """A second thread in each worker makes small matrices many times slower."""
    script = (
        "from fadeloop.sim.workers import _prepare_worker; _prepare_worker(); "
        "import scipy.linalg, threadpoolctl; "
        "print({library['num_threads'] for library in threadpoolctl.threadpool_info()})"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"{1}\n"
