"""A signal-flow graph: signals, each a function of others as they were some steps ago."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import Node, Op, Parameter
from fadeloop.fixed.graph.origins import Origin


class Tap(NamedTuple):
    signal: "Signal"
    steps: int = 0
    """How long ago, at that signal's own rate."""


class Term(NamedTuple):
    """A coefficient times none, one or two taps."""

    exact: float
    held: float
    """The coefficient as the hardware has it."""
    taps: tuple[Tap, ...]

    @property
    def point(self) -> int:
        """Its fraction bits."""
        return odd_part(self.held)[1] + sum(tap.signal.format.fraction_bits for tap in self.taps)


Sum = tuple[Term, ...]


@dataclass(eq=False)
class Signal:
    """One real value. Its `op`, `sums` and `entries` are as for a traced node."""

    op: Op
    format: Format
    name: str
    origin: Origin
    sums: tuple[Sum, ...] = ()
    entries: tuple[float, ...] = ()
    parameter: Parameter | None = None
    value: float = 0.0
    """Of a parameter."""
    initial: float | None = None
    """What it was before the first step, if any tap looks back at it."""
    decimated: bool = False
    """It has a value only at the steps that a decimation keeps."""
    modular: bool = False
    """It is meant to wrap, as is any with the format of an accumulator that wraps."""
    loop: int | None = None
    """Signals that feed back into one another have the same number."""

    @property
    def accumulates(self) -> bool:
        """It adds to its own last value."""
        terms = (term for each in self.sums for term in each)
        return any(term.exact == 1 and term.taps == (Tap(self, 1),) for term in terms)

    @property
    def taps(self) -> Iterator[Tap]:
        return (tap for terms in self.sums for term in terms for tap in term.taps)


class Output(NamedTuple):
    taps: list[Tap]
    """For each beat of a step, its real part and then any imaginary one."""
    parts: int
    decimated: bool
    origin: Origin

    @property
    def beats(self) -> int:
        return len(self.taps) // self.parts


@dataclass(eq=False)
class Flow:
    signals: list[Signal] = field(default_factory=list)
    """Each comes after those whose present values it needs."""
    inputs: dict[str, list[Signal]] = field(default_factory=dict)
    outputs: dict[str, Output] = field(default_factory=dict)
    constants: list[Node] = field(default_factory=list)
    decimation: int = 1
    lanes: int = 1

    @property
    def parameters(self) -> dict[str, Signal]:
        return {each.parameter.register: each for each in self.signals if each.parameter}


def odd_part(number: float) -> tuple[int, int]:
    """The odd integer and the fraction bits that make a number."""
    numerator, denominator = number.as_integer_ratio()
    zeros = (numerator & -numerator).bit_length() - 1 if numerator else 0
    return numerator >> zeros, denominator.bit_length() - 1 - zeros


def raw(format: Format, number: float) -> int:
    return format.encode_floating(number)[0]
