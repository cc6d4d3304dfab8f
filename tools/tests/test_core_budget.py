"""The default core against its room in an ADALM-Pluto. These are open-tool estimates."""

import json

import pytest

from fadeloop.cli import main
from fadeloop.cli.hardware import load_modem
from fadeloop.testbench import designs
from fadeloop.testbench.throughput import loop_back

pytestmark = pytest.mark.slow
BUDGET = {"lut": 8500, "dsp": 52, "bram36": 40, "logic_delay_ns": 5.5, "clocks_per_sample": 3.25}


@pytest.mark.parametrize("estimator", ["subspace-kalman", "subspace-hinf"])
def test_the_core_fits_its_budget_and_keeps_a_radios_pace(estimator, tmp_path, capsys):
    assert main(["synth", "--estimator", estimator, "--json", "--out", str(tmp_path)]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert {name: figures[name] for name in BUDGET if not 0 < figures[name] <= BUDGET[name]} == {}

    modem = load_modem("fbmc-eva", [], estimator)
    design = designs.core(modem)
    counters = loop_back(modem, design, radio_pace=3.25).counters
    assert counters["prbs_bits"] > 1.9 * modem.link.frame.bits
    assert (counters["prbs_errors"], counters["overflows"], counters["underflows"]) == (0, 0, 0)
    too_fast = loop_back(modem, design, radio_pace=2.75).counters
    assert too_fast["overflows"] + too_fast["underflows"] > 0
