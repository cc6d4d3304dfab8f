"""Samples and bits as 32-bit words, and the core's test pattern."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeloop.arrays import Bits, Integers
from fadeloop.blocks.ports import Field, Port
from fadeloop.waveforms.layout import prbs

Words = NDArray[np.uint32]
WORD_BITS = 32
SAMPLE = Port((Field("real", 16), Field("imag", 16)))

PRBS_TAPS = (23, 18)
# After its run of ones PRBS23 is mostly zeros for a while, which would add up to a peak in the DAC.
_PRBS_SKIP = 10_000


def pack_samples(codes: Integers) -> Words:
    """(samples, 2) ADC samples, with I in the low half and Q in the high one."""
    return SAMPLE.pack(codes).astype(np.uint32)


def unpack_samples(words: ArrayLike) -> Integers:
    return SAMPLE.unpack(np.asarray(words, np.uint64))


def pack_labels(labels: Integers, bits: int) -> Words:
    """A frame's symbol indices, as many to a word as fit, the first lowest. Zeros fill the last."""
    per_word = WORD_BITS // bits
    padded = np.pad(np.ravel(labels), (0, -np.size(labels) % per_word))
    return (padded.reshape(-1, per_word) @ (1 << bits * np.arange(per_word))).astype(np.uint32)


def prbs_history() -> Bits:
    """The bits that come before each frame's first, the latest last."""
    return prbs(PRBS_TAPS, _PRBS_SKIP)[-PRBS_TAPS[0] :]


def prbs_labels(count: int, bits: int) -> Integers:
    """A frame of the test pattern as symbol indices, (count, 1), each first bit highest."""
    pattern = prbs(PRBS_TAPS, _PRBS_SKIP + count * bits)[_PRBS_SKIP:]
    return pattern.reshape(count, bits) @ (1 << np.arange(bits)[::-1, None])
