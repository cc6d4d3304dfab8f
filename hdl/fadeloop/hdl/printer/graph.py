"""A module as nodes, whose operands are lists of bits of other nodes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

Bit = tuple["Node | None", int]
"""A node and a place in it, or None and a constant."""
Bits = tuple[Bit, ...]
"""Lowest first."""

ZERO: Bit = (None, 0)
ONE: Bit = (None, 1)

ARITHMETIC = ("+", "-", "*", "negate")
BITWISE = ("&", "|", "^")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
REDUCTIONS = {"all": "&", "any": "|", "parity": "^"}
SHIFTS = ("<<", ">>", ">>>")
OPERATORS = frozenset(
    (*ARITHMETIC, *BITWISE, *COMPARISONS, *REDUCTIONS, *SHIFTS, "~", "/", "%", "?")
)
"""An operator's operands are as wide as it is, but for a condition, the distance of a shift, and
those of a comparison or a reduction."""


@dataclass(eq=False)
class Operand:
    bits: Bits


@dataclass(eq=False, repr=False)
class Node:
    """One of the `OPERATORS`, a "copy" of its operand, or a "net" that something else drives."""

    kind: str
    width: int
    operands: list[Operand] = field(default_factory=list)
    signed: bool = False
    """Of the operation."""
    replacement: Bits | None = None
    """What its readers are to read in its place."""
    name: str = ""
    declared_signed: bool = False
    attributes: dict[str, str] = field(default_factory=dict)

    @property
    def bits(self) -> Bits:
        return tuple([(self, place) for place in range(self.width)])

    def inputs(self) -> Iterator[Operand]:
        return iter(self.operands)


@dataclass(eq=False, repr=False)
class Memory(Node):
    contents: list[int] = field(default_factory=list)
    writes: list[Node] = field(default_factory=list)


@dataclass(eq=False, repr=False, kw_only=True)
class Read(Node):
    """The word at the address that is its operand."""

    memory: Memory


@dataclass(eq=False, repr=False, kw_only=True)
class Drive(Node):
    """Its operand goes to a port. With a second one, it does so only while that is high."""

    target: Bits


@dataclass(eq=False, repr=False, kw_only=True)
class Instance(Node):
    module: str
    parameters: dict[str, str]
    pins: dict[str, Operand]
    outputs: set[str]

    def inputs(self) -> Iterator[Operand]:
        return (pin for name, pin in self.pins.items() if name not in self.outputs)


class Signal(NamedTuple):
    """A name that the source has for some bits."""

    name: str
    value: Operand
    signed: bool
    direction: str
    attributes: dict[str, str]


@dataclass
class Graph:
    nodes: list[Node] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)
    ports: list[Signal] = field(default_factory=list)

    def add(self, node: Node) -> Bits:
        self.nodes.append(node)
        return node.bits

    def operate(self, kind: str, *operands: Bits, signed: bool = False) -> Bits:
        if kind in COMPARISONS or kind in REDUCTIONS:
            width = 1
        else:
            width = len(operands[1 if kind == "?" else 0])
        return self.add(Node(kind, width, [Operand(each) for each in operands], signed))


def constant(value: int, width: int) -> Bits:
    return tuple([ONE if (value >> place) & 1 else ZERO for place in range(width)])


def value_of(bits: Bits, *, signed: bool = False) -> int | None:
    """None unless they are all constant."""
    if any(node for node, _ in bits):
        return None
    value = sum(bit << place for place, (_, bit) in enumerate(bits))
    return value - (1 << len(bits)) if signed and bits[-1:] == (ONE,) else value


def resized(bits: Bits, width: int, *, signed: bool = False) -> Bits:
    filling = bits[-1] if signed and bits else ZERO
    return bits[:width] + (filling,) * (width - len(bits))


def shortened(bits: Bits, *, signed: bool) -> Bits:
    """Without the high bits that only extend the value."""
    width = len(bits)
    while width > 1 and bits[width - 1] == (bits[width - 2] if signed else ZERO):
        width -= 1
    return bits[:width]


def whole(bits: Bits) -> Node | None:
    """The node that they are all the bits of, in order."""
    node = bits[0][0] if bits else None
    return node if node and node.width == len(bits) and bits == node.bits else None


def resolved(bits: Bits) -> Bits:
    """With every replacement followed."""
    result = []
    for bit in bits:
        while (node := bit[0]) and node.replacement is not None:
            bit = node.replacement[bit[1]]
        result.append(bit)
    return tuple(result)


class Run(NamedTuple):
    """A constant, a slice of a node, or one bit repeated."""

    bits: Bits
    node: Node | None
    repeats: bool
    extends: bool
    """It repeats the highest bit of the run below."""


def runs(bits: Bits) -> Iterator[Run]:
    start = 0
    while start < len(bits):
        (node, place), end = bits[start], start + 1
        extends = bool(node) and start > 0 and bits[start - 1] == bits[start]
        repeats = bool(node) and (extends or bits[end : end + 1] == (bits[start],))
        while end < len(bits) and bits[end][0] is node:
            if node and bits[end][1] != (place if repeats else place + end - start):
                break
            end += 1
        yield Run(bits[start:end], node, repeats, extends)
        start = end
