"""Putting a graph's operations in order, and giving each value a register."""

from collections import defaultdict
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

from fadeloop.fixed.graph.nodes import Graph, Node, Op


@dataclass
class Schedule:
    """One step's operations, where None waits for a result to come out of the pipeline."""

    slots: list[Node | None] = field(default_factory=list)
    registers: dict[Node, int] = field(default_factory=dict)
    """For every value that differs from lane to lane."""
    moves: set[Node] = field(default_factory=set)
    """Operations that the graph lacks, which copy their c unchanged."""


def schedule(graph: Graph, gap: int, zero: Node) -> Schedule:
    """`gap` is how many slots after an operation its result may first be read.

    The observation arrives in the slot before the first. Every result is ready after the last.
    """
    plan = _Plan(graph, zero)
    outputs = {*graph.filtered, *(graph.smoothed or ())}
    for state, value in graph.updates.items():
        if value is not state:
            plan.assign(state, value)
    slots = _order(plan, graph, gap)
    return Schedule(slots, _allocate(slots, plan, graph, outputs), plan.moves)


class _Plan:
    """The operations, with each state's next value written over the last wherever that is safe."""

    def __init__(self, graph: Graph, zero: Node) -> None:
        self._zero = zero
        self.operations = list(graph.arithmetic)
        self.moves: set[Node] = set()
        self.overwrites: dict[Node, Node] = {}

    def assign(self, state: Node, value: Node) -> None:
        if value not in self.operations or value in self.overwrites:
            value = self._move(value)
        if self._followers(value).intersection(self._readers(state)):
            value = self._move(value)
        self.overwrites[value] = state

    def before(self, node: Node) -> list[Node]:
        """What must be issued first: its operands, and whatever reads the state it overwrites."""
        readers = self._readers(self.overwrites[node]) if node in self.overwrites else []
        operands = [operand for operand in node.operands if operand in self.operations]
        return [*operands, *(reader for reader in readers if reader is not node)]

    def _readers(self, value: Node) -> list[Node]:
        return [node for node in self.operations if value in node.operands]

    def _followers(self, first: Node) -> set[Node]:
        before = {node: self.before(node) for node in self.operations}
        found = {first}
        for node in TopologicalSorter(before).static_order():
            if found.intersection(before[node]):
                found.add(node)
        return found - {first}

    def _move(self, value: Node) -> Node:
        move = Node(Op.MULTIPLY_ADD, value.format, (self._zero, self._zero, value))
        self.operations.append(move)
        self.moves.add(move)
        return move


def _order(plan: _Plan, graph: Graph, gap: int) -> list[Node | None]:
    """List scheduling: of the operations that are ready, take the one with most left to follow."""
    before = {node: plan.before(node) for node in plan.operations}
    height: dict[Node, int] = defaultdict(int)
    for node in reversed(list(TopologicalSorter(before).static_order())):
        for earlier in before[node]:
            delay = gap if earlier in node.operands else 1
            height[earlier] = max(height[earlier], height[node] + delay)

    issued = dict.fromkeys(graph.observation, -1)
    waiting = list(plan.operations)
    slots: list[Node | None] = []
    while waiting:
        ready = (
            node
            for node in waiting
            if all(earlier in issued for earlier in before[node])
            and all(issued.get(operand, -gap) + gap <= len(slots) for operand in node.operands)
        )
        chosen = max(ready, key=height.__getitem__, default=None)
        if chosen is not None:
            waiting.remove(chosen)
            issued[chosen] = len(slots)
        slots.append(chosen)
    return slots + [None] * (gap - 1)


def _allocate(
    slots: list[Node | None], plan: _Plan, graph: Graph, outputs: set[Node]
) -> dict[Node, int]:
    """States keep their registers. Any other value holds one until its last reader is issued."""
    registers = {node: i for i, node in enumerate((*graph.updates, *graph.observation))}
    operations = [node for node in slots if node is not None]
    last_reader = {operand: node for node in operations for operand in node.operands}
    lasting = {*graph.updates, *plan.overwrites, *outputs}
    free: list[int] = []
    count = len(registers)
    for node in operations:
        for operand in dict.fromkeys(node.operands):
            if operand in registers and operand not in lasting and last_reader[operand] is node:
                free.append(registers[operand])
        if node in plan.overwrites:
            registers[node] = registers[plan.overwrites[node]]
        elif free:
            registers[node] = free.pop()
        else:
            registers[node], count = count, count + 1
    return registers
