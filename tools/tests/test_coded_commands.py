"""What the commands report of a coded link."""

import pytest

from fadeloop import sim

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 32}
SETS = [f"--set={key}={value}" for key, value in SMALL.items()]


def rows(backends, **settings):
    options = {"estimators": ["ls"], "snr_db": [6], "bits": 8000, "jobs": 1}
    return sim.run("fbmc-coded", backends=backends, settings=SMALL | settings, **options).rows()


def test_a_point_counts_packets_only_with_a_code():
    (coded,), (plain,) = rows(["float"]), rows(["float"], **{"coding.rate": "none"})
    assert coded["bits"] == coded["packets"] * 34 * 8
    assert 0 < coded["packet_errors"] < coded["packets"]
    assert coded["per_low"] < coded["per"] < coded["per_high"]
    assert coded["per"] == coded["packet_errors"] / coded["packets"]
    assert coded["ebn0_db"] > plain["ebn0_db"] + 3
    assert plain["packets"] is plain["per"] is None


@pytest.mark.slow
def test_rtl_equals_fixed_with_puncturing_and_16_qam():
    fixed, rtl = rows(["fixed", "rtl"], **{"coding.rate": "3/4", "waveform.modulation": "16qam"})
    assert (rtl["mismatches"], rtl["packet_errors"]) == (0, fixed["packet_errors"])
    assert rtl["errors"] == fixed["errors"] > 0
