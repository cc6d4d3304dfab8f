"""What a unit must be able to do to run a graph, however the graph is scheduled."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

from amaranth import signed
from amaranth.lib import data

from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import PHASOR, Graph, Node, Op
from fadeloop.hdl.lib.cost import Cost, multiplier, ram, rom

LATENCY = 19
"""Clocks from a unit's reading its operands to the first read that sees the result."""
MOST_UNITS = 16

Instruction = dict[str, Any]


class Kind(IntEnum):
    """The highest bit is set in those that use the units' arithmetic."""

    WAIT = 0
    LOAD_SHARED = 1
    """The noise level or a parameter, whichever has the address that is written."""
    LOAD = 2
    """From the input."""
    STORE = 3
    """Registers a and b to the output."""
    STORE_UNLESS_FIRST = 4
    STORE_IF_LAST = 5
    MULTIPLY_ADD = 8
    MOVE = 9
    RECIPROCAL = 10
    SELECT = 11
    LOOK_UP = 12
    """In the table that goes with the result's format."""


_KINDS = {Op.RECIPROCAL: Kind.RECIPROCAL, Op.SELECT: Kind.SELECT} | dict.fromkeys(
    PHASOR, Kind.LOOK_UP
)


@dataclass(frozen=True, eq=False)
class Operations:
    graph: Graph

    @cached_property
    def formats(self) -> list[Format]:
        """Of the results. Each table has a place of its own here, so the place chooses it."""
        return [node.format for node in self._results.values()]

    @cached_property
    def tables(self) -> dict[int, Node]:
        """For each such place, a node that reads the table."""
        results = enumerate(self._results.values())
        return {place: node for place, node in results if node.op in PHASOR}

    @cached_property
    def word(self) -> data.StructLayout:
        graph = self.graph
        exponent = range(graph.least_exponent, graph.greatest_exponent + 1)
        return data.StructLayout({"mantissa": signed(graph.wide), "exponent": exponent})

    @property
    def loaded(self) -> list[Node]:
        """The shared words that come from outside, by address."""
        return [*self.graph.shared, *self.graph.parameters]

    @cached_property
    def shared(self) -> dict[Node, int]:
        """The addresses of the words with which every register file begins."""
        return {node: i for i, node in enumerate([*self.loaded, *self.graph.nodes_of(Op.CONSTANT)])}

    @property
    def shared_words(self) -> list[dict[str, int]]:
        words = (self.graph.word(node, node.value) for node in self.shared)
        return [{"mantissa": mantissa, "exponent": exponent} for mantissa, exponent in words]

    @cached_property
    def zero(self) -> Node:
        return next(node for node in self.graph.nodes_of(Op.CONSTANT) if not node.value)

    def operation(self, node: Node, *, moves: bool) -> Instruction:
        """An instruction's fields, but for its addresses."""
        return {
            "kind": Kind.MOVE if moves else _KINDS.get(node.op, Kind.MULTIPLY_ADD),
            "subtract": node.subtract,
            "format": self._places[_result(node)],
        }

    def unit_cost(self, depth: int) -> Cost:
        """With a register file of that depth. Every value is held in the width of the widest."""
        graph, word = self.graph, self.word.size
        aligner = 7.3 * (graph.sum_fraction_bits + 2)
        unit = Cost(lut=aligner + 9 * graph.wide + 13 * (word - graph.wide) + word)
        unit += multiplier(graph.wide, graph.narrow) + 3 * ram(word, depth)
        if graph.inverts:
            unit += rom(graph.table.entry.bits - 1, len(graph.table.entries))
        for node in self.tables.values():
            unit += rom(node.format.bits, len(node.entries)) + Cost(lut=node.format.bits / 2)
        return unit

    def constants_with(self, *arrangement: Any) -> tuple[Any, ...]:
        """As for a component."""
        graph = self.graph
        place = {node: index for index, node in enumerate(graph.nodes)}
        nodes = [
            (node.op, node.format, node.subtract, [place[each] for each in node.operands])
            for node in graph.nodes
        ]
        values = [graph.word(node, node.value) for node in graph.nodes_of(Op.CONSTANT)]
        ends = [
            [
                place[node]
                for node in (*each.inputs, *each.updates, *each.updates.values(), *each.outputs)
            ]
            for each in graph.routines.values()
        ]
        reciprocals = graph.table.entries if graph.inverts else ()
        sizes = [len(node.entries) for node in graph.nodes_of(*PHASOR)]
        cut = [("sum", graph.sum_fraction_bits)] if graph.dropped_bits else []
        return nodes, values, ends, *arrangement, graph.wide, reciprocals, *sizes, *cut

    @cached_property
    def _results(self) -> dict[Any, Node]:
        computed = [*self.graph.arithmetic, *self.graph.states]
        return {_result(node): node for node in computed}

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {result: place for place, result in enumerate(self._results)}


def _result(node: Node) -> Any:
    """What sets one entry of `formats` apart from the others."""
    if node.op in PHASOR:
        return node.format, node.op, node.operands[0].format, node.entries
    return node.format
