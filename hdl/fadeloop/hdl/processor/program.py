"""A scheduled graph as instructions and register addresses, for units that share out the lanes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from amaranth.lib import data

from fadeloop.fixed.graph.nodes import START, Graph, Node
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.processor.operations import LATENCY, MOST_UNITS, Instruction, Kind, Operations
from fadeloop.hdl.processor.schedule import Schedule, schedule


@dataclass(frozen=True, eq=False)
class Program(Operations):
    """Each instruction runs on all of a unit's lanes, a lane a clock, before the next begins."""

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
    def depth(self) -> int:
        """Of the register file: the shared words, and then each register's lanes."""
        registers = (
            max(max(each.registers.values(), default=0) for each in self._schedules.values()) + 1
        )
        return len(self.shared) + registers * self.lanes_per_unit

    @property
    def cost(self) -> Cost:
        """Of the units."""
        return self.units * self.unit_cost(self.depth)

    @property
    def constants(self) -> tuple[Any, ...]:
        return self.constants_with(self.lanes, self.units)

    @cached_property
    def routines(self) -> dict[str, list[Instruction]]:
        """Each as a command runs it. One with nothing to do still takes an instruction."""
        return {
            name: (
                self.start(self.loaded)
                if name == START
                else self.compute(name) + self.transfer(Kind.STORE, name, routine.outputs)
            )
            or [{}]
            for name, routine in self.graph.routines.items()
        }

    @property
    def command_clocks(self) -> dict[str, int]:
        return {name: self.clocks(each) + 1 for name, each in self.routines.items()}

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
        return {"kind": Kind.LOAD_SHARED, "a": {"base": self.shared[node], "per_lane": 0}}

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
    def instruction(self) -> data.StructLayout:
        operand = data.StructLayout({"base": range(self.depth), "per_lane": 1})
        return data.StructLayout(
            {"kind": Kind, "subtract": 1, "format": range(len(self.formats))}
            | dict.fromkeys(("a", "b", "c", "result"), operand)
        )

    @property
    def waits(self) -> list[Instruction]:
        """As many as must lie between an instruction and one that reads its result."""
        return [{}] * ((LATENCY - 1) // self.lanes_per_unit)

    @cached_property
    def _schedules(self) -> dict[str, Schedule]:
        graph, gap = self.graph, len(self.waits) + 1
        return {
            name: schedule(each, graph.states, gap, self.zero)
            for name, each in graph.routines.items()
        }

    def _arithmetic(self, node: Node, plan: Schedule) -> Instruction:
        operands = zip(("a", "b", "c", "result"), (*node.operands, node), strict=True)
        addresses = {name: self._operand(operand, plan) for name, operand in operands}
        return self.operation(node, moves=node in plan.moves) | addresses

    def _operand(self, node: Node, plan: Schedule) -> dict[str, int]:
        if node in self.shared:
            return {"base": self.shared[node], "per_lane": 0}
        base = len(self.shared) + plan.registers[node] * self.lanes_per_unit
        return {"base": base, "per_lane": 1}
