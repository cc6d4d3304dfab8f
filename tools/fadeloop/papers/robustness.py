"""Where an H-infinity tracker beats a Kalman tracker, if anywhere.

H-infinity has a setting, gamma, that Kalman lacks, and tuning it to a disturbance uses knowledge
of that disturbance. So Kalman is also given one setting to tune: a factor on its noise variance.
Each is tuned on one half of the channels and scored on the other.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import scipy.signal

from fadeloop.arrays import Complex
from fadeloop.channels.fading import jakes
from fadeloop.channels.noise import impulsive
from fadeloop.errors import InfeasibleGammaError
from fadeloop.estimators import DualHInfinity, DualKalman, HInfinity, Kalman, Tracker
from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.report.figures import Figure, Series

_DOPPLER = 0.097
_SNR_DB = 20
_NOISE_VAR = 10 ** (-_SNR_DB / 10)
_STEPS = 256
_IMPULSE_PROBABILITY = 0.01
_GAMMAS = (0.12, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 100.0)
_FACTORS_DB = (-25, -20, -15, -12, -9, -6, -3, 0, 3, 6, 9, 12, 15, 20, 25)
_MARGIN_DB = 0.2
_CONTROL = "Its lead in Gaussian noise of the right variance is not counted."
_KNOWN = Kalman(doppler=_DOPPLER)
_SETTING = f"AR(2), f_d T = {_DOPPLER}, SNR {_SNR_DB} dB"


class _Case(NamedTuple):
    dual: bool
    noise_error_db: float
    impulse_ratio_db: float
    lanes: int
    seed: int

    def __str__(self) -> str:
        family = "dual filters" if self.dual else "known model"
        if self.impulse_ratio_db:
            return f"{family}, impulses of {self.impulse_ratio_db:g} dB"
        return f"{family}, noise variance off by {self.noise_error_db:+g} dB"


class _Errors(NamedTuple):
    """Prediction errors in dB."""

    kalman: float
    hinf: float
    tuned_kalman: float
    tuned_hinf: float


def robustness(experiment: Experiment) -> Findings:
    """Impulsive noise, wrong variances, and the worst case that H-infinity is designed for."""
    size = (experiment.size(full=128, quick=32), experiment.seed)
    errors_db = experiment.size(full=[-20, -15, -10, -5, 0, 5, 10, 15, 20], quick=[-10, 0, 10])
    ratios_db = experiment.size(full=[10, 20, 30, 40], quick=[30])
    misjudged = [_Case(dual, error, 0, *size) for dual in (False, True) for error in errors_db]
    struck = [_Case(dual, 0, ratio, *size) for dual in (False, True) for ratio in ratios_db]
    cases = misjudged + struck
    results = dict(zip(cases, experiment.workers.map(_measure, cases), strict=True))
    leads_db = {case: each.kalman - each.tuned_hinf for case, each in results.items()}

    def beyond_control(disturbed: list[_Case]) -> dict[_Case, float]:
        """An AR model only approximates Jakes fading, so tuning helps even with no disturbance."""
        undisturbed = {case.dual: leads_db[case] for case in misjudged if not case.noise_error_db}
        return {case: leads_db[case] - undisturbed[case.dual] for case in disturbed}

    claims = [
        _claim(
            "With gamma = 10, H-infinity beats Kalman under impulses or a wrong noise variance.",
            {case: each.kalman - each.hinf for case, each in results.items()},
            "The two gains differ only as far as the variances approach gamma squared.",
        ),
        _claim(
            "Impulsive noise gives H-infinity, with gamma tuned, a lead over an untuned Kalman.",
            beyond_control(struck),
            f"{_CONTROL} With a known model both filters are linear, so their mean-square error "
            "depends on the noise's variance and not on its shape. Neither rejects an outlier.",
        ),
        _claim(
            "A wrong variance gives H-infinity, with gamma tuned, a lead over an untuned Kalman.",
            beyond_control([case for case in misjudged if case.noise_error_db]),
            f"{_CONTROL} Lowering gamma raises the gain. That can help a filter that trusts its "
            "model too far, but not one that trusts its observations too far. With a known model, "
            "overstating the noise variance is the same as understating the driving variance.",
        ),
        _claim(
            "With one setting tuned in each, H-infinity beats Kalman in mean-square error.",
            {case: each.tuned_kalman - each.tuned_hinf for case, each in results.items()},
            "Kalman's setting is a factor on its noise variance. Each is tuned on other channels "
            "than it is scored on.",
        ),
    ]
    figures = []
    for dual, family in ((False, "a known model"), (True, "the dual filters")):
        figures += [
            _figure(
                f"A wrong noise variance, with {family}",
                "noise variance given, over the true one, dB",
                errors_db,
                [results[case] for case in misjudged if case.dual == dual],
            ),
            _figure(
                f"Impulses on {_IMPULSE_PROBABILITY:.0%} of the symbols, with {family}",
                "impulses over the background, at equal total power, dB",
                ratios_db,
                [results[case] for case in struck if case.dual == dual],
            ),
        ]
    worst = _worst_case()
    return Findings([*claims, *worst.claims], [*figures, *worst.figures])


def _measure(case: _Case) -> _Errors:
    rng = np.random.default_rng(case.seed)
    fading = jakes(rng, case.lanes, _STEPS, _DOPPLER)
    observations = fading + impulsive(
        rng,
        fading.shape,
        _NOISE_VAR,
        probability=_IMPULSE_PROBABILITY,
        ratio_db=case.impulse_ratio_db,
    )
    given = _NOISE_VAR * 10 ** (case.noise_error_db / 10)

    def errors_db(tracker: Tracker, noise_var: float) -> tuple[float, float]:
        """On the half for tuning, and on the half for scoring."""
        try:
            error = (tracker.track(observations, noise_var).predicted - fading)[:, _STEPS // 2 :]
        except InfeasibleGammaError:
            return math.inf, math.inf
        tuning, scoring = 10 * np.log10(np.mean(np.abs(error.reshape(2, -1)) ** 2, axis=1))
        return float(tuning), float(scoring)

    usual = DualKalman() if case.dual else _KNOWN
    robust = DualHInfinity if case.dual else HInfinity
    kalman = {factor: errors_db(usual, given * 10 ** (factor / 10)) for factor in _FACTORS_DB}
    hinf = {gamma: errors_db(robust(**asdict(usual), gamma=gamma), given) for gamma in _GAMMAS}
    return _Errors(kalman[0][1], hinf[10][1], min(kalman.values())[1], min(hinf.values())[1])


def _claim(claim: str, leads_db: dict[_Case, float], remark: str) -> Claim:
    best = max(leads_db, key=leads_db.__getitem__)
    wins = sum(lead > _MARGIN_DB for lead in leads_db.values())
    return Claim(
        claim=claim,
        measured=f"Its lead in prediction error is over {_MARGIN_DB} dB in {wins} of "
        f"{len(leads_db)} cases, and at most {leads_db[best]:z.2f} dB ({best}).",
        holds=wins > 0,
        remark=f"One case is enough. {remark}",
    )


def _figure(title: str, x_label: str, x: Sequence[float], errors: Iterable[_Errors]) -> Figure:
    kalman, hinf, tuned_kalman, tuned_hinf = zip(*errors, strict=True)
    return Figure(
        title=title,
        x_label=x_label,
        y_label="prediction error, dB",
        series=[
            Series(label="Kalman", x=x, y=kalman),
            Series(label="H-infinity, gamma 10", x=x, y=hinf, style="rings", family="Kalman"),
            Series(label="Kalman, tuned", x=x, y=tuned_kalman),
            Series(label="H-infinity, tuned", x=x, y=tuned_hinf),
        ],
        caption=f"{_SETTING}.",
    )


def _worst_case() -> Findings:
    """The criterion (4.21) itself, against the mean error under white disturbances."""
    hinf = []
    for gamma in np.geomspace(0.15, 3, 60):
        try:
            hinf.append(_error_gains_db(HInfinity(doppler=_DOPPLER, gamma=gamma), _NOISE_VAR))
        except InfeasibleGammaError:
            continue
    factors = 10 ** (np.arange(-12, 6.1, 0.5) / 10)
    kalman = [_error_gains_db(_KNOWN, _NOISE_VAR * factor) for factor in factors]
    usual, tuned, robust = _error_gains_db(_KNOWN, _NOISE_VAR), min(kalman), min(hinf)
    claim = Claim(
        claim="H-infinity has a lower worst-case error than Kalman, even a tuned one.",
        measured=f"Under the worst disturbance it leads Kalman by {usual[0] - robust[0]:.1f} dB of "
        f"prediction error, and the best tuned Kalman by {tuned[0] - robust[0]:.1f} dB. Under "
        f"white ones it then trails Kalman by {robust[1] - usual[1]:.1f} dB.",
        holds=tuned[0] - robust[0] > _MARGIN_DB,
        remark=f"It holds with a lead of over {_MARGIN_DB} dB. The worst disturbance is the "
        "sequence of driving and measurement noise, of given energy, that does most harm.",
    )
    # Near the least gamma both errors rise steeply, which would hide the rest of the curve.
    curves = {"Kalman, tuned": kalman, "H-infinity, tuned": hinf[hinf.index(robust) :]}
    figure = Figure(
        title="The worst case against the mean",
        x_label="prediction error under white disturbances, dB",
        y_label="under the worst disturbance, dB",
        series=[
            Series(label=label, x=[mean for _, mean in gains], y=[worst for worst, _ in gains])
            for label, gains in curves.items()
        ],
        caption=f"{_SETTING}, on a channel that follows the filters' model. Each point is one "
        "gamma, or one factor on the noise variance.",
    )
    return Findings([claim], [figure])


def _error_gains_db(tracker: Kalman, noise_var: float) -> tuple[float, float]:
    """The settled filter's peak and mean power gain from the disturbances to its error.

    The filter is linear, so its responses to one impulse of each disturbance give both exactly.
    """
    coefficients, driving_var = tracker.model
    impulse = scipy.signal.unit_impulse(_STEPS, _STEPS // 4)
    driven = scipy.signal.lfilter([np.sqrt(driving_var)], [1, *coefficients], impulse)
    fading: Complex = np.array([driven, np.zeros(_STEPS)], complex)
    observations = fading + np.outer([0, np.sqrt(_NOISE_VAR)], impulse)
    error = tracker.track(observations, noise_var).predicted - fading
    gain = np.sum(np.abs(np.fft.fft(error, 8 * _STEPS)) ** 2, axis=0)
    return float(10 * np.log10(gain.max())), float(10 * np.log10(gain.mean()))
