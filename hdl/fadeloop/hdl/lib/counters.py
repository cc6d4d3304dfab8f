"""Counters."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed

# For each length of shift register, the places whose sum gives it its longest sequence.
_TAPS = {
    **{bits: (bits, bits - 1) for bits in (3, 4, 6, 7, 15)},
    **{5: (5, 3), 8: (8, 6, 5, 4), 9: (9, 5), 10: (10, 7), 11: (11, 9), 12: (12, 6, 4, 1)},
    **{13: (13, 4, 3, 1), 14: (14, 5, 3, 1)},
}


def counter(m: Module, name: str, length: int, step: Value) -> tuple[Signal, Value]:
    """A count from 0 to length - 1 and round again, and whether it is at its end."""
    count = Signal(range(length), name=name)
    last = _is_last(m, count, range(length), step)
    cycle(m, count, count + 1, step, last if length & length - 1 else 0)
    return count, last


def unordered_counter(m: Module, name: str, length: int, step: Value) -> tuple[Signal, Value]:
    """The same, but after 0 it takes any values of that width, in no useful order.

    It is a shift register with feedback, which needs a few LUTs in all and not one for each bit.
    """
    count = Signal(range(length), name=name)
    if (bits := len(count)) not in _TAPS:
        return counter(m, name, length, step)
    # With an inverted feedback it starts from zero, and lacks only the state of all ones. To have
    # every state takes more logic.
    inverts = ~count[:-1].any() if length == 1 << bits else Const(1)
    feedback = Cat(*(count[tap - 1] for tap in _TAPS[bits]), inverts).xor()
    last = _is_last(m, count, unordered_counts(length), step)
    cycle(m, count, Cat(feedback, count), step, last if length & length - 1 else 0)
    return count, last


def _is_last(m: Module, count: Signal, values: Sequence[int], step: Value) -> Value:
    """From a register, since counters are nested, and the ends of several make one enable."""
    if len(count) <= 2:
        return count == values[-1]
    last = Signal(name=f"{count.name}_is_last")
    with m.If(step):
        m.d.sync += last.eq(count == values[-2])
    return last


@cache
def unordered_counts(length: int) -> Sequence[int]:
    """Those values, in their order."""
    if (bits := (length - 1).bit_length()) not in _TAPS:
        return range(length)
    counts, taps = [0], sum(1 << tap - 1 for tap in _TAPS[bits])
    while len(counts) < length:
        shifted = 2 * counts[-1] % (1 << bits)
        inverts = not shifted or length < 1 << bits
        counts.append(shifted + ((counts[-1] & taps).bit_count() + inverts) % 2)
    return counts


def at_unordered_counts(entries: Sequence[Any]) -> list[Any]:
    """A table that an `unordered_counter` reads in this order."""
    placed = [entries[0]] * (1 << (len(entries) - 1).bit_length())
    for count, entry in zip(unordered_counts(len(entries)), entries, strict=True):
        placed[count] = entry
    return placed


def every(m: Module, name: str, length: int, step: Value) -> Value:
    """Whether the next step is the last of so many."""
    return unordered_counter(m, name, length, step)[1]


def first_and_last(m: Module, name: str, length: Value | int, step: Value) -> tuple[Value, Value]:
    """Whether this is the first, and the last, of a run whose length may be set at run time.

    Set it a clock before the first step. A length of 0 stands for one more than the greatest.
    The count rises to zero, so its sign takes the place of a comparator.
    """
    length = Value.cast(length)
    count = Signal(len(length), name=name, reset_less=True)
    first, last = Signal(init=1, name=f"first_{name}"), Signal(name=f"last_{name}")
    # Either 2 - length or count + 1. As one difference, the choice shares the adder's LUTs.
    difference = Cat(0, first) - Mux(first, Cat(length, length == 0), ~count)
    following = Signal(signed(len(count) + 1), name=f"next_{name}")
    m.d.comb += following.eq(difference)
    with m.If(step):
        m.d.sync += [count.eq(following), first.eq(last)]
    with m.If(step | first):
        m.d.sync += last.eq(Mux(step & ~last, ~following[-1], length == 1))
    return first, last


def cycle(m: Module, register: Signal, following: Value, step: Value, last: Value | int) -> None:
    """At each step to the following value, or after the last back to the first.

    Written so, going back uses the flip-flops' reset input, and no LUT for each bit.
    """
    with m.If(step & last):
        m.d.sync += register.eq(register.init)
    with m.Elif(step):
        m.d.sync += register.eq(following)
