"""`run --against`, infeasible rows, `fadeloop gamma`, and commands for several estimators."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

from fadeloop import sim
from fadeloop.errors import InputError
from fadeloop.estimators import Kalman
from fadeloop.scenario.loading import parse_overrides

SMALL = {"waveform.subcarriers": 8, "waveform.symbols": 96, "pilots.training_symbols": 32}
OPTIONS = ["ofdm-jakes", *(f"--set={key}={value}" for key, value in SMALL.items()), "--jobs=1"]


def run(estimators, settings=None, **options):
    options = {"backends": "float", "snr_db": 10, "bits": 20_000, "jobs": 1} | options
    return sim.run(
        "ofdm-jakes", estimators=estimators, settings=SMALL | (settings or {}), **options
    )


def test_the_interval_between_two_estimators_is_a_paired_t_tests():
    results = run(["lms", "kalman", "perfect"], against="Kalman")
    lms, kalman, _ = (np.array(point.block_errors) for point in results.points)
    assert [len(lms), lms.sum()] == [results.points[0].blocks, results.points[0].errors]
    paired = [loss for loss in results.losses if loss.against == "kalman"]
    assert [loss.estimator for loss in paired] == ["lms", "perfect"]
    ratio = lms.sum() / kalman.sum()
    margin = scipy.stats.ttest_rel(lms, ratio * kalman).confidence_interval().high / lms.mean()
    assert paired[0].loss_db == pytest.approx(10 * np.log10(ratio))
    assert paired[0].high_db - paired[0].loss_db == pytest.approx(10 / np.log(10) * margin)
    assert "worse" in repr(results)
    usual = [loss for loss in results.losses if not loss.against]
    assert usual == run(["lms", "kalman", "perfect"]).losses
    with pytest.raises(InputError, match="one of the run's estimators: lms"):
        run(["lms"], against="kalman")


def test_fixed_is_paired_with_the_other_estimator_in_fixed():
    results = run(["lms", "kalman"], backends=["float", "fixed"], against="kalman", bits=4000)
    errors = {(each.estimator, each.backend): each.errors for each in results.points}
    assert {each.backend: each.loss_db for each in results.losses if each.against} == {
        backend: pytest.approx(10 * np.log10(errors["lms", backend] / errors["kalman", backend]))
        for backend in ("float", "fixed")
    }


def test_an_infeasible_gamma_marks_its_row_and_the_others_are_as_they_would_be(ask):
    choice = ["--estimator=hinf,kalman,perfect", "--backend=float", "--snr=0,20,30"]
    record = ask("run", *OPTIONS, *choice, "--errors=20", "--set=estimator.gamma=0.5", "--out=out")
    marked = [row for row in record["points"] if row["infeasible"]]
    assert [(row["estimator"], row["snr_db"], row["ber"]) for row in marked] == [("hinf", 0, None)]
    assert "gamma is 0.5" in marked[0]["infeasible"]
    others = run(["kalman", "perfect"], snr_db=0, bits=None, errors=20).rows()
    assert record["points"][:2] == others
    assert len(record["points"]) == 9
    assert sim.load("out").rows() == record["points"]
    assert "hinf    0  infeasible" in repr(sim.load("out"))
    assert "infeasible" in Path("out/report.html").read_text()


def exists(gamma, noise_var, steps=96):
    """The textbook's condition on the information matrix, at each step of Riccati's recursion."""
    (a1, a2), driving_var = Kalman(doppler=0.097).model
    transition, first = np.array([[-a1, -a2], [1, 0]]), np.diag([1.0, 0])
    covariance = np.eye(2)
    for _ in range(steps):
        prior = transition @ covariance @ transition.T + driving_var * first
        information = np.linalg.inv(prior) + (1 / noise_var - 1 / gamma**2) * first
        if np.linalg.eigvalsh(information).min() <= 0:
            return False
        covariance = np.linalg.inv(information)
    return True


def test_the_least_gamma_is_where_riccatis_recursion_loses_its_solution(ask):
    record = ask("gamma", *OPTIONS, "--estimator=hinf", "--snr=-20,20", "--bits=1")
    noisy, quiet = record["points"]
    assert exists(noisy["gamma"], 100)
    assert not exists(noisy["infeasible_gamma"], 100)
    assert all(each["gamma"] <= 1.01 * each["infeasible_gamma"] for each in (noisy, quiet))
    # In weak noise the estimate diverges first, so there the recursion gives only a bound.
    assert exists(quiet["gamma"], 0.01)
    vary = {"estimator.gamma": [quiet["infeasible_gamma"], quiet["gamma"]]}
    failed, passed = run(["hinf"], snr_db=20, bits=1, vary=vary).rows()
    assert (failed["ber"], passed["ber"]) == (None, quiet["ber"])


def test_gamma_refuses_what_has_none(outcome):
    assert "lms has no gamma" in outcome("gamma", *OPTIONS, "--estimator=lms", status=2)[1]
    assert "no H-infinity estimator" in outcome("gamma", "ofdm-fast", status=2)[1]


def test_a_sweep_takes_several_estimators_and_goes_on_past_an_infeasible_one(ask, outcome):
    sweep = ["sweep", *OPTIONS, "--words=tap", "--lengths=10", "--snr=10", "--bits=1", "--out=out"]
    record = ask(*sweep, "--estimator=hinf,lms", "--set=estimator.gamma=0.05")["estimators"]
    assert "gamma is 0.05" in record["hinf"]["infeasible"]
    assert record["lms"]["estimator"] == "lms"
    assert record["lms"]["points"] == json.loads(Path("out/lms/sweep.json").read_text())["points"]
    for command in sweep, ["quantize", "--out=out"]:
        assert (
            "'kalmann' does not suit" in outcome(*command, "--estimator=lms,kalmann", status=2)[1]
        )


@pytest.mark.slow
def test_the_manuals_study_has_its_error_rates():
    page = (Path(__file__).parents[2] / "docs" / "findings.md").read_text()
    rows = [line.split("|")[2:-2] for line in page.splitlines() if "e-02" in line]
    assert len(rows) == 5
    for settings, gamma, kalman, against, _, hinf in rows:
        assignments = [*re.findall("`(.*?)`", settings), f"estimator.gamma={gamma}"]
        options = {"backends": "float", "snr_db": 20, "bits": 1e6, "seed": 2, "jobs": 1}
        results = sim.run(
            "ofdm-jakes",
            estimators=["kalman", "hinf"],
            against="kalman",
            settings=parse_overrides(assignments),
            **options,
        )
        (loss,) = results.losses
        assert [f" {point.ber:.2e} " for point in results.points] == [kalman, hinf]
        assert f" {loss.loss_db:+.2f} ({loss.low_db:+.2f} to {loss.high_db:+.2f}) " == against
