"""A cycle for a core with the user's blocks in it, whose state no guard can make known."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.ports import Streams
from fadeloop.core import ReceivedFrame
from fadeloop.radio.cycle import Cycle, Verdict
from fadeloop.systems.modem import CoreModem

_MOST_SHIFT = 32  # by which the receiver's timing may differ from one repeat to another
_ANCHORS, _STARTS_TRIED = 3, 4

_Frames = dict[int, tuple[Integers, Integers]]
"""The detection and the decisions of each frame, by its position."""


class ReplayedCycle(Cycle):
    """The positions of the core's frames tell where in the cycle it was reset.

    The model then hears the very samples that the core did, and every word of every frame is
    compared.
    """

    def __init__(self, modem: CoreModem, block: Integers, *, frame_start: int) -> None:
        """`frame_start` is where the block's frame truly begins."""
        super().__init__(modem, block, long_guard=False)
        self.is_guarded = True
        self._modem, self._chosen = modem, self._decisions[self._inside]
        found = self._detections[:, 0].tolist()
        self._likely = [*found, self._block_starts + frame_start][0]
        self._start: int | None = None
        self._heard: dict[tuple[int, int], _Frames] = {}

    @property
    def has_frames(self) -> bool:
        """Whether the model finds one wherever it starts. A marginal peak may depend on that."""
        starts = range(0, len(self.samples), len(self.samples) // _STARTS_TRIED)
        return all(self._model(start, 2) for start in starts)

    def is_as_from_reset(self, streams: Streams) -> bool:
        return np.array_equal(self._chosen.reshape(-1, 2), streams[self._roles.data])

    def compare(self, frames: list[ReceivedFrame]) -> Verdict:
        length = len(self.samples)
        if not any(frame.arrived.all() for frame in frames):
            is_silent = not (frames or self.has_frames)
            return Verdict(self._streams([], 0) if is_silent else None, 0, 0)
        start = self._found_start(frames)
        repeats = (start + _position(frames[-1])) // length + 1
        expected = self._model(start, repeats)
        whole = {_position(each): each for each in frames if each.arrived.all()}
        mismatches = _mismatches(frames, expected)
        # The first repeat is the one in which it started, and so may lack part of the guard.
        for repeat in range(1, repeats):
            first = repeat * length + self._block_starts - start
            inside = range(first, first + self._cut_off - self._block_starts)
            given = [whole[position] for position in whole if position in inside]
            due = [position for position in expected if position in inside]
            if len(given) >= len(due):
                return Verdict(self._streams(given, first), mismatches, 0)
        return Verdict(None, mismatches, 0)

    def _streams(self, frames: list[ReceivedFrame], first: int) -> Streams:
        detections = np.array([list(each.detection.values()) for each in frames], np.int64)
        detections = detections.reshape(-1, self._detections.shape[1])
        detections[:, 0] -= first
        self._chosen = np.array([each.decisions for each in frames], np.int64).reshape(-1, 2)
        return {self._roles.detections: detections, self._roles.data: self._chosen}

    def _found_start(self, frames: list[ReceivedFrame]) -> int:
        """The one with which the model gives these frames, or else comes nearest to them."""
        if self._start is None:
            counts = {}
            for start in self._starts(frames):
                repeats = (start + _position(frames[-1])) // len(self.samples) + 1
                counts[start] = _mismatches(frames, self._model(start, repeats))
                if not counts[start]:
                    break
            self._start = min(counts, key=counts.__getitem__)
        return self._start

    def _starts(self, frames: list[ReceivedFrame]) -> Iterator[int]:
        """From the likeliest on. Any of the first frames may be a false one."""
        for shift in sorted(range(-_MOST_SHIFT, _MOST_SHIFT + 1), key=abs):
            for frame in frames[:_ANCHORS]:
                yield (self._likely + shift - _position(frame)) % len(self.samples)

    def _model(self, start: int, repeats: int) -> _Frames:
        """From that place in the cycle until so many repeats have ended, and a guard after them."""
        if (start, repeats) not in self._heard:
            roles, records = self._roles, self._modem.framing.records
            played = np.tile(self.samples, (repeats + 2, 1))
            end = repeats * len(self.samples) + self._modem.framing.frame_samples
            heard = played[start : end + self._modem.lag_samples]
            streams = self._modem.receiver({roles.samples: heard}, Counter())
            decisions = streams[roles.data].reshape(-1, records.periods * records.per_period, 2)
            self._heard[start, repeats] = {
                int(detection[0]): (detection, each)
                for detection, each in zip(streams[roles.detections], decisions, strict=False)
            }
        return self._heard[start, repeats]


def _position(frame: ReceivedFrame) -> int:
    return int(frame.detection["position"])


def _mismatches(frames: list[ReceivedFrame], expected: _Frames) -> int:
    count = 0
    for frame in frames:
        if _position(frame) not in expected:
            count += 1 + int(frame.arrived.sum())
            continue
        detection, decisions = expected[_position(frame)]
        count += list(frame.detection.values()) != detection.tolist()
        count += int(((frame.decisions != decisions).any(axis=1) & frame.arrived).sum())
    return count
