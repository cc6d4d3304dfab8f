"""Acquisition of a carrier offset that is far beyond the synchroniser's reach.

A preamble's repeats resemble each other at any offset, so their delayed product finds it, and its
angle gives the offset modulo one cycle a repeat. The whole cycles are those at which the repeats
match the known sequence. This is Schmidl and Cox's division of the work.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from fadeloop.arrays import Complex, Real
from fadeloop.compiling import compiled
from fadeloop.estimators.correlation import PAIR_SIGNS
from fadeloop.waveforms.golay import REPEAT_SIGNS, GolayPreamble

_THRESHOLD = 4.5  # over the RMS of the delayed products' sum in white noise
_ENOUGH_PREAMBLES = 15
_AGREEMENT = 0.25  # cycles a repeat
_PIECE_REPEATS = 256
# The products of two repeats add up to a difference of running totals, and so all take eight.
_TOTAL_WEIGHTS = tuple(np.diff([0.0, *PAIR_SIGNS[::-1], 0.0]).tolist())


def carrier_offset(samples: Complex | Iterable[Complex], preamble: GolayPreamble) -> float | None:
    """In cycles a sample, from -0.5 to 0.5. None unless most of the preambles found agree on it.

    Takes an array or its consecutive pieces, at any level and DC, and reads no further than the
    first 15 preambles. A channel's Doppler shift during them counts as offset.
    """
    chunks = [samples] if isinstance(samples, np.ndarray) else samples
    found = np.array(
        [offset for _, offset in islice(preambles(chunks, preamble), _ENOUGH_PREAMBLES)]
    )
    if not len(found):
        return None
    agree = np.abs(found - found[:, None]) < _AGREEMENT / preamble.length
    most = agree[np.argmax(agree.sum(axis=1))]
    return float(np.median(found[most])) if 2 * most.sum() > len(found) else None


def preambles(chunks: Iterable[Complex], preamble: GolayPreamble) -> Iterator[tuple[int, float]]:
    """Where each begins, to within the channel's delays, and its offset."""
    for start, repeats in _candidates(chunks, preamble.length):
        if (offset := _offset_of(repeats, preamble)) is not None:
            yield start, offset


def _candidates(chunks: Iterable[Complex], length: int) -> Iterator[tuple[int, Complex]]:
    """The start and (repeats, length) samples of what repeats itself with the preamble's signs."""
    span, size = len(REPEAT_SIGNS) * length, _PIECE_REPEATS * length
    # A peak is judged against a preamble's length on either side, so the pieces overlap.
    held, origin, first = np.zeros(0, complex), 0, 0
    for chunk in chunks:
        for start in range(0, len(chunk), size):
            held = np.concatenate([held, chunk[start : start + size]])
            if len(held) >= size:
                yield from _peaks(held, origin, length, slice(first, len(held) - 2 * span))
                held, origin, first = held[-3 * span :], origin + len(held) - 3 * span, span
    if len(held) >= span:
        yield from _peaks(held, origin, length, slice(first, None))


def _peaks(
    samples: Complex, origin: int, length: int, starts: slice
) -> Iterator[tuple[int, Complex]]:
    span = len(REPEAT_SIGNS) * length
    # Medians, since even the mean of a loud frame would swamp a quiet one.
    means = samples[: len(samples) // length * length].reshape(-1, length).mean(axis=1)
    phasors = _phasors(samples, complex(np.median(means.real), np.median(means.imag)))
    metric, latest = _repetition(phasors, length), -span
    # A peak is the highest within a span to either side, so each span holds one at most.
    for first in range(0, len(metric), span):
        start = first + int(metric[first : first + span].argmax())
        if metric[start] <= _THRESHOLD**2 * (span - length):
            continue
        if metric[start] == metric[max(start - span + 1, 0) : start + span].max():
            is_tie, latest = start - latest < span, start
            if not is_tie and starts.start <= start < (starts.stop or len(metric)):
                yield origin + start, phasors[start : start + span].reshape(-1, length)


@compiled(error_model="numpy")
def _phasors(samples: Complex, dc: complex) -> Complex:
    """Phases alone, so that one threshold serves at any level and an impulse counts for little."""
    phasors = np.empty(len(samples), np.complex128)
    for n in range(len(samples)):
        real, imag = samples[n].real - dc.real, samples[n].imag - dc.imag
        scale = 1 / math.sqrt(real * real + imag * imag + 1e-300)
        phasors[n] = complex(real * scale, imag * scale)
    return phasors


@compiled
def _repetition(phasors: Complex, length: int) -> Real:
    """For each start of a preamble, the power of the signed sum of products a repeat apart."""
    totals, total = np.empty(len(phasors) - length + 1, np.complex128), 0j
    for n in range(len(totals) - 1):
        totals[n] = total
        total += phasors[np.uint64(n + length)] * phasors[n].conjugate()
    totals[-1] = total
    powers = np.empty(len(phasors) - len(REPEAT_SIGNS) * length + 1)
    for n in range(len(powers)):
        real = imag = 0.0
        for i in range(len(_TOTAL_WEIGHTS)):
            total = totals[np.uint64(n + i * length)]
            real += _TOTAL_WEIGHTS[i] * total.real
            imag += _TOTAL_WEIGHTS[i] * total.imag
        powers[n] = real * real + imag * imag
    return powers


def _offset_of(repeats: Complex, preamble: GolayPreamble) -> float | None:
    """None if what repeats is not the preamble's sequence."""
    length, signed = preamble.length, repeats * np.array(REPEAT_SIGNS)[:, None]
    fraction = np.angle(np.vdot(signed[:-1], signed[1:])) / (2 * np.pi)
    times = np.arange(signed.size).reshape(signed.shape) / length
    spectrum = np.fft.fft(np.sum(signed * np.exp(-2j * np.pi * fraction * times), axis=0))
    known = np.fft.fft(preamble.waveform[length : 2 * length]).conj()
    # Row k is the channel's power delay profile if the offset is k more cycles a repeat. The
    # right row gathers its energy in a few paths, and the others scatter it.
    shifted = sliding_window_view(np.tile(spectrum.astype(np.complex64), 2)[:-1], length)
    profiles = np.abs(scipy.fft.ifft(shifted * known.astype(np.complex64), overwrite_x=True)) ** 2
    cycles = np.argmax(np.einsum("kd,kd->k", profiles, profiles))
    if profiles[cycles].max() <= 3 * math.log(length) * profiles.mean():
        return None  # the largest of length^2 values of noise is about 2 ln(length) of their mean
    return float(((cycles + fraction) / length + 0.5) % 1 - 0.5)
