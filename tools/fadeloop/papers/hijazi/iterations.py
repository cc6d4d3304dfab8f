"""The receiver that knows the channel's statistics: figures 1 to 3."""

import numpy as np

from fadeloop.arrays import Real
from fadeloop.estimators.bem.bounds import cramer_rao_bound, kalman_mse
from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.papers.fixed_point import beside_float
from fadeloop.papers.hijazi.trials import (
    Settings,
    link_of,
    listed,
    points,
    progress,
    scenario,
)
from fadeloop.report.figures import Figure, Series
from fadeloop.sim.curves import ber_series

# Data-aided, the estimate does not depend on the decisions, so one iteration will do.
AIDED: Settings = {"estimator.mode": "data-aided", "estimator.iterations": 1}
_CLOSE_DB = 1.0
_CLOSE_RATIO = 1.5
_MSE_LABEL = "MSE of a path's gain, dB"


def theory_and_bound_db(settings: Settings, snr_db: float) -> Real:
    """At the end of a frame."""
    chosen = scenario(settings)
    link, doppler, symbols = link_of(chosen), chosen.channel.doppler, chosen.waveform.symbols
    basis, paths, noise_var = link.receiver.basis, link.paths, 10 ** (-snr_db / 10)
    model = link.receiver.kalman(link.facts["Doppler"]).model
    theory = kalman_mse(basis, model, paths, doppler=doppler, noise_var=noise_var, symbols=symbols)
    bound = cramer_rao_bound(basis, paths, doppler=doppler, noise_var=noise_var, symbols=symbols)
    return 10 * np.log10([theory, bound])


def error_against_bound(experiment: Experiment) -> Findings:
    snrs = experiment.size(full=[0, 10, 20, 30, 40], quick=[10, 20, 30])
    real = np.array(
        [progress(experiment, {}, snr, experiment.size(full=20, quick=3)).mse_db for snr in snrs]
    )
    frames = experiment.size(full=60, quick=8)
    aided = np.array([progress(experiment, AIDED, snr, frames).mse_db[-1] for snr in snrs])
    theory, bound = np.transpose([theory_and_bound_db({}, snr) for snr in snrs])

    def close(claim: str, gaps_db: Real, remark: str) -> Claim:
        return Claim(
            claim=claim,
            measured=f"{listed(gaps_db, '+.2f')} dB at SNR {listed(snrs, 'g')} dB",
            holds=bool(np.all(np.abs(gaps_db) <= _CLOSE_DB)),
            remark=f"Judged at {_CLOSE_DB:g} dB. {remark}",
        )

    claims = [
        close(
            "The simulated data-aided MSE agrees with the theory of (29) (figure 1)",
            aided - theory,
            "The theory takes the AR model as true and the polynomial's error as harmless to the "
            "filter; the simulated channel is a Jakes process.",
        ),
        close(
            "The data-aided MSE lies on the on-line Bayesian Cramer-Rao bound (figure 1)",
            aided - bound,
            "The bound uses the whole Jakes correlation, and the AR(1) filter only one lag of it.",
        ),
        close(
            "After ten iterations the MSE is close to the data-aided one (figure 1)",
            real[:, -1] - aided,
            "The filter takes every decision as right, so wrong ones act as noise it does not "
            "allow for.",
        ),
    ]
    figure = Figure(
        title="Figure 1: estimation error and its bound",
        x_label="SNR, dB",
        y_label=_MSE_LABEL,
        series=[
            *(Series(label=f"iteration {i}", x=snrs, y=real[:, i - 1]) for i in (1, 4, 10)),
            Series(label="data-aided", x=snrs, y=aided),
            Series(label="theory (29)", x=snrs, y=theory, style="line"),
            Series(label="bound (30)", x=snrs, y=bound, style="reference"),
        ],
        caption="f_d T = 0.3, three coefficients, 32 pilots. Here and below the receiver is the "
        "paper's: AR(1), detecting from the data subcarriers alone.",
    )
    return Findings(claims, [figure])


def ar_order(experiment: Experiment) -> Findings:
    orders, frames = (
        experiment.size(full=[1, 2, 3, 4], quick=[1, 2]),
        experiment.size(full=40, quick=8),
    )
    aided = [
        progress(experiment, {**AIDED, "estimator.order": p}, 30, frames).mse_db[-1] for p in orders
    ]
    gaps = np.array(aided) - theory_and_bound_db({}, 30)[1]
    claim = Claim(
        claim="A higher AR order brings only a small improvement (V)",
        measured=f"the data-aided MSE is {listed(gaps, '.2f')} dB above the bound at orders "
        f"{listed(orders, 'd')}; f_d T = 0.3, SNR 30 dB",
        holds=bool(0 < gaps[0] - gaps[1:].min() <= _CLOSE_DB),
        remark=f"Small is taken as {_CLOSE_DB:g} dB or less. ofdm-fast defaults to order 2.",
    )

    snrs, frames = (
        experiment.size(full=[10, 20, 30], quick=[20, 30]),
        experiment.size(full=20, quick=4),
    )
    receivers: dict[str, Settings] = {
        "the paper's": {},
        "AR(2)": {"estimator.order": 2},
        "AR(2) and pilot rows": {"estimator.order": 2, "estimator.pilot_rows": True},
    }
    figure = Figure(
        title="From the paper's receiver to the scenario's",
        x_label="SNR, dB",
        y_label="BER",
        series=[
            ber_series(label, points(experiment, settings, snrs, frames))
            for label, settings in receivers.items()
        ],
        caption="f_d T = 0.3, ten iterations. The last, which also detects from what leaks into "
        "the pilot subcarriers, is the default of ofdm-fast.",
        log_y=True,
    )
    return Findings([claim], [figure])


def error_rate(experiment: Experiment) -> Findings:
    settings = {
        "waveform.spacing_hz": 1e6 / 128,
        "channel.delays_ns": [1000 * tap for tap in range(6)],
        "channel.powers_db": [0] * 6,
        "channel.doppler": 0.2,
        "estimator.iterations": 7,
    }
    snrs = experiment.size(full=[0, 10, 20, 30], quick=[10, 20])
    frames = experiment.size(full=30, quick=4)
    bers = np.array([progress(experiment, settings, snr, frames).ber for snr in snrs])
    perfect = points(experiment, settings, snrs, frames, "perfect")
    known = np.array([point.ber for point in perfect])
    claim = Claim(
        claim="After seven iterations the BER is very close to that with a known channel, "
        "except at a very high SNR (figure 2)",
        measured=f"{listed(bers[:, -1], '.1e')} against {listed(known, '.1e')} at SNR "
        f"{listed(snrs, 'g')} dB",
        holds=bool(np.all((bers[:, -1] <= _CLOSE_RATIO * known)[np.array(snrs) <= 20])),
        remark=f"Judged at {_CLOSE_RATIO:g} times, up to 20 dB. The figure's three rival "
        "algorithms are from other papers and are not run.",
    )
    figure = Figure(
        title="Figure 2: BER by iteration",
        x_label="SNR, dB",
        y_label="BER",
        series=[
            ber_series("one tap, least squares", points(experiment, settings, snrs, frames, "ls")),
            *(Series(label=f"iteration {i}", x=snrs, y=bers[:, i - 1]) for i in (1, 2, 7)),
            ber_series("known channel", perfect, "reference"),
        ],
        caption="f_d T = 0.2, 32 pilots, six taps a sample apart at 1 MHz. The paper does not "
        "print their powers; here they are equal.",
        log_y=True,
    )
    return Findings([claim], [figure])


def doppler_and_pilots(experiment: Experiment) -> Findings:
    dopplers, frames = [0.1, 0.2, 0.3], experiment.size(full=20, quick=2)
    runs = {
        128 // spacing: [
            progress(
                experiment, {"channel.doppler": d, "pilots.every_subcarriers": spacing}, 20, frames
            )
            for d in dopplers
        ]
        for spacing in (4, 8)
    }
    mse = np.array([run.mse_db for run in runs[32]])
    bers = {count: np.array([run.ber for run in each]) for count, each in runs.items()}
    gained = mse[:, 0] - mse[:, -1]
    where = f"at f_d T = {listed(dopplers, 'g')} and SNR 20 dB"
    claims = [
        Claim(
            claim="The iterations gain more as the Doppler rises (figure 3a)",
            measured=f"the MSE falls by {listed(gained, '.1f')} dB from the first to the tenth, "
            + where,
            holds=bool(np.all(np.diff(gained) > 0)),
        ),
        Claim(
            claim="More pilots give a lower BER (figure 3b)",
            measured=f"{listed(bers[32][:, -1], '.1e')} with 32 and "
            f"{listed(bers[16][:, -1], '.1e')} with 16, {where}",
            holds=bool(np.all(bers[32][:, -1] < bers[16][:, -1])),
            remark="At a low Doppler the decisions do most of the pilots' work, so a short run "
            "can rank the two either way.",
        ),
    ]
    figures = [
        Figure(
            title="Figure 3a: estimation error against Doppler",
            x_label="f_d T",
            y_label=_MSE_LABEL,
            series=[
                Series(label=f"iteration {i}", x=dopplers, y=mse[:, i - 1]) for i in (1, 2, 4, 10)
            ],
            caption="SNR 20 dB, 32 pilots.",
        ),
        Figure(
            title="Figure 3b: BER against Doppler",
            x_label="f_d T",
            y_label="BER",
            series=[
                Series(label=f"{count} pilots, iteration {i}", x=dopplers, y=ber[:, i - 1])
                for count, ber in bers.items()
                for i in (1, 10)
            ],
            caption="SNR 20 dB.",
            log_y=True,
        ),
    ]
    return Findings(claims, figures)


def fixed_point(experiment: Experiment) -> Findings:
    """With the scenario's own receiver, which is the one that the manual sizes."""
    bits = experiment.size(full=100_000, quick=1)
    settings = experiment.size(full={}, quick={"waveform.symbols": 6, "estimator.iterations": 3})
    return beside_float(experiment, "ofdm-fast", ["bem-kalman"], bits=bits, settings=settings)
