"""A scheduled graph as instructions and register addresses."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

from amaranth import signed
from amaranth.lib import data

from fadeloop.blocks.tracking import Tracking
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import Node, Op
from fadeloop.hdl.processor.schedule import Schedule, schedule

LATENCY = 19
"""Clocks from a unit's reading its operands to the first read that sees the result."""
_MOST_UNITS = 16


class Kind(IntEnum):
    """The highest bit is set in those that use the units' arithmetic."""

    WAIT = 0
    LOAD_SHARED = 1
    """The noise level or a parameter, whichever has the address in a."""
    LOAD = 2
    """The observation's parts into the registers a and b name."""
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

    block: Tracking
    units: int

    @classmethod
    def of(cls, block: Tracking) -> "Program":
        """On the fewest units that keep to its budget, or else the most that are of use."""
        fewest = len(block.graph.arithmetic) * block.filters / block.clock_budget
        most = min(block.filters, _MOST_UNITS)
        for units in range(min(max(int(fewest), 1), most), most):
            if (program := cls(block, units)).clocks_per_period <= block.clock_budget:
                return program
        return cls(block, most)

    @property
    def lanes_per_unit(self) -> int:
        return -(-self.block.filters // self.units)

    @property
    def clocks_per_period(self) -> int:
        """Not counting the prologue of a frame."""
        if self.block.along_frequency:
            return self._clocks(self.prologue) + self.block.lanes * self._clocks(self.body)
        return self._clocks(self.body)

    @property
    def latency(self) -> int:
        """To the first estimate. The first observation is taken into a FIFO on the first clock."""
        smooths = self.block.graph.smoothed is not None
        steps = self.body * smooths + self.body[: len(self.body) - 1 - smooths]
        return self._clocks(self.prologue + steps) + 5

    @cached_property
    def prologue(self) -> list[dict[str, Any]]:
        """Before the first step: the states take their starting values."""
        starts = [self._arithmetic(state) for state in self.block.graph.updates]
        shared = self.loaded if self.block.along_frequency else self.loaded[1:]
        return [*map(self._load_shared, shared), *starts, *self._waits]

    @cached_property
    def body(self) -> list[dict[str, Any]]:
        graph = self.block.graph
        # Loading the observation takes at least two slots' time, and the noise level is older.
        noise = [self._load_shared(graph.noise), *self._waits[2:]]
        stores = [self._transfer(Kind.STORE, graph.filtered)]
        if graph.smoothed:
            stores = [
                self._transfer(Kind.STORE_UNLESS_FIRST, graph.smoothed),
                self._transfer(Kind.STORE_IF_LAST, graph.filtered),
            ]
        return [
            *([] if self.block.along_frequency else noise),
            self._transfer(Kind.LOAD, graph.observation),
            *({} if node is None else self._arithmetic(node) for node in self._schedule.slots),
            *stores,
        ]

    @cached_property
    def formats(self) -> list[Format]:
        """Of the results."""
        computed = [*self.block.graph.arithmetic, *self.block.graph.updates]
        return list(dict.fromkeys(node.format for node in computed))

    @cached_property
    def word(self) -> data.StructLayout:
        graph = self.block.graph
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
    def depth(self) -> int:
        """Of the register file: the shared words, and then each register's lanes."""
        registers = max(self._schedule.registers.values()) + 1
        return len(self._shared) + registers * self.lanes_per_unit

    @property
    def loaded(self) -> list[Node]:
        """The shared words that come from outside, by address."""
        return [self.block.graph.noise, *self.block.graph.parameters]

    @property
    def shared_words(self) -> list[dict[str, int]]:
        words = (self.block.graph.word(node, node.value) for node in self._shared)
        return [{"mantissa": mantissa, "exponent": exponent} for mantissa, exponent in words]

    @cached_property
    def _zero(self) -> Node:
        constants = self.block.graph.nodes_of(Op.CONSTANT)
        return next(node for node in constants if not node.value)

    @cached_property
    def _shared(self) -> list[Node]:
        return [*self.loaded, *self.block.graph.nodes_of(Op.CONSTANT)]

    @property
    def _waits(self) -> list[dict[str, Any]]:
        """As many as must lie between an instruction and one that reads its result."""
        return [{}] * ((LATENCY - 1) // self.lanes_per_unit)

    @cached_property
    def _schedule(self) -> Schedule:
        return schedule(self.block.graph, len(self._waits) + 1, self._zero)

    def _load_shared(self, node: Node) -> dict[str, Any]:
        return {"kind": Kind.LOAD_SHARED, "a": self._operand(node)}

    def _transfer(self, kind: Kind, parts: tuple[Node, Node]) -> dict[str, Any]:
        return {"kind": kind, "a": self._operand(parts[0]), "b": self._operand(parts[1])}

    def _arithmetic(self, node: Node) -> dict[str, Any]:
        kind = {Op.RECIPROCAL: Kind.RECIPROCAL, Op.SELECT: Kind.SELECT}.get(node.op)
        operands = zip(("a", "b", "c", "result"), (*node.operands, node), strict=True)
        return {
            "kind": Kind.MOVE if node in self._schedule.moves else kind or Kind.MULTIPLY_ADD,
            "subtract": node.subtract,
            "format": self.formats.index(node.format),
        } | {name: self._operand(operand) for name, operand in operands}

    def _operand(self, node: Node) -> dict[str, int]:
        if node in self._shared:
            return {"base": self._shared.index(node), "per_lane": 0}
        base = len(self._shared) + self._schedule.registers[node] * self.lanes_per_unit
        return {"base": base, "per_lane": 1}

    def _clocks(self, instructions: list[dict[str, Any]]) -> int:
        one_lane_at_a_time = self.block.filters
        clocks = {
            Kind.LOAD: 2 * one_lane_at_a_time,
            Kind.STORE: one_lane_at_a_time,
            Kind.STORE_UNLESS_FIRST: one_lane_at_a_time,
            Kind.STORE_IF_LAST: one_lane_at_a_time,
        }
        return sum(
            clocks.get(each.get("kind", Kind.WAIT), self.lanes_per_unit) for each in instructions
        )
