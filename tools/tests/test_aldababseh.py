import numpy as np
import pytest

from fadeloop.channels.theory import rayleigh_ber
from fadeloop.papers import paper
from fadeloop.papers.aldababseh import waveform
from fadeloop.papers.experiment import Experiment
from fadeloop.sim.workers import Workers
from fadeloop.waveforms import Qam

from .claims import as_pinned, pinned


@pytest.fixture
def experiment():
    with Workers(1) as workers:
        yield Experiment(workers=workers, quick=True, seed=1)


def test_both_waveforms_meet_rayleigh_theory_with_the_prefix_charged(experiment):
    ofdm, fbmc = waveform.against_ofdm(experiment).figures[0].series
    for series, bits_a_symbol in ((fbmc, 2), (ofdm, 2 * 256 / 288)):
        snr_db = series.x[:3] + 10 * np.log10(bits_a_symbol)
        theory = [rayleigh_ber(Qam(4), each) for each in snr_db]
        np.testing.assert_allclose(series.y[:3], theory, rtol=0.2)


@pytest.mark.slow
def test_the_quick_reproduction_gives_its_claims(experiment):
    findings = [perform(experiment) for perform in paper("aldababseh").experiments]
    claims = [claim for each in findings for claim in each.claims]

    def holds(words):
        (claim,) = (claim for claim in claims if words in claim.claim)
        return claim.holds

    assert as_pinned(claims) == pinned("aldababseh")
    assert all(each.figures for each in findings)
    assert holds("side lobes")
    assert holds("follows the fading better")
    assert holds("lead over LMS grows with the SNR")
    assert holds("lower BER than linear")
    assert holds("with forgetting")
    assert holds("In fixed point")
    assert not holds("as printed, lambda (k-1)/k")
    assert not holds("small enough to ignore")
    assert not holds("the better estimator")
