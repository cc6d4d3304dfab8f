"""What a BER tester keeps of each stretch of frames, and the words in which it gives that."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.ports import Field, Port
from fadeloop.compiling import compiled
from fadeloop.core.words import WORD_BITS

SAMPLE_BITS, FRAME_BITS = 22, 10
"""Of the counts of a stretch's samples, and of its frames."""
KEPT_STRETCHES = 127
"""The core holds the results of so many, and is writing over one more."""
CHECKSUM_POLYNOMIAL = 0x04C11DB7
"""That of CRC-32."""

RESULT_WORDS = tuple(
    Port(tuple(Field(name, bits, signed=False) for name, bits in word.items()))
    for word in (
        {"checksum": WORD_BITS},
        {"errors": SAMPLE_BITS + 3, "saturated": 1},
        {"packet_errors": 20, "false_frames": 12},
        {"clipped": SAMPLE_BITS, "found_frames": FRAME_BITS},
    )
)


class Counts(NamedTuple):
    """Of one stretch."""

    checksum: int
    """Of its ADC samples, of its frames' decisions, and of a decoder's soft inputs."""
    errors: int
    """Wrong bits in the frames that were found."""
    saturated: int
    """1 if any block of the transmitter or the receiver saturated."""
    packet_errors: int
    """Packets of those frames that have a wrong bit or a bad CRC."""
    false_frames: int
    clipped: int
    """Samples whose I or Q is at an end of the ADC's range."""
    found_frames: int

    @classmethod
    def from_words(cls, words: Sequence[int]) -> Self:
        parts = zip(RESULT_WORDS, words, strict=True)
        values = [layout.unpack(np.array([word], np.uint64))[0] for layout, word in parts]
        return cls(*np.concatenate(values).tolist())

    def agrees_with(self, other: Self) -> bool:
        """The hardware runs on past a stretch's last frame, and may saturate there."""
        return self._replace(saturated=0) == other._replace(saturated=0)


def checksum(port: Port, beats: Integers) -> int:
    """A signature register's value: it shifts as for a CRC, and then takes in a whole beat."""
    words = port.pack(beats)
    return _signature((words ^ (words >> np.uint64(WORD_BITS))).astype(np.uint32))


@compiled
def _signature(words: Integers) -> int:
    state = np.int64(0)
    for word in words:
        feedback = CHECKSUM_POLYNOMIAL * (state >> (WORD_BITS - 1))
        state = ((state << 1) & ((1 << WORD_BITS) - 1)) ^ feedback ^ np.int64(word)
    return int(state)
