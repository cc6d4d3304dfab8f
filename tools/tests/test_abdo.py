"""The quick forms of Abdo's experiments, and of the comparison of H-infinity with Kalman."""

import numpy as np
import pytest

from fadeloop.papers import paper
from fadeloop.papers.experiment import Experiment
from fadeloop.papers.robustness import robustness
from fadeloop.sim.workers import Workers


def verdicts(experiment):
    with Workers(1) as workers:
        findings = experiment(Experiment(workers=workers, quick=True, seed=1))
    for figure in findings.figures:
        for series in figure.series:
            assert np.shape(series.x) == np.shape(series.y)
            assert np.isfinite(series.y).any()
    assert not any("nan" in claim.measured for claim in findings.claims)
    return [claim.holds for claim in findings.claims]


@pytest.mark.slow
def test_abdo_gives_its_claims():
    assert {each.__name__: verdicts(each) for each in paper("abdo").experiments} == {
        "generators": [True],
        "autoregressive_fits": [True],
        "convergence": [False, True, True],
        "orders": [True, True, True, True],
        "serial_against_dual": [False, False],
        "as_printed": [False],
        "real_decisions": [False],
        "fixed_point": [True],
    }


@pytest.mark.slow
def test_h_infinity_wins_only_against_an_untuned_kalman_and_in_the_worst_case():
    assert verdicts(robustness) == [False, False, True, False, True]
