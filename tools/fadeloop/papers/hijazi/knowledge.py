"""What wrong beliefs about the channel cost, and how well its paths are found: figures 4 to 8."""

from collections.abc import Mapping, Sequence

import numpy as np

from fadeloop.arrays import Mask, Real
from fadeloop.estimators.delays import DelaySubspace
from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.papers.hijazi.trials import link_of, listed, points, scenario
from fadeloop.report.figures import Figure, Series
from fadeloop.sim.curves import ber_series
from fadeloop.sim.points import Point
from fadeloop.systems.bem.config import BemScenario
from fadeloop.systems.link import trial_rng

_HARMLESS = 2.0  # times the BER with the truth
_JUDGED = f"Judged at {_HARMLESS:g} times the BER with the truth."
_AVERAGED_SYMBOLS = (50, 75, 100, 200, 300, 400, 500)

_Sounding = tuple[BemScenario, int, float, int]


def wrong_delays(experiment: Experiment) -> Findings:
    snrs, frames = experiment.size(full=[10, 20, 30], quick=[20]), experiment.size(full=12, quick=4)

    def run(key: str, value: object) -> list[Point]:
        return points(experiment, {"estimator.terms": 4, f"knowledge.{key}": value}, snrs, frames)

    spreads = experiment.size(full=[0.01, 0.05, 0.1], quick=[0.05, 0.1])
    curves = {"true delays": run("paths", "told"), "MDL and ESPRIT": run("paths", "esprit")}
    curves |= {f"SD {spread:g}": run("delay_error_samples", spread) for spread in spreads}
    claims = [
        Claim(
            claim="Delay errors with a standard deviation below 0.1 sample matter little "
            "(figure 4)",
            measured=_against(curves, "true delays", "SD 0.05", "SD 0.1"),
            holds=_harmless(curves["SD 0.05"], curves["true delays"]),
            remark=f"{_JUDGED} The test is at 0.05. A wrong delay leaves an error that does not "
            "fall with the noise, so it costs most at a high SNR.",
        ),
        Claim(
            claim="With estimated delays the loss is negligible (V)",
            measured=_against(curves, "true delays", "MDL and ESPRIT"),
            holds=_harmless(curves["MDL and ESPRIT"], curves["true delays"]),
            remark=f"{_JUDGED} The path count and powers are estimated too, from 1000 symbols.",
        ),
    ]
    caption = "f_d T = 0.3, four coefficients. SD is in samples."
    return Findings(claims, [_ber_figure("Figure 4: wrong delays", curves, caption)])


def esprit(experiment: Experiment) -> Findings:
    snrs, trials = (
        experiment.size(full=[0, 10, 20, 30, 40], quick=[0, 20]),
        experiment.size(full=20, quick=4),
    )
    errors = [
        list(experiment.workers.map(_delay_errors, _soundings(experiment, 0.3, s, trials)))
        for s in snrs
    ]
    spread = np.sqrt(np.mean(np.square(errors), axis=1))
    shown, cluster = spread[:, [3, 5]].max(axis=1), spread[:, :3].max(axis=1)
    claim = Claim(
        claim="ESPRIT finds the fourth and sixth delays within 0.05 sample at every SNR (figure 5)",
        measured=f"the worse has an RMS error of {listed(shown, '.3f')} at SNR "
        f"{listed(snrs, 'g')} dB; the worst of the first three paths, {listed(cluster, '.2f')}",
        holds=bool(shown.max() < 0.05),
        remark="The paper does not show the first three paths, which lie within one sample. They "
        "are the hardest to tell apart.",
    )
    figure = Figure(
        title="Figure 5: ESPRIT's delay errors",
        x_label="SNR, dB",
        y_label="RMS error, samples",
        series=[Series(label=f"path {n + 1}", x=snrs, y=y) for n, y in enumerate(spread.T)],
        caption="f_d T = 0.3, 32 pilots, 1000 symbols, the number of paths given.",
        log_y=True,
    )
    return Findings([claim], [figure])


def wrong_path_count(experiment: Experiment) -> Findings:
    snrs, frames = experiment.size(full=[10, 20, 30], quick=[20]), experiment.size(full=14, quick=4)
    curves = {
        f"{6 + extra} paths": points(
            experiment, {"channel.doppler": 0.2, "knowledge.extra_paths": extra}, snrs, frames
        )
        for extra in (0, 1, -1)
    }
    claim = Claim(
        claim="One path too many costs little, and one too few costs much (figure 6)",
        measured=_against(curves, *curves),
        holds=_harmless(curves["7 paths"], curves["6 paths"])
        and not _harmless(curves["5 paths"], curves["6 paths"]),
        remark=_JUDGED,
    )
    caption = "f_d T = 0.2. The missed path is the weakest; the invented one has a random delay."
    return Findings([claim], [_ber_figure("Figure 6: a wrong number of paths", curves, caption)])


def description_length(experiment: Experiment) -> Findings:
    snrs, trials = (
        experiment.size(full=[0, 5, 10, 20, 30], quick=[5, 20]),
        experiment.size(full=40, quick=8),
    )
    right = [
        list(experiment.workers.map(_counted_right, _soundings(experiment, 0.2, s, trials)))
        for s in snrs
    ]
    rates = np.mean(right, axis=1)
    claim = Claim(
        claim="MDL finds the number of paths well, even at a low SNR (figure 7)",
        measured=f"from 500 symbols it finds six in {listed(rates[:, -1], '.0%')} of {trials} "
        f"trials at SNR {listed(snrs, 'g')} dB",
        holds=bool(np.all(rates[np.array(snrs) >= 5, -1] >= 0.9)),
        remark="Judged at 90 % from 5 dB up. Three paths lie within one sample, so one eigenvalue "
        "is small, and the interference between subcarriers hides it as noise does.",
    )
    figure = Figure(
        title="Figure 7: how often MDL counts six paths",
        x_label="symbols averaged",
        y_label="probability",
        series=[
            Series(label=f"SNR {snr} dB", x=_AVERAGED_SYMBOLS, y=rate)
            for snr, rate in zip(snrs, rates, strict=True)
        ],
        caption="f_d T = 0.2, 32 pilots.",
    )
    return Findings([claim], [figure])


def wrong_statistics(experiment: Experiment) -> Findings:
    errors = experiment.size(full=[-0.5, -0.25, 0, 0.25, 0.5], quick=[-0.5, 0, 0.5])
    frames = experiment.size(full=24, quick=4)
    exact = points(experiment, {}, [30], frames)[0]
    sparse = points(experiment, {"pilots.every_subcarriers": 8}, [30], frames)[0]

    def sweep(*keys: str) -> list[Point]:
        wrong = [{f"knowledge.{key}_error": error for key in keys} for error in errors]
        return [
            points(experiment, settings, [30], frames)[0] if error else exact
            for error, settings in zip(errors, wrong, strict=True)
        ]

    curves = {
        "Doppler": sweep("doppler"),
        "path powers": sweep("power"),
        "both": sweep("doppler", "power"),
    }
    doppler, power, both = ([curve[0].ber, curve[-1].ber] for curve in curves.values())
    claims = [
        Claim(
            claim="At f_d T = 0.3 and 30 dB the BER is 1e-3 (figure 8)",
            measured=f"{exact.ber:.1e} ({exact.ber_low:.1e} to {exact.ber_high:.1e}) with 32 "
            f"pilots, and {sparse.ber:.1e} ({sparse.ber_low:.1e} to {sparse.ber_high:.1e}) with 16",
            holds=exact.ber <= _HARMLESS * 1e-3,
            remark="Judged at 2e-3 or better, with 32. The paper does not say which it used.",
        ),
        Claim(
            claim="With the Doppler and the powers 50 % wrong the BER is 8e-3 (figure 8)",
            measured=f"{both[0]:.1e} with both too low and {both[1]:.1e} with both too high",
            holds=max(both) <= _HARMLESS * 8e-3,
            remark="Judged at 1.6e-2 or better, in both directions.",
        ),
        Claim(
            claim="A wrong Doppler costs more than wrong powers (figure 8)",
            measured=f"at 50 % the worse direction gives {max(doppler):.1e} and {max(power):.1e}",
            holds=max(doppler) > max(power),
        ),
        Claim(
            claim="Overestimating costs more than underestimating (figure 8)",
            measured=f"{doppler[1]:.1e} with the Doppler 50 % too high, {doppler[0]:.1e} with it "
            "50 % too low",
            holds=doppler[1] > curves["Doppler"][0].ber_high,
            remark="The first must lie above the 95 % interval of the second, so that a tie does "
            "not decide it. Either error spoils the prediction that detection starts from.",
        ),
    ]
    figure = Figure(
        title="Figure 8: wrong Doppler and path powers",
        x_label="error, %",
        y_label="BER",
        series=[
            Series(
                label=label,
                x=100 * np.array(errors),
                y=[point.ber for point in curve],
                interval=([p.ber_low for p in curve], [p.ber_high for p in curve]),
            )
            for label, curve in curves.items()
        ],
        caption="f_d T = 0.3, SNR 30 dB, ten iterations.",
        log_y=True,
    )
    return Findings(claims, [figure])


def _harmless(wrong: Sequence[Point], true: Sequence[Point]) -> bool:
    return all(a.ber <= _HARMLESS * b.ber for a, b in zip(wrong, true, strict=True))


def _against(curves: Mapping[str, Sequence[Point]], *labels: str) -> str:
    bers = [f"{label}: {listed([p.ber for p in curves[label]], '.1e')}" for label in labels]
    snrs = listed([point.snr_db for point in curves[labels[0]]], "g")
    return f"BER at SNR {snrs} dB with {'; '.join(bers)}"


def _ber_figure(title: str, curves: Mapping[str, Sequence[Point]], caption: str) -> Figure:
    series = [ber_series(label, curve) for label, curve in curves.items()]
    return Figure(
        title=title, x_label="SNR, dB", y_label="BER", series=series, caption=caption, log_y=True
    )


def _soundings(
    experiment: Experiment, doppler: float, snr_db: float, trials: int
) -> list[_Sounding]:
    chosen = scenario({"channel.doppler": doppler})
    return [(chosen, experiment.seed, snr_db, trial) for trial in range(trials)]


def _delay_errors(task: _Sounding) -> Real:
    chosen, seed, snr_db, trial = task
    link = link_of(chosen)
    pilots = link.sound(10 ** (-snr_db / 10), 1000, trial_rng(seed, snr_db, trial))
    return link.resolve(DelaySubspace(pilots), len(link.paths.delays)).delays - link.paths.delays


def _counted_right(task: _Sounding) -> Mask:
    chosen, seed, snr_db, trial = task
    link = link_of(chosen)
    pilots = link.sound(10 ** (-snr_db / 10), _AVERAGED_SYMBOLS[-1], trial_rng(seed, snr_db, trial))
    counts = [DelaySubspace(pilots[:symbols]).count() for symbols in _AVERAGED_SYMBOLS]
    return np.array(counts) == len(link.paths.delays)
