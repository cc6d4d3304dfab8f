"""A graph as long instructions, each with an operation for every unit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from amaranth.lib import data

from fadeloop.fixed.graph.nodes import START, Graph, Node, Op, Routine
from fadeloop.hdl.processor.operations import LATENCY, Instruction, Kind, Operations
from fadeloop.hdl.processor.wide_schedule import WidePlan, WideSchedule


@dataclass(frozen=True, eq=False)
class WideProgram(Operations):
    """The units share out the operations of one lane, which may be several laid side by side."""

    plans: dict[str, WidePlan]
    units: int

    @classmethod
    def of(cls, graph: Graph, lanes: int, units: int) -> Self:
        """`replace` then gives it other units, and plans nothing again."""
        graph = _side_by_side(graph, lanes)
        zero = Operations(graph).zero
        plans = {name: WidePlan(each, zero) for name, each in graph.routines.items()}
        return cls(graph, plans, units)

    @property
    def command_clocks(self) -> dict[str, int]:
        return {name: len(each.slots) + 1 for name, each in self._schedules.items()}

    @cached_property
    def depth(self) -> int:
        """Of a register file."""
        used = (max(each.registers.values(), default=0) for each in self._schedules.values())
        return len(self.shared) + max(used) + 1

    @property
    def constants(self) -> tuple[Any, ...]:
        return self.constants_with("wide", self.units)

    @cached_property
    def instruction(self) -> data.StructLayout:
        """One unit's part. `a` addresses its own file's port, and `a_file` is the one it takes."""
        return data.StructLayout(
            {"kind": Kind, "subtract": 1, "format": range(len(self.formats))}
            | dict.fromkeys(("a", "b", "c", "result"), range(self.depth))
            | dict.fromkeys(("a_file", "b_file", "c_file"), range(self.units))
        )

    @cached_property
    def routines(self) -> dict[str, list[list[Instruction]]]:
        """For each clock, each unit's part."""
        return {
            name: [self._instruction(slot, schedule) for slot in schedule.slots]
            for name, schedule in self._schedules.items()
        }

    @cached_property
    def _schedules(self) -> dict[str, WideSchedule]:
        states, units = self.graph.states, self.units
        schedules = {name: plan.schedule(states, units) for name, plan in self.plans.items()}
        schedules[START].slots = [
            *(dict.fromkeys(range(units), node) for node in self.loaded),
            *(dict(enumerate(states[i : i + units])) for i in range(0, len(states), units)),
            *[dict[int, Node]()] * (LATENCY - 1),
        ]
        return schedules

    def _instruction(self, slot: dict[int, Node], schedule: WideSchedule) -> list[Instruction]:
        parts: list[Instruction] = [{} for _ in range(self.units)]

        def address(node: Node) -> int:
            if node in self.shared:
                return self.shared[node]
            return len(self.shared) + schedule.registers[node]

        for unit, node in slot.items():
            if node.op is Op.COPY:
                parts[unit] = {"kind": Kind.STORE}
            elif node.op is Op.PORT:
                kind = Kind.LOAD_SHARED if node in self.shared else Kind.LOAD
                parts[unit] = {"kind": kind, "result": address(node)}
            else:
                operation = self.operation(node, moves=node in schedule.moves)
                parts[unit] = operation | {"result": address(node)}
        reads = [
            (unit, port, operand)
            for unit, node in slot.items()
            for port, operand in zip("abc", node.operands, strict=False)
        ]
        # The shared words come last, each from any file whose port is still free.
        for unit, port, operand in sorted(reads, key=lambda read: read[2] in self.shared):
            file = schedule.files.get(operand)
            if file is None:
                file = next(i for i, part in enumerate(parts) if port not in part)
            parts[file][port], parts[unit][f"{port}_file"] = address(operand), file
        return parts


def _side_by_side(graph: Graph, lanes: int) -> Graph:
    """One lane that does the work of so many, and takes and gives their beats in the same order."""
    if lanes == 1:
        return graph
    copies: dict[Node, list[Node]] = {}
    for node in graph.nodes:
        if node.op is Op.CONSTANT or node in graph.parameters:
            copies[node] = [node] * lanes
        else:
            copies[node] = [
                replace(node, operands=tuple(copies[each][lane] for each in node.operands))
                for lane in range(lanes)
            ]

    def beats(parts: tuple[Node, ...]) -> tuple[Node, ...]:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        return tuple(copies[part][lane] for pair in pairs for lane in range(lanes) for part in pair)

    routines = {
        name: Routine(
            inputs=beats(each.inputs),
            arithmetic=[copy for node in each.arithmetic for copy in copies[node]],
            updates={
                copies[state][lane]: copies[value][lane]
                for state, value in each.updates.items()
                for lane in range(lanes)
            },
            outputs=beats(each.outputs),
        )
        for name, each in graph.routines.items()
    }
    nodes = dict.fromkeys(copy for node in graph.nodes for copy in copies[node])
    return replace(graph, nodes=tuple(nodes), routines=routines)
