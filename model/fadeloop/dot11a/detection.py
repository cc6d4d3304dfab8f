"""Finding preambles, and what each says of its frame's timing, carrier, DC offset and level.

A cheap scan looks for the end of the short training symbols' repetition, and for that of the long
ones, in case the short ones were cut or drowned. Only there are the long ones matched.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from scipy.ndimage import maximum_filter1d

from fadeloop.arrays import Complex, Real
from fadeloop.compiling import compiled
from fadeloop.dot11a.samples import Samples
from fadeloop.dot11a.standard import CARRIERS, LONG_START, LONG_TRAINING, MODEM, SHORT_PERIOD

EARLY = MODEM.prefix // 2
"""The FFT's window opens so far inside the prefix, to allow for paths both early and late."""

_SEGMENT = 1 << 15  # the scan's grid is tied to the recording, and not to its chunks
_MARGIN = 20 * SHORT_PERIOD
_PAIRS = 6  # of short symbols in a window; ten are sent, but a radio's AGC may spoil the first
_LEAST_FALL = 0.22
_LEAST_REPETITION = 0.32  # a frame has 0.5 at an SNR of 0 dB, and noise 0.1
_LONG_PAIRS, _LEAST_LONG_REPETITION = 5, 0.55  # data have 0.2, from their prefixes
_LEAST_MATCH = 0.33
_LEAST_SMOOTHNESS = 0.4  # a channel has 0.7 at an SNR of 0 dB, and noise 0.14
_SEARCH = 80  # samples each way from where the scan puts the long symbols
_TRAINING = 10 * SHORT_PERIOD  # samples of either kind
_ROUNDING, _TINY = 1e-12, 1e-100  # floors for an energy, which leave the level free

_SIZE = MODEM.subcarriers
_LONG_BINS = np.zeros(_SIZE)
_LONG_BINS[CARRIERS] = LONG_TRAINING
_LONG_SYMBOL = np.fft.ifft(_LONG_BINS, norm="ortho") / len(CARRIERS) ** 0.5
_FREQUENCIES = np.fft.fftfreq(_SIZE)
_TO_RESPONSE = _LONG_BINS * np.exp(2j * np.pi * _FREQUENCIES * MODEM.prefix)  # of an early window
_TAPER = np.cos(np.pi * _FREQUENCIES * _SIZE / 56) ** 2  # or sidelobes would pass for paths
_DELAYS = np.arange(-MODEM.prefix - 2, MODEM.prefix + 3)
_OFF_CENTRE = np.abs(_DELAYS[:, None] - _DELAYS)
# What a path costs for lying outside the prefix. The square only settles ties, for the middle.
_SPILL = np.maximum(_OFF_CENTRE - EARLY, 0) + 1e-4 * _OFF_CENTRE**2


@dataclass(frozen=True, kw_only=True)
class Preamble:
    position: int
    """Of the frame's first sample, by the strongest path."""
    lag: int
    """From that path to the middle of all the paths, in samples."""
    offset: float
    """Of the carrier, in radians a sample."""
    dc: complex
    level: float
    """The long symbols' root mean square, in the samples' units."""


def preambles(samples: Samples) -> Iterator[Preamble]:
    """Each one in the recording, in order. Samples are released as the search passes them."""
    start, last = 0, -np.inf
    while samples.reaches(start + 1):
        samples.release(start - _MARGIN)
        for _, end, offsets in sorted(_candidates(samples, start)):
            if abs(end - _TRAINING - last) <= 2 * MODEM.prefix:
                continue
            tries = filter(None, (_long_training(samples, end, offset) for offset in offsets))
            _, found = max(tries, key=itemgetter(0), default=(0, None))
            if found and found.position > last + 2 * MODEM.prefix:
                last = found.position
                yield found
        start += _SEGMENT


def _candidates(samples: Samples, start: int) -> Iterator[tuple[int, int, list[float]]]:
    """Where in a segment repetition stops, where the short training would then have ended, and
    the carrier offsets that would explain it."""
    values = samples.values(start - _MARGIN, start + _SEGMENT + _MARGIN).view(float)
    products, short = _repetition(values, 1, _PAIRS)
    for block, stop in _falls(short, _LEAST_REPETITION, start):
        yield stop, stop, [float(np.angle(products[block])) / SHORT_PERIOD]
    products, long = _repetition(values, _SIZE // SHORT_PERIOD, _LONG_PAIRS)
    # What also repeats every short symbol is the short training, or is narrow.
    for block, stop in _falls(long * (long > 1.5 * short), _LEAST_LONG_REPETITION, start):
        angle = float(np.angle(products[block]))
        yield stop, stop - _TRAINING, [(angle + turn * math.tau) / _SIZE for turn in (-1, 0, 1)]


def _falls(repetition: Real, least: float, start: int) -> Iterator[tuple[int, int]]:
    """The last block of each stretch of repetition, and the sample at which it ends.

    To ask for a fall, and not just a high value, keeps a steady tone from raising alarms.
    """
    fall = repetition[: -_PAIRS - 1] - repetition[_PAIRS + 1 :]
    fall[repetition[: len(fall)] < least] = 0
    if fall.max() > _LEAST_FALL:
        peaks = (fall > _LEAST_FALL) & (fall == maximum_filter1d(fall, _PAIRS + 1))
        for block in np.flatnonzero(peaks).tolist():
            stop = (block + 1) * SHORT_PERIOD - _MARGIN
            if 0 <= stop < _SEGMENT:
                yield block, start + stop


@compiled(fastmath=True)
def _repetition(flat: Real, lag: int, pairs: int) -> tuple[Complex, Real]:
    """The correlation at a lag, over the window that ends with each block, and its size from 0
    to 1. Takes I and Q in turn, and counts in blocks of one short symbol. Each block loses its
    mean, and with it any DC offset.
    """
    width = 2 * SHORT_PERIOD
    blocks = len(flat) // width
    products, totals = np.zeros(blocks, np.complex128), np.zeros(blocks, np.complex128)
    energies = np.zeros(blocks)
    for block in range(lag, blocks):
        now, earlier = flat[block * width :], flat[(block - lag) * width :]
        real = imag = energy = sum_i = sum_q = 0.0
        for n in range(0, width, 2):
            i, q = now[n], now[n + 1]
            real += i * earlier[n] + q * earlier[n + 1]
            imag += q * earlier[n] - i * earlier[n + 1]
            energy += i * i + q * q
            sum_i += i
            sum_q += q
        totals[block] = total = complex(sum_i, sum_q)
        means = total * totals[block - lag].conjugate() / SHORT_PERIOD
        products[block] = complex(real, imag) - means
        spread = energy - (sum_i * sum_i + sum_q * sum_q) / SHORT_PERIOD
        energies[block] = spread + _ROUNDING * energy + _TINY
    sums, sizes = np.zeros(blocks, np.complex128), np.zeros(blocks)
    for block in range(pairs + 2 * lag - 1, blocks):
        product, later, former = 0j, 0.0, 0.0
        for k in range(block - pairs + 1, block + 1):
            product += products[k]
            later += energies[k]
            former += energies[k - lag]
        sums[block] = product
        sizes[block] = np.sqrt((product.real**2 + product.imag**2) / (later * former))
    return sums, sizes


def _long_training(samples: Samples, end: int, coarse: float) -> tuple[float, Preamble] | None:
    """How well two long symbols match near that end of the short ones, and their preamble."""
    first = end + 2 * MODEM.prefix - _SEARCH
    # The double prefix half matches, a symbol early. So the search runs on, to tell that case.
    values = samples.values(first, first + 2 * _SEARCH + 3 * _SIZE + 2 * MODEM.prefix)
    dc = values[_SEARCH : _SEARCH + 2 * _SIZE].mean()  # a far louder frame may lie on either side
    turned = (values - dc) * np.exp(-1j * coarse * np.arange(len(values)))
    paths = np.correlate(turned, _LONG_SYMBOL)
    twice = paths[:-_SIZE].conj() * paths[_SIZE:]
    energy = _moving_sum(np.abs(turned) ** 2, 2 * _SIZE + MODEM.prefix - 1)
    energy += _ROUNDING * energy.max() + _TINY
    match = np.abs(_moving_sum(twice, MODEM.prefix)) / energy * (2 + MODEM.prefix / _SIZE)
    best = int(match.argmax())
    if match[best] < _LEAST_MATCH or best > 2 * _SEARCH:
        return None
    strongest = first + best + int(np.abs(twice[best : best + MODEM.prefix]).argmax())

    pair = samples.values(strongest - MODEM.prefix, strongest - MODEM.prefix + 2 * _SIZE)
    offset, dc, level = _compare(pair[:_SIZE], pair[_SIZE:], coarse)
    pair = (pair - dc) * np.exp(-1j * offset * np.arange(len(pair)))
    response = np.fft.fft(pair[:_SIZE] + pair[_SIZE:]) * _TO_RESPONSE
    if not level or _smoothness(response[CARRIERS]) < _LEAST_SMOOTHNESS:
        return None
    position, lag = strongest - LONG_START, _middle(response)
    return match[best], Preamble(position=position, lag=lag, offset=offset, dc=dc, level=level)


def _compare(first: Complex, second: Complex, coarse: float) -> tuple[float, complex, float]:
    """The carrier offset, DC offset and level, from second - dc = turn * (first - dc).

    A plain mean would take in the carriers that the offset has moved towards 0 Hz. It is used
    only as far as the turn is too small to show the DC offset, which then harms no carrier.
    """
    means = first.mean(), second.mean()
    first, second = first - means[0], second - means[1]
    fine = np.angle(np.vdot(first, second) * np.exp(-1j * coarse * _SIZE)) / _SIZE
    offset = float(coarse + fine)
    turn = np.exp(1j * offset * _SIZE)
    power = (np.vdot(first, first) + np.vdot(second, second)).real / (2 * _SIZE)
    doubt = np.mean(np.abs(second - turn * first) ** 2) / (2 * power + _TINY) + 1e-4
    shown = (means[1] - turn * means[0]) * np.conj(1 - turn)
    dc = (shown + doubt * sum(means) / 2) / (abs(1 - turn) ** 2 + doubt)
    return offset, complex(dc), float(power) ** 0.5


def _smoothness(channel: Complex) -> float:
    """How alike the phase steps from carrier to carrier are, from 0 to 1.

    Every carrier counts the same, so a narrow signal cannot pass for a preamble as it can in time.
    """
    steps = channel[1:] * channel[:-1].conj()
    return float(abs(np.sum(steps / (np.abs(steps) + _TINY)))) / len(steps)


def _middle(response: Complex) -> int:
    """The lag after the strongest path about which the prefix covers the most of the response."""
    tapered = response * _TAPER
    tapered[0] = (tapered[1] + tapered[-1]) / 2
    profile = np.abs(np.fft.ifft(tapered)) ** 2
    above_noise = np.maximum(profile[_DELAYS] - 6 * np.sort(profile)[_SIZE // 2], 0)
    return int(_DELAYS[(_SPILL @ above_noise).argmin()]) if above_noise.any() else 0


def _moving_sum(values: Complex | Real, count: int) -> Complex | Real:
    sums = np.cumsum(np.concatenate([[0], values]))
    return sums[count:] - sums[:-count]
