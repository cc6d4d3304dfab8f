"""Warnings of a channel that the pilots or the synchroniser cannot follow."""

import math
from collections.abc import Iterator

import numpy as np

from fadeloop.blocks.equaliser import EqualiserFormats
from fadeloop.channels.impairments import image_gain
from fadeloop.estimators.synchronisation import MOST_TURNS_A_REPEAT
from fadeloop.estimators.timing import TimingLoop
from fadeloop.systems.grid.config import GridScenario

# In cycles from one pilot to the next: 6.25 us and 937 Hz on the default link.
_MOST_DELAY, _MOST_DOPPLER = 0.375, 0.125
_MOST_DRIFT, _MOST_UNFOLLOWED_DRIFT = 0.45, 0.08  # of a symbol
_MOST_CLOCK_PPM = 100
_FEWEST_ADC_STEPS = 32  # of the signal's RMS, beside a DC offset
_MOST_DC = 0.4  # of the signal's RMS
# With more of both, the fixed-point corrector fails in some frames. Either alone may go further.
_MOST_IQ_DB, _MOST_IQ_DEG = 2, 15
_MOST_PREFIX_LEAK = 0.01  # of the signal's power


def beyond_the_envelope(scenario: GridScenario) -> Iterator[str]:
    yield from _sparse_pilots(scenario)
    yield from _short_prefix(scenario)
    yield from _coarse_words(scenario)
    channel, waveform, loop = scenario.channel, scenario.waveform, TimingLoop(scenario.frame)
    clock = abs(channel.clock_offset_ppm) * 1e-6
    follows = scenario.receiver.synchronise and clock * loop.rows * loop.frame.hop <= loop.step
    drift = clock * loop.frame.samples / waveform.subcarriers
    if drift > (most := _MOST_DRIFT if follows else _MOST_UNFOLLOWED_DRIFT):
        yield (
            f"The clock drifts by {drift:.2g} of a symbol in a frame, which is too "
            f"{'far' if follows else 'fast'} for this receiver's timing. "
            f"Keep waveform.symbols below {int(waveform.symbols * most / drift)}."
        )
    elif abs(channel.clock_offset_ppm) > _MOST_CLOCK_PPM:
        yield (
            f"channel.clock_offset_ppm is beyond the {_MOST_CLOCK_PPM} ppm that this receiver is "
            "made for. Expect more errors at a high SNR, or resample the signal first."
        )
    most_hz = MOST_TURNS_A_REPEAT / scenario.preamble.length * waveform.sample_rate_hz
    if scenario.receiver.synchronise and abs(channel.carrier_offset_hz) > most_hz:
        yield (
            f"channel.carrier_offset_hz is beyond the {most_hz:g} Hz that the synchroniser "
            "is made for. A shorter receiver.preamble_repeat reaches further."
        )
    if scenario.receiver.synchronise and scenario.receiver.correct_iq:
        yield from _beyond_the_iq_corrector(scenario)


def unknown_to_perfect(scenario: GridScenario) -> Iterator[str]:
    """The true channel has neither the phase noise nor the gain that the IQ corrector leaves.

    The corrector makes Q like I, which scales the signal by one plus the image's conjugate gain.
    """
    channel, receiver = scenario.channel, scenario.receiver
    powers = {"the phase noise": math.radians(channel.phase_noise_deg) ** 2}
    if receiver.synchronise and receiver.correct_iq:
        image = image_gain(channel.iq_gain_db, math.radians(channel.iq_phase_deg))
        powers["the IQ corrector's gain"] = abs(image) ** 2
    if causes := [cause for cause, power in powers.items() if power]:
        yield (
            f"The true channel leaves out {' and '.join(causes)}, which an estimator follows. The "
            f"NMSE counts that as an error of up to {10 * math.log10(sum(powers.values())):.0f} "
            "dB, so go by the BER. An estimator may also beat perfect, which corrects neither "
            "phase noise nor IQ imbalance."
        )


def _short_prefix(scenario: GridScenario) -> Iterator[str]:
    waveform, paths = scenario.waveform, scenario.channel.paths
    if waveform.kind != "ofdm":
        return
    delays = (np.array(paths.delays_ns) - min(paths.delays_ns)) * 1e-9 * waveform.sample_rate_hz
    # A path that misses so much of a symbol keeps (1 - missed)^2 of its power in the right place.
    missed = np.maximum(delays - waveform.prefix, 0) / waveform.subcarriers
    if (leak := paths.powers @ (1 - (1 - missed) ** 2)) > _MOST_PREFIX_LEAK:
        yield (
            f"Paths come after the prefix has ended, and interfere at {10 * math.log10(leak):.0f} "
            "dB against the signal. Lengthen waveform.prefix_samples."
        )


def _coarse_words(scenario: GridScenario) -> Iterator[str]:
    adc = scenario.adc
    steps = 2 ** (adc.bits - 1) * 10 ** (-adc.backoff_db / 20)
    if scenario.receiver.synchronise and adc.dc_offset and steps < _FEWEST_ADC_STEPS:
        yield (
            f"The signal's RMS is only {steps:.2g} steps of the ADC, and the fixed-point receiver "
            "removes a DC offset in whole steps. Raise adc.bits, or lower adc.backoff_db."
        )
    has_thresholds = scenario.coding.rate != "none" and scenario.waveform.modulation != "qpsk"
    if has_thresholds and scenario.fixed.format("matched") == EqualiserFormats.default("matched"):
        yield (
            "fixed.words.matched is as short as an uncoded link's, which in fixed point costs "
            "packets at a high SNR. Leave it out, and a coded link takes a longer one."
        )


def _beyond_the_iq_corrector(scenario: GridScenario) -> Iterator[str]:
    channel, adc = scenario.channel, scenario.adc
    if abs(channel.iq_gain_db) > _MOST_IQ_DB or abs(channel.iq_phase_deg) > _MOST_IQ_DEG:
        yield (
            f"The IQ imbalance is beyond the {_MOST_IQ_DB} dB and {_MOST_IQ_DEG} degrees that the "
            "IQ corrector is made for. In fixed point some frames may be no better than with no "
            "corrector, and no saturation is counted. Calibrate such a radio first."
        )
    if abs(adc.dc_offset) > _MOST_DC * 10 ** (-adc.backoff_db / 20):
        yield (
            "adc.dc_offset is nearly as large as the signal, or larger. Each simulated frame comes "
            "before the DC blocker has settled, and the rest of the DC misleads the IQ corrector. "
            "Expect more errors at a high SNR, or set receiver.correct_iq = false."
        )


def _sparse_pilots(scenario: GridScenario) -> Iterator[str]:
    channel, waveform, pilots = scenario.channel, scenario.waveform, scenario.pilots
    span_ns = channel.paths.span_ns
    a_subcarrier = span_ns * 1e-9 * waveform.spacing_hz
    if a_subcarrier * pilots.every_subcarriers > _MOST_DELAY:
        remedy = _remedy("every_subcarriers", _MOST_DELAY / a_subcarrier, 2, "lower")
        yield f"The pilots are too sparse for delays that span {span_ns / 1e3:.3g} us. {remedy}"
    period_s = scenario.frame.period_samples / waveform.sample_rate_hz
    doppler_hz = channel.effective_doppler_hz
    a_period = doppler_hz * period_s
    if a_period > _MOST_DOPPLER:
        most = _MOST_DOPPLER / a_period * pilots.every_symbols
        remedy = _remedy("every_symbols", most, scenario.layout.reserved_rows, "higher")
        yield f"The pilots are too sparse for {doppler_hz:g} Hz of Doppler. {remedy}"


def _remedy(key: str, most: float, least: int, direction: str) -> str:
    if most >= least:
        return f"pilots.{key} = {int(most)} would do."
    return f"Even pilots.{key} = {least} needs a {direction} waveform.spacing_hz."
