"""A sliding view of a recording that arrives in chunks."""

from collections.abc import Iterable, Iterator

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.errors import require

_FULL_SCALE = 1 << 11
_PIECE = 1 << 16  # a longer chunk is taken in pieces, so as not to copy it whole


class Samples:
    """Reads chunks as they are needed. There are zeros before the first and after the last."""

    def __init__(self, chunks: Iterable[Integers]) -> None:
        self._pieces = _pieces(chunks)
        self._held: Integers = np.zeros((0, 2), np.int16)
        self._read = self._wanted_from = 0

    def reaches(self, stop: int) -> bool:
        """Whether the recording has so many samples."""
        fresh = []
        while self._read < stop and (piece := next(self._pieces, None)) is not None:
            fresh.append(piece)
            self._read += len(piece)
        if fresh:
            self._held = np.concatenate([self._held, *fresh])[self._wanted_from - self._read :]
        return self._read >= stop

    def release(self, before: int) -> None:
        """No earlier sample will be asked for again."""
        self._wanted_from = max(before, 0)

    def codes(self, start: int, stop: int) -> Integers:
        self.reaches(stop)
        codes = np.zeros((stop - start, 2), np.int16)
        first, last, base = max(start, 0), min(stop, self._read), self._read - len(self._held)
        if first < last:
            codes[first - start : last - start] = self._held[first - base : last - base]
        return codes

    def values(self, start: int, stop: int) -> Complex:
        return self.codes(start, stop).astype(float).view(complex)[:, 0]


def _pieces(chunks: Iterable[Integers]) -> Iterator[Integers]:
    for chunk in map(np.asarray, chunks):
        require(chunk.shape[1:] == (2,), "a chunk's shape", chunk.shape, "(n, 2), I and Q")
        require(chunk.dtype.kind in "iu", "a chunk's type", chunk.dtype.name, "an integer type")
        for start in range(0, len(chunk), _PIECE):
            piece = chunk[start : start + _PIECE]
            for code in (int(piece.min()), int(piece.max())):
                fits = -_FULL_SCALE <= code < _FULL_SCALE
                require(fits, "a sample", code, "scaled to 12 bits, from -2048 to 2047")
            yield piece.astype(np.int16)
