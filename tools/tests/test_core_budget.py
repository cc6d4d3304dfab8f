"""The default core, with its board wrapper, in an ADALM-Pluto. These are open-tool estimates."""

import json

import pytest

from fadeloop.cli import main

pytestmark = pytest.mark.slow
BUDGET = {"lut": 7000, "dsp": 60, "logic_delay_ns": 5.5, "clocks_per_sample": 3.25}


@pytest.mark.parametrize("estimator", ["subspace-kalman", "subspace-hinf"])
def test_what_is_shipped_keeps_to_its_budget_and_fits(estimator, tmp_path, capsys):
    main(["synth", "--estimator", estimator, "--json", "--out", str(tmp_path)])
    figures = json.loads(capsys.readouterr().out)
    assert {name: figures[name] for name in BUDGET if not 0 < figures[name] <= BUDGET[name]} == {}
    assert (figures["top"], figures["board"], figures["fits"]) == ("fadeloop_board", "pluto", True)
