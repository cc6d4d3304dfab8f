"""Sections 4.3 and 4.4: error rates on the thesis's idealised model."""

from fadeloop.estimators.interpolation import INTERPOLATIONS
from fadeloop.papers.aldababseh.common import (
    IDEALISED,
    SCENARIO,
    ber_figure,
    bers,
    bits_in,
    rising,
    swept_series,
)
from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.papers.fixed_point import beside_float
from fadeloop.report.figures import Figure
from fadeloop.sim.curves import nmse_series
from fadeloop.sim.points import Point

_DUAL = "dual-kalman"
_RIVALS = ("lms", "rls")
_LAG = {
    "lms": "At a step of 0.5 LMS lags the channel, and more SNR does not cure that.",
    "rls": "RLS that forgets at 0.1 hardly lags, and least squares is itself close to the best.",
}


def estimators(experiment: Experiment) -> Findings:
    """Figure 4.4, with the baselines that the thesis leaves out."""
    snr_db = experiment.size(full=(0, 5, 10, 15, 20, 25, 30), quick=(0, 15, 30))
    bits = experiment.size(full=2_000_000, quick=390_000)
    names = ("perfect", "ls", "wiener", *_RIVALS, _DUAL)
    curves = experiment.compare(SCENARIO, names, snr_db=snr_db, bits=bits)
    printed = {"estimator.parameter_forgetting": 1}
    as_printed = experiment.compare(SCENARIO, [_DUAL], snr_db=snr_db, bits=bits, settings=printed)
    curves[f"{_DUAL} as printed"] = as_printed[_DUAL]

    middle = snr_db.index(15)
    claims = [
        _always_ahead(
            curves,
            "SNR (Figure 4.4)",
            [f"{snr} dB" for snr in snr_db],
            f"at 15 dB: {bers(curves, middle)}; at 30 dB: {bers(curves, -1)}",
        ),
        *(_lead_grows(curves, name, "the SNR (Figure 4.4)", "0 dB", "30 dB") for name in _RIVALS),
    ]
    errors = Figure(
        title="The same trackers' estimation error",
        x_label="SNR, dB",
        y_label="NMSE, dB",
        series=[nmse_series(name, points) for name, points in curves.items() if name != "perfect"],
        caption="As printed, the parameter covariance does not forget; lambda is 0.97.",
    )
    title = "BER by tracker, with 1024 pilots (Figure 4.4)"
    return Findings(claims, [ber_figure(title, curves, IDEALISED), errors])


def _always_ahead(
    curves: dict[str, list[Point]], swept: str, places: list[str], detail: str
) -> Claim:
    ratio, rival, place = min(
        (theirs.ber / ours.ber, rival, place)
        for rival in _RIVALS
        for ours, theirs, place in zip(curves[_DUAL], curves[rival], places, strict=True)
    )
    return Claim(
        claim=f"Dual Kalman has a lower BER than LMS and RLS at every {swept}.",
        measured=f"at worst {rival} has {ratio:.3f} times its BER, at {place}; {detail}",
        holds=ratio > 1,
        remark="LMS and RLS have the thesis's settings. RLS that forgets at 0.1 is close to least "
        "squares. LMS at a step of 0.5 averages more but lags, which suits a slow or noisy link.",
    )


def _lead_grows(
    curves: dict[str, list[Point]], rival: str, swept: str, first: str, last: str
) -> Claim:
    before, after = (curves[rival][end].ber / curves[_DUAL][end].ber for end in (0, -1))
    return Claim(
        claim=f"Dual Kalman's lead over {rival.upper()} grows with {swept}.",
        measured=f"{rival} has {before:.2f} times its BER at {first}, and {after:.2f} at {last}",
        holds=after > 1.1 * max(before, 1),
        remark=f"Judged by that ratio growing by a tenth. {_LAG[rival]}",
    )


def pilot_count(experiment: Experiment) -> Findings:
    """Figure 4.5."""
    curves = {}
    for spacing in (2, 4, 8, 16):
        settings = {"pilots.every_subcarriers": spacing}
        curves[f"{2048 // spacing} pilots"] = experiment.compare(
            SCENARIO,
            [_DUAL],
            snr_db=experiment.size(full=(0, 10, 20, 30), quick=(20,)),
            bits=bits_in(experiment.size(full=24, quick=4), settings),
            settings=settings,
        )[_DUAL]
    at_20_db = [point.snr_db for point in curves["1024 pilots"]].index(20)
    claim = Claim(
        claim="More pilots give a lower BER (Figure 4.5).",
        measured=f"at 20 dB: {bers(curves, at_20_db)}",
        holds=rising([points[at_20_db].ber for points in curves.values()]),
        remark="The SNR does not charge for the pilots' energy.",
    )
    title = "Dual Kalman's BER by the number of pilots (Figure 4.5)"
    return Findings([claim], [ber_figure(title, curves, IDEALISED)])


def interpolation(experiment: Experiment) -> Findings:
    """Figure 4.6."""
    curves: dict[str, list[Point]] = {
        name: experiment.compare(
            SCENARIO,
            [_DUAL],
            snr_db=experiment.size(full=(0, 10, 20, 30, 40), quick=(10, 30, 40)),
            bits=experiment.size(full=4_000_000, quick=680_000),
            settings={"pilots.every_subcarriers": 8, "estimator.interpolation": name},
        )[_DUAL]
        for name in INTERPOLATIONS
    }
    claims = [
        Claim(
            claim=f"Low-pass interpolation gives a lower BER than {rival} (Figure 4.6).",
            measured="; ".join(
                f"at {ours.snr_db:g} dB {ours.ber:.2e} against {theirs.ber:.2e}"
                for ours, theirs in zip(curves["low-pass"], curves[rival], strict=True)
            ),
            holds=all(
                ours.ber < 0.9 * theirs.ber
                for ours, theirs in zip(curves["low-pass"][-2:], curves[rival][-2:], strict=True)
            ),
            remark="Judged by a lead of a tenth at 30 and 40 dB, where the tracker's own error "
            "hides the interpolator's least. At this spacing the spline and the low-pass both err "
            "less than the noise does, and straight lines average more of it.",
        )
        for rival in ("linear", "spline")
    ]
    title = "Dual Kalman's BER by interpolation, with 256 pilots (Figure 4.6)"
    return Findings(claims, [ber_figure(title, curves, "On the thesis's idealised model.")])


def doppler_rate(experiment: Experiment) -> Findings:
    """Figures 4.7 and 4.8."""
    rates = experiment.size(full=(0.005, 0.0167, 0.03, 0.05, 0.075, 0.1), quick=(0.0167, 0.1))
    snr_db = experiment.size(full=(5, 15, 25), quick=(15, 25))
    names = ("perfect", "ls", *_RIVALS, _DUAL)
    runs = [
        experiment.compare(
            SCENARIO,
            names,
            snr_db=snr_db,
            bits=experiment.size(full=980_000, quick=390_000),
            settings={"channel.rate": rate},
        )
        for rate in rates
    ]
    at_15_db = {name: [run[name][snr_db.index(15)] for run in runs] for name in names}
    by_snr = {f"{snr} dB": [run[_DUAL][i] for run in runs] for i, snr in enumerate(snr_db)}
    first, last = f"rate {rates[0]:g}", f"rate {rates[-1]:g}"
    claims = [
        _always_ahead(
            at_15_db,
            "rate (Figure 4.7)",
            [f"rate {rate:g}" for rate in rates],
            f"at 15 dB and {first}: {bers(at_15_db, 0)}; {last}: {bers(at_15_db, -1)}",
        ),
        *(_lead_grows(at_15_db, name, "the rate (Figure 4.7)", first, last) for name in _RIVALS),
        Claim(
            claim="At every rate, dual Kalman's BER falls as the SNR rises (Figure 4.8).",
            measured=f"at {last}: {bers(by_snr, -1)}",
            holds=all(rising([point.ber for point in run[_DUAL][::-1]]) for run in runs),
        ),
    ]
    titled = {
        "BER against the rate at 15 dB, by tracker (Figure 4.7)": at_15_db,
        "Dual Kalman's BER against the rate, by SNR (Figure 4.8)": by_snr,
    }
    figures = [
        Figure(
            title=title,
            x_label="rate, cycles a subcarrier",
            y_label="BER",
            series=[swept_series(name, rates, points) for name, points in curves.items()],
            log_y=True,
            caption=f"{IDEALISED} With 1024 pilots the tracker sees twice this rate.",
        )
        for title, curves in titled.items()
    ]
    return Findings(claims, figures)


def fixed_point(experiment: Experiment) -> Findings:
    """Figure 4.4's estimators."""
    bits = experiment.size(full=2_000_000, quick=1)
    return beside_float(experiment, SCENARIO, (_DUAL, *_RIVALS), bits=bits)
