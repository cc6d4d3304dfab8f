"""Poveda, Ferré and Grivel: blind carrier offsets in an interleaved OFDMA uplink."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from fadeloop.arrays import Real
from fadeloop.papers.experiment import Claim, Experiment, Findings, Paper
from fadeloop.papers.fixed_point import beside_float
from fadeloop.report.figures import Figure, Series, Style
from fadeloop.scenario.loading import load_scenario
from fadeloop.sim.curves import ber_series
from fadeloop.sim.points import Point
from fadeloop.systems.link import trial_rng
from fadeloop.systems.uplink.config import UplinkScenario
from fadeloop.systems.uplink.link import UplinkLink

_SCENARIO = "ofdma-uplink"
_HINF, _EKF = _FILTERS = ("cfo-hinf", "cfo-ekf")
_KNOWN = "known offsets"
_LOCKED = 1.5
"""A receiver has locked if its BER is within this factor of that with known offsets."""
_TARGET_BER = 1e-2
_SETTLED = 0.02
"""An estimate has converged once its RMS error stays below this many subcarrier spacings."""
_ONLY_THE_WEIGHT = (
    "At the paper's gamma of 1000 the H-infinity filter is an EKF that presumes a noise variance "
    "of 1, and both share a detector that uses the misjudged one."
)


def _ber_figure(title: str, x_label: str, series: Sequence[Series], caption: str) -> Figure:
    return Figure(
        title=title, x_label=x_label, y_label="BER", series=series, caption=caption, log_y=True
    )


def _sweep(
    experiment: Experiment,
    names: Sequence[str],
    setting: str,
    values: Sequence[float],
    others: Mapping[str, Any],
) -> dict[str, list[Point]]:
    """Each estimator's point at 20 dB for each value of a setting."""
    bits = experiment.size(full=300_000, quick=48_000)
    runs = [
        experiment.compare(
            _SCENARIO, names, snr_db=[20], bits=bits, settings={**others, setting: value}
        )
        for value in values
    ]
    return {name: [run[name][0] for run in runs] for name in names}


def _swept(label: str, values: Sequence[float], points: Sequence[Point]) -> Series:
    style: Style = "reference" if label == _KNOWN else "curve"
    return Series(label=label, x=values, y=[point.ber for point in points], style=style)


def _snr_for_target(points: Sequence[Point]) -> float:
    """Where the curve first falls through the target BER, in dB; infinite if it never does."""
    for above, below in pairwise(points):
        if above.ber > _TARGET_BER >= below.ber > 0:
            share = math.log(above.ber / _TARGET_BER) / math.log(above.ber / below.ber)
            return above.snr_db + share * (below.snr_db - above.snr_db)
    return math.inf


def error_rates(experiment: Experiment) -> Findings:
    """Figure 2, with offsets that the filters can lock to. The paper gives no sign for its 3 dB."""
    runs = {
        error_db: experiment.compare(
            _SCENARIO,
            ["perfect", *_FILTERS],
            snr_db=experiment.size(full=(0, 5, 10, 15, 20, 25, 30), quick=(10, 15, 20)),
            bits=experiment.size(full=250_000, quick=48_000),
            settings={"estimator.noise_error_db": error_db},
        )
        for error_db in (3, -3)
    }
    at_20 = {name: next(p.ber for p in runs[3][name] if p.snr_db == 20) for name in runs[3]}
    leads = [_snr_for_target(run[_EKF]) - _snr_for_target(run[_HINF]) for run in runs.values()]
    claims = [
        Claim(
            claim="Five iterations estimate the offsets with no preamble (sections 4 and 5).",
            measured=f"offsets within 0.2, 20 dB, noise variance 3 dB high: BER "
            f"{at_20[_HINF]:.2e}, and {at_20['perfect']:.2e} with the offsets known",
            holds=at_20[_HINF] <= _LOCKED * at_20["perfect"],
            remark=f"Taken to hold within a factor of {_LOCKED:g}. As in the paper, the receiver "
            "is given every user's channel, with its phase at the start of the symbol.",
        ),
        Claim(
            claim="With the noise variance 3 dB wrong, H-infinity is 0.8 dB ahead of the EKF at "
            "BER 1e-2 (figure 2).",
            measured=f"offsets within 0.2: ahead by {leads[0]:z.2f} dB with the variance too high "
            f"and {leads[1]:z.2f} dB with it too low",
            holds=max(leads) >= 0.5,
            remark=f"Taken to hold from 0.5 dB, with either sign. {_ONLY_THE_WEIGHT}",
        ),
    ]
    series = [
        ber_series(f"{name}, {error_db:+d} dB", run[name], "rings" if name == _EKF else "curve")
        for error_db, run in runs.items()
        for name in _FILTERS
    ]
    figure = _ber_figure(
        "A noise variance misjudged by 3 dB",
        "SNR, dB",
        [*series, ber_series(_KNOWN, runs[3]["perfect"], "reference")],
        "The paper's figure 2, but with offsets uniform within 0.2 of the spacing.",
    )
    return Findings(claims, [figure])


def stated_offsets(experiment: Experiment) -> Findings:
    """Figure 2 at the offsets that the paper states, however its 0.35 is read."""
    runs = {
        reading: experiment.compare(
            _SCENARIO,
            ["perfect", *_FILTERS],
            snr_db=experiment.size(full=(0, 10, 20, 30), quick=(10, 30)),
            bits=experiment.size(full=100_000, quick=16_000),
            settings={
                "channel.offsets": "normal",
                "channel.offset_spread": deviation,
                "estimator.noise_error_db": 3,
            },
        )
        for reading, deviation in {"variance": math.sqrt(0.35), "deviation": 0.35}.items()
    }
    best = {reading: min(point.ber for point in run[_HINF]) for reading, run in runs.items()}
    claim = Claim(
        claim="The receiver reaches BER 1e-2 with normal offsets of variance 0.35 (figure 2).",
        measured=f"the lowest BER up to 30 dB is {best['variance']:.2g}, or "
        f"{best['deviation']:.2g} if 0.35 is the standard deviation",
        holds=min(best.values()) <= _TARGET_BER,
        remark="An offset of a quarter of the spacing turns a symbol by 45 degrees on average. "
        "Beyond that the first QPSK decisions are a quadrant off, and the filter follows them.",
    )
    series = [
        ber_series(f"{_KNOWN if name == 'perfect' else name}, {reading} 0.35", points)
        for reading, run in runs.items()
        for name, points in run.items()
    ]
    caption = "Normal offsets, a start from zero, and a noise variance 3 dB too high."
    return Findings([claim], [_ber_figure("The paper's offsets", "SNR, dB", series, caption)])


def _squared_errors(task: tuple[UplinkScenario, str, int, int]) -> Real:
    """A trial's mean squared offset error at 10 dB, after each sample of each pass."""
    scenario, name, seed, index = task
    link = UplinkLink(scenario)
    trial = link.transmit(10, trial_rng(seed, 10, index))
    passes = link.receiver.passes(trial.observation, name, link.disclose(name, trial))
    path = np.concatenate([*passes], axis=-1)
    return np.mean((path - trial.facts["the true offsets"][..., None]) ** 2, axis=(0, 1))


def convergence(experiment: Experiment) -> Findings:
    trials, errors = experiment.size(full=40, quick=6), {}
    for name, error_db in [(_HINF, 3), (_EKF, 3), (_EKF, 5), (_EKF, -3), (_EKF, -5)]:
        scenario = load_scenario(_SCENARIO, {"estimator.noise_error_db": error_db})
        assert isinstance(scenario, UplinkScenario)
        tasks = [(scenario, name, experiment.seed, index) for index in range(trials)]
        squares = np.mean([*experiment.workers.map(_squared_errors, tasks)], axis=0)
        errors[f"{name}, {error_db:+d} dB"] = np.sqrt(squares)
    hinf, *ekf = (np.flatnonzero(rms > _SETTLED)[-1] + 1 for rms in errors.values())
    samples = np.arange(len(squares))
    claim = Claim(
        claim="At 10 dB, with the noise variance 3 or 5 dB wrong, H-infinity converges in 200 "
        "samples and the EKF needs the whole symbol of 512 (figure 3).",
        measured=f"the RMS error stays below {_SETTLED:g} of the spacing after {hinf} samples for "
        f"H-infinity, and after {min(ekf)} to {max(ekf)} for the EKF, counted across the passes",
        holds=bool(hinf <= 250 and max(ekf) >= 2 * hinf),
        remark="Taken to hold at 250 samples or fewer, and half of the slowest EKF's. Early "
        "samples have hardly turned, so they say little about an offset to either filter, and "
        "with P carried over, the first pass's wrong decisions fade only slowly.",
    )
    figure = Figure(
        title="Convergence at 10 dB",
        x_label="samples, over five passes of 512",
        y_label="RMS offset error, spacings",
        series=[Series(label=key, x=samples, y=rms, style="line") for key, rms in errors.items()],
        caption="The paper's figure 3, over many symbols with offsets uniform within 0.2.",
        log_y=True,
    )
    return Findings([claim], [figure])


def misjudged_noise(experiment: Experiment) -> Findings:
    errors_db = experiment.size(full=(-20, -10, -5, 0, 5, 10, 20), quick=(-20, -5, 0, 5))
    curves = _sweep(experiment, ["perfect", *_FILTERS], "estimator.noise_error_db", errors_db, {})
    rises, far_too_low = {}, {}
    for name in _FILTERS:
        ber = {error_db: point.ber for error_db, point in zip(errors_db, curves[name], strict=True)}
        rises[name] = max(ber[-5], ber[5]) / ber[0]
        far_too_low[name] = ber[-20] / ber[0]
    claim = Claim(
        claim="H-infinity is less sensitive than the EKF to a wrong noise variance (section 5).",
        measured=f"at 20 dB an error of 5 dB either way multiplies the BER by at most "
        f"{rises[_HINF]:.3f} for H-infinity and {rises[_EKF]:.3f} for the EKF; a variance 20 dB "
        f"too low, by {far_too_low[_HINF]:.2f} and {far_too_low[_EKF]:.2f}",
        holds=rises[_EKF] >= 1.05 * rises[_HINF],
        remark="Taken to hold if the EKF suffers 5 % more at the paper's 5 dB. The offset is "
        "constant, so once the starting P is outweighed the noise variance cancels out of the "
        "EKF's gain. Only the first steps feel it, which a far too low one makes wild.",
    )
    figure = _ber_figure(
        "Sensitivity to the noise variance",
        "error in the noise variance, dB",
        [_swept(_KNOWN if name == "perfect" else name, errors_db, curves[name]) for name in curves],
        f"At 20 dB. {_ONLY_THE_WEIGHT}",
    )
    return Findings([claim], [figure])


def lock_range(experiment: Experiment) -> Findings:
    limits = experiment.size(
        full=(0.1, 0.2, 0.225, 0.25, 0.275, 0.3, 0.35, 0.4, 0.45, 0.5), quick=(0.2, 0.3, 0.4, 0.5)
    )
    setting, coarse = "channel.offset_spread", {"estimator.start": "coarse"}
    from_zero = _sweep(experiment, ["perfect", _HINF], setting, limits, {})
    curves = {
        "from zero": from_zero[_HINF],
        "from the coarse start": _sweep(experiment, [_HINF], setting, limits, coarse)[_HINF],
        "the coarse start alone": _sweep(
            experiment, [_HINF], setting, limits, coarse | {"estimator.iterations": 0}
        )[_HINF],
        _KNOWN: from_zero["perfect"],
    }
    ratios = {
        label: {
            limit: point.ber / known.ber
            for limit, point, known in zip(limits, points, curves[_KNOWN], strict=True)
        }
        for label, points in curves.items()
    }
    narrow, wide = ratios["from zero"], ratios["from the coarse start"]
    claim = Claim(
        claim="Beyond the paper: a blind coarse start widens the lock range to 0.4 of the spacing.",
        measured=f"at 20 dB cfo-hinf locks to uniform offsets within {_range(narrow):g} from zero "
        f"and {_range(wide):g} from the coarse start; within 0.4 its BER is {narrow[0.4]:.1f} and "
        f"{wide[0.4]:.2f} times that with known offsets",
        holds=_range(wide) >= 0.4,
        remark=f"Locked is within a factor of {_LOCKED:g}. At half a spacing a user's offset "
        "cannot be told from its neighbour's by the repeats alone.",
    )
    figure = _ber_figure(
        "The lock range",
        "limit of the uniform offsets, spacings",
        [_swept(label, limits, points) for label, points in curves.items()],
        "cfo-hinf at 20 dB.",
    )
    return Findings([claim], [figure])


def _range(ratios: Mapping[float, float]) -> float:
    """The largest limit up to which every one that was tried is locked."""
    return max(takewhile(lambda limit: ratios[limit] <= _LOCKED, ratios), default=0)


def fixed_point(experiment: Experiment) -> Findings:
    bits = experiment.size(full=300_000, quick=1)
    return beside_float(experiment, "ofdma-uplink", ["cfo-hinf", "cfo-ekf"], bits=bits)


PAPER = Paper(
    title="Blind carrier offsets in uplink OFDMA",
    citation="H. Poveda, G. Ferré and E. Grivel, Estimation aveugle itérative par filtrage H∞ des "
    "décalages Doppler d'un système OFDMA entrelacé en liaison montante",
    experiments=(
        error_rates,
        stated_offsets,
        convergence,
        misjudged_noise,
        lock_range,
        fixed_point,
    ),
)
