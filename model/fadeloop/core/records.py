"""The receiver's output as records, one for each pilot period or, on a coded link, each packet.

The top two bits of a word say what it is. So no data can pass for the start of a record, and a link
that must send something on every sample may put idle words anywhere.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.arrays import Integers, Mask
from fadeloop.blocks.ports import Port
from fadeloop.core.words import Words
from fadeloop.errors import require

IDLE, START, FIELD, DATA = range(4)
BODY_BITS = 30
"""Those under the two of the kind."""
MAGIC = 0x7ADE01
"""The top of a record's first word. It begins with START, and ends with the format's number."""
PACKET_MAGIC = 0x7ADE02
"""The same in a coded core, whose decisions are bytes."""
RUN_BITS, SEQUENCE_BITS, PERIOD_BITS = 8, 16, 14
HEADER_WORDS = 4

_BODY = (1 << BODY_BITS) - 1


@dataclass(frozen=True, eq=False)
class ReceivedFrame:
    sequence: int
    """Counts the frames since reset. Within a capture it does not wrap."""
    detection: dict[str, int]
    decisions: Integers
    """(decisions, 2): soft symbols and symbol indices, or CRC verdicts and bytes."""
    arrived: Mask
    """For each decision. The others are zero, and must not be counted as errors."""

    @property
    def complete(self) -> bool:
        return bool(self.arrived.all())


class Gap(NamedTuple):
    """Records that are missing between two good ones, from this frame and period on."""

    sequence: int
    period: int
    records: int
    """Negative if the stream stepped back, as when a buffer is repeated."""


class Capture(NamedTuple):
    frames: list[ReceivedFrame]
    gaps: list[Gap]
    discarded: int
    """Words, other than idle ones, of broken records and of other runs."""


@dataclass(frozen=True, kw_only=True)
class RecordFormat:
    decision: Port
    detection: Port
    per_period: int
    """Decisions in a record. It is even: a period holds whole QAM symbols."""
    periods: int
    """Records in a frame."""
    span: int = 1
    """Pilot periods in a record: a power of two."""
    magic: int = MAGIC

    def __post_init__(self) -> None:
        bits, most = self.detection.bits, 2 * BODY_BITS
        require(bits <= most, "the width of a detection", bits, f"at most {most} bits")

    @property
    def label_bits(self) -> int:
        return self.decision.fields[-1].bits

    @property
    def per_word(self) -> int:
        """Decisions in a word. Only soft symbols longer than the default can make it 1."""
        return 2 if 2 * self.decision.bits <= BODY_BITS else 1

    @property
    def words(self) -> int:
        """The length of a record."""
        return HEADER_WORDS + self.per_period // self.per_word + 1

    def pack(self, detections: Integers, decisions: Integers, run: int = 0) -> Words:
        """The records of the frames that follow a reset, (records, words)."""
        slots = self.decision.pack(decisions).view(np.int64)
        data = slots.reshape(-1, self.per_period // self.per_word, self.per_word) << self._shifts
        sequence, period = np.divmod(np.arange(len(data)), self.periods)
        place = sequence << PERIOD_BITS | period
        found = self.detection.pack(detections).view(np.int64)[sequence]
        start = np.full_like(place, self.magic << RUN_BITS | run)
        bodies = np.column_stack([start, place, found, found >> BODY_BITS, data.sum(axis=2), place])
        return (self._kinds << BODY_BITS | bodies & _BODY).astype(np.uint32)

    def parse(self, words: ArrayLike, run: int = 0) -> Capture:
        """The frames of one run, from words that may begin, end and have holes anywhere."""
        stream = np.asarray(words, np.uint32).reshape(-1).astype(np.int64)
        stream = stream[stream >> BODY_BITS != IDLE]
        records = self._intact(stream, run)
        frames: list[ReceivedFrame] = []
        gaps, due = [], None
        for record in records:
            sequence, period = divmod(int(record[1]), 1 << PERIOD_BITS)
            require(period < self.periods, "periods", self.periods, "the same as in the core")
            if frames:
                half = 1 << SEQUENCE_BITS - 1
                latest = frames[-1].sequence
                sequence = latest + (sequence - latest + half) % (2 * half) - half
            index = sequence * self.periods + period
            if due is not None and index != due:
                gaps.append(Gap(*divmod(due, self.periods), index - due))
            if due is None or index < due or sequence != frames[-1].sequence:
                frames.append(self._empty_frame(sequence, record))
            part = slice(period * self.per_period, (period + 1) * self.per_period)
            slots = (record[HEADER_WORDS:-1, None] >> self._shifts).reshape(-1)
            frames[-1].decisions[part] = self.decision.unpack(slots.view(np.uint64))
            frames[-1].arrived[part] = True
            due = index + 1
        return Capture(frames, gaps, len(stream) - records.size)

    def _intact(self, stream: Integers, run: int) -> Integers:
        """The bodies of the whole records. Two that were spliced differ in their last word."""
        starts = np.flatnonzero(stream == self.magic << RUN_BITS | run)
        starts = starts[np.diff(starts, append=len(stream)) >= self.words]
        records = stream[starts[:, None] + np.arange(self.words)]
        well_formed = (records >> BODY_BITS == self._kinds).all(axis=1)
        return records[well_formed & (records[:, 1] == records[:, -1])] & _BODY

    def _empty_frame(self, sequence: int, record: Integers) -> ReceivedFrame:
        found = self.detection.unpack((record[2:3] | record[3:4] << BODY_BITS).view(np.uint64))
        names = [field.name for field in self.detection.fields]
        count = self.periods * self.per_period
        detection = dict(zip(names, found[0].tolist(), strict=True))
        return ReceivedFrame(sequence, detection, np.zeros((count, 2), int), np.zeros(count, bool))

    @property
    def _shifts(self) -> Integers:
        return np.arange(self.per_word) * (BODY_BITS // self.per_word)

    @property
    def _kinds(self) -> Integers:
        counts = 1, HEADER_WORDS - 1, self.per_period // self.per_word, 1
        return np.repeat([START, FIELD, DATA, FIELD], counts)
