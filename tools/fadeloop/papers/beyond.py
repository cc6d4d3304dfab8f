"""What the papers do not try: the scattered-pilot links, their estimators, and harder channels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from fadeloop.papers.experiment import Claim, Experiment, Findings, Paper
from fadeloop.papers.robustness import robustness
from fadeloop.report.figures import Figure, Series
from fadeloop.sim.curves import ber_series
from fadeloop.sim.points import Point

Settings = Mapping[str, Any]
Curves = dict[str, list[Point]]

_TOLD_TIMING: Settings = {"receiver.synchronise": False}
_SUBSPACE = "subspace-kalman"
_CLAIMED_SNRS_DB = (10, 20)
_TARGET_DB = 0.4
_FAMILIES = {
    "trackers on each pilot": ("ls", "lms", "rls", "kalman", "serial-kalman", "dual-kalman"),
    "H-infinity trackers": ("hinf", "serial-hinf", "dual-hinf", "subspace-hinf"),
    "estimators that use the delays": (_SUBSPACE, "wiener", "ls, wiener", "ls, wiener-profile"),
}

_STRESS_SNR_DB = 20
_STRESS_MARGIN_DB = 1.0
_STRESSED = ("perfect", "ls", "dual-kalman", _SUBSPACE, "subspace-hinf")
_EVA_BOUND = {"estimator.latest_delay_us": 2.8}
_CHANNELS: dict[str, Settings] = {
    "EPA": {"channel.profile": "epa"},
    "Vehicular A": {"channel.profile": "vehicular-a"},
    "Pedestrian B": {"channel.profile": "pedestrian-b"},
    "ETU": {"channel.profile": "etu"},
    "TU6": {"channel.profile": "tu6"},
    "Rician EVA, K = 3 dB": {"channel.rician_k_db": 3},
}
_NOISES: dict[str, Settings] = {
    "impulses of 30 dB on 0.1 % of samples": {"noise.impulse_probability": 1e-3},
    "noise correlated by 0.8": {"noise.correlation": 0.8},
}


def distances(experiment: Experiment) -> Findings:
    """Every estimator against the known channel, on the same bits, fading and noise."""
    claims, figures = [], []
    for scenario in ("fbmc-eva", "ofdm-eva"):
        curves = _every_estimator(experiment, scenario)
        claims += _subspace_claims(scenario, curves)
        figures += [
            Figure(
                title=f"{scenario}: {family}",
                x_label="SNR, dB",
                y_label="BER over that of the known channel, dB",
                series=[
                    Series(
                        label=name,
                        x=[point.snr_db for point in curves[name]],
                        y=list(map(_distance_db, curves[name], curves["perfect"])),
                    )
                    for name in names
                ],
                caption=f"{curves['perfect'][0].bits:,} bits a point. A name after ls is its "
                "interpolation in frequency. Every receiver is given the frame's timing.",
            )
            for family, names in _FAMILIES.items()
        ]
        shown = ("perfect", "ls", "dual-kalman", _SUBSPACE)
        series = [ber_series(name, curves[name]) for name in shown]
        figures.append(
            Figure(title=scenario, x_label="SNR, dB", y_label="BER", series=series, log_y=True)
        )
    return Findings(claims, figures)


def _every_estimator(experiment: Experiment, scenario: str) -> Curves:
    def compare(estimators: Sequence[str], settings: Settings) -> Curves:
        return experiment.compare(
            scenario,
            estimators,
            snr_db=experiment.size(full=[10, 20, 30], quick=_CLAIMED_SNRS_DB),
            bits=experiment.size(full=3_000_000, quick=300_000),
            settings={**_TOLD_TIMING, **settings},
        )

    names = [name for family in _FAMILIES.values() for name in family if "," not in name]
    curves = compare(["perfect", *names], {})
    for method in ("wiener", "wiener-profile"):
        curves[f"ls, {method}"] = compare(["ls"], {"estimator.interpolation": method})["ls"]
    return curves


def _subspace_claims(scenario: str, curves: Curves) -> list[Claim]:
    distances_db = {
        name: [
            _distance_db(point, known)
            for point, known in zip(points, curves["perfect"], strict=True)
            if point.snr_db in _CLAIMED_SNRS_DB
        ]
        for name, points in curves.items()
    }

    def figures(name: str) -> str:
        return " and ".join(f"{distance:.2f}" for distance in distances_db[name]) + " dB"

    ours, rivals = distances_db[_SUBSPACE], distances_db["ls, wiener"]
    return [
        Claim(
            claim=f"On {scenario}, {_SUBSPACE} is within {_TARGET_DB} dB of the known channel at "
            "10 and 20 dB, given neither the Doppler nor the power profile.",
            measured=f"Its BER is {figures(_SUBSPACE)} above. That of wiener, which is given both, "
            f"is {figures('wiener')} above, and that of dual-kalman {figures('dual-kalman')}.",
            holds=max(ours) <= _TARGET_DB,
            remark="A distance is 10 log10 of the ratio of BERs. In Rayleigh fading that is about "
            "the loss in SNR.",
        ),
        Claim(
            claim=f"On {scenario}, {_SUBSPACE} is ahead of ls with Wiener interpolation in "
            "frequency at 10 and 20 dB.",
            measured=f"From the known channel it is {figures(_SUBSPACE)}, against "
            f"{figures('ls, wiener')}. Given the true profile, ls is "
            f"{figures('ls, wiener-profile')} from it.",
            holds=all(own < rival for own, rival in zip(ours, rivals, strict=True)),
            remark="The rival knows the same bounds on the delays, and the noise variance.",
        ),
    ]


def channels(experiment: Experiment) -> Findings:
    """The other profiles, a line of sight, and noise that is not white and Gaussian."""
    cases = experiment.size(full=list(_CHANNELS), quick=["ETU", "Rician EVA, K = 3 dB"])
    faded = {case: _stress(experiment, _CHANNELS[case]) for case in cases}
    noisy = {case: _stress(experiment, settings) for case, settings in _NOISES.items()}
    outside = {"ETU": _stress(experiment, {"channel.profile": "etu"} | _EVA_BOUND)}
    return Findings(
        [
            _stays_close(
                "on the other profiles and in Rician fading",
                faded,
                "The receiver finds its own delay window.",
            ),
            _stays_close(
                "when paths arrive after estimator.latest_delay_us",
                outside,
                "The subspace drops whatever lies outside bounds that are set. ETU reaches 5 us, "
                "and the bound here is 2.8 us.",
            ),
            _stays_close(
                "in impulsive and coloured noise",
                noisy,
                "Every receiver takes the noise for white and Gaussian, at its mean power.",
            ),
        ]
    )


def offsets(experiment: Experiment) -> Findings:
    """What the trackers absorb by themselves, with no synchroniser in front of them."""
    sweeps = (
        (
            "channel.carrier_offset_hz",
            experiment.size(full=[0, 100, 200, 400, 800], quick=[0, 200]),
            "with 200 Hz of carrier offset left uncorrected",
            200,
            "An offset shifts the Doppler spectrum, which complex AR coefficients can follow. The "
            "known-channel receiver is also given the offset, and removes it from the samples.",
        ),
        (
            "channel.clock_offset_ppm",
            experiment.size(full=[0, 5, 10, 20, 40], quick=[0, 40]),
            "with 40 ppm of clock offset left uncorrected",
            40,
            "Over a frame, 40 ppm moves every path about 0.5 us earlier. The window follows.",
        ),
    )
    claims, figures = [], []
    for setting, values, condition, claimed, remark in sweeps:
        runs = {value: _stress(experiment, {setting: value}) for value in values}
        claims.append(_stays_close(condition, {"fbmc-eva": runs[claimed]}, remark))
        series = [
            Series(
                label=name,
                x=values,
                y=[run[name].ber for run in runs.values()],
                style="reference" if name == "perfect" else "curve",
            )
            for name in _STRESSED
        ]
        figures.append(
            Figure(
                title=f"BER against {setting}",
                x_label=setting,
                y_label="BER",
                series=series,
                caption=f"fbmc-eva at {_STRESS_SNR_DB} dB, with no synchroniser.",
                log_y=True,
            )
        )
    return Findings(claims, figures)


def _stress(experiment: Experiment, settings: Settings) -> dict[str, Point]:
    curves = experiment.compare(
        "fbmc-eva",
        _STRESSED,
        snr_db=[_STRESS_SNR_DB],
        bits=experiment.size(full=1_200_000, quick=300_000),
        settings={**_TOLD_TIMING, **settings},
    )
    return {name: point for name, (point,) in curves.items()}


def _stays_close(condition: str, cases: Mapping[str, dict[str, Point]], remark: str) -> Claim:
    distances_db = {
        case: {name: _distance_db(run[name], run["perfect"]) for name in _STRESSED[1:]}
        for case, run in cases.items()
    }
    lines = (
        f"{case}: {', '.join(f'{each:.2f}' for each in distances.values())} "
        f"(BER {cases[case]['perfect'].ber:.1e})"
        for case, distances in distances_db.items()
    )
    return Claim(
        claim=f"{_SUBSPACE} stays within {_STRESS_MARGIN_DB:g} dB of the known channel "
        f"{condition}.",
        measured=f"At {_STRESS_SNR_DB} dB, in dB above the known channel's BER, for "
        f"{', '.join(_STRESSED[1:])}. {'; '.join(lines)}.",
        holds=all(each[_SUBSPACE] <= _STRESS_MARGIN_DB for each in distances_db.values()),
        remark=remark,
    )


def _distance_db(point: Point, known: Point) -> float:
    return 10 * math.log10(point.errors / known.errors)


PAPER = Paper(
    title="Beyond the papers",
    citation="This toolkit's own experiments",
    experiments=(distances, channels, offsets, robustness),
)
