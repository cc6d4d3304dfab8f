"""What IQ imbalance and phase noise cost. Run this file to print two tables of docs/receiver.md."""

import numpy as np

from fadeloop.scenario import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.systems.stages.floating import FloatStages

KINDS, ESTIMATOR, SEED = ("fbmc", "ofdm"), "subspace-kalman", 3
UNCORRECTED = {"receiver.correct_iq": False}


def imbalance(gain_db, phase_deg):
    return {"channel.iq_gain_db": gain_db, "channel.iq_phase_deg": phase_deg}


IMBALANCE = imbalance(0.5, 3)
_SLOW_64 = {"waveform.modulation": "64qam", "channel.doppler_hz": 10}
IQ_ROWS = {
    "10 dB": ({}, 10, 30),
    "20 dB": ({}, 20, 60),
    "30 dB": ({}, 30, 300),
    "30 dB, frames of 1,536 symbols": ({"waveform.symbols": 1536}, 30, 30),
    "30 dB, frames of 48 symbols": ({"waveform.symbols": 48}, 30, 300),
    "40 dB, 64-QAM, 10 Hz": (_SLOW_64, 40, 60),
}
"""The link's settings, the SNR and the frames."""
BANDWIDTHS_HZ = {"100 kHz": 100e3, "10 kHz": 10e3, "1 kHz": 1e3}


def _link(settings):
    return link_of(load_scenario("fbmc-eva", settings))


def fixed_errors(settings, snr_db, frames):
    link = _link(settings)
    modem = modem_of(link, ESTIMATOR)
    trials = (link.transmit(snr_db, trial_rng(SEED, snr_db, index)) for index in range(frames))
    return sum(np.count_nonzero(modem(trial).bits != trial.bits) for trial in trials)


def iq_losses_db(settings, snr_db, frames, changes=(IMBALANCE | UNCORRECTED, IMBALANCE, {})):
    """With each change, against a good radio and no corrector, on the same bits and noise."""
    base = fixed_errors(settings | UNCORRECTED, snr_db, frames)
    return [10 * np.log10(fixed_errors(settings | x, snr_db, frames) / base) for x in changes]


def common_phase_losses_db(kind, bandwidth_hz, frames=100, snr_db=30):
    """With 4 degrees of phase noise, against `perfect` on a good radio.

    They are of the receiver as it is; told the common phase of the symbols with pilots; told that
    of every symbol; and told the channel too.
    """
    good = _link({"waveform.kind": kind})
    noise = {"channel.phase_noise_deg": 4, "channel.phase_noise_bandwidth_hz": bandwidth_hz}
    link, errors = _link({"waveform.kind": kind} | noise), np.zeros(5)
    for index in range(frames):
        clean, trial = (x.transmit(snr_db, trial_rng(SEED, snr_db, index)) for x in (good, link))
        before, after = _true_grid(good, clean), _true_grid(link, trial)
        # The one turn of each symbol that best explains what the phase noise did to it.
        phases = np.angle(np.sum(after * before.conj(), axis=1))
        as_it_is = link.receive(trial, ESTIMATOR)
        ((found, grid),) = trial.observation.cache["grids"]
        told = [
            link.receiver.detect(found, _turned(grid, each), ESTIMATOR, {}, FloatStages(()))[1].bits
            for each in (_interpolated(phases, link.frame.layout.period), phases)
        ]
        equalised = (_turned(after, phases) / trial.channel).take(link.frame.layout.data_cells)
        with_channel = link.frame.qam.demap_axis(link.frame.data_axes(equalised))
        decided = good.receive(clean, "perfect").bits, as_it_is.bits, *told, with_channel
        errors += [np.count_nonzero(bits != trial.bits) for bits in decided]
    return 10 * np.log10(errors[1:] / errors[0])


def _true_grid(link, trial):
    samples = link.adc.complex(trial.observation.samples[trial.alignment.start :])
    return link.frame.demodulate(samples[: link.frame.samples] / link.gain)


def _turned(grid, phases):
    return grid * np.exp(-1j * phases)[:, None]


def _interpolated(phases, period):
    """From the four nearest rows with pilots, by the weights that fit this very frame best."""
    by_period = phases.reshape(-1, period)
    padded = np.pad(by_period[:, 0], (1, 2), mode="edge")
    nearest = np.lib.stride_tricks.sliding_window_view(padded, 4)
    return (nearest @ np.linalg.lstsq(nearest, by_period)[0]).reshape(-1)


def _line(name, by_kind):
    cells = (", ".join(f"{round(loss, 2) + 0:.2f}" for loss in x) for x in np.transpose(by_kind))
    return f"| {name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    for name, bandwidth_hz in BANDWIDTHS_HZ.items():
        print(_line(name, [common_phase_losses_db(x, bandwidth_hz) for x in KINDS]), flush=True)
    for name, (settings, *run) in IQ_ROWS.items():
        losses = [iq_losses_db(settings | {"waveform.kind": kind}, *run) for kind in KINDS]
        print(_line(name, losses), flush=True)
