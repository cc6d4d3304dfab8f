"""The error rates that the pilot-grid scenarios must show."""

import math

import pytest

from fadeloop.scenario import load_scenario
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.workers import Workers
from fadeloop.systems.registry import link_of

TOLD = {"receiver.synchronise": False}
IN_HARDWARE = link_of(load_scenario()).estimators("fixed")


def compare(name, estimators, snr_db, bits, settings=None, backends=("float",)):
    run = {"estimators": estimators, "backends": backends, "snr_db": snr_db, "bits": bits}
    with Workers(1) as workers:
        points = Comparison(load_scenario(name, (settings or {}) | {"run": run})).run(workers)
    return {(point.estimator, point.backend, point.snr_db): point for point in points}


def gap_db(point, reference):
    return 10 * math.log10(point.ber / reference.ber)


def test_perfect_agrees_with_theory_in_awgn():
    points = []
    for kind in ("fbmc", "ofdm"):
        for modulation, lowest in (("qpsk", 1), ("16qam", 8), ("64qam", 14)):
            settings = {
                "waveform.kind": kind,
                "waveform.modulation": modulation,
                "waveform.symbols": 32,
            }
            snr_db = [lowest + 2 * i for i in range(4)]
            points += compare("fbmc-awgn", ["perfect"], snr_db, 400_000, settings).values()
    # One interval in twenty should miss. More than 4 of these 24 would do so one time in 170.
    assert sum(not point.ber_low < point.ber_theory < point.ber_high for point in points) <= 4
    assert all(point.ber == pytest.approx(point.ber_theory, rel=0.06) for point in points)
    assert sum(point.ber / point.ber_theory for point in points) / 24 == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("name", ["fbmc-eva", "ofdm-eva"])
def test_perfect_agrees_with_theory_in_rayleigh_fading(name):
    for point in compare(name, ["perfect"], [0, 10, 20], 1_500_000).values():
        snr = 10 ** (point.snr_db / 10)
        assert point.ber_theory == pytest.approx((1 - math.sqrt(snr / (2 + snr))) / 2)
        assert point.ber_low < point.ber_theory < point.ber_high < 1.6 * point.ber_low


def test_least_squares_stands_where_an_independent_prototype_put_it():
    linear = TOLD | {"estimator.interpolation": "linear"}
    points = compare("fbmc-eva", ["perfect", "ls"], [10, 20, 30], 1_000_000, linear)
    for snr_db, expected in ((10, 1.4), (20, 1.6), (30, 2.2)):
        gap = gap_db(points["ls", "float", snr_db], points["perfect", "float", snr_db])
        assert gap == pytest.approx(expected, abs=0.3)


def test_the_subspace_tracker_is_near_perfect_and_ahead_of_wiener_interpolation():
    points = compare("fbmc-eva", ["perfect", "subspace-kalman"], [10, 20], 3_000_000, TOLD)
    wiener = TOLD | {"estimator.interpolation": "wiener"}
    points |= compare("fbmc-eva", ["ls"], [10, 20], 3_000_000, wiener)
    for snr_db in (10, 20):
        perfect, subspace, ls = (
            points[e, "float", snr_db] for e in ("perfect", "subspace-kalman", "ls")
        )
        assert not {"Doppler", "power delay profile"} & set(subspace.told)
        assert gap_db(subspace, perfect) < 0.4
        assert subspace.errors < ls.errors


@pytest.mark.parametrize(("offset_hz", "ppm", "backoff_db"), [(6000, 40, 30), (-6000, -40, 12)])
def test_the_unaided_receiver_is_near_perfect(offset_hz, ppm, backoff_db):
    settings = {
        "channel.carrier_offset_hz": offset_hz,
        "channel.clock_offset_ppm": ppm,
        "adc.backoff_db": backoff_db,
    }
    names = ["subspace-kalman", "subspace-hinf"]
    points = compare("fbmc-eva", ["perfect"], [10, 20], 1_000_000, settings)
    points |= compare("fbmc-eva", names, [10, 20], 1_000_000, settings, ["fixed"])
    for name in names:
        for snr_db in (10, 20):
            point = points[name, "fixed", snr_db]
            assert (point.told, point.lost_frames, point.false_frames) == ((), 0, 0)
            assert gap_db(point, points["perfect", "float", snr_db]) < 0.7


def losses_db(name, estimators, snr_db, bits, settings=None):
    points = compare(name, estimators, snr_db, bits, settings, ["float", "fixed"])
    return [
        gap_db(points[e, "fixed", s], points[e, "float", s]) for e in estimators for s in snr_db
    ]


def test_fixed_point_costs_the_dual_filters_under_a_tenth_of_a_decibel():
    losses = losses_db("fbmc-eva", ["dual-kalman", "dual-hinf"], [0, 15, 30], 700_000)
    assert max(map(abs, losses)) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("fbmc-eva", {}),
        ("ofdm-eva", {"waveform.modulation": "64qam", "estimator.interpolation": "low-pass"}),
        ("fbmc-eva", {"waveform.modulation": "16qam", "estimator.axis": "frequency"}),
    ],
)
def test_fixed_point_costs_every_estimator_under_a_tenth_of_a_decibel(name, settings):
    assert max(losses_db(name, IN_HARDWARE, [0, 10, 20, 30], 1_000_000, settings)) < 0.1


@pytest.mark.slow
def test_the_verilog_has_no_mismatch_in_a_million_bits():
    points = compare("fbmc-eva", ["subspace-hinf"], [15], 1_000_000, backends=["fixed", "rtl"])
    fixed, rtl = points.values()
    assert rtl.bits >= 1_000_000
    assert (rtl.mismatches, rtl.errors) == (0, fixed.errors)


def test_a_profile_beyond_a_bound_that_is_set_is_pointed_out():
    def notes(profile, estimator):
        run = {"estimators": ["subspace-kalman"], "backends": ["float"]}
        settings = {"channel.profile": profile, "estimator": estimator, "run": run}
        return Comparison(load_scenario("fbmc-eva", settings)).notes

    (note,) = notes("etu", {"latest_delay_us": 2.8})
    assert "5 us" in note
    assert notes("eva", {"latest_delay_us": 2.8}) == notes("etu", {}) == []


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channel.carrier_offset_hz": 6100}, "6000 Hz"),
        ({"channel.clock_offset_ppm": 120, "waveform.symbols": 4096}, "0.49 of a symbol"),
        ({"channel.clock_offset_ppm": 300, "waveform.symbols": 512}, "too fast"),
        ({"channel.clock_offset_ppm": 50, "waveform.symbols": 8192}, None),
        ({"channel.clock_offset_ppm": -40, "channel.carrier_offset_hz": -6000}, None),
    ],
)
def test_offsets_beyond_the_receivers_reach_are_pointed_out(settings, cause):
    notes = Comparison(load_scenario("fbmc-eva", settings | {"run.backends": ["float"]})).notes
    assert [cause in note for note in notes] == ([True] if cause else [])


@pytest.mark.parametrize(("name", "snr_db"), [("fbmc-awgn", 8), ("fbmc-eva", 25)])
def test_the_told_models_allow_for_the_synchronisers_error(name, snr_db):
    settings = {"waveform.subcarriers": 32, "waveform.symbols": 768}
    points = compare(name, ["ls", "kalman"], [snr_db], 500_000, settings, ["float", "fixed"])
    ls, _, kalman, fixed = points.values()
    (wiener,) = compare(name, ["wiener"], [snr_db], 500_000, settings).values()
    assert wiener.errors < kalman.errors < ls.errors
    assert abs(gap_db(fixed, kalman)) < 0.1
