"""A design's latency and throughput, from the clocks at which its beats passed with no stalls."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

# Frames of unequal lengths can put an output's pace a little off the input's.
_CLEARLY_SLOWER = 1.05


class Timed(NamedTuple):
    """One stream in a pass with no stalls."""

    clocks: Sequence[int]
    """At which each beat passed."""
    frames: Sequence[int]
    """The beats in each frame."""

    @property
    def window(self) -> range:
        """The beats that count: the second frame, or else the second half of the only one."""
        if len(self.frames) == 1:
            return range(self.frames[0] // 2, self.frames[0])
        return range(self.frames[0], self.frames[0] + self.frames[1])

    @property
    def is_complete(self) -> bool:
        return len(self.clocks) >= min(self.window.stop + 1, sum(self.frames))

    @property
    def clocks_per_beat(self) -> float | None:
        """Over whole repeats, where the gaps between beats have a pattern."""
        clocks = self.clocks[self.window.start : self.window.stop + 1]
        gaps = [later - earlier for earlier, later in pairwise(clocks)]
        if not gaps:
            return None
        period = _shortest_period(gaps)
        counted = gaps[:period] if 2 * period <= len(gaps) else gaps
        return sum(counted) / len(counted)


def latency(inputs: Sequence[Timed], outputs: Sequence[Timed]) -> int | None:
    """From the first beat that the first input takes to the first beat on any output."""
    given = [each.clocks[0] for each in outputs if each.clocks]
    return min(given) - inputs[0].clocks[0] if given and inputs[0].clocks else None


def clocks_per_sample(inputs: Sequence[Timed], outputs: Sequence[Timed]) -> float | None:
    """For each beat of the first input.

    A deep FIFO can take a whole test at full speed. Then only the outputs show the true pace.
    """
    lead = inputs[0]
    if (pace := lead.clocks_per_beat) is None:
        return None
    for output in outputs:
        implied = (output.clocks_per_beat or 0) * len(output.window) / len(lead.window)
        if implied > _CLEARLY_SLOWER * pace:
            pace = implied
    return pace


def _shortest_period(gaps: Sequence[int]) -> int:
    """By Knuth, Morris and Pratt's table of the longest prefix that is also a suffix."""
    borders = [0]
    for gap in gaps[1:]:
        length = borders[-1]
        while length and gap != gaps[length]:
            length = borders[length - 1]
        borders.append(length + (gap == gaps[length]))
    return len(gaps) - borders[-1]
