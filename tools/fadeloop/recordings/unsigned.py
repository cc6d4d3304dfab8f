"""Two's complement that is shown as unsigned, and words that hold both I and Q.

The word length is found from the values, since it is often less than that of the probe or field.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from fadeloop.recordings.recording import Chunk, Recording, Request

_FEWEST_VALUES, _FEWEST_BITS = 32, 6


def signed(request: Request, recording: Recording, *, expected: bool = False) -> Recording:
    """With I and Q each as two's complement, if it is never negative and gathers at both ends of
    a word's range. Offset binary gathers in the middle, and is left for the removal of DC."""
    # Of I and Q, how many values have each bit length, by their second highest bit.
    counts = np.zeros((2, 66, 2), np.int64)
    candidates = {0, 1}
    for chunk in recording.read():
        for n in list(candidates):
            values = chunk[:, n]
            with np.errstate(invalid="ignore"):  # NaN is reported later
                is_word = (values >= 0) & (values < 2.0**53) & (values == np.floor(values))
            if not is_word.all():
                candidates.remove(n)
                continue
            mantissas, lengths = np.frexp(values.astype(float))
            counts[n] += np.bincount(2 * lengths + (mantissas >= 0.75), minlength=132).reshape(
                -1, 2
            )
        if not candidates:
            return recording

    moduli = np.zeros(2)
    for n in candidates:
        bits = int(np.flatnonzero(counts[n].any(axis=1)).max(initial=0))
        top, middle = counts[n, bits, 1], counts[n, bits, 0] + counts[n, bits - 1].sum()
        is_telling = counts[n].sum() >= _FEWEST_VALUES and counts[n, : bits - 1].any()
        # Values that fill the range evenly have twice as many in its middle half as at its top.
        if bits >= _FEWEST_BITS and (middle < 3 * top if expected else is_telling and middle < top):
            moduli[n] = 2.0**bits
            request.note(f"Unsigned values were read as {bits}-bit two's complement.")
    if not moduli.any():
        return recording
    return replace(
        recording, read=lambda: (c - moduli * (2.0 * c >= moduli) for c in recording.read())
    )


def half_word_bits(read: Callable[[], Iterable[Chunk]]) -> int:
    """Where words part into I and Q: the same bits are in use on both sides."""
    used = 0
    for words in read():
        used |= int(np.bitwise_or.reduce(words, axis=None))
    alike = (n for n in range(1, 33) if used >> n == used % (1 << n))
    return next(alike, -(-used.bit_length() // 8) * 4)


def unpacked(chunks: Iterable[Chunk], bits: int) -> Iterator[Chunk]:
    """The lowest bits of each word as I and the next as Q, both unsigned."""
    shifts, mask = np.array([0, bits], np.uint64), np.uint64((1 << bits) - 1)
    return ((words.reshape(-1, 1) >> shifts & mask).astype(np.int64) for words in chunks)
