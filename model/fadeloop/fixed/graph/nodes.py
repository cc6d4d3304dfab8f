"""The dataflow graph of a kernel."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from fadeloop.fixed.format import NARROW_PORT, Format
from fadeloop.fixed.reciprocal import ReciprocalTable


class Op(IntEnum):
    MULTIPLY_ADD = 0
    """c + a b, or c - a b."""
    RECIPROCAL = 1
    """1 / a, from the table."""
    SELECT = 2
    """a if b is negative, and otherwise c."""
    STATE = 3
    """c at the first step, and then what the step before left."""
    CONSTANT = 4
    PORT = 5


ARITHMETIC = Op.MULTIPLY_ADD, Op.RECIPROCAL, Op.SELECT


@dataclass(frozen=True, eq=False)
class Node:
    """One real value, rounded to its format."""

    op: Op
    format: Format
    operands: tuple["Node", ...] = ()
    """a, b and c."""
    subtract: bool = False
    value: float = 0.0
    """Of a constant or a parameter."""


Pair = tuple[Node, Node]
"""Real and imaginary parts."""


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
class Dataflow:
    """Routines that share their states."""

    nodes: tuple[Node, ...]
    """Each comes after its operands."""
    routines: dict[str, Routine]
    parameters: dict[Node, str]
    """The values that may be tuned at run time, and what each is."""
    table: ReciprocalTable
    shared: tuple[Node, ...] = ()
    """Inputs that are the same for all lanes."""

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
        products = self.nodes_of(Op.MULTIPLY_ADD, Op.RECIPROCAL)
        return min(NARROW_PORT, max(node.operands[1].format.bits for node in products))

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Graph(Dataflow):
    """A tracker's: one routine, from an observation to the estimates."""

    observation: Pair
    noise: Node
    """The noise's root mean square, on the scale given to `trace`."""
    filtered: Pair
    smoothed: Pair | None

    @property
    def updates(self) -> dict[Node, Node]:
        """Each state's value at the next step."""
        return self.routines["step"].updates
