"""The default core, with its board wrapper, in an ADALM-Pluto. These are open-tool estimates."""

import json

import pytest

from fadeloop.cli import main
from fadeloop.cli.hardware import load_modem
from fadeloop.testbench import designs
from fadeloop.testbench.throughput import loop_back
from fadeloop.wordlength.cost import estimate

pytestmark = pytest.mark.slow
ESTIMATORS = "subspace-kalman", "subspace-hinf"
BUDGET = {"lut": 7000, "dsp": 52, "logic_delay_ns": 5.5, "clocks_per_sample": 3.25}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_cost_model_keeps_to_the_budget(estimator):
    cost = estimate(load_modem("fbmc-eva", [], estimator))
    assert 0 < cost.lut <= BUDGET["lut"]
    assert 0 < cost.dsp <= BUDGET["dsp"]


@pytest.mark.campaign
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_what_is_shipped_keeps_to_its_budget_and_fits(estimator, tmp_path, capsys):
    main(["synth", "--estimator", estimator, "--json", "--out", str(tmp_path)])
    figures = json.loads(capsys.readouterr().out)
    assert {name: figures[name] for name in BUDGET if not 0 < figures[name] <= BUDGET[name]} == {}
    assert (figures["top"], figures["board"], figures["fits"]) == ("fadeloop_board", "pluto", True)


def test_the_slower_tracker_keeps_up_with_a_radio_and_a_faster_radio_is_noticed():
    modem = load_modem("fbmc-eva", [], "subspace-hinf")
    design = designs.core(modem)
    counters = loop_back(modem, design, radio_pace=3.25).counters
    assert counters["prbs_bits"] > 1.9 * modem.link.frame.bits
    assert (counters["prbs_errors"], counters["overflows"], counters["underflows"]) == (0, 0, 0)
    too_fast = loop_back(modem, design, radio_pace=2.75).counters
    assert too_fast["overflows"] + too_fast["underflows"] > 0


@pytest.mark.campaign
def test_verify_passes_every_module_of_the_default_scenario(ask):
    blocks = ask("verify")["blocks"]
    assert {block["mismatches"] for block in blocks} == {0}
    assert [block["name"] for block in blocks][-3:] == ["transmitter", "receiver", "core"]
