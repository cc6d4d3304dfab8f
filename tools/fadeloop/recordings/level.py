"""The level of a recording's bursts, whatever silence and spikes lie between them."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.recordings.recording import Chunk

_GROUP, _GROUPS = 16, 8
_WINDOW = _GROUP * _GROUPS
_FEWEST_WINDOWS = 3  # the shortest 802.11a frame fills as many
_STEPS_AN_OCTAVE, _OCTAVES_COUNTED = 4, 2
QUIET = 1 / 8
"""Of the nominal level: below it, the synchroniser's own gains are not enough."""


class LevelMeter:
    """Each window's power is a median, which a spike does not move. Its memory is bounded."""

    def __init__(self) -> None:
        self._windows: dict[int, Real] = {}
        """For each step of power, how many there are and their total."""
        self._centres, self._samples = np.zeros(2), 0

    def add(self, chunk: Chunk) -> None:
        whole = chunk[: len(chunk) // _WINDOW * _WINDOW]
        if not len(whole):
            return
        groups = np.ascontiguousarray(whole.T, float).reshape(2, -1, _GROUP)
        means = np.einsum("agn->ag", groups) / _GROUP
        groups -= means[..., None]
        spreads = np.einsum("agn,agn->g", groups, groups) / (_GROUP - 1)
        powers = np.median(spreads.reshape(-1, _GROUPS), axis=1)
        powers = powers[powers > 0]
        steps = np.floor(np.log2(powers) * _STEPS_AN_OCTAVE).astype(int)
        for step in np.unique(steps).tolist():
            alike = powers[steps == step]
            self._windows[step] = self._windows.get(step, 0) + np.array([len(alike), alike.sum()])
        self._centres += np.median(means, axis=1) * len(whole)
        self._samples += len(whole)

    @property
    def dc(self) -> Real:
        return self._centres / max(self._samples, 1)

    @property
    def quietest(self) -> float:
        """The RMS of the quietest window that is not silent."""
        return float(2 ** (min(self._windows, default=0) / _STEPS_AN_OCTAVE / 2))

    @property
    def rms(self) -> float:
        """Of the windows within 6 dB of the loudest burst, without DC. 0 if all is silent."""
        steps = sorted(self._windows, reverse=True)
        if not steps:
            return 0.0
        so_far = np.cumsum([self._windows[step][0] for step in steps])
        top = steps[np.searchsorted(so_far, min(_FEWEST_WINDOWS, so_far[-1]))]
        counted = [step for step in steps if 0 <= top - step < _OCTAVES_COUNTED * _STEPS_AN_OCTAVE]
        count, total = np.sum([self._windows[step] for step in counted], axis=0)
        return math.sqrt(total / count)


def levelled(
    chunks: Iterable[Complex],
    starts: Iterator[int],
    length: int,
    rms: float,
    count: Callable[[], None],
) -> Iterator[Complex]:
    """With each quiet frame raised to `rms`, as by a radio's AGC. `count` is called for each."""
    held, origin, start = np.zeros(0, complex), 0, next(starts, None)
    for chunk in chain(chunks, [None]):
        held = held if chunk is None else np.concatenate([held, chunk])
        while start is not None and (chunk is None or start + length <= origin + len(held)):
            frame = held[start - origin :][:length]
            # A louder neighbour may reach a little into either end.
            middle = frame[len(frame) // 16 : -len(frame) // 16]
            if 0 < (level := middle.std()) < QUIET * rms:
                frame[:] = (frame - middle.mean()) * (rms / level)
                count()
            start = next(starts, None)
        ready = len(held) if start is None else min(start - origin, len(held))
        if ready:
            yield held[:ready]
        held, origin = held[ready:], origin + ready
