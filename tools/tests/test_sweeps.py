"""`fadeloop sweep`: against theory, against `fadeloop run`, and after an interruption."""

import csv
import json
import math
import shlex
from html import unescape
from pathlib import Path
from types import SimpleNamespace

import pytest

from fadeloop import sim
from fadeloop.cli import main
from fadeloop.scenario.loading import load_scenario
from fadeloop.sim.workers import Workers
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.registry import link_of, quantisation_of
from fadeloop.wordlength import rig
from fadeloop.wordlength.cost import estimate
from fadeloop.wordlength.report.rows import of_row
from fadeloop.wordlength.sweeps import judge, own_ranges, plan
from fadeloop.wordlength.variations import format_groups

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 32, "run.bits": 1, "run.snr_db": [25]}
OPTIONS = [f"--set={key}={value}" for key, value in SMALL.items()]
SWEEP = ["sweep", *OPTIONS, "--estimator", "dual-kalman", "--jobs", "1", "--out", "results"]
KINDS = {"words", "rounding", "overflow", "adc", "backoff", "fft", "covariance"}
RESULTS = Path("results")


def modem(estimator="dual-kalman", scenario="fbmc-eva", **settings):
    return GridModem(link_of(load_scenario(scenario, SMALL | settings)), estimator)


def measure(receiver, kind, words=(), lengths=(), jobs=1):
    """The points by curve and x."""
    (swept,) = plan("small", receiver, [kind], words, lengths).planned
    with Workers(jobs) as workers:
        swept.run(workers)
    rows = (*swept.own, *swept.rows)
    return {(row.curve, row.x): SimpleNamespace(**of_row(kind, row)) for row in rows}


def record(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_estimation_error_rises_by_the_rounding_noise_of_theory():
    """Least squares passes the cells' noise on, so q^2 / 6 adds to the noise variance."""
    settings = {"receiver.synchronise": False, "waveform.symbols": 400, "run.snr_db": [20]}
    # Fading spreads the pilots over the codes, as that theory needs.
    receiver = modem("ls", **settings, **{"channel.profile": "flat", "channel.doppler_hz": 30})
    points = measure(receiver, "words", ["cell"], [8, 9, 10])
    for bits in (8, 9, 10):
        point, step = points["cell", bits], 2.0 ** (6 - bits)
        expected = 10 * math.log10(1 + step**2 / 6 / 0.01)
        assert point.nmse_db - point.float_nmse_db == pytest.approx(expected, abs=0.15)
        assert point.holds == (expected < 0.5) == (point.fails_by is None)


def test_a_point_is_what_run_gives_with_its_overrides(capsys):
    point = measure(modem(), "rounding", lengths=[9])["floor", 9]
    overrides = [f"--set={key}={value}" for key, value in point.overrides.items()]
    run = ["run", *OPTIONS, *overrides, "--estimator=dual-kalman", "--backend=float,fixed"]
    ran = record(capsys, *run, "--jobs=1")
    (in_float, fixed), (loss,) = ran["points"], ran["losses"]
    assert (point.nmse_db, point.ber_high) == (fixed["nmse_db"], fixed["ber_high"])
    assert (point.loss_low_db, point.loss_high_db) == (loss["low_db"], loss["high_db"])
    assert (point.bits, point.errors) == (fixed["bits"], fixed["errors"])
    assert point.float_errors == in_float["errors"] < point.errors
    assert point.loss_db == pytest.approx(10 * math.log10(fixed["ber"] / in_float["ber"]))
    assert not point.holds


def test_flooring_is_worse_than_rounding():
    points = measure(modem(), "rounding", lengths=[11])
    assert points["floor", 11].nmse_db > points["half-up", 11].nmse_db + 1


def test_wrapping_is_worse_than_saturating_once_words_overflow():
    points = measure(modem(), "overflow", ["bank"])
    assert points["wrap", 0].nmse_db == points["saturate", 0].nmse_db
    assert not points["wrap", 0].saturations
    assert points["wrap", 4].saturations
    assert points["wrap", 4].nmse_db > points["saturate", 4].nmse_db + 3


@pytest.mark.parametrize(("kind", "bits", "word"), [("backoff", 7, "adc"), ("fft", 10, "fft")])
def test_a_level_can_be_too_high_or_too_low(kind, bits, word):
    _, high, *between, low = measure(modem(), kind, lengths=[bits]).values()
    assert min(high.nmse_db, low.nmse_db) > min(point.nmse_db for point in between) + 3
    assert high.saturated_words[word]
    assert not low.saturations


def test_a_converter_is_charged_against_the_scenarios_own():
    points = measure(modem(), "adc", lengths=[6, 12, 17])
    assert points["adc", 12].nmse_db == points["scenario", None].nmse_db
    assert points["adc", 6].float_nmse_db == points["adc", 12].float_nmse_db
    assert not points["adc", 6].holds
    assert "adc.bits" in points["adc", 17].refusal


def test_the_covariance_sweep_shows_the_textbook_update_diverge():
    points = measure(modem(), "covariance", lengths=[16, 25])
    assert points["scenario", None].bits == 32 * 4 * modem().link.bits_per_block
    assert points["factored, fixed point", 16].holds
    assert points["textbook, fixed point", 25].holds
    assert not points["textbook, fixed point", 16].holds


@pytest.mark.parametrize(
    ("errors", "own", "verdict"),
    [
        ([501, 500, 502, 499], [500] * 4, "holds"),
        ([550, 551, 549, 552], [500] * 4, "fails"),
        ([520, 610, 500, 580], [500] * 4, "inconclusive"),
        ([5, 5, 5, 5], [5] * 4, "inconclusive"),
        ([0] * 4, [0] * 4, "inconclusive"),
        ([0, 1, 0, 0], [0] * 4, "inconclusive"),
        ([9, 8, 7, 9], [0] * 4, "fails"),
    ],
)
def test_a_point_holds_only_if_its_whole_interval_is_within_the_limit(
    errors, own, verdict, point_of
):
    assert judge(point_of(errors), point_of(own))[0] == verdict


def test_the_figures_of_an_earlier_sweep_are_set_aside():
    for kind in ("adc", "fft"):
        assert main([*SWEEP, "--estimator=ls", "--vary", kind, "--lengths=8"]) == 0
    assert {path.name.split("-")[2] for path in RESULTS.glob("*.svg")} == {"fft"}
    assert len(list(RESULTS.glob("earlier/*/*adc*.svg"))) == 3


def test_the_groups_share_out_the_words_that_the_receiver_uses():
    settings = {"receiver.synchronise": False, "estimator.interpolation": "linear"}
    groups = format_groups(quantisation_of(modem("lms", "ofdm-eva", **settings)))
    assert list(groups) == ["all", "bank", "tracker", "interpolation", "equaliser"]
    assert groups["bank"] == ("prototype", "polyphase", "twiddle", "fft", "cell")
    assert set(groups["tracker"]) - {"partial_sum"} == {
        "noise",
        "tuning",
        "constant",
        "tap",
        "innovation",
    }
    assert sorted(groups.pop("all")) == sorted(word for words in groups.values() for word in words)


def test_a_users_own_word_is_swept_and_analysed():
    Path("kernel.py").write_text(
        "from fadeloop.fixed.graph.step import Estimates\n"
        "def step(k):\n"
        "    mean = k.state('mean', 0j)\n"
        "    return Estimates(k.update(mean, 0.125 * mean + 0.875 * k.observation))\n"
    )
    own = {"estimator.kernel": "kernel.py", "fixed.words.mean": {"bits": 16, "integer_bits": 5}}
    receiver = modem("custom", **own)
    points = measure(receiver, "words", ["mean"], [6, 16])
    assert [points["mean", bits].holds for bits in (6, 16)] == [False, True]
    assert own_ranges(receiver).of("tracker", "mean").sqnr_db > 40


def test_the_standard_set_leaves_out_what_does_not_apply():
    assert {each.kind for each in plan("small", modem()).planned} == KINDS
    study = plan("small", modem("lms"))
    assert {each.kind for each in study.planned} == KINDS - {"covariance"}
    assert "lms does not" in study.notes()[0]


def test_the_report_leads_with_the_loss_in_snr_that_run_gives(capsys):
    link = ["ofdm-jakes", "--estimator=kalman", "--snr=10,30", "--bits=1", "--jobs=1"]
    link += ["--set=waveform.subcarriers=16", "--set=run.target_ber=0.05"]
    short = ["--backend=float,fixed", "--set=fixed.words.tap.bits=9"]
    ran = sim.load(Path(record(capsys, "run", *link, *short)["report"]).parent)
    (loss,) = ran.snr_losses
    assert loss.low_db > 0
    swept = record(capsys, "sweep", *link, "--words=tap", "--lengths=4,9,16")
    page = unescape(Path(swept["report"]).read_text())
    opening = page[page.index('<div class="lead">') : page.index("<figure")]
    assert "The SNR needed for a BER of 0.05, against the word length of tap:" in opening
    assert f"In float it needs {loss.snr_db - loss.loss_db:.1f} dB." in opening
    interval = f"{loss.low_db:.2f} to {loss.high_db:.2f}"
    assert (
        f"<li>tap at 9 bits needs {loss.snr_db:.1f} dB, which is {loss.loss_db:.2f} dB more "
        f"than in float ({interval}). At 16 bits it needs"
    ) in opening
    assert f"<td>{loss.loss_db:.2f}</td><td>{interval}</td>" in page


def test_the_files_agree_and_the_page_says_how_to_repeat_them(capsys):
    assert main([*SWEEP, "--words", "tap+innovation, covariance+ar", "--lengths", "8:6:20"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "Swept: the word length of tap+innovation or covariance+ar." in printed
    saved = json.loads((RESULTS / "sweep.json").read_text())
    rows = list(csv.DictReader((RESULTS / "sweep.csv").open()))
    assert saved["format"] == 1
    assert [int(row["errors"]) for row in rows] == [point["errors"] for point in saved["points"]]
    assert len(rows) == 7
    own, eight = ({key: float(row[key]) for key in ("lut", "dsp", "bram36")} for row in rows[:2])
    assert own == estimate(modem()).figures
    assert eight == estimate(modem(**saved["points"][1]["overrides"])).figures
    assert not rows[-1]["lut"]
    _, short, *_, refused = saved["points"]
    figures = "{ber:.2e} {nmse_db:.2f} {loss_db:.2f} {added_loss_db:.2f} {added_loss_low_db:.2f} to"
    assert f"tap+innovation 8 25 {figures.format_map(short)}" in printed
    assert (short["verdict"], refused["verdict"]) == ("fails", "refused")
    assert "covariance+ar 20 25 - - - - - - refused" in printed
    for name, key in ("ber", "ber"), ("nmse", "nmse_db"), ("loss", "loss_db"):
        path = RESULTS / f"sweep-01-words-{name}.csv"
        drawn = list(csv.DictReader(path.read_text().splitlines()))
        assert float(drawn[0]["y"]) == short[key]
        assert drawn[-1]["series"] == "limit"
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert "<svg" in path.with_suffix(".svg").read_text()
    assert {"fft", "matched", "ar_gain"} < {each["word"] for each in saved["ranges"]["signals"]}
    page = unescape((RESULTS / "report.html").read_text())
    assert page.count("<figure") == 3
    assert page.index("<li>tap+innovation ") < page.index("<figure")
    assert "cannot be built at 20 bits.</li>" in page
    assert page.index("No loss in SNR is given, since float's curve") < page.index("<figure")
    assert "is the upper bound of a point with no errors. The limit" in page
    assert "Range of each signal" in page
    assert "DSP48" in page

    Path("settings.toml").write_text((RESULTS / "settings.toml").read_text())
    command = shlex.split(page[page.index("fadeloop sweep settings.toml") :].split("</code>")[0])
    assert record(capsys, *command[1:], "--jobs=1")["points"] == saved["points"]


@pytest.mark.slow
def test_an_interrupted_sweep_goes_on_to_the_same_result(capsys, monkeypatch):
    command = [*SWEEP, "--vary=adc,words", "--words=tap", "--lengths=8", "--bits=2e4"]
    real, calls = rig.try_block, []

    def counted(task):
        calls.append((task.variants, task.block))
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return real(task)

    monkeypatch.setattr(rig, "try_block", counted)
    monkeypatch.setattr(rig, "_BLOCKS_A_SAVE", 4)
    blocks = math.ceil(2e4 / modem().link.bits_per_block)
    stop_at = blocks + 6
    assert main(command) == 130
    partial = json.loads((RESULTS / "sweep.json").read_text())
    assert {point["sweep"] for point in partial["points"]} == {"adc"}
    assert "stopped early" in partial["notes"][0]
    capsys.readouterr()

    resumed = record(capsys, *command)
    assert [block for _, block in calls[stop_at:]] == list(range(4, blocks))
    assert not list(RESULTS.glob("unfinished*"))
    assert resumed == record(capsys, *command)


@pytest.mark.slow
def test_two_workers_give_the_points_of_one():
    receiver = modem(**{"run.bits": 30_000})
    assert measure(receiver, "adc", lengths=[7], jobs=2) == measure(receiver, "adc", lengths=[7])


@pytest.mark.slow
def test_the_textbook_update_runs_in_the_verilog_even_as_it_diverges(capsys):
    settings = ["fixed.ar_update=textbook", "fixed.words.ar_covariance.bits=14"]
    settings += ["waveform.symbols=256", "hardware.clocks_per_sample=40"]
    run = ["run", *OPTIONS, *(f"--set={each}" for each in settings), "--estimator=dual-kalman"]
    fixed, rtl = record(capsys, *run, "--backend=fixed,rtl", "--jobs=1")["points"]
    assert fixed["saturated_words"]["ar_covariance"]
    assert (rtl["mismatches"], rtl["errors"]) == (0, fixed["errors"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--vary=speed"], "words, rounding, overflow"),
        (["--vary="], "--vary"),
        (["--words=taps"], "no format or group 'taps'; it has all, synchroniser"),
        (["--words=ar_covariance"], "no format or group"),
        (["--words=tap", "--vary=adc"], "--words needs"),
        (["--words=twiddle", "--vary=rounding"], "a table has no rounding"),
        (["--words=gain", "--vary=overflow"], "needs a fixed-point format"),
        (["--vary=overflow", "--lengths=8"], "leave --lengths out"),
        (["--lengths=3"], "from 4 to 32"),
        (["--lengths=8.5"], "whole numbers"),
        (["--lengths=nan"], "whole numbers"),
        (["--lengths=6:0:9"], "--lengths"),
        (["--bits=1e11"], "lower --bits"),
        (["--estimator=wiener"], "does not suit the fixed back end"),
        (["--estimator=rls", "--vary=covariance"], "learns its model"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(capsys, arguments, cause):
    assert main([*SWEEP, *arguments]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert len(err.splitlines()) == 1
    assert cause in err
    assert not RESULTS.exists()
