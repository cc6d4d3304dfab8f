"""A paper's headline experiment, with the bit-true model beside floating point."""

from collections.abc import Mapping, Sequence
from typing import Any

from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.report.figures import Figure
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.curves import ber_series

MOST_LOSS_DB = 0.2
_JUDGED_AT_DB = (10, 20, 30)
_FEWEST_ERRORS = 100  # with fewer, a ratio of BERs cannot show a loss of that size


def beside_float(
    experiment: Experiment,
    scenario: str,
    estimators: Sequence[str],
    *,
    bits: int,
    settings: Mapping[str, Any] | None = None,
) -> Findings:
    """A quick run takes only the first estimator."""
    estimators = experiment.size(full=estimators, quick=estimators[:1])
    comparison = experiment.comparison(
        scenario,
        estimators,
        backends=["float", "fixed"],
        snr_db=experiment.size(full=(0, *_JUDGED_AT_DB, 40), quick=_JUDGED_AT_DB),
        bits=bits,
        settings=settings,
    )
    worst = {name: _worst_loss(comparison, name) for name in estimators}
    overflows = sum(point.saturations for point in comparison.points)
    claim = Claim(
        claim=f"In fixed point the receiver loses at most {MOST_LOSS_DB} dB (not in the paper).",
        measured="; ".join(f"{name}: {text}" for name, (_, text) in worst.items()),
        holds=all(loss_db <= MOST_LOSS_DB for loss_db, _ in worst.values()),
        remark="The worst of 10, 20 and 30 dB, on the same data and with the default word lengths. "
        f"The loss is the ratio of BERs with its 95 % interval, or below {_FEWEST_ERRORS} errors "
        f"the ratio of the channel estimates' NMSE. Values that saturated: {overflows:,}.",
    )
    series = [
        ber_series(
            f"{name}, {backend}",
            [
                each
                for each in comparison.points
                if (each.estimator, each.backend) == (name, backend)
            ],
            "curve" if backend == "float" else "rings",
            family=name,
        )
        for name, backend in comparison.pairs
    ]
    figure = Figure(
        title="Fixed point beside floating point",
        x_label="SNR, dB",
        y_label="BER",
        series=series,
        log_y=True,
        caption=" ".join([f"The scenario {scenario}.", *comparison.notes]),
    )
    return Findings([claim], [figure])


def _worst_loss(comparison: Comparison, estimator: str) -> tuple[float, str]:
    """In dB, and as text."""
    points = {(p.backend, p.snr_db): p for p in comparison.points if p.estimator == estimator}
    in_ber = {each.snr_db: each for each in comparison.losses if each.estimator == estimator}
    losses = []
    for snr_db in _JUDGED_AT_DB:
        reference, fixed = points["float", snr_db], points["fixed", snr_db]
        if reference.errors >= _FEWEST_ERRORS and snr_db in in_ber:
            loss = in_ber[snr_db]
            loss_db, basis = loss.loss_db, f"BER ({loss.low_db:.3f} to {loss.high_db:.3f})"
        else:
            assert fixed.nmse_db is not None
            assert reference.nmse_db is not None
            loss_db, basis = fixed.nmse_db - reference.nmse_db, "NMSE"
        losses.append((loss_db, f"{loss_db:.3f} dB in {basis} at {snr_db} dB"))
    return max(losses)
