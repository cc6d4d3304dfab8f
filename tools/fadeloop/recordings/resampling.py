"""Changing the rate and the centre frequency of a stream."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from fadeloop.recordings.recording import CHUNK_SAMPLES, Chunk, as_complex

_LARGEST_TERM = 1 << 15
# Flat to 0.42 of the lower rate, and 80 dB down from 0.58, where aliases would reach that band.
_ZERO_CROSSINGS, _KAISER_BETA = 17, 8.0


def nearest_ratio(ratio: float) -> Fraction:
    """It is exact for the usual rates, and within 16 ppm for any other."""
    if ratio > 1:
        return 1 / nearest_ratio(1 / ratio)
    return Fraction(ratio).limit_denominator(_LARGEST_TERM)


def shifted(chunks: Iterable[Chunk], frequency: float) -> Iterator[Chunk]:
    """With that frequency, in cycles a sample, brought to zero. No chunk is over CHUNK_SAMPLES."""
    tone, phase = np.exp(-2j * np.pi * frequency * np.arange(CHUNK_SAMPLES)), 0.0
    for chunk in chunks:
        turned = as_complex(chunk) * tone[: len(chunk)] * np.exp(-2j * np.pi * phase)
        phase = (phase + frequency * len(chunk)) % 1
        yield turned.view(float).reshape(-1, 2)


def resampled(chunks: Iterable[Chunk], ratio: Fraction) -> Iterator[Chunk]:
    """With `ratio` times as many samples, and no delay. The borders of chunks leave no trace."""
    from scipy.signal import firwin, resample_poly  # which takes half a second

    up, down = ratio.as_integer_ratio()
    half = _ZERO_CROSSINGS * max(up, down)
    taps = firwin(2 * half + 1, 1 / max(up, down), window=("kaiser", _KAISER_BETA))
    # Input and output line up every `down` samples, so each piece and its margins are multiples.
    margin = -(-half // (up * down)) * down
    least = max(CHUNK_SAMPLES, 4 * margin)

    def convert(samples: Chunk) -> Chunk:
        return resample_poly(samples, up, down, window=taps)[margin // down * up :]

    held = np.zeros((margin, 2))
    for chunk in chunks:
        held = np.concatenate([held, chunk])
        if (ready := (len(held) - 2 * margin) // down * down) >= least:
            yield convert(held)[: ready // down * up]
            held = held[ready:]
    if len(held) > margin:
        yield convert(held)
