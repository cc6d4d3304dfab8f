"""The quick reproductions of the cyclic-prefix paper and of Poveda's."""

import re

import pytest

from fadeloop.papers import paper
from fadeloop.papers.experiment import Experiment
from fadeloop.sim.workers import Workers


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "verdicts"),
    [
        ("prefix", [True, True, False, False, False, False, True, True]),
        ("poveda", [True, False, False, False, False, True, True]),
    ],
)
def test_the_quick_reproduction_gives_its_claims(name, verdicts):
    with Workers(1) as workers:
        experiment = Experiment(workers=workers, quick=True, seed=1)
        findings = [perform(experiment) for perform in paper(name).experiments]
    claims = [claim for each in findings for claim in each.claims]
    assert [claim.holds for claim in claims] == verdicts
    assert not any(re.search(r"\b(nan|inf)\b", claim.measured) for claim in claims)
    assert all(each.figures for each in findings)
