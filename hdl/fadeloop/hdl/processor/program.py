"""A scheduled graph as instructions and register addresses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

from amaranth import signed
from amaranth.lib import data

from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import Graph, Node, Op
from fadeloop.hdl.lib.cost import Cost, multiplier, ram, rom
from fadeloop.hdl.processor.schedule import Schedule, schedule

LATENCY = 19
"""Clocks from a unit's reading its operands to the first read that sees the result."""
MOST_UNITS = 16

Instruction = dict[str, Any]


class Kind(IntEnum):
    """The highest bit is set in those that use the units' arithmetic."""

    WAIT = 0
    LOAD_SHARED = 1
    """The noise level or a parameter, whichever has the address in a."""
    LOAD = 2
    """An input's parts into the registers a and b name."""
    STORE = 3
    """Registers a and b to the output."""
    STORE_UNLESS_FIRST = 4
    STORE_IF_LAST = 5
    MULTIPLY_ADD = 8
    MOVE = 9
    RECIPROCAL = 10
    SELECT = 11


@dataclass(frozen=True, eq=False)
class Program:
    """Each instruction runs on all of a unit's lanes, a lane a clock, before the next begins."""

    graph: Graph
    lanes: int
    units: int

    @property
    def lanes_per_unit(self) -> int:
        return -(-self.lanes // self.units)

    @classmethod
    def within(cls, graph: Graph, lanes: int, budget: float, clocks: Callable[[Self], int]) -> Self:
        """On the fewest units that keep those clocks to the budget, or the most that are of use."""
        operations = max(len(routine.arithmetic) for routine in graph.routines.values())
        most = min(lanes, MOST_UNITS)
        for units in range(min(max(int(operations * lanes / budget), 1), most), most):
            if clocks(program := cls(graph, lanes, units)) <= budget:
                return program
        return cls(graph, lanes, most)

    @cached_property
    def formats(self) -> list[Format]:
        """Of the results."""
        computed = [*self.graph.arithmetic, *self.graph.states]
        return list(dict.fromkeys(node.format for node in computed))

    @cached_property
    def depth(self) -> int:
        """Of the register file: the shared words, and then each register's lanes."""
        registers = (
            max(max(each.registers.values(), default=0) for each in self._schedules.values()) + 1
        )
        return len(self._shared) + registers * self.lanes_per_unit

    @property
    def loaded(self) -> list[Node]:
        """The shared words that come from outside, by address."""
        return [*self.graph.shared, *self.graph.parameters]

    @property
    def cost(self) -> Cost:
        """Of the units. Every value is held in the width of the widest."""
        graph, word = self.graph, self.word.size
        aligner = 7.3 * (graph.wide + graph.narrow)
        unit = Cost(lut=aligner + 9 * graph.wide + 17 * (word - graph.wide) + word)
        unit += multiplier(graph.wide, graph.narrow) + 3 * ram(word, self.depth)
        if graph.inverts:
            unit += rom(graph.table.entry.bits - 1, len(graph.table.entries))
        return self.units * unit

    @property
    def constants(self) -> tuple[Any, ...]:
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
        return (
            nodes,
            values,
            ends,
            self.lanes,
            self.units,
            graph.wide,
            graph.table.entries if graph.inverts else (),
        )

    def start(self, shared: Sequence[Node]) -> list[Instruction]:
        """Load those shared words, and give the states their starting values."""
        plan = next(iter(self._schedules.values()))
        starts = [self._arithmetic(state, plan) for state in self.graph.states]
        return [*map(self.load_shared, shared), *starts, *self.waits]

    def compute(self, routine: str) -> list[Instruction]:
        """A routine's loads and its arithmetic."""
        plan, inputs = self._schedules[routine], self.graph.routines[routine].inputs
        operations = ({} if node is None else self._arithmetic(node, plan) for node in plan.slots)
        return [*self.transfer(Kind.LOAD, routine, inputs), *operations]

    def load_shared(self, node: Node) -> Instruction:
        return {"kind": Kind.LOAD_SHARED, "a": {"base": self._shared[node], "per_lane": 0}}

    def transfer(self, kind: Kind, routine: str, parts: Sequence[Node]) -> list[Instruction]:
        """One for each real part and the imaginary one that follows it."""
        operands = [self._operand(node, self._schedules[routine]) for node in parts]
        return [
            {"kind": kind, "a": a, "b": b}
            for a, b in zip(operands[::2], operands[1::2], strict=True)
        ]

    def clocks(self, instructions: Sequence[Instruction]) -> int:
        stores = Kind.STORE, Kind.STORE_UNLESS_FIRST, Kind.STORE_IF_LAST
        clocks = {Kind.LOAD: 2 * self.lanes} | dict.fromkeys(stores, self.lanes)
        return sum(
            clocks.get(each.get("kind", Kind.WAIT), self.lanes_per_unit) for each in instructions
        )

    @cached_property
    def word(self) -> data.StructLayout:
        graph = self.graph
        exponent = range(graph.least_exponent, graph.greatest_exponent + 1)
        return data.StructLayout({"mantissa": signed(graph.wide), "exponent": exponent})

    @cached_property
    def instruction(self) -> data.StructLayout:
        operand = data.StructLayout({"base": range(self.depth), "per_lane": 1})
        return data.StructLayout(
            {"kind": Kind, "subtract": 1, "format": range(len(self.formats))}
            | dict.fromkeys(("a", "b", "c", "result"), operand)
        )

    @property
    def shared_words(self) -> list[dict[str, int]]:
        words = (self.graph.word(node, node.value) for node in self._shared)
        return [{"mantissa": mantissa, "exponent": exponent} for mantissa, exponent in words]

    @cached_property
    def _zero(self) -> Node:
        constants = self.graph.nodes_of(Op.CONSTANT)
        return next(node for node in constants if not node.value)

    @cached_property
    def _shared(self) -> dict[Node, int]:
        return {node: i for i, node in enumerate([*self.loaded, *self.graph.nodes_of(Op.CONSTANT)])}

    @property
    def waits(self) -> list[Instruction]:
        """As many as must lie between an instruction and one that reads its result."""
        return [{}] * ((LATENCY - 1) // self.lanes_per_unit)

    @cached_property
    def _schedules(self) -> dict[str, Schedule]:
        graph, gap = self.graph, len(self.waits) + 1
        return {
            name: schedule(each, graph.states, gap, self._zero)
            for name, each in graph.routines.items()
        }

    def _arithmetic(self, node: Node, plan: Schedule) -> Instruction:
        kind = {Op.RECIPROCAL: Kind.RECIPROCAL, Op.SELECT: Kind.SELECT}.get(node.op)
        operands = zip(("a", "b", "c", "result"), (*node.operands, node), strict=True)
        return {
            "kind": Kind.MOVE if node in plan.moves else kind or Kind.MULTIPLY_ADD,
            "subtract": node.subtract,
            "format": self.formats.index(node.format),
        } | {name: self._operand(operand, plan) for name, operand in operands}

    def _operand(self, node: Node, plan: Schedule) -> dict[str, int]:
        if node in self._shared:
            return {"base": self._shared[node], "per_lane": 0}
        base = len(self._shared) + plan.registers[node] * self.lanes_per_unit
        return {"base": base, "per_lane": 1}
