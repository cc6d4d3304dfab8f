"""Uniform random words."""

from typing import Any

from amaranth import Cat, Module, Signal, Value

from fadeloop.blocks.uniform import SEEDING_STEPS, SHIFTS, WORD_BITS, first_state


def uniform_word(
    m: Module, part: Any, salt: int, step: Value, bits: int = WORD_BITS
) -> tuple[Value, Value]:
    """The present word for that component's seed, and whether the seeding is over.

    The seed comes in a bit at a time, which takes a third of the LUTs of loading it at once.
    """
    older, newer = (
        Signal(WORD_BITS, name=name, init=value)
        for name, value in zip(("older", "newer"), first_state(salt), strict=True)
    )
    seeding_step = Signal(range(SEEDING_STEPS + 1))
    seeded, spreading = seeding_step[-1], seeding_step[-2:].any()
    seed_bit = Cat(part.seed, part.seed_high).bit_select(seeding_step[:-2], 1) & ~spreading
    left, right, other = SHIFTS
    mixed = (older ^ older.shift_left(left))[:WORD_BITS]
    with m.If(~seeded):
        m.d.sync += seeding_step.eq(seeding_step + 1)
    with m.If(~seeded | step):
        m.d.sync += [
            older.eq(newer),
            newer.eq(mixed ^ mixed[right:] ^ newer ^ newer[other:] ^ seed_bit),
        ]
    return (older[-bits:] + newer[-bits:])[:bits], seeded
