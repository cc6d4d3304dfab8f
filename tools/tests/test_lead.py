"""The words with which a report begins, on curves whose crossings can be worked out by hand."""

import pytest

from fadeloop.scenario import load_scenario
from fadeloop.sim.findings import Findings, Variant
from fadeloop.sim.lead import lead


@pytest.fixture
def said(point_of):
    def said(curves):
        """Each curve is its BERs at 10, 20 and 30 dB, known to within 1 %."""
        points = [
            point_of(
                [ber * 1e6],
                estimator=estimator,
                backend=backend,
                varied={},
                snr_db=snr_db,
                ber=ber,
                ber_high=1.01 * ber,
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
