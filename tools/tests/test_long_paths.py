"""Paths beyond the delay window cost no more than they cost least squares, and are reported."""

from pathlib import Path

import numpy as np
import pytest

from fadeloop.cli import main
from fadeloop.scenario import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of

from .envelope import KINDS, MOST_BEHIND_LS_DB, SNRS_DB, falling

WARNING = "fell back on least squares"


def echo(delay_ns, power_db):
    return {"delays_ns": [0, delay_ns], "powers_db": [0, power_db], "doppler_hz": 150}


def behind_least_squares_db(settings, snr_db, frames):
    """The worst of both subspace estimators, in float and in fixed point."""
    link, names = link_of(load_scenario("fbmc-eva", settings)), ("subspace-kalman", "subspace-hinf")
    modems, errors = {name: modem_of(link, name) for name in ("ls", *names)}, np.zeros((3, 2))
    for index in range(frames):
        trial = link.transmit(snr_db, trial_rng(3, snr_db, index))
        for counts, (name, modem) in zip(errors, modems.items(), strict=True):
            receptions = link.receive(trial, name), modem(trial)
            counts += [np.count_nonzero(each.bits != trial.bits) for each in receptions]
    assert errors.min() > 100
    return 10 * np.log10(errors[1:] / errors[0]).max()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("span_ns", [7000, 8000, 9000, 10_000, 12_000])
@pytest.mark.sample(kind=["ofdm"])
@pytest.mark.sample(span_ns=[8000])
def test_the_subspace_estimators_are_never_much_worse_than_least_squares(kind, span_ns):
    for channel in *(echo(span_ns, power) for power in (0, -10, -20)), *falling(span_ns):
        settings = {"waveform.kind": kind, "channel": channel}
        behind = [behind_least_squares_db(settings, snr_db, frames=4) for snr_db in SNRS_DB]
        assert max(behind) < MOST_BEHIND_LS_DB, channel


@pytest.mark.parametrize(("subcarriers", "spacing"), [(64, 4), (128, 4), (256, 6)])
def test_that_holds_with_fewer_pilots(subcarriers, spacing):
    settings = {"waveform.subcarriers": subcarriers, "pilots.every_subcarriers": spacing}
    settings["channel"] = falling(9000 * 4 / spacing)[0]
    assert behind_least_squares_db(settings, 25, frames=4) < MOST_BEHIND_LS_DB


@pytest.mark.slow
@pytest.mark.parametrize(("delay_ns", "least", "most"), [(5000, 0, 0.03), (7800, 0.9, 1)])
def test_a_run_says_how_often_the_estimator_fell_back(ask, delay_ns, least, most):
    channel = f"--set=channel.delays_ns=[0,{delay_ns}]", "--set=channel.powers_db=[0,-6]"
    options = "--estimator=ls,subspace-kalman", "--backend=float,fixed", "--snr=20", "--bits=1"
    points = ask("run", *channel, *options, "--jobs=1", "--out=run")["points"]
    for point in points:
        share = point["fallback_share"]
        assert share is None if point["estimator"] == "ls" else least <= share <= most
    assert (WARNING in Path("run/report.html").read_text()) == (least > 0)


def test_decoding_says_so_though_it_is_told_nothing_of_the_channel(capsys):
    link = link_of(load_scenario("fbmc-eva", {"channel": echo(7800, -6)}))
    samples = link.transmit(25, trial_rng(1, 25, 0)).observation.samples
    link.adc.complex(samples).astype(np.complex64).tofile("air.cf32")
    assert main(["decode", "air.cf32", "--rate=3.84e6", "--out=heard"]) == 0
    assert WARNING in capsys.readouterr().out
