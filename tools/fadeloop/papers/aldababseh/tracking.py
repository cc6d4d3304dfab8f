"""Section 4.2: the estimated fading, and the AR parameters that the dual filter learns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.channels.fading import jakes, yule_walker
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators import DualKalman
from fadeloop.estimators.interpolation import INTERPOLATIONS
from fadeloop.papers.aldababseh.common import SCENARIO, mean_power_db, power_db
from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.report.figures import Figure, Series
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of

_SNR_DB = 15
_RATE = 0.0167
_DEEP_FADE_DB = -10
_SHOWN = slice(900, 1100)


def envelopes(experiment: Experiment) -> Findings:
    """Figures 4.1 and 4.2."""
    trackers = {name: _estimate(experiment, name, {}) for name in ("lms", "rls", "dual-kalman")}
    sparse = {"pilots.every_subcarriers": 8}
    methods: dict[str, tuple[Complex, Complex]] = {
        name: _estimate(experiment, "dual-kalman", sparse | {"estimator.interpolation": name})
        for name in INTERPOLATIONS
    }
    overall = {name: mean_power_db(ours - truth) for name, (truth, ours) in trackers.items()}
    in_fades = {
        name: mean_power_db((ours - truth)[power_db(truth) < _DEEP_FADE_DB])
        for name, (truth, ours) in trackers.items()
    }
    claim = Claim(
        claim="Dual Kalman follows the fading better than LMS and RLS, also in deep fades "
        "(Figure 4.1).",
        measured=f"error at {_SNR_DB} dB, overall and in fades below {_DEEP_FADE_DB} dB: "
        + "; ".join(f"{name} {overall[name]:.1f} and {in_fades[name]:.1f} dB" for name in trackers),
        holds=all(min(errors.values()) == errors["dual-kalman"] for errors in (overall, in_fades)),
    )
    figures = [
        _envelope_figure("The envelope with 1024 pilots, by tracker (Figure 4.1)", trackers),
        _envelope_figure("The envelope with 256 pilots, by interpolation (Figure 4.2)", methods),
    ]
    return Findings([claim], figures)


def _estimate(
    experiment: Experiment, estimator: str, settings: Mapping[str, Any]
) -> tuple[Complex, Complex]:
    """One frame's channel and its estimate, (subcarriers, half-symbols)."""
    frame = {"waveform.symbols": experiment.size(full=256, quick=64)}
    link = link_of(load_scenario(SCENARIO, frame | dict(settings)))
    trial = link.transmit(_SNR_DB, experiment.rng())
    estimate = link.receive(trial, estimator).channel
    assert estimate is not None
    return trial.channel, estimate


def _envelope_figure(title: str, estimates: Mapping[str, tuple[Complex, Complex]]) -> Figure:
    truth, _ = next(iter(estimates.values()))
    x = np.arange(len(truth))[_SHOWN]
    series = [Series(label="true", x=x, y=power_db(truth[_SHOWN, 0]), style="reference")]
    for name, (_, estimate) in estimates.items():
        series.append(Series(label=name, x=x, y=power_db(estimate[_SHOWN, 0]), style="line"))
    return Figure(
        title=title,
        x_label="subcarrier",
        y_label="envelope, dB",
        series=series,
        caption=f"Part of one symbol at SNR {_SNR_DB} dB, on the idealised model.",
    )


def parameters(experiment: Experiment) -> Findings:
    """Figure 4.3. Its true values are those of 0.0167 a step, so that is the rate tracked here."""
    rng, noise_var = experiment.rng(), 10 ** (-_SNR_DB / 10)
    channel = jakes(rng, experiment.size(full=400, quick=60), 1024, _RATE)
    observations = channel + complex_gaussian(rng, channel.shape, noise_var)
    coefficients, driving_var = yule_walker(_RATE, 2, 0)
    stalls = "The covariance of (3.26) only shrinks, so early poor estimates are never forgotten."
    variants = {
        "as printed, lambda (k-1)/k": (
            DualKalman(parameter_forgetting=1, running_mean=True),
            stalls,
        ),
        "as printed, lambda 0.97": (DualKalman(parameter_forgetting=1), stalls),
        "with forgetting": (DualKalman(), "The covariance forgets at 0.99, the default here."),
    }
    histories = {
        name: _learn(tracker, observations, noise_var) for name, (tracker, _) in variants.items()
    }
    claims = [
        Claim(
            claim=f"The AR(2) parameters converge to the true values (Figure 4.3), {name}.",
            measured=f"medians after 1024 pilots at {_SNR_DB} dB: a1 {history[0, -1]:.3f}, "
            f"a2 {history[1, -1]:.3f}, driving variance {history[2, -1]:.1e}; Yule-Walker gives "
            f"{coefficients[0]:.4f}, {coefficients[1]:.4f} and {driving_var:.3e}",
            holds=bool(np.all(np.abs(history[:2, -1] - coefficients) < 0.1)),
            remark=f"Judged by both coefficients coming within 0.1. {variants[name][1]}",
        )
        for name, history in histories.items()
    ]
    steps = np.arange(1, channel.shape[1] + 1)

    def curves(row: int, label: str, true: float) -> list[Series]:
        learnt = [
            Series(label=f"{label}, {name}", x=steps, y=history[row], style="line", family=name)
            for name, history in histories.items()
        ]
        ends = steps[[0, -1]]
        return [*learnt, Series(label=f"{label}, true", x=ends, y=[true] * 2, style="reference")]

    figures = [
        Figure(
            title="The learnt AR(2) coefficients (Figure 4.3)",
            x_label="pilot",
            y_label="real part of a1 (lower) and a2 (upper)",
            series=curves(0, "a1", coefficients[0]) + curves(1, "a2", coefficients[1]),
            caption=f"The median of {len(channel)} runs.",
        ),
        Figure(
            title="The learnt driving variance (Figure 4.3)",
            x_label="pilot",
            y_label="driving variance",
            series=curves(2, "variance", driving_var),
            log_y=True,
        ),
    ]
    return Findings(claims, figures)


def _learn(tracker: DualKalman, observations: Complex, noise_var: float) -> Real:
    """The lanes' median a1, a2 and driving variance after each step, (3, steps)."""
    recursion = tracker.start(len(observations), noise_var)
    history = []
    for observation in observations.T:
        recursion.predict()
        recursion.update(observation)
        history.append(np.vstack([recursion.coefficients.real.T, recursion.driving_var]))
    return np.median(history, axis=2).T
