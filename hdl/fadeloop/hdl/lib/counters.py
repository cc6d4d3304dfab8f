"""Counters."""

from amaranth import Module, Mux, Signal, Value


def counter(m: Module, name: str, length: int, step: Value) -> tuple[Signal, Value]:
    """A count from 0 to length - 1 and round again, and whether it is at its end."""
    count = Signal(range(length), name=name)
    last = count == length - 1
    with m.If(step):
        m.d.sync += count.eq(Mux(last, 0, count + 1) if length & length - 1 else count + 1)
    return count, last


def first_and_last(m: Module, name: str, length: Value | int, step: Value) -> tuple[Value, Value]:
    """Whether this is the first, and the last, of a run whose length may be set at run time."""
    count = Signal(Value.cast(length).shape(), init=1, name=name)
    first, last = Signal(init=1, name=f"first_{name}"), count == length
    with m.If(step):
        m.d.sync += [count.eq(Mux(last, 1, count + 1)), first.eq(last)]
    return first, last
