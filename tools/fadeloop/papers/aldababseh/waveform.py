"""Chapter 2: FBMC against OFDM in spectrum, multiplications and error rate."""

from functools import partial

import numpy as np
import scipy.signal

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.channels.multipath import Multipath
from fadeloop.channels.noise import complex_gaussian
from fadeloop.channels.profiles import PROFILES
from fadeloop.papers.aldababseh.common import power_db
from fadeloop.papers.experiment import Claim, Experiment, Findings
from fadeloop.report.figures import Figure, Series
from fadeloop.waveforms import FilterBank, Qam, costs, stagger
from fadeloop.waveforms.ofdm import Ofdm

_BANK = FilterBank(subcarriers=256, overlap=4)
_OFDM = Ofdm(subcarriers=256, prefix=32)
_QPSK = Qam(4)
_SAMPLE_RATE_HZ = 3.84e6
_POINTS_A_SUBCARRIER = 64


def spectrum(experiment: Experiment) -> Findings:
    """Figures 2.4 and 2.16 to 2.19."""
    size = 16
    pulses = {"OFDM": np.ones(size)} | {
        f"FBMC, K = {overlap}": FilterBank(subcarriers=size, overlap=overlap).prototype
        for overlap in (2, 3, 4)
    }
    responses = {
        name: np.abs(np.fft.fft(pulse, size * _POINTS_A_SUBCARRIER)) / pulse.sum()
        for name, pulse in pulses.items()
    }
    ofdm, fbmc = responses["OFDM"], responses["FBMC, K = 4"]
    shown = np.arange(6 * _POINTS_A_SUBCARRIER)
    claims = [
        Claim(
            claim="FBMC's side lobes are far lower than OFDM's (section 2.6).",
            measured=f"highest side lobe {_side_lobe_db(fbmc):.1f} dB at K = 4, against "
            f"{_side_lobe_db(ofdm):.1f} dB",
            holds=_side_lobe_db(fbmc) < _side_lobe_db(ofdm) - 20,
        ),
        Claim(
            claim="One empty subcarrier makes two FBMC signals independent (section 2.6).",
            measured=f"an unsynchronised subcarrier leaks {_leakage_db(fbmc):.0f} dB across it; "
            f"in OFDM {_leakage_db(ofdm):.0f} dB",
            holds=_leakage_db(fbmc) < -50,
        ),
    ]
    prototypes = Figure(
        title="One subcarrier's filter (Figures 2.4 and 2.16)",
        x_label="frequency, subcarriers",
        y_label="gain, dB",
        series=[
            Series(
                label=name,
                x=shown / _POINTS_A_SUBCARRIER,
                y=np.maximum(power_db(response[shown]), -100),
                style="line",
            )
            for name, response in responses.items()
        ],
        caption=f"{size} subcarriers.",
    )
    return Findings(claims, [prototypes, _band(experiment.rng())])


def _side_lobe_db(response: Real) -> float:
    return float(power_db(response[scipy.signal.find_peaks(response)[0]].max()))


def _leakage_db(response: Real) -> float:
    """What a filter passes of a subcarrier two away, over what it passes of its own."""
    two_away = np.roll(response, 2 * _POINTS_A_SUBCARRIER)
    return float(10 * np.log10(np.sum((response * two_away) ** 2) / np.sum(response**4)))


def _band(rng: np.random.Generator) -> Figure:
    grid = _random_grid(rng, 400, np.arange(-32, 33))
    bursts = {"OFDM": _OFDM.synthesize(grid), "FBMC, K = 4": _BANK.synthesize(stagger(grid))}
    series = []
    for name, samples in bursts.items():
        # Welch's default window would hide FBMC's skirts under its own.
        frequencies, density = scipy.signal.welch(
            samples, 256, ("kaiser", 14), 2048, detrend=False, return_onesided=False
        )
        level = 10 * np.log10(density / density[np.abs(frequencies) < 30].mean())
        series.append(Series(label=name, x=frequencies[:512], y=level[:512], style="line"))
    return Figure(
        title="The edge of a band (Figures 2.18 and 2.19)",
        x_label="frequency, subcarriers",
        y_label="power density, dB",
        series=series,
        caption="Measured on the samples, with QPSK on subcarriers -32 to 32 of 256.",
    )


def multiplications(experiment: Experiment) -> Findings:
    """Figures 2.8 and 2.21."""
    sizes = [2**power for power in range(4, 12)]
    counts = {
        "OFDM": [costs.ofdm_multiplications(size) for size in sizes],
        **{
            f"FBMC, K = {overlap}": [costs.polyphase_multiplications(m, overlap) for m in sizes]
            for overlap in (2, 3, 4)
        },
        "K = 4, no polyphase": [costs.direct_multiplications(size, 4) for size in sizes],
    }
    ofdm, *_, polyphase, direct = (np.array(count) for count in counts.values())
    claim = Claim(
        claim="The polyphase form cuts FBMC's multiplications, but not to OFDM's (2.19 to 2.32).",
        measured=f"{polyphase[-1]:,} a symbol at 2048 subcarriers and K = 4: "
        f"{polyphase[-1] / ofdm[-1]:.1f} times OFDM's, and 1/{direct[-1] / polyphase[-1]:.0f} of "
        "the direct form's",
        holds=bool(np.all((ofdm < polyphase) & (polyphase < direct))),
        remark="Counted by the thesis's formulas, with the factor M that their FFT term lost.",
    )
    figure = Figure(
        title="Real multiplications for a symbol, sent and received (Figures 2.8 and 2.21)",
        x_label="subcarriers",
        y_label="multiplications",
        series=[Series(label=name, x=sizes, y=count) for name, count in counts.items()],
        log_x=True,
        log_y=True,
    )
    return Findings([claim], [figure])


def against_ofdm(experiment: Experiment) -> Findings:
    """Figure 2.20, for which the thesis gives no settings."""
    ebn0_db = np.arange(0.0, 41, 5)
    seeds = experiment.rng().integers(2**63, size=experiment.size(full=600, quick=60))
    fbmc, ofdm = np.mean(list(experiment.workers.map(partial(_both_bers, ebn0_db), seeds)), axis=0)
    decides = ebn0_db <= 20  # above it, the floor that the Doppler sets takes over from noise
    claim = Claim(
        claim="FBMC has a lower BER than OFDM (Figure 2.20).",
        measured=f"with a known EVA channel, FBMC's BER is {min((fbmc / ofdm)[decides]):.2f} to "
        f"{max((fbmc / ofdm)[decides]):.2f} times OFDM's at Eb/N0 0 to 20 dB; at 40 dB it is "
        f"{fbmc[-1]:.1e} against {ofdm[-1]:.1e}",
        holds=bool(np.all((fbmc < ofdm)[decides])),
        remark="Judged up to 20 dB. OFDM is charged 0.5 dB for its prefix, and that is all that "
        "FBMC can gain here: side lobes play no part on a lone, synchronised link.",
    )
    figure = Figure(
        title="FBMC and OFDM with a known channel (Figure 2.20)",
        x_label="Eb/N0, dB",
        y_label="BER",
        series=[
            Series(label="OFDM", x=ebn0_db, y=ofdm),
            Series(label="FBMC, K = 4", x=ebn0_db, y=fbmc),
        ],
        log_y=True,
        caption="Real waveforms: 200 of 256 subcarriers at 15 kHz, QPSK, EVA at 250 Hz, a one-tap "
        "equaliser, and for OFDM a prefix of 32 samples.",
    )
    return Findings([claim], [figure])


def _both_bers(ebn0_db: Real, seed: int) -> Real:
    """FBMC's and OFDM's on one realisation of the channel, (2, points)."""
    rng = np.random.default_rng(seed)
    carriers, profile = np.arange(-100, 100), PROFILES["eva"]
    half_symbols, symbols = 72, 32  # the same span of time, so that both meet the same fades
    channel = Multipath.rayleigh(
        rng,
        delays=profile.delays(_SAMPLE_RATE_HZ),
        powers=profile.powers,
        doppler=250 / _SAMPLE_RATE_HZ,
        samples=_BANK.samples(half_symbols),
    )

    def bers(sent: Complex, grid: Complex, noise: Complex, times: Real, energy: float) -> Real:
        """`energy` is a bit's, and `noise` has unit variance."""
        match = channel.response(times, carriers / _BANK.subcarriers).conj()
        scales = np.sqrt(energy * 10 ** (-ebn0_db / 10))[:, None, None]
        decided = (grid[:, carriers] + scales * noise[:, carriers]) * match
        levels = sent[:, carriers]
        wrong = np.sum(decided.real * levels.real < 0, axis=(1, 2))
        wrong += np.sum(decided.imag * levels.imag < 0, axis=(1, 2))
        return wrong / (np.count_nonzero(levels.real) + np.count_nonzero(levels.imag))

    staggered = stagger(_random_grid(rng, half_symbols // 2, carriers))
    burst = channel.apply(_BANK.synthesize(staggered))
    noise = _BANK.analyze(complex_gaussian(rng, burst.shape, 1))
    times = (np.arange(half_symbols) + float(_BANK.overlap)) * _BANK.hop
    fbmc = bers(staggered + 0j, _BANK.analyze(burst), noise, times, energy=0.5)

    sent = _random_grid(rng, symbols, carriers)
    start = (_BANK.overlap - 1) * _BANK.hop
    burst = channel.apply(np.pad(_OFDM.synthesize(sent), (start, 0)))[start:]
    early = 12  # a path's pulse begins before its delay
    times = start + _OFDM.hop * (np.arange(symbols) + 1.0) - early - _OFDM.subcarriers / 2
    noise = complex_gaussian(rng, sent.shape, 1)
    energy = 0.5 * _OFDM.hop / _OFDM.subcarriers
    return np.array([fbmc, bers(sent, _OFDM.analyze(burst, early=early), noise, times, energy)])


def _random_grid(rng: np.random.Generator, symbols: int, carriers: Integers) -> Complex:
    grid = np.zeros((symbols, _BANK.subcarriers), complex)
    grid[:, carriers] = _QPSK.map(rng.integers(0, 2, (symbols, 2 * len(carriers)), np.uint8))
    return grid
