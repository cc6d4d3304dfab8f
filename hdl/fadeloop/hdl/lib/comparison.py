"""Comparisons in plain logic, which takes a third of the LUTs of a carry chain."""

from typing import Any

from amaranth import Const, Mux, Value


def below(value: Value, bound: Value | int) -> Value:
    """Whether an unsigned value is less than a bound, which is a number or a value as wide."""
    if isinstance(bound, int):
        if bound >> len(value):
            return Const(1)
        bound = Const(bound, len(value))
    less: Any = Const(0)
    for ours, theirs in zip(value, bound, strict=True):
        less = Mux(ours ^ theirs, theirs, less)
    return less
