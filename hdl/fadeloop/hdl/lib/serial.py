"""Complex values as their real and then their imaginary part, which halves the arithmetic."""

from typing import Any

from amaranth import Module, Signal, Value

from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import delayed


def part_by_part(m: Module, sink: Any, advance: Value) -> Pipeline:
    """A pipeline that holds each beat of a stream for two stages; `second` marks the later."""
    second = Signal()
    m.d.comb += sink.ready.eq(advance & second)
    with m.If(advance & sink.valid):
        m.d.sync += second.eq(~second)
    return Pipeline(m, advance, valid=sink.valid, second=second)


def earlier(m: Module, p: Pipeline, name: str, word: Value, parts: int) -> Value:
    """This stage's value as it was so many valid parts ago. Idle clocks do not count."""
    return delayed(m, name, word, parts, p.advance & p["valid"])


def size_of(value: Value) -> Value:
    """The magnitude, less one if the value is negative. That needs no carry chain."""
    return value[:-1] ^ value[-1].replicate(len(value) - 1)
