"""The fading models of chapter 3, and how the dual filters find an AR model."""

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex, Real
from fadeloop.channels.fading import autoregressive, dent, jakes, jakes_correlation, yule_walker
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators import DualHInfinity, DualKalman
from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.report.figures import Figure, Series

DOPPLER = 0.097
ORDERS = (1, 2, 5, 20)

_LAGS = 64
_PRINTED_COEFFICIENTS = np.array([-1.7627, 0.9503])
_SETTLED_BY = 150


def generators(experiment: Experiment) -> Findings:
    """Figures 3.3 and 3.5."""
    size = (experiment.rng(), experiment.size(full=512, quick=128), 1024, DOPPLER)
    drawn = {
        "Dent, 16 oscillators": dent(*size, oscillators=16),
        "AR(100)": autoregressive(*size, order=100, bias=1e-8),
        "Gaussian sinusoids": jakes(*size),
    }
    lags, theory = np.arange(_LAGS), jakes_correlation(DOPPLER, _LAGS)
    measured = {name: _autocorrelation(fading) for name, fading in drawn.items()}
    errors = {name: float(np.abs(values - theory).max()) for name, values in measured.items()}
    claim = Claim(
        claim="Dent's model and a high-order AR model both simulate Jakes fading (section 3.3).",
        measured=f"Largest error in the autocorrelation over {_LAGS} lags: "
        + "; ".join(f"{name}, {error:.3f}" for name, error in errors.items())
        + ".",
        holds=max(errors.values()) < 0.05,
        remark="It holds if every error is under 0.05.",
    )
    envelope = Figure(
        title="A Rayleigh envelope (figure 3.3)",
        x_label="symbol",
        y_label="gain, dB",
        series=[
            Series(label=name, x=range(128), y=20 * np.log10(abs(fading[0, :128])), style="line")
            for name, fading in drawn.items()
        ],
        caption=f"One subcarrier from each generator at f_d T = {DOPPLER}.",
    )
    correlation = Figure(
        title="The generators' autocorrelation (figure 3.5)",
        x_label="lag, symbols",
        y_label="autocorrelation",
        series=[
            *(Series(label=name, x=lags, y=values) for name, values in measured.items()),
            Series(label="Jakes", x=lags, y=theory, style="reference"),
        ],
    )
    return Findings([claim], [envelope, correlation])


def _autocorrelation(fading: Complex) -> Real:
    steps = fading.shape[1]
    power = np.mean(np.abs(scipy.fft.fft(fading, 2 * steps)) ** 2, axis=0)
    return scipy.fft.ifft(power)[:_LAGS].real / (steps - np.arange(_LAGS))


def autoregressive_fits(experiment: Experiment) -> Findings:
    """Figures 3.7 and 3.8."""
    bins, bias = 1 << 16, 1e-6
    spectra = {}
    for order in ORDERS:
        coefficients, driving_var = yule_walker(DOPPLER, order, bias)
        spectra[f"AR({order})"] = driving_var / abs(scipy.fft.fft([1, *coefficients], bins)) ** 2
    lags, theory = np.arange(_LAGS), jakes_correlation(DOPPLER, _LAGS)
    fitted = {name: scipy.fft.ifft(spectrum)[:_LAGS].real for name, spectrum in spectra.items()}
    errors = [float(np.sqrt(np.mean((values - theory) ** 2))) for values in fitted.values()]
    claim = Claim(
        claim="AR(1) and AR(2) fit the Jakes model poorly, and higher orders fit it better "
        "(figures 3.7 and 3.8).",
        measured=f"RMS error of the autocorrelation over {_LAGS} lags: "
        + "; ".join(f"{name}, {error:.3f}" for name, error in zip(fitted, errors, strict=True))
        + ".",
        holds=errors[3] < errors[2] < min(errors[:2]),
        remark="It holds if AR(5) beats both and AR(20) beats AR(5). AR(p) is exact up to lag p "
        "only, and beyond that AR(2) rings for so long that it need not beat AR(1).",
    )
    shown = np.arange(-bins // 5, bins // 5, 32)
    band = DOPPLER * np.linspace(-0.999, 0.999, 201)
    density = 1 / (np.pi * np.sqrt(DOPPLER**2 - band**2))
    spectrum = Figure(
        title="Spectra of the fitted AR models (figure 3.7)",
        x_label="frequency, cycles a symbol",
        y_label="power density, dB",
        series=[
            *(
                Series(label=name, x=shown / bins, y=10 * np.log10(values[shown]), style="line")
                for name, values in spectra.items()
            ),
            Series(label="Jakes", x=band, y=10 * np.log10(density), style="reference"),
        ],
        caption=f"Yule-Walker at f_d T = {DOPPLER}, with a bias of {bias:g}.",
    )
    correlation = Figure(
        title="Their autocorrelation (figure 3.8)",
        x_label="lag, symbols",
        y_label="autocorrelation",
        series=[
            *(Series(label=name, x=lags, y=y, style="line") for name, y in fitted.items()),
            Series(label="Jakes", x=lags, y=theory, style="reference"),
        ],
    )
    return Findings([claim], [spectrum, correlation])


def convergence(experiment: Experiment) -> Findings:
    """Figures 4.3 and 4.9."""
    rng, snr_db = experiment.rng(), 30
    noise_var = 10 ** (-snr_db / 10)
    fading = dent(rng, experiment.size(full=1024, quick=128), 256, DOPPLER, oscillators=16)
    observations = fading + complex_gaussian(rng, fading.shape, noise_var)
    truth, at_a_tenth = yule_walker(DOPPLER, 2, 0)[0], yule_walker(0.1, 2, 0)[0]
    claims = [
        Claim(
            claim=f"At f_d T = {DOPPLER} the true AR(2) coefficients are -1.7627 and 0.9503 "
            "(section 4.6.4).",
            measured=f"Yule-Walker gives {truth[0]:.4f} and {truth[1]:.4f}.",
            holds=bool(np.abs(truth - _PRINTED_COEFFICIENTS).max() < 1e-3),
            remark=f"At f_d T = 0.1 it gives {at_a_tenth[0]:.4f} and {at_a_tenth[1]:.4f}.",
        )
    ]
    figures = []
    for name, number, tracker in (
        ("dual Kalman", "4.3", DualKalman()),
        ("dual H-infinity", "4.9", DualHInfinity()),
    ):
        learnt = _learn(tracker, observations, noise_var)
        error = np.sqrt(np.mean(np.abs(learnt[_SETTLED_BY:] - truth) ** 2, axis=1)).max()
        a1, a2 = learnt[_SETTLED_BY].real.mean(axis=0)
        claims.append(
            Claim(
                claim=f"The {name} filter finds the AR(2) coefficients within {_SETTLED_BY} "
                f"symbols (figure {number}).",
                measured=f"At SNR {snr_db} dB their means are then {a1:.3f} and {a2:.3f}, and the "
                f"RMS error stays under {error:.3f}.",
                holds=bool(error < 0.1),
                remark="It holds if that error is under 0.1. The thesis names no SNR.",
            )
        )
        figures.append(_learning_curves(f"{name} (figure {number})", learnt[:, 0], truth))
    return Findings(claims, figures)


def _learn(tracker: DualKalman, observations: Complex, noise_var: float) -> Complex:
    """The coefficients after each step, (steps, lanes, order)."""
    recursion = tracker.start(len(observations), noise_var)
    learnt = []
    for observation in observations.T:
        recursion.predict()
        recursion.update(observation)
        learnt.append(recursion.coefficients)
    return np.array(learnt)


def _learning_curves(name: str, learnt: Complex, truth: Real) -> Figure:
    steps = np.arange(len(learnt))
    series = [
        Series(label=f"a{i + 1}, {part}", x=steps, y=values[:, i], style="line")
        for part, values in (("real", learnt.real), ("imaginary", learnt.imag))
        for i in range(2)
    ]
    levels = [truth[0], truth[0], np.nan, truth[1], truth[1]]
    ends = [0, steps[-1], 0, 0, steps[-1]]
    return Figure(
        title=f"The AR(2) coefficients of one subcarrier: {name}",
        x_label="symbol",
        y_label="coefficient",
        series=[*series, Series(label="Yule-Walker", x=ends, y=levels, style="reference")],
    )
