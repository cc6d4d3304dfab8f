"""`fadeloop reproduce hijazi`."""

import numpy as np
import pytest

from fadeloop.papers import paper
from fadeloop.papers.experiment import Experiment
from fadeloop.papers.hijazi import model, trials
from fadeloop.sim.workers import Workers

from .claims import as_pinned, pinned

LAB = Experiment(workers=Workers(1), quick=True, seed=1)


@pytest.mark.parametrize("experiment", [model.polynomial_fit, model.transition_matrix])
def test_the_claims_that_need_no_simulation_hold(experiment):
    assert [claim.holds for claim in experiment(LAB).claims] == [True]


def test_last_iteration_scores_as_the_comparison_does():
    settings = {"waveform.symbols": 12}
    progress = trials.progress(LAB, settings, 20, frames=4)
    assert progress.ber[-1] == pytest.approx(trials.points(LAB, settings, [20], frames=4)[0].ber)
    assert progress.ber[0] > 2 * progress.ber[-1] > 0


@pytest.mark.slow
def test_quick_reproduction_gives_every_claim_and_figure():
    findings = [experiment(LAB) for experiment in paper("hijazi").experiments]
    claims = [claim for each in findings for claim in each.claims]
    figures = [figure for each in findings for figure in each.figures]
    assert len({claim.claim for claim in claims}) == 19
    assert [claim.holds for claim in claims if "In fixed point" in claim.claim] == [True]
    found, expected = as_pinned(claims), pinned("hijazi")
    # The AR model is ill-conditioned, so a weight's last bit depends on the processor's BLAS. That
    # gives other rounding errors: OpenBLAS's kernels give from 0.001 to 0.005 dB.
    words, pinned_words = (rows[-1].pop("measured").split() for rows in (found, expected))
    assert float(words.pop(1)) == pytest.approx(float(pinned_words.pop(1)), abs=0.005)
    assert (found, words) == (expected, pinned_words)
    assert {f.title[7] for f in figures if f.title.startswith("Figure")} == set("12345678")
    for series in (series for figure in figures for series in figure.series):
        assert np.shape(series.x) == np.shape(series.y)
        assert np.isfinite(series.y).all()
