"""A step of the radio's gain inside a frame, as an AGC makes."""

from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Integers, Real

_LEAST_CHANGE = 0.03  # of the amplitude: 64-QAM bears less
_STANDARD_ERRORS = 4


class GainStep(NamedTuple):
    position: int
    """The first sample that has the new gain."""
    ratio: float
    """Of the new amplitude to the old."""

    def gains(self, positions: Integers) -> Real:
        return np.where(positions < self.position, 1.0, self.ratio)


def level_change(levels: Real) -> tuple[int, float] | None:
    """The first symbol of a new level, and its ratio to the old. None if noise explains it."""
    count = len(levels)
    before = np.arange(1, count)
    weights = np.sqrt(count / (before * (count - before)))
    scores = np.abs(np.cumsum(levels - levels.mean())[:-1]) * weights
    first = int(scores.argmax()) + 1
    # Medians, since the symbol that holds the step has neither level.
    old, new = float(np.median(levels[:first])), float(np.median(levels[first:]))
    spread = np.concatenate([levels[:first] - old, levels[first:] - new]).std()
    if scores.max() <= _STANDARD_ERRORS * spread or min(old, new) <= 0:
        return None
    return (first, new / old) if abs(new / old - 1) > _LEAST_CHANGE else None
