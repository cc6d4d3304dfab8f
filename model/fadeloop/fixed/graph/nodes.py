"""The dataflow graph of a kernel."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from fadeloop.fixed.format import NARROW_PORT, Format
from fadeloop.fixed.graph.origins import Origin
from fadeloop.fixed.reciprocal import ReciprocalTable
from fadeloop.fixed.settings import MOST_GUARD_BITS

START = "start"
"""The routine that a kernel of several has first. It gives the states their starting values."""
STEP = "step"
"""The routine of a kernel that has only one."""


class Op(IntEnum):
    MULTIPLY_ADD = 0
    """c + a b, or c - a b. Only the processor's graph has these, in the place of sums."""
    RECIPROCAL = 1
    """1 / a, from the table."""
    SELECT = 2
    """a if b is negative, and otherwise c."""
    STATE = 3
    """Its `value` at the first step, and then what the step before left."""
    CONSTANT = 4
    PORT = 5
    SUM = 6
    COPY = 7
    """a, in a place of its own."""
    DELAY = 8
    """a as it was `value` steps ago, and zero until then."""
    SIGN = 9
    """-1 if a is negative, and otherwise 1."""
    TABLE = 10
    """The entry at a, rounded down, modulo the number of entries."""
    COSINE = 11
    SINE = 12
    """Of a turns, from a table of `entries` that divide one turn."""
    DECIMATE = 13
    """a, at the first of every `value` steps."""
    WRAP = 14
    """A sum, modulo its format's range."""


PHASOR = Op.COSINE, Op.SINE
ARITHMETIC = Op.MULTIPLY_ADD, Op.RECIPROCAL, Op.SELECT, *PHASOR
"""What the processor does."""


class Term(NamedTuple):
    """A number times none, one or two signals."""

    scale: float
    signals: tuple["Node", ...]


Sum = tuple[Term, ...]


@dataclass(frozen=True, eq=False)
class Node:
    """One real value, rounded to its format."""

    op: Op
    format: Format
    operands: tuple["Node", ...] = ()
    """a, b and c, in the processor's graph."""
    subtract: bool = False
    value: float = 0.0
    """Of a constant or a parameter, and as its `op` says."""
    sums: tuple[Sum, ...] = ()
    """a, b and c, as traced: each an exact sum."""
    entries: tuple[float, ...] = ()
    origin: Origin = Origin(__file__, 0)
    name: str = ""
    """The kernel's argument, if it is a part of one."""
    part: str = ""
    """Its place in the vector or complex value that the kernel made, such as `_2_imag`."""

    @property
    def table(self) -> Format:
        """That in which a phasor's `entries` are held: fixed point, with room for 1."""
        floats = self.format.exponent_bits
        return replace(self.format, integer_bits=2, exponent_bits=0) if floats else self.format


class Parameter(NamedTuple):
    """A value that may be tuned at run time."""

    register: str
    description: str
    signed: bool
    """It was given a format. Any other is unsigned, and its format is made from `tuning`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Routine:
    """Arithmetic that runs as one piece, on every lane. It reads the states as they stood."""

    inputs: tuple[Node, ...]
    """Real and imaginary parts in turn, as are the `outputs`."""
    arithmetic: list[Node]
    updates: dict[Node, Node]
    """The states that it changes, and their next values."""
    outputs: tuple[Node, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Graph:
    """Routines that share their states."""

    nodes: tuple[Node, ...]
    """Each comes after its operands."""
    routines: dict[str, Routine]
    parameters: dict[Node, Parameter]
    table: ReciprocalTable
    shared: tuple[Node, ...] = ()
    """Inputs that are the same for all lanes."""
    guard_bits: int = MOST_GUARD_BITS
    """The most that a sum keeps below the lowest bit of an addend."""

    @cached_property
    def states(self) -> list[Node]:
        return self.nodes_of(Op.STATE)

    def nodes_of(self, *ops: Op) -> list[Node]:
        return [node for node in self.nodes if node.op in ops]

    @cached_property
    def arithmetic(self) -> list[Node]:
        return self.nodes_of(*ARITHMETIC)

    @property
    def inverts(self) -> bool:
        return bool(self.nodes_of(Op.RECIPROCAL))

    @cached_property
    def wide(self) -> int:
        """Mantissas are held left-justified in this many bits."""
        return max(self.table.entry.bits, *(node.format.bits for node in self.nodes))

    @cached_property
    def narrow(self) -> int:
        """The width of the multiplier's b port."""
        products = self.nodes_of(Op.MULTIPLY_ADD, Op.RECIPROCAL, *PHASOR)
        widths = [node.operands[1].format.bits for node in products]
        return min(NARROW_PORT, max(widths, default=self.wide))

    @cached_property
    def dropped_bits(self) -> int:
        """The lowest bits of a product, which are beyond the guard bits and reach no sum."""
        return max(self.narrow - 1 - self.guard_bits, 0)

    @cached_property
    def sum_fraction_bits(self) -> int:
        """Of a sum whose exponent is zero. It has two integer bits."""
        return self.wide + self.narrow - 2 - self.dropped_bits

    @cached_property
    def least_exponent(self) -> int:
        """That of a zero constant: low enough never to set the alignment of a sum."""
        ranges = [node.format.exponents for node in self.nodes]
        return min(0, *(min(least, -greatest) for least, greatest in ranges))

    @cached_property
    def greatest_exponent(self) -> int:
        return max(node.format.exponents[1] for node in self.nodes)

    def word(self, node: Node, value: float) -> tuple[int, int]:
        """The left-justified mantissa and the exponent with which a node holds a given value."""
        mantissa, exponent = node.format.encode_floating(value)
        if node.op is Op.CONSTANT and not mantissa:
            exponent = self.least_exponent
        return mantissa << self.wide - node.format.bits, exponent

    # A tracker has one routine, from an observation to the estimates.

    @property
    def observation(self) -> tuple[Node, ...]:
        return self.routines[STEP].inputs

    @property
    def noise(self) -> Node:
        """The noise's root mean square, on the scale given to `trace`."""
        return self.shared[0]

    @property
    def filtered(self) -> tuple[Node, ...]:
        return self.routines[STEP].outputs[:2]

    @property
    def smoothed(self) -> tuple[Node, ...] | None:
        return self.routines[STEP].outputs[2:] or None

    @property
    def updates(self) -> dict[Node, Node]:
        """Each state's value at the next step."""
        return self.routines[STEP].updates


def alone(node: Node) -> Sum:
    return (Term(1.0, (node,)),)


def sole_node(terms: Sum) -> Node | None:
    if len(terms) == 1 and terms[0].scale == 1 and len(terms[0].signals) == 1:
        return terms[0].signals[0]
    return None


def is_power_of_two(number: float) -> bool:
    """Of either sign. To multiply by one takes no multiplier."""
    return abs(math.frexp(number)[0]) == 0.5
