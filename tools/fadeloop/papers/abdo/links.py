"""The link simulations of chapter 4, on `ofdm-jakes` with the thesis's fading generator."""

from collections.abc import Mapping, Sequence
from typing import Any

from fadeloop.papers.abdo.models import ORDERS
from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.papers.fixed_point import beside_float
from fadeloop.report.figures import Figure
from fadeloop.sim.curves import ber_series, nmse_series
from fadeloop.sim.points import Point

Curves = dict[str, list[Point]]

_JUDGED_AT_DB = 30
_ASSUMED_RIGHT = "Past decisions are assumed right, and detection uses the prediction."
_STEPS = (0.5, 0.7, 0.9, 1.0, 1.2, 1.4, 1.6, 1.8)
_FORGETTINGS = (0.01, 0.1, 0.3, 0.5, 0.9)


def orders(experiment: Experiment) -> Findings:
    """Figures 4.4, 4.5 and 4.8."""
    kalman, hinf = {}, {}
    for order in ORDERS:
        curves = _run(experiment, ["dual-kalman", "dual-hinf"], order=order)
        kalman[f"dual Kalman AR({order})"] = curves["dual-kalman"]
        hinf[f"dual H-infinity AR({order})"] = curves["dual-hinf"]
    plain = {
        "LMS, best step": _best([_run(experiment, ["lms"], step=step)["lms"] for step in _STEPS]),
        "RLS, best forgetting": _best(
            [_run(experiment, ["rls"], forgetting=forgetting)["rls"] for forgetting in _FORGETTINGS]
        ),
    }
    given = _run(experiment, ["kalman", "perfect"], order=20, bias=1e-6)
    shown = {**plain, **kalman, "Kalman AR(20), given the Doppler": given["kalman"]}

    ar1, ar2, ar5, ar20 = (_judged(curve) for curve in kalman.values())
    lms, rls = (_judged(curve) for curve in plain.values())
    apart = max(
        abs(robust.ber / usual.ber - 1)
        for pair in zip(kalman.values(), hinf.values(), strict=True)
        for usual, robust in zip(*pair, strict=True)
    )
    claims = [
        Claim(
            claim="The dual Kalman filter does far better than LMS and RLS (figures 4.4 and 4.5).",
            measured=_bers({"AR(2)": ar2, "LMS": lms, "RLS": rls}),
            holds=ar2.ber < min(lms.ber, rls.ber) / 2,
            remark="It holds if the BER is halved. LMS and RLS get their best setting at each SNR.",
        ),
        Claim(
            claim="AR(2) is a large improvement on AR(1) (section 4.6.4).",
            measured=_bers({"AR(1)": ar1, "AR(2)": ar2}),
            holds=ar2.ber < ar1.ber / 2,
            remark="It holds if the BER is halved.",
        ),
        Claim(
            claim="Little is gained beyond AR(5) (section 4.6.4).",
            measured=_bers({"AR(5)": ar5, "AR(20)": ar20}),
            holds=ar20.ber > ar5.ber / 2,
            remark="It holds unless the BER is halved. A long model has more to offer as the "
            "noise falls, since the error of a short one is then mostly its own.",
        ),
        Claim(
            claim="Dual H-infinity and dual Kalman do about as well as each other (figure 4.8).",
            measured=f"Their BERs differ by at most {apart:.2%}, over all orders and SNRs.",
            holds=apart < 0.1,
            remark="It holds within 10 %. The thesis names no gamma; at 10 the gains of the two "
            "filters are nearly equal.",
        ),
    ]
    error = Figure(
        title="Prediction error (figure 4.4)",
        x_label="SNR, dB",
        y_label="NMSE, dB",
        series=[nmse_series(label, points) for label, points in shown.items()],
        caption=_ASSUMED_RIGHT,
    )
    return Findings(
        claims,
        [
            error,
            _ber_figure("BER (figure 4.5)", shown, perfect=given["perfect"]),
            _ber_figure("Dual H-infinity against dual Kalman (figure 4.8)", kalman, rings=hinf),
        ],
    )


def serial_against_dual(experiment: Experiment) -> Findings:
    """Figure 4.7."""
    claims = []
    shown: Curves = {}
    for order in (2, 5):
        curves = _run(
            experiment, ["serial-hinf", "dual-hinf"], {"channel.doppler": 0.0916}, order=order
        )
        serial, dual = curves.values()
        shown |= {f"serial H-infinity AR({order})": serial, f"dual H-infinity AR({order})": dual}
        most, snr_db = max((a.ber / b.ber, a.snr_db) for a, b in zip(serial, dual, strict=True))
        claims.append(
            Claim(
                claim=f"With AR({order}), dual H-infinity has a much lower BER than serial "
                "H-infinity (figure 4.7).",
                measured=_bers({"dual": _judged(dual), "serial": _judged(serial)})
                + f" The largest ratio at any SNR is {most:.2f}, at {snr_db:g} dB.",
                holds=_judged(dual).ber < _judged(serial).ber / 2,
                remark="It holds if the BER is halved at the thesis's 30 dB. The serial filter's "
                "weakness is the noise on its regressors, and there is little at that SNR. Both "
                "filters estimate the driving variance in the same way.",
            )
        )
    title = "Serial against dual H-infinity at f_d T = 0.0916 (figure 4.7)"
    return Findings(claims, [_ber_figure(title, shown)])


def as_printed(experiment: Experiment) -> Findings:
    """The recursions with none of this project's changes."""
    printed: dict[str, Any] = {"parameter_forgetting": 1, "running_mean": True}
    kalman = _run(experiment, ["dual-kalman"], **printed)["dual-kalman"]
    hinf = _run(experiment, ["dual-hinf"], **printed, instantaneous_weight=True)["dual-hinf"]
    expected = _run(experiment, ["dual-hinf"], **printed)["dual-hinf"]
    loss_db, snr_db = max(
        (_nmse_db(robust) - _nmse_db(usual), usual.snr_db)
        for usual, robust in zip(kalman, hinf, strict=True)
    )
    claim = Claim(
        claim="Tuned as printed, by (4.53) and (4.54), dual H-infinity gives about the same "
        "estimates as dual Kalman (section 4.7.4).",
        measured=f"With AR(2) its prediction error is up to {loss_db:.1f} dB higher, at SNR "
        f"{snr_db:g} dB.",
        holds=loss_db < 0.5,
        remark="It holds within 0.5 dB. (4.54) weights each step by its own squared correction, so "
        "the steps that happen to fit the present model count most. The default here is (4.35).",
    )
    figure = Figure(
        title="The weight of the parameter filter",
        x_label="SNR, dB",
        y_label="NMSE, dB",
        series=[
            nmse_series("dual Kalman", kalman),
            nmse_series("dual H-infinity, (4.54)", hinf),
            nmse_series("dual H-infinity, (4.35)", expected, "rings"),
        ],
        caption="AR(2), with no forgetting of the coefficients and lambda = (n - 1) / n.",
    )
    return Findings([claim], [figure])


def real_decisions(experiment: Experiment) -> Findings:
    """The operation that section 4.6.3 describes, and that the thesis does not simulate."""

    def run(every: int | None, feedback: str) -> list[Point]:
        pilots = {"pilots.every_symbols": every}
        return _run(experiment, ["dual-kalman"], pilots, feedback=feedback, hold_model=True)[
            "dual-kalman"
        ]

    shown = {"assumed right": run(None, "sent"), "own decisions": run(None, "decisions")}
    shown |= {f"with 2 pilots in {every}": run(every, "decisions") for every in (16, 8, 4)}
    claim = Claim(
        claim="After training, the receiver can go on from its own decisions (section 4.6.3).",
        measured=_bers({label: _judged(curve) for label, curve in shown.items()}),
        holds=_judged(shown["own decisions"]).ber < 2 * _judged(shown["assumed right"]).ber,
        remark="It holds if the BER at most doubles without pilots. A wrong decision in a fade "
        "turns the estimate by a quadrant, and QPSK data gives no sign of that; only a pilot does.",
    )
    caption = "Dual Kalman AR(2), which keeps the coefficients that it had when the training ended."
    return Findings([claim], [_ber_figure("Real decisions", shown, caption=caption)])


def fixed_point(experiment: Experiment) -> Findings:
    """Figure 4.5's and 4.8's filters of order 2, and LMS."""
    bits = experiment.size(full=400_000, quick=20_000)
    names, settings = ["dual-kalman", "dual-hinf", "lms"], {"channel.fading": "dent"}
    return beside_float(experiment, "ofdm-jakes", names, bits=bits, settings=settings)


def _run(
    experiment: Experiment,
    names: Sequence[str],
    settings: Mapping[str, Any] | None = None,
    **estimator: Any,
) -> Curves:
    return experiment.compare(
        "ofdm-jakes",
        names,
        snr_db=experiment.size(full=[5, 10, 15, 20, 25, 30, 35, 40], quick=[15, 30]),
        bits=experiment.size(full=150_000, quick=20_000),
        settings={"channel.fading": "dent", "estimator": estimator, **(settings or {})},
    )


def _best(curves: Sequence[Sequence[Point]]) -> list[Point]:
    return [min(points, key=lambda point: point.ber) for points in zip(*curves, strict=True)]


def _judged(curve: Sequence[Point]) -> Point:
    return next(point for point in curve if point.snr_db == _JUDGED_AT_DB)


def _nmse_db(point: Point) -> float:
    assert point.nmse_db is not None
    return point.nmse_db


def _bers(points: Mapping[str, Point]) -> str:
    figures = "; ".join(f"{label}, {point.ber:.1e}" for label, point in points.items())
    return f"BER at SNR {_JUDGED_AT_DB} dB: {figures}."


def _ber_figure(
    title: str,
    curves: Curves,
    *,
    perfect: Sequence[Point] = (),
    rings: Curves | None = None,
    caption: str = _ASSUMED_RIGHT,
) -> Figure:
    """`rings` are drawn in the colours of `curves`, one for one."""
    series = [ber_series(label, points) for label, points in curves.items()]
    for family, (label, points) in zip(curves, (rings or {}).items(), strict=False):
        series.append(ber_series(label, points, "rings", family))
    if perfect:
        series.append(ber_series("known channel", perfect, "reference"))
    return Figure(
        title=title, x_label="SNR, dB", y_label="BER", series=series, log_y=True, caption=caption
    )
