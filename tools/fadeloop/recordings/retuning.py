"""Following a carrier that drifts out of the synchroniser's reach, from frame to frame."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.estimators.synchronisation import MOST_TURNS_A_REPEAT


class Tuner:
    """For one unbroken stretch. Offsets are in cycles a sample."""

    def __init__(self, repeat: int, dc: complex) -> None:
        """`repeat` is the preamble's, in samples. `dc` would become a tone if it were shifted."""
        self._repeat, self._dc = repeat, dc
        self.changes: list[tuple[int, float]] = []
        """Where it retuned, and the offset that it took out from there on."""

    def offset_at(self, position: int) -> float:
        count = bisect_right(self.changes, position, key=lambda change: change[0])
        return self.changes[count - 1][1] if count else 0.0

    def follow(
        self, chunks: Iterable[Complex], preambles: Iterable[tuple[int, float]]
    ) -> Iterator[Complex]:
        """The samples, retuned at each preamble that is out of reach, with no jump in phase."""
        changes = self._needed(preambles)
        change, origin, phase = next(changes, None), 0, 0.0
        for chunk in chunks:
            offsets = np.full(len(chunk), self.offset_at(origin))
            while change and change[0] < origin + len(chunk):
                offsets[change[0] - origin :] = change[1]
                self.changes.append(change)
                change = next(changes, None)
            origin += len(chunk)
            if self.changes and len(chunk):
                phases = phase + np.cumsum(offsets)
                phase = phases[-1] % 1
                chunk = (chunk - self._dc) * np.exp(-2j * np.pi * phases) + self._dc
            yield chunk

    def _needed(self, preambles: Iterable[tuple[int, float]]) -> Iterator[tuple[int, float]]:
        """Noise can put one preamble whole cycles out, so a neighbour must bear it out."""
        tuned, previous, (start, offset) = 0.0, np.inf, (0, 0.0)
        for following in chain(preambles, [(0, np.inf)]):
            nearest = min(abs(offset - previous), abs(offset - following[1]))
            out_of_reach = abs(offset - tuned) * self._repeat > MOST_TURNS_A_REPEAT
            if out_of_reach and nearest * self._repeat < 0.5:
                tuned = offset
                yield start, offset
            previous, (start, offset) = offset, following
