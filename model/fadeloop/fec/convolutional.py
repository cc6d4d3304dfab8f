"""The K = 7 convolutional code (133, 171), punctured as in IEEE 802.11, and its Viterbi decoder."""

from typing import Literal

import numpy as np

from fadeloop.arrays import Bits, Mask, Real
from fadeloop.compiling import compiled

Rate = Literal["1/2", "2/3", "3/4"]
PUNCTURING: dict[Rate, tuple[int, ...]] = {
    "1/2": (1, 1),
    "2/3": (1, 1, 1, 0),
    "3/4": (1, 1, 1, 0, 0, 1),
}
"""Which of the encoder's outputs are sent, over one period."""
GENERATORS = 0o133, 0o171
"""The highest bit taps the newest input. A state too has its newest bit at the top."""
TAIL_BITS = 6
STATES = 1 << TAIL_BITS
FREE_DISTANCE = 10

BUTTERFLIES = np.array(
    [[(2 * i & g).bit_count() % 2 for i in range(STATES // 2)] for g in GENERATORS]
)
"""The two outputs when a zero enters state 2i. Both generators tap the newest and the oldest bit,
so a one entering, or leaving, inverts both."""
_SIGNS = 2.0 * BUTTERFLIES - 1


def sent(puncturing: tuple[int, ...], steps: int) -> Mask:
    """Which of the (steps, 2) outputs survive."""
    return np.resize(np.array(puncturing, bool), (steps, 2))


def encode(bits: Bits, puncturing: tuple[int, ...]) -> Bits:
    """(..., n) bits to their coded bits, from state 0 and by way of a tail back to it."""
    steps = bits.shape[-1] + TAIL_BITS
    outputs = np.zeros((2, *bits.shape[:-1], steps), np.uint8)
    for output, generator in zip(outputs, GENERATORS, strict=True):
        for age in range(TAIL_BITS + 1):
            if generator >> TAIL_BITS - age & 1:
                output[..., age : age + bits.shape[-1]] ^= bits
    return np.moveaxis(outputs, 0, -1)[..., sent(puncturing, steps)]


def decode(llrs: Real, puncturing: tuple[int, ...], bits: int, traceback: int = 0) -> Bits:
    """The likeliest (..., bits) that `encode` was given. LLRs beyond its tail are ignored.

    With `traceback`, each run of so many bits is decided from state 0, as many steps after its end.
    """
    mask = sent(puncturing, bits + TAIL_BITS)
    pairs = np.zeros((*llrs.shape[:-1], *mask.shape))
    pairs[..., mask] = llrs[..., : mask.sum()]
    paths = [_viterbi(each, traceback or len(mask)) for each in pairs.reshape(-1, *mask.shape)]
    return np.array(paths, np.uint8).reshape(pairs.shape[:-1])[..., :bits]


@compiled
def _viterbi(llrs: Real, traceback: int) -> Bits:
    """A tie goes to the even state."""
    steps, half = len(llrs), STATES // 2
    from_odd = np.empty((steps, STATES), np.uint8)
    metrics, following = np.full(STATES, -np.inf), np.empty(STATES)
    metrics[0] = 0
    for step in range(steps):
        first, second = llrs[step]
        for i in range(half):
            match = _SIGNS[0, i] * first + _SIGNS[1, i] * second
            even, odd = metrics[2 * i], metrics[2 * i + 1]
            following[i] = max(even + match, odd - match)
            following[i + half] = max(even - match, odd + match)
            from_odd[step, i] = odd - match > even + match
            from_odd[step, i + half] = odd + match > even - match
        metrics, following = following, metrics
    bits = np.empty(steps, np.uint8)
    for start in range(0, steps, traceback):
        state = 0
        for step in range(min(start + 2 * traceback, steps) - 1, start - 1, -1):
            bits[step] = state // half  # the next run writes again those that it owns
            state = state % half * 2 + from_odd[step, state]
    return bits
