"""A guard and a block that a board plays for ever, and what its core should make of them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.ports import Streams
from fadeloop.core import ReceivedFrame
from fadeloop.radio.device import padded
from fadeloop.systems.modem import CoreModem


class Verdict(NamedTuple):
    streams: Streams | None
    """The board's detections and decisions in the block, once all of them have arrived."""
    mismatches: int
    strangers: int
    """Frames whose detection is none of the model's."""


class Cycle:
    """The core starts at an unknown place in it.

    So a frame counts only if its position shows that the core heard a whole guard before it. For
    the same reason positions are not compared, though a wrong one would spoil every decision. The
    rest of a detection and all decisions are compared, in every repeat that arrives.
    """

    def __init__(self, modem: CoreModem, block: Integers, *, long_guard: bool) -> None:
        roles = self._roles = modem.receiver.roles
        records = modem.framing.records
        before = modem.guard(outlasts_a_frame=long_guard)
        self.samples = padded(np.concatenate([before, block]))
        self._block_starts = len(before)
        # A frame that begins here or later is cut off by the block's end, if the block is all.
        self._cut_off = len(before) + len(block) - modem.framing.frame_samples - modem.lag_samples
        self._earliest = len(self.samples) + len(before) if long_guard else 0

        # Only what follows the first guard is the same in every repeat.
        streams = modem.receiver({roles.samples: np.concatenate([self.samples, before])}, Counter())
        detections = streams[roles.detections]
        decisions = streams[roles.data].reshape(-1, records.periods * records.per_period, 2)
        repeats = detections[: len(decisions), 0] >= len(before)
        self._detections, self._decisions = (
            detections[: len(decisions)][repeats],
            decisions[repeats],
        )
        self._inside = self._detections[:, 0] < self._cut_off
        self.is_guarded = long_guard or len(self._detections) == len(detections)
        """Whether every frame has ended before the block comes round again."""

    @property
    def has_frames(self) -> bool:
        return len(self._detections) > 0

    def is_as_from_reset(self, streams: Streams) -> bool:
        """Whether the guard leaves the model's decisions as they are in these, of the block alone.

        A reset empties the correlator, which no samples can do. That can tip a marginal peak.
        """
        decisions = self._decisions[self._inside].reshape(-1, 2)
        return np.array_equal(decisions, streams[self._roles.data])

    def compare(self, frames: list[ReceivedFrame]) -> Verdict:
        """Each frame with the model's that is most like it. There is seldom more than one."""
        detections, decisions = self._detections.copy(), np.zeros_like(self._decisions)
        arrived = np.zeros(decisions.shape[:2], bool)
        mismatches = strangers = 0
        for frame in reversed(frames):  # so that the first to arrive is the one that is kept
            position, *found = frame.detection.values()
            if position < self._earliest:
                continue
            if not self.has_frames:
                strangers += 1
                mismatches += 1 + int(frame.arrived.sum())
                continue
            wrong = ((frame.decisions != self._decisions).any(axis=2) & frame.arrived).sum(axis=1)
            index = wrong.argmin()
            if position < self._detections[index, 0]:
                continue
            is_stranger = found != self._detections[index, 1:].tolist()
            strangers += is_stranger
            mismatches += is_stranger + int(wrong[index])
            detections[index, 1:] = found
            decisions[index, frame.arrived] = frame.decisions[frame.arrived]
            arrived[index] |= frame.arrived

        inside = self._inside
        detections[:, 0] -= self._block_starts
        streams = {
            self._roles.detections: detections[inside],
            self._roles.data: decisions[inside].reshape(-1, 2),
        }
        return Verdict(streams if arrived.all() else None, mismatches, strangers)
