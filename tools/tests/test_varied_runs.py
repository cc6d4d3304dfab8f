"""`run --vary`, and the figures, captions and warnings of a run."""

import csv
import json
import math
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from fadeloop import sim
from fadeloop.cli import main
from fadeloop.scenario import load_scenario
from fadeloop.scenario.loading import parse_variations
from fadeloop.scenario.printing import caption
from fadeloop.sim import fades
from fadeloop.sim.comparison import Comparison
from fadeloop.systems.registry import link_of
from fadeloop.systems.statistics import ErrorCount, paired_ratio_db

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 16}
RUN = ["run", *(f"--set={key}={value}" for key, value in SMALL.items()), "--estimator", "ls"]
RUN += ["--backend", "float", "--snr", "10,20", "--bits", "3000", "--jobs", "1", "--out", "out"]
run = partial(sim.run, estimators="ls", settings=SMALL, backends="float", bits=3000, jobs=1)


def numbers(name):
    return list(csv.DictReader(Path("out", name).read_text().splitlines()))


def test_each_combination_counts_as_a_run_of_its_own_and_has_its_figures(ask):
    vary = ["--vary", "channel.doppler_hz=10,300", "--vary", "channel.profile=epa,etu"]
    points = ask(*RUN, *vary)["points"]
    assert len(points) == 8
    for point in points:
        (alone,) = run(settings=SMALL | point["varied"], snr_db=point["snr_db"]).rows()
        assert alone | {"varied": point["varied"]} == point
    assert len({point["nmse_db"] for point in points}) == 8
    assert sim.load("out").rows() == points
    assert [row["channel.profile"] for row in numbers("results.csv")[:4:2]] == ["epa", "etu"]
    assert list(numbers("results.csv")[0])[23:26] == ["fades", *points[0]["varied"]]  # as released

    label = "ls, float, 20 dB, channel.doppler_hz=300"
    drawn = [row for row in numbers("ber-channel.profile.csv") if row["series"] == label]
    assert [(row["x"], float(row["y"]), float(row["high"])) for row in drawn] == [
        (point["varied"]["channel.profile"], point["ber"], point["ber_high"])
        for point in points[5::2]
    ]
    page = Path("out/report.html").read_text()
    assert "ETU at 300 Hz" in page
    assert "EVA" not in page.partition("<details>")[0]
    figures = {path.stem for path in Path("out").glob("*.svg")}
    assert len(figures) == 8
    for name in figures:
        assert (pdf := Path(f"out/{name}.pdf").read_bytes()).startswith(b"%PDF")
        assert b"/Type3" not in pdf
        assert numbers(f"{name}.csv")

    ask(*RUN)
    assert not list(Path("out").glob("*profile*"))
    assert list(Path("out/earlier").glob("*/ber-channel.profile.svg"))


def test_a_setting_that_leaves_the_channel_alone_meets_the_same_fades():
    estimators, vary = ["lms", "dual-kalman"], {"estimator.order": range(1, 3)}
    results = run(estimators=estimators, snr_db=[10], vary=vary)
    lms_1, dual_1, lms_2, dual_2 = (row["nmse_db"] for row in results.rows())
    assert lms_1 == lms_2
    assert dual_1 != dual_2
    assert [line.get_label() for line in results.plot("nmse").axes[0].get_lines()] == [
        "lms, float",
        "dual-kalman, float, estimator.order=1",
        "dual-kalman, float, estimator.order=2",
    ]


def test_a_varied_run_is_taken_up_where_it_stopped(monkeypatch):
    varied = partial(run, snr_db=[10, 20], vary={"channel.doppler_hz": [10, 300]})
    whole, task, begun = varied().rows(), Comparison._task, []

    def watched(comparison, snr_db, blocks):
        begun.append((comparison.varied["channel.doppler_hz"], snr_db))
        if begun[-1] == (300, 20) and not Path("out/results.json").exists():
            raise KeyboardInterrupt
        return task(comparison, snr_db, blocks)

    monkeypatch.setattr(Comparison, "_task", watched)
    with pytest.raises(KeyboardInterrupt):
        varied(out="out")
    assert sim.load("out").rows() == whole[:3]
    begun.clear()
    assert varied(out="out").rows() == whole
    assert begun == [(10, 20)] + [(300, 20)] * whole[3]["blocks"]  # the first is for the pictures
    assert not list(Path("out").glob("unfinished*"))


@pytest.mark.parametrize(
    ("option", "named"),
    [
        ("--vary=channel.doppler_hz", "must look like section.key=A,B"),
        ("--vary=channel.doppler_hz=", "the varied channel.doppler_hz is []"),
        ("--vary=channel.doppler_hz=10,fast", "channel.doppler_hz is 'fast'"),
        ("--vary=channel.dopler_hz=10,20", "did you mean channel.doppler_hz?"),
        (f"--vary=run.seed={','.join(map(str, range(201)))}", "at most 200"),
        ("--replace=fft", "must look like BLOCK=FILE"),
        ("--replace=fft=missing.v", "'missing.v'; it must be one that exists"),
        (f"--replace=fft={__file__}", "--backend rtl"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_value_is_found_before_any_work(capsys, option, named):
    assert main([*RUN, option]) == 2
    assert named in capsys.readouterr().err
    assert not Path("out").exists()


def test_values_may_be_names_numbers_or_lists():
    parsed = parse_variations(["a=eva, tdl-a", "b=[1,2],[3]", "c=1e3,true", "c=2"])
    assert parsed == {"a": ["eva", "tdl-a"], "b": [[1, 2], [3]], "c": [1e3, True, 2]}


@pytest.mark.parametrize(
    ("name", "change", "said", "no_longer"),
    [
        ("fbmc-awgn", {"channel.profile": "etu"}, "ETU at", "white noise"),
        ("fbmc-eva", {"waveform.kind": "ofdm"}, "OFDM with QPSK", "FBMC"),
        ("ofdm-fast", {"channel.doppler": 0.1}, "0.1", "0.3"),
        ("ofdm-jakes", {"waveform.subcarriers": 8}, "8 subcarriers", "52"),
    ],
)
def test_a_caption_follows_the_settings(name, change, said, no_longer):
    assert no_longer in caption(load_scenario(name, {"run.seed": 5}))
    changed = caption(load_scenario(name, change))
    assert said in changed
    assert no_longer not in changed


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ofdm-eva", {"channel.profile": "flat", "channel.doppler_hz": 0}),
        ("ofdm-eva", {"channel.profile": "etu", "channel.doppler_hz": 1000}),
        ("fbmc-comb", {"channel.rate": 0.1, "channel.doppler_hz": 700}),
        ("ofdm-jakes", {"waveform.subcarriers": 2, "pilots.training_symbols": 4}),
        ("ofdm-prefix", {"channel.doppler": 0.05}),
    ],
)
def test_the_count_of_fades_matches_the_spread_of_the_channels_power(name, settings, rng):
    """The mean of N independent exponential powers has the variance 1 / N."""
    scenario = load_scenario(name, SMALL | settings)
    link = link_of(scenario)
    powers = [np.mean(abs(link.transmit(10, rng).channel) ** 2) for _ in range(400)]
    measured = np.mean(powers) ** 2 / np.var(powers)
    assert fades.fades_per_block(scenario) == pytest.approx(measured, rel=0.25)


def test_few_fades_get_a_warning_whose_advice_ends_it():
    slow = partial(run, settings=SMALL | {"channel.doppler_hz": 10}, snr_db=5)
    (warning,) = (note for note in slow().notes if "independent fades" in note)
    bits = int(warning.partition("--bits ")[2].split()[0])
    assert "Warning" not in str(slow(bits=bits))
    assert "Warning" not in str(run("fbmc-awgn", snr_db=5))


def test_an_interval_below_the_theory_gets_a_warning():
    settings = SMALL | {"channel.profile": "flat", "channel.doppler_hz": 0}
    results = run(estimators="perfect", settings=settings, snr_db=range(14, 22), bits=1)
    lucky = [row["snr_db"] for row in results.rows() if row["ber_high"] < row["ber_theory"]]
    assert lucky
    assert f"known channel, at {'; '.join(f'{each:g} dB' for each in lucky)}." in str(results)


@pytest.mark.parametrize("blocks", [6, 40])
def test_the_paired_interval_covers_a_known_ratio(blocks, rng):
    covered = []
    for _ in range(1000):
        means = 300 * rng.gamma(2, 0.5, blocks)
        shared = rng.poisson(0.9 * means)
        ours, theirs = shared + rng.poisson(0.2 * means), shared + rng.poisson(0.1 * means)
        counts = (ErrorCount(10**5, blocks, each.sum(), each @ each) for each in (ours, theirs))
        loss, margin = paired_ratio_db(*counts, ours @ theirs)
        covered.append(abs(loss - 10 * math.log10(1.1)) < margin)
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize(("target", "widest"), [(0.012, 0.4), (0.02, 1.5)], ids=["same", "other"])
def test_the_loss_in_snr_matches_the_closed_form(ask, target, widest):
    """An estimate h + e in a static Rayleigh channel, where e is as strong as the noise."""
    settings = "channel.doppler=0 waveform.subcarriers=512 waveform.symbols=8"
    options = [f"--set={each}" for each in [*settings.split(), "pilots.training_symbols=1"]]
    options += ["--estimator=perfect,ls", "--snr=10,15,20", "--bits=1e6", f"--target-ber={target}"]
    record = ask("run", "ofdm-jakes", *options, "--backend=float", "--jobs=1", "--out=out")

    def snr_db(known):
        def excess(snr_db):
            gain = 10 ** (snr_db / 10)
            squared = gain / (gain + 1) if known else (gain / (gain + 1)) ** 2
            return (1 - math.sqrt(squared / (2 - squared))) / 2 - target

        return brentq(excess, 0, 40)

    (loss,) = record["snr_losses"]
    assert loss["snr_db"] == pytest.approx(snr_db(known=False), abs=0.3)
    assert loss["low_db"] < snr_db(known=False) - snr_db(known=True) < loss["high_db"]
    assert loss["high_db"] - loss["low_db"] < widest
    assert json.loads(Path("out/results.json").read_text())["snr_losses"] == [loss]
