"""For every system, `run` checks on another seed what `quantize` found, in every condition."""

import pytest

from fadeloop import sim
from fadeloop.scenario.loading import load_scenario
from fadeloop.systems.registry import SYSTEMS, system_name

CONDITIONS = {"as given", "weak signal", "loud signal", "slow fading", "fast fading", "long frames"}
# The limit, and settings that keep each search to a few minutes.
SEARCHES = {
    "fbmc-eva": (0.1, {}),
    "ofdm-jakes": (0.1, {"run.snr_db": 20, "hardware.estimator": "dual-hinf"}),
    "fbmc-comb": (0.2, {"run.snr_db": 20, "waveform.subcarriers": 256}),
    "ofdma-uplink": (0.2, {"run.snr_db": 20, "waveform.subcarriers": 128}),
    "ofdm-prefix": (0.5, {"run.snr_db": 15, "waveform.symbols": 30, "channel.taps": 2}),
    "ofdm-fast": (
        0.5,
        {"run.snr_db": 15, "waveform.subcarriers": 64, "waveform.symbols": 12}
        | {"channel.delays_ns": [0, 2000], "channel.powers_db": [0, -3], "estimator.terms": 2},
    ),
}


def check(ask, folder, scenario, limit_db, settings):
    options = [f"--set={key}={value}" for key, value in settings.items()]
    found = ask(
        "quantize", scenario, *options, "--max-loss-db", limit_db, "--jobs=1", "--out", folder
    )
    print(f"\n{scenario}: {found['design']}, {found['cost']}, which saves {found['saved']}")
    assert {x["condition"] for x in found["confirmations"] + found["skipped"]} >= CONDITIONS
    for each in found["confirmations"]:
        results = sim.run(
            found["file"],
            backends=["float", "fixed"],
            snr_db=each["snr_db"],
            bits=2 * each["bits"],
            seed=987,
            settings=each["settings"],
            jobs=1,
        )
        (in_float, fixed), (loss,) = results.points, results.losses
        nmse_db = fixed.nmse_db - in_float.nmse_db
        where = f"{each['condition']} at {each['snr_db']:g} dB"
        print(f"  {where}: loss {loss.loss_db:+.3f} dB, NMSE {nmse_db:+.2f} dB")
        assert loss.loss_db <= limit_db
        assert nmse_db <= 0.5


def test_every_system_has_a_search():
    assert {system_name(load_scenario(name)) for name in SEARCHES} == set(SYSTEMS)


@pytest.mark.slow
def test_a_small_design_holds(ask, tmp_path):
    settings = {"waveform.subcarriers": 16, "waveform.symbols": 64, "pilots.training_symbols": 32}
    check(ask, tmp_path, "ofdm-jakes", 0.5, SEARCHES["ofdm-jakes"][1] | settings)


@pytest.mark.slow
@pytest.mark.campaign
@pytest.mark.parametrize("scenario", SEARCHES)
def test_a_design_holds(ask, tmp_path, scenario):
    check(ask, tmp_path, scenario, *SEARCHES[scenario])
