"""Vigna's xorshift128+, from which the channel's blocks draw their random numbers."""

import numpy as np
from numpy.typing import NDArray

from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Register
from fadeloop.compiling import compiled
from fadeloop.errors import require

WORD_BITS = 64
SHIFTS = (23, 18, 5)
SEEDING_STEPS = 2 * WORD_BITS
"""The first half each take in one bit of the seed, and the rest spread it over the state."""

_HALF = WORD_BITS // 2


def seed_registers(seed: int) -> dict[str, Register]:
    fits = isinstance(seed, int | np.integer) and 0 <= seed < 1 << WORD_BITS
    require(fits, "seed", seed, f"a whole number from 0 to 2^{WORD_BITS} - 1")
    high, low = divmod(int(seed), 1 << _HALF)
    text = "The {} half of the seed of the noise and the fading. Change it only in reset."
    return {
        "seed": Register(_HALF, low, text.format("low")),
        "seed_high": Register(_HALF, high, text.format("high")),
    }


def first_state(salt: int) -> tuple[int, int]:
    """Before the seed comes in. Blocks that share a seed differ in their salt."""
    return salt, salt ^ ((1 << WORD_BITS) - 1)


def uniform_words(block: Block, salt: int, count: int, bits: int = WORD_BITS) -> NDArray[np.uint64]:
    """The first words after a reset. Shorter ones are the sum of only the state's top bits."""
    seed = (block.registers["seed_high"].value << _HALF) | block.registers["seed"].value
    state = np.array([*first_state(salt), seed], np.uint64)
    return _words(state, count, np.uint64(WORD_BITS - bits)) & np.uint64((1 << bits) - 1)


@compiled
def _words(state: NDArray[np.uint64], count: int, dropped: np.uint64) -> NDArray[np.uint64]:
    older, newer, seed = state[0], state[1], state[2]
    left, right, other = np.uint64(SHIFTS[0]), np.uint64(SHIFTS[1]), np.uint64(SHIFTS[2])
    words, one = np.empty(count, np.uint64), np.uint64(1)
    for step in range(-SEEDING_STEPS, count):
        if step >= 0:
            words[step] = (older >> dropped) + (newer >> dropped)
        mixed = older ^ (older << left)
        older, newer = newer, mixed ^ (mixed >> right) ^ newer ^ (newer >> other) ^ (seed & one)
        seed >>= one
    return words
