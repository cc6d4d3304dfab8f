"""The IQ corrector's Verilog. A link's short test frames end before it corrects anything."""

from collections import Counter

import pytest

from fadeloop import hdl, synthesis
from fadeloop.blocks.iq_corrector import iq_corrector
from fadeloop.estimators.iq_balance import IqBalancer
from fadeloop.fixed import Format

from .random_streams import faults_in

BALANCER = IqBalancer(band=0.78, rise=0, significance=7)


def corrector(clocks, adc_bits=12):
    return iq_corrector(BALANCER, Format("centred", adc_bits + 1, 2), clocks)


def test_its_long_vector_is_corrected_at_times_and_at_times_not(rng):
    (frame,) = corrector(3).variations(rng, {})
    changed = (corrector(3)(frame, Counter())["o"] != frame["i"]).any(axis=1)
    assert 0.1 < changed.mean() < 0.9


@pytest.mark.slow
def test_it_equals_its_model_at_each_rate(tmp_path):
    named = {"fastest": corrector(2, 16), "usual": corrector(3), "slow": corrector(25, 6)}
    assert faults_in(named, tmp_path, thorough=False) == {}
    assert [hdl.component(each).cost.dsp for each in named.values()] == [2, 2, 1]


@pytest.mark.slow
def test_its_size():
    estimate = synthesis.estimate(corrector(3))
    assert (estimate.total.dsp, estimate.total.bram36) == (2, 0)
    assert estimate.total.lut <= 240
    assert estimate.logic_delay_ns < 3
