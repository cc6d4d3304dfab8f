"""A sliding view of a recording that arrives in chunks."""

from collections.abc import Iterable, Iterator

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.errors import require

_FULL_SCALE = 1 << 11
_PIECE = 1 << 14  # a longer chunk is taken in pieces, so as not to copy it whole


class Samples:
    """Reads chunks as they are needed. There are zeros before the first and after the last."""

    def __init__(self, chunks: Iterable[Integers | Complex]) -> None:
        self._pieces = _pieces(chunks)
        self._held: Complex = np.zeros(0, complex)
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

    def values(self, start: int, stop: int) -> Complex:
        self.reaches(stop)
        values = np.zeros(stop - start, complex)
        first, last, base = max(start, 0), min(stop, self._read), self._read - len(self._held)
        if first < last:
            values[first - start : last - start] = self._held[first - base : last - base]
        return values


def _pieces(chunks: Iterable[Integers | Complex]) -> Iterator[Complex]:
    for chunk in map(np.asarray, chunks):
        if is_complex := chunk.dtype.kind == "c":
            require(chunk.ndim == 1, "a complex chunk's shape", chunk.shape, "(n,)")
        else:
            require(chunk.shape[1:] == (2,), "a chunk's shape", chunk.shape, "(n, 2), I and Q")
            need = "an integer type, or complex"
            require(chunk.dtype.kind in "iu", "a chunk's type", chunk.dtype.name, need)
        for start in range(0, len(chunk), _PIECE):
            piece = chunk[start : start + _PIECE]
            if is_complex:
                require(np.isfinite(piece).all(), "a sample", "NaN or infinite", "finite")
                yield piece.astype(complex, copy=False)
                continue
            for value in (int(piece.min()), int(piece.max())):
                fits = -_FULL_SCALE <= value < _FULL_SCALE
                require(fits, "a sample", value, "scaled to 12 bits, from -2048 to 2047")
            yield piece.astype(float, order="C").view(complex)[:, 0]
