"""The arithmetic of each streaming block, with no rounding, on fixed and float inputs at once.

The fixed half gives what a word was asked to hold. The float half is the reference. Both are exact
or nearly so in float64, since no sum in the receiver is wider than its 53 bits.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve, lfilter

from fadeloop.arrays import Integers
from fadeloop.estimators.noise_level import noise_levels
from fadeloop.estimators.synchronisation import Detection, mantissas
from fadeloop.fixed.blocks.equaliser import Equaliser
from fadeloop.fixed.blocks.extractor import Extractor
from fadeloop.fixed.blocks.fft import TWIDDLE_POWERS, Fft
from fadeloop.fixed.blocks.interpolator import TimeInterpolator
from fadeloop.fixed.blocks.matrix import MatrixFilter
from fadeloop.fixed.blocks.noise import NoiseEstimator
from fadeloop.fixed.blocks.polyphase import Polyphase
from fadeloop.fixed.blocks.prefix import PrefixRemover
from fadeloop.fixed.blocks.synchroniser import Correlator, DcBlocker, Derotator
from fadeloop.fixed.reciprocal import ReciprocalTable
from fadeloop.studies.quantisation.probe import Probe, Twin

_QUARTER_TURNS = np.array([1, 1j, -1, -1j])


def dc_blocker(block: DcBlocker, probe: Probe, samples: Twin, codes: Integers) -> Twin:
    rate = 2.0**-block.shift
    centred = samples - lfilter([0, rate], [1, rate - 1], samples)
    return probe.word(replace(block.output, name="centred"), centred, codes)


def correlator(block: Correlator, probe: Probe, centred: Twin) -> None:
    preamble = block.synchroniser.preamble
    coarse = np.stack([mantissas(half) for half in centred])
    # These sums are integers; rounding takes off the FFT's error.
    matched = np.rint(fftconvolve(coarse, preamble.matched_taps[None], axes=1))
    products = matched[:, preamble.length :] * matched[:, : -preamble.length].conj()
    probe.word(block.product, products / 2**block.product_shift)


def derotator(
    block: Derotator, probe: Probe, centred: Twin, found: Detection, codes: Integers
) -> Twin:
    """Float takes the fixed receiver's timing, offset and gain: those are decisions, not words."""
    size = 1 << block.angle_bits
    ideal = np.exp(-2j * np.pi * np.arange(size) / size)
    phasors = probe.table(replace(block.phasor, integer_bits=2), ideal, block.phasors)[0]
    turns = found.offset * np.arange(len(codes))
    rotation = np.stack([phasors[np.floor(turns * size).astype(int) % size], _turned(turns)])
    frame = centred[:, found.position :][:, : len(codes)]
    return probe.word(block.output, frame * rotation * found.gain, codes)


def polyphase(block: Polyphase, probe: Probe, samples: Twin, codes: Integers) -> Twin:
    hop = block.bank.hop
    taps = probe.table(block.tap_format, block.scale * block.bank.prototype, block.taps)
    taps, hops = taps.reshape(2, -1, 1, hop), samples.reshape(2, -1, hop)
    rows = hops.shape[1] - taps.shape[1] + 1
    sums = np.zeros((2, rows, 2, hop), complex)
    for i in range(taps.shape[1]):
        sums[:, :, i % 2] += hops[:, i : i + rows] * taps[:, i]
    return probe.word(block.output, sums, codes)


def prefix_remover(block: PrefixRemover, probe: Probe, samples: Twin, codes: Integers) -> Twin:
    modem, early = block.modem, block.early
    tap = probe.table(block.tap_format, np.full((1, 1), block.scale), np.array(block.tap))
    windows = samples.reshape(2, -1, modem.hop)[..., modem.prefix - early : modem.hop - early]
    return probe.word(block.output, np.roll(windows, -early, axis=2) * tap, codes)


def fft(block: Fft, probe: Probe, words: Twin, codes: Integers) -> Twin:
    span = block.size
    while span > 2:
        words = _butterflies(_butterflies(words, span), span // 2, turn_odd_runs=True) / 2
        if span > 4:
            ideal = _turned(np.outer(TWIDDLE_POWERS, np.arange(span // 4)).reshape(1, -1) / span)
            twiddles = probe.table(block.twiddle_format, ideal, block.twiddles[span])
            words = probe.word(block.inner, words.reshape(2, -1, span) * twiddles)
        span //= 4
    return probe.word(block.output, _butterflies(words, 2) if span == 2 else words, codes)


def extractor(block: Extractor, bins: Twin) -> tuple[Twin, Twin]:
    """The data cells and the pilots."""
    frame, layout = block.frame, block.frame.layout
    cells = bins.reshape(2, layout.rows, -1)[..., block.places]
    cells = cells * _QUARTER_TURNS[-frame.quarter_turns(layout.rows) % 4]
    data = cells[:, layout.is_data, None] * _QUARTER_TURNS[: frame.axes].conj()
    return data, cells[:, :: layout.period, layout.is_pilot] * layout.pilots


def noise_estimator(block: NoiseEstimator, probe: Probe, pilots: Twin, codes: Integers) -> Twin:
    levels = np.stack([noise_levels(half.reshape(-1, block.pilots)) for half in pilots])
    return probe.word(block.noise, levels / block.scale, codes)


def matrix_filter(block: MatrixFilter, probe: Probe, words: Twin, codes: Integers) -> Twin:
    matrix = probe.table(block.weight_format, block.matrix + 0j, block.weights)
    sums = words.reshape(2, -1, matrix.shape[2]) @ matrix.swapaxes(1, 2)
    return probe.word(block.output, sums, codes)


def time_interpolator(block: TimeInterpolator, probe: Probe, words: Twin, codes: Integers) -> Twin:
    layout = block.frame.layout
    weights = probe.table(block.weight, np.arange(layout.period) / layout.period, block.weights)
    columns = words.reshape(2, -1, 1, layout.used)
    rise = np.diff(columns, axis=1, append=2 * columns[:, -1:] - columns[:, -2:-1])
    grid = (columns + rise * weights[:, None, :, None]).reshape(2, -1, layout.used)
    return probe.word(block.output, np.repeat(grid[:, layout.is_data], block.frame.axes, 1), codes)


def equaliser(block: Equaliser, probe: Probe, cells: Twin, channel: Twin, codes: Integers) -> Twin:
    """Float shifts `matched` by the fixed receiver's exponent, so that the two can be compared."""
    cells, channel = cells.reshape(2, -1), channel.reshape(2, -1)
    power = channel.real**2 + channel.imag**2
    count = 4.0**-block.estimate.fraction_bits
    shift = 2.0 ** (np.frexp(np.maximum(power[0], count))[1] - 1)
    matched = probe.word(block.matched, (cells * channel.conj()).real / shift, limiter=True)
    entries, mantissa = reciprocal_table(block.table, probe), power / shift
    addresses = (mantissa[0] * len(entries)).astype(int) % len(entries)
    inverse = np.stack([entries[addresses], block.table.scale / np.maximum(mantissa[1], 1e-30)])
    return probe.word(block.soft, matched * inverse, codes, limiter=True)


def reciprocal_table(table: ReciprocalTable, probe: Probe) -> Twin:
    """Gives its entries as stored. Each stands for the middle of its interval."""
    size = len(table.entries)
    ideal = table.scale / (1 + (np.arange(size) + 0.5) / size)
    entries: Twin = probe.table(table.entry, ideal, table.entries)[0]
    return entries


def _butterflies(words: Twin, span: int, *, turn_odd_runs: bool = False) -> Twin:
    """One radix-2 stage on each run of `span` words. In a pair's second, odd runs take a -j."""
    first, second = np.moveaxis(words.reshape(2, -1, 2, span // 2), 2, 0)
    if turn_odd_runs:
        second = second * np.resize([1, -1j], (second.shape[1], 1))
    return np.stack([first + second, first - second], axis=2)


def _turned(turns: Twin) -> Twin:
    return np.exp(-2j * np.pi * turns)
