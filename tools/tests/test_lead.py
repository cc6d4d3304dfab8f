"""The words with which a report begins, on curves whose crossings can be worked out by hand."""

import pytest

from fadeloop import sim
from fadeloop.scenario import load_scenario
from fadeloop.sim.findings import Findings, Variant
from fadeloop.sim.lead import lead
from fadeloop.sim.losses import Loss
from fadeloop.sim.summary import _loss
from fadeloop.wordlength.report.lead import verdicts


@pytest.fixture
def said(point_of):
    def said(curves, doubt=0.01):
        """Each curve is its BERs at 10, 20 and 30 dB, known to within that fraction."""
        points = [
            point_of(
                [ber * 1e6],
                estimator=estimator,
                backend=backend,
                varied={},
                snr_db=snr_db,
                ber=ber,
                ber_high=(1 + doubt) * ber,
            )
            for (estimator, backend), bers in curves.items()
            for snr_db, ber in zip((10, 20, 30), bers, strict=True)
        ]
        variants = [Variant({}, load_scenario("ofdm-jakes"))]
        return lead(Findings(name="", variants=variants, points=points))

    return said


def test_twice_the_errors_on_a_slope_of_a_decade_in_10_db_is_a_loss_of_3_db(said):
    known, twice = (0.05, 0.005, 0.0005), (0.1 + 1e-9, 0.01 + 1e-10, 0.001)
    words = said({("perfect", "float"): known, ("ls", "float"): twice, ("ls", "fixed"): twice})
    assert words.opening == "The SNR needed for a BER of 0.01:"
    assert words.receivers == [
        "perfect in float needs 17.0 dB.",
        "ls in float needs 20.0 dB, which is 3.01 dB more than with a known channel (2.96 to "
        "3.06). In fixed point it needs 20.0 dB, the same as in float to within 0.06 dB.",
    ]


@pytest.mark.parametrize(
    ("bers", "expected"),
    [
        ((0.2, 0.1, 0.11), "does not get there (its best is 0.1, at 20 dB)"),
        ((0.005, 0.001, 0), "is there already at 10 dB, the lowest SNR that ran"),
        ((0.2, 0.1, 0), "gets there between 20 and 30 dB, where no errors were counted"),
    ],
)
def test_a_curve_with_no_crossing_is_not_left_out(said, bers, expected):
    words = said({("lms", "float"): bers})
    assert words.receivers == [f"lms in float {expected}."]
    assert "no loss in SNR is given" in words.closing


def test_a_loss_with_a_wide_interval_is_not_called_the_same(said):
    known, worse = (0.05, 0.005, 0.0005), (0.06, 0.006, 0.0006)
    words = said({("perfect", "float"): known, ("ls", "float"): worse}, doubt=0.5)
    assert "is 0.79 dB more than with a known channel (-" in words.receivers[1]
    assert words.receivers[1].endswith("a difference that may be chance.")
    assert "95 % interval" in words.closing


def test_the_point_quoted_as_measurably_worse_is_one_that_is(point_of):
    points = [
        point_of([1000], estimator="ls", backend=backend, varied={}, snr_db=snr_db)
        for backend in ("float", "fixed")
        for snr_db in (10, 30)
    ]
    sure, doubtful = (10, 0.1, 0.05, 0.15), (30, 0.4, -0.2, 1.0)
    losses = [Loss("ls", "fixed", {}, *each) for each in (sure, doubtful)]
    (verdict,) = _loss(Findings(name="", variants=[], points=points, losses=losses), "fixed")
    assert "at 1 of the 2 points" in verdict.text
    assert "+0.100 dB, for ls at 10 dB" in verdict.text


def test_an_estimator_whose_gamma_is_infeasible_is_not_left_out():
    settings = {"estimator.gamma": 0.05, "waveform.subcarriers": 16}
    options = {"backends": "float", "snr_db": [20, 10], "bits": 1, "jobs": 1}
    results = sim.run("ofdm-jakes", estimators=["ls", "hinf"], settings=settings, **options)
    said = lead(results).receivers[1]
    assert said == "hinf in float has no result at 10, 20 dB, since its gamma is too small."


@pytest.mark.parametrize(
    ("found", "told"),
    [
        (
            ["fails"] * 3 + ["inconclusive", "holds", "refused"],
            "holds at 10 bits, is inconclusive at 9 bits, fails at 6 to 8 bits, and cannot be "
            "built at 11 bits",
        ),
        (
            ["fails", "holds", "holds", "fails", "fails", "fails"],
            "holds at 7 and 8 bits, and fails at 6 and 9 to 11 bits",
        ),
    ],
)
def test_a_sweep_tells_every_verdict_even_of_a_curve_that_gets_worse_again(found, told):
    points = [{"x": x, "verdict": verdict} for x, verdict in enumerate(found, start=6)]
    assert verdicts(points, "bits") == told
