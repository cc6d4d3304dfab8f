"""The cyclic prefix as training. The paper names no settings, so these are `ofdm-prefix`'s."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fadeloop.arrays import Real
from fadeloop.channels.fading import yule_walker
from fadeloop.papers.experiment import Claim, Experiment, Findings, Paper
from fadeloop.papers.fixed_point import beside_float
from fadeloop.report.figures import Figure, Series
from fadeloop.scenario.loading import load_scenario
from fadeloop.sim.curves import ber_series, nmse_series
from fadeloop.sim.points import Point
from fadeloop.systems.link import trial_rng
from fadeloop.systems.prefix.config import PrefixScenario
from fadeloop.systems.prefix.link import PrefixLink

_SCENARIO = "ofdm-prefix"
_KALMAN, _DUAL = _TRACKERS = ("cp-kalman", "cp-dual-kalman")
_JUDGED_SNRS_DB = (10, 20)
_CLOSE = 2.0
"""A tracker follows the channel if its BER is within this factor of the known channel's."""
_AS_PRINTED = {
    "estimator.initial_pole": 0,
    "estimator.initial_parameter_var": 1,
    "estimator.initial_driving_var": 1,  # not printed; with zero coefficients it is all the power
    "estimator.parameter_forgetting": 1,
    "estimator.driving_forgetting": 1,
}

Curves = dict[str, list[Point]]


def _curves(experiment: Experiment, trackers: Sequence[str], settings: Mapping[str, Any]) -> Curves:
    return experiment.compare(
        _SCENARIO,
        ["perfect", *trackers],
        snr_db=experiment.size(full=(0, 5, 10, 15, 20, 25, 30), quick=(10, 20, 30)),
        bits=experiment.size(full=1_000_000, quick=200_000),
        settings=settings,
    )


def _ratios(curves: Curves, name: str) -> list[float]:
    """The tracker's BER over the known channel's, at the SNRs that are judged."""
    pairs = zip(curves[name], curves["perfect"], strict=True)
    return [ours.ber / known.ber for ours, known in pairs if ours.snr_db in _JUDGED_SNRS_DB]


def _follows(claim: str, curves: Curves, remark: str) -> Claim:
    ratios = {name: _ratios(curves, name) for name in curves if name != "perfect"}
    figures = "; ".join(f"{name} {low:.2f} and {high:.2f}" for name, (low, high) in ratios.items())
    return Claim(
        claim=claim,
        measured=f"BER over the known channel's at 10 and 20 dB: {figures}",
        holds=max(map(max, ratios.values())) <= _CLOSE,
        remark=f"Taken to hold within a factor of {_CLOSE:g}. {remark}",
    )


def _ber_figure(title: str, caption: str, groups: Mapping[str, Curves]) -> Figure:
    series = [
        ber_series(f"{name}{suffix}", points)
        for suffix, curves in groups.items()
        for name, points in curves.items()
        if name != "perfect"
    ]
    known = ber_series("known channel", next(iter(groups.values()))["perfect"], "reference")
    return Figure(
        title=title,
        x_label="SNR, dB",
        y_label="BER",
        series=[*series, known],
        caption=caption,
        log_y=True,
    )


def modes(experiment: Experiment) -> Findings:
    trained = _curves(experiment, _TRACKERS, {"estimator.mode": "training"})
    decided = _curves(experiment, _TRACKERS, {})
    pairs = list(zip(decided[_KALMAN], decided[_DUAL], strict=True))
    wins = sum(dual.ber < kalman.ber for kalman, dual in pairs)
    kalman, dual = next(pair for pair in pairs if pair[0].snr_db == 10)
    claims = [
        _follows(
            "In training mode the prefix alone is enough to track the taps (section 3.1).",
            trained,
            "The receiver is given every prefix, although a prefix is made of the data.",
        ),
        _follows(
            "In decision-directed mode a rebuilt prefix serves as well (section 3.1).",
            decided,
            "Every 10th symbol is known. The prefix is rebuilt by detecting the symbol and "
            "modulating it again, since (31) divides samples by a frequency response.",
        ),
        Claim(
            claim="The dual filter has a lower BER than the Kalman filter, at 10 dB and overall "
            "(section 4).",
            measured=f"decision-directed at 10 dB: dual {dual.ber:.2e}, Kalman {kalman.ber:.2e}; "
            f"the dual filter is ahead at {wins} of {len(pairs)} SNRs",
            holds=dual.ber < kalman.ber and wins > len(pairs) / 2,
            remark="The Kalman filter is given the model that the dual filter has to learn, so it "
            "can lose only by a poor fit. The paper does not say which model it had.",
        ),
    ]
    groups = {"": decided, ", training": trained}
    errors = Figure(
        title="Error of the frequency response",
        x_label="SNR, dB",
        y_label="NMSE, dB",
        series=[
            nmse_series(f"{name}{suffix}", curves[name])
            for suffix, curves in groups.items()
            for name in _TRACKERS
        ],
        caption="Wrong decisions make a wrong prefix, which is the gap between the two modes.",
    )
    caption = "The paper's figure 2: 64 subcarriers, a prefix of 16, 4 taps, f_d T = 0.01."
    return Findings(claims, [_ber_figure("Kalman and dual Kalman", caption, groups), errors])


def without_help(experiment: Experiment) -> Findings:
    """Take away the recurring known symbols, and then this toolkit's start and forgetting."""
    alone = _curves(experiment, [_DUAL], {"pilots.every_symbols": 0})
    printed = _curves(experiment, [_DUAL], _AS_PRINTED)
    claims = [
        _follows(
            "The dual filter needs no additional training sequence (abstract, section 4).",
            alone,
            "Only the first of 200 symbols is known. After a slip of a quadrant the decisions "
            "agree with the wrong taps, and nothing brings them back.",
        ),
        _follows(
            "The dual filter works from zero coefficients, with running means (sections 3.2, 3.3).",
            printed,
            "Every 10th symbol is known. Zero coefficients predict no channel, so the first "
            "decisions are guesses, and without forgetting they weigh on the model for good.",
        ),
    ]
    groups = {", one known symbol": alone, ", the paper's start": printed}
    caption = "Both with real decisions."
    return Findings(claims, [_ber_figure("The dual filter with less help", caption, groups)])


def _learn(task: tuple[PrefixScenario, float, int, int]) -> Real:
    """a_1, a_2 and the noise variance over the true one, after each symbol of a frame."""
    scenario, snr_db, seed, frame = task
    link = PrefixLink(scenario)
    trial = link.transmit(snr_db, trial_rng(seed, snr_db, frame))
    given = link.disclose(_DUAL, trial)
    tracker = link.receiver.tracker(_DUAL, given)
    return np.array(
        [
            (*tracker.coefficients.real, tracker.noise_var / trial.facts["noise variance"])
            for _ in link.receiver.track(trial.observation, tracker, given)
        ]
    )


def learning(experiment: Experiment) -> Findings:
    snr_db, frames = 20, experiment.size(full=30, quick=4)
    training = {"estimator.mode": "training", "waveform.symbols": 1000}
    learnt = {}
    for label, settings in {"default start": {}, "the paper's start": _AS_PRINTED}.items():
        scenario = load_scenario(_SCENARIO, training | settings)
        assert isinstance(scenario, PrefixScenario)
        tasks = [(scenario, snr_db, experiment.seed, frame) for frame in range(frames)]
        learnt[label] = np.mean([*experiment.workers.map(_learn, tasks)], axis=0)
    fit = yule_walker(PrefixScenario().channel.doppler, 2, bias=0)[0]
    ours, printed = (history[-1] for history in learnt.values())
    noise_db = [10 * np.log10(end[2]) for end in (ours, printed)]
    claims = [
        Claim(
            claim="The second filter finds the AR coefficients (section 3.2).",
            measured=f"after 1000 training symbols at {snr_db} dB: {printed[0]:.2f}, "
            f"{printed[1]:.2f} from the paper's start and {ours[0]:.2f}, {ours[1]:.2f} from the "
            f"default one; Yule-Walker gives {fit[0]:.2f}, {fit[1]:.2f}",
            holds=bool(np.abs(printed[:2] - fit).max() <= 0.1),
            remark="Judged from the paper's start, to within 0.1. In a slow channel h(n-1) and "
            "h(n-2) are nearly equal, so the sum a1 + a2 is learnt at once, and the "
            "difference only as fast as the early, noisy estimates are forgotten.",
        ),
        Claim(
            claim="The noise variance can be estimated along the way (section 3.3).",
            measured=f"in the same runs it is off by {noise_db[1]:+.2f} dB with running means "
            f"and {noise_db[0]:+.2f} dB with forgetting",
            holds=bool(np.abs(noise_db).max() <= 1),
            remark="Taken to hold within 1 dB. It comes from the residual after the update, "
            "which unlike (43) cannot be negative.",
        ),
    ]
    symbols = np.arange(1, len(learnt["default start"]) + 1)
    series = [
        Series(label=f"a{i + 1}, {label}", x=symbols, y=history[:, i], style="line")
        for label, history in learnt.items()
        for i in range(2)
    ]
    ends = [1, symbols[-1], np.nan, 1, symbols[-1]]
    levels = [fit[0], fit[0], np.nan, fit[1], fit[1]]
    figure = Figure(
        title="Learning the AR coefficients",
        x_label="symbol",
        y_label="real part",
        series=[*series, Series(label="Yule-Walker", x=ends, y=levels, style="reference")],
        caption=f"Training mode at {snr_db} dB, the mean of {frames} frames.",
        log_x=True,
    )
    return Findings(claims, [figure])


def mobility(experiment: Experiment) -> Findings:
    dopplers = experiment.size(full=(0.002, 0.005, 0.01, 0.02, 0.05, 0.1), quick=(0.002, 0.02, 0.1))
    runs = [
        experiment.compare(
            _SCENARIO,
            ["perfect", *_TRACKERS],
            snr_db=[20],
            bits=experiment.size(full=800_000, quick=100_000),
            settings={"channel.doppler": doppler},
        )
        for doppler in dopplers
    ]
    series = [
        Series(
            label="known channel" if name == "perfect" else name,
            x=dopplers,
            y=[run[name][0].ber for run in runs],
            style="reference" if name == "perfect" else "curve",
        )
        for name in (*_TRACKERS, "perfect")
    ]
    figure = Figure(
        title="How fast a channel the prefix can follow",
        x_label="f_d T",
        y_label="BER",
        series=series,
        caption="Real decisions at 20 dB, with the settings that suit 0.01 throughout. The paper "
        "speaks only of low to moderate Doppler.",
        log_x=True,
        log_y=True,
    )
    return Findings([], [figure])


def fixed_point(experiment: Experiment) -> Findings:
    """With real decisions."""
    bits = experiment.size(full=400_000, quick=1)
    settings = experiment.size(full={}, quick={"waveform.symbols": 30})
    return beside_float(experiment, "ofdm-prefix", [_DUAL, _KALMAN], bits=bits, settings=settings)


PAPER = Paper(
    title="The cyclic prefix as training",
    citation="A paper on dual Kalman estimation of OFDM channels from the prefix (SciRes, 2009)",
    experiments=(modes, without_help, learning, mobility, fixed_point),
)
