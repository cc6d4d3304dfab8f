"""Acquisition of a carrier offset that is far beyond the synchroniser's reach.

A preamble's repeats resemble each other at any offset, so their delayed product finds it, and its
angle gives the offset modulo one cycle a repeat. The whole cycles are those at which the repeats
match the known sequence. This is Schmidl and Cox's division of the work.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from scipy.ndimage import maximum_filter1d

from fadeloop.arrays import Complex
from fadeloop.estimators.correlation import PAIR_SIGNS
from fadeloop.waveforms.golay import REPEAT_SIGNS, GolayPreamble

_THRESHOLD = 4.5  # over the RMS of the delayed products' sum in white noise
_ENOUGH_PREAMBLES = 15
_AGREEMENT = 0.25  # cycles a repeat
_PIECE_REPEATS = 256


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
    centred = samples - complex(np.median(means.real), np.median(means.imag))
    # Phases alone, so that one threshold serves at any level and an impulse counts for little.
    phasors = centred / (np.abs(centred) + np.finfo(float).tiny)
    totals = np.cumsum(np.append(0, phasors[length:] * phasors[:-length].conj()))
    pairs, count = totals[length:] - totals[:-length], len(samples) - span + 1
    metric = np.abs(sum(s * pairs[i * length :][:count] for i, s in enumerate(PAIR_SIGNS[::-1])))
    above = metric > _THRESHOLD * math.sqrt(span - length)
    if above.any():
        peaks = np.flatnonzero(above & (metric == maximum_filter1d(metric, 2 * span - 1)))
        peaks = peaks[np.diff(peaks, prepend=-span) >= span]  # a constant ties everywhere
        for start in peaks[(peaks >= starts.start) & (peaks < (starts.stop or count))]:
            yield origin + int(start), phasors[start : start + span].reshape(-1, length)


def _offset_of(repeats: Complex, preamble: GolayPreamble) -> float | None:
    """None if what repeats is not the preamble's sequence."""
    length, signed = preamble.length, repeats * np.array(REPEAT_SIGNS)[:, None]
    fraction = np.angle(np.vdot(signed[:-1], signed[1:])) / (2 * np.pi)
    times = np.arange(signed.size).reshape(signed.shape) / length
    spectrum = np.fft.fft(np.sum(signed * np.exp(-2j * np.pi * fraction * times), axis=0))
    known = np.fft.fft(preamble.waveform[length : 2 * length]).conj()
    # Row k is the channel's power delay profile if the offset is k more cycles a repeat. The
    # right row gathers its energy in a few paths, and the others scatter it.
    shifted = spectrum[np.add.outer(np.arange(length), np.arange(length)) % length]
    profiles = np.abs(np.fft.ifft(shifted * known)) ** 2
    cycles = np.argmax(np.sum(profiles**2, axis=1))
    if profiles[cycles].max() <= 3 * math.log(length) * profiles.mean():
        return None  # the largest of length^2 values of noise is about 2 ln(length) of their mean
    return float(((cycles + fraction) / length + 0.5) % 1 - 0.5)
