"""Putting a routine's operations in order, and giving each value a register."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

from fadeloop.fixed.graph.nodes import Node, Op, Routine


@dataclass
class Schedule:
    """A routine's operations, where None waits for a result to come out of the pipeline."""

    slots: list[Node | None] = field(default_factory=list)
    registers: dict[Node, int] = field(default_factory=dict)
    """For every value that differs from lane to lane."""
    moves: set[Node] = field(default_factory=set)
    """Operations that the graph lacks, which copy their c unchanged."""


def schedule(routine: Routine, states: Sequence[Node], gap: int, zero: Node) -> Schedule:
    """`gap` is how many slots after an operation its result may first be read.

    The last input arrives in the slot before the first. Every result is ready after the last.
    """
    plan = _Plan(routine, zero)
    for state, value in routine.updates.items():
        if value is not state:
            plan.assign(state, value)
    slots = _order(plan, routine, gap)
    return Schedule(slots, _allocate(slots, plan, routine, states), plan.moves)


class _Plan:
    """The operations, with each state's next value written over the last wherever that is safe."""

    def __init__(self, routine: Routine, zero: Node) -> None:
        self._zero = zero
        self.places: dict[Node, int] = {}
        """The operations, in order."""
        self.moves: set[Node] = set()
        self.overwrites: dict[Node, Node] = {}
        self._overwriters: dict[Node, Node] = {}
        self._readers: dict[Node, list[Node]] = defaultdict(list)
        for node in routine.arithmetic:
            self._append(node)

    def assign(self, state: Node, value: Node) -> None:
        if value not in self.places or value in self.overwrites:
            value = self._move(value)
        if self._precedes(value, set(self._readers[state])):
            value = self._move(value)
        self.overwrites[value], self._overwriters[state] = state, value

    def after(self, node: Node) -> list[Node]:
        """What must be issued later: its readers, and whatever overwrites a state that it reads."""
        overwriters = (self._overwriters.get(operand, node) for operand in node.operands)
        return [*self._readers[node], *(each for each in overwriters if each is not node)]

    def _precedes(self, first: Node, others: set[Node]) -> bool:
        found, pending = {first}, [first]
        while pending:
            later = set(self.after(pending.pop())) - found
            if later & others:
                return True
            found |= later
            pending += later
        return False

    def _move(self, value: Node) -> Node:
        move = Node(Op.MULTIPLY_ADD, value.format, (self._zero, self._zero, value))
        self._append(move)
        self.moves.add(move)
        return move

    def _append(self, node: Node) -> None:
        self.places[node] = len(self.places)
        for operand in dict.fromkeys(node.operands):
            self._readers[operand].append(node)


def _order(plan: _Plan, routine: Routine, gap: int) -> list[Node | None]:
    """List scheduling: of the operations that are ready, take the one with most left to follow."""
    after = {
        node: {later: gap if node in later.operands else 1 for later in plan.after(node)}
        for node in plan.places
    }
    height: dict[Node, int] = {}
    for node in TopologicalSorter(after).static_order():
        height[node] = max(
            (height[later] + delay for later, delay in after[node].items()), default=0
        )

    inputs, unmet = set(routine.inputs), Counter(later for each in after.values() for later in each)
    earliest = {node: gap - 1 if inputs.intersection(node.operands) else 0 for node in after}
    due: dict[int, list[Node]] = defaultdict(list)
    for node in after:
        if not unmet[node]:
            due[earliest[node]].append(node)
    ready: list[tuple[int, int, Node]] = []
    slots: list[Node | None] = []
    while ready or due:
        for node in due.pop(len(slots), ()):
            heapq.heappush(ready, (-height[node], plan.places[node], node))
        chosen = heapq.heappop(ready)[2] if ready else None
        for later, delay in (after[chosen] if chosen else {}).items():
            earliest[later] = max(earliest[later], len(slots) + delay)
            unmet[later] -= 1
            if not unmet[later]:
                due[earliest[later]].append(later)
        slots.append(chosen)
    return slots + [None] * (gap - 1)


def _allocate(
    slots: list[Node | None], plan: _Plan, routine: Routine, states: Sequence[Node]
) -> dict[Node, int]:
    """States keep their registers. Any other value holds one until its last reader is issued."""
    registers = {node: i for i, node in enumerate((*states, *routine.inputs))}
    operations = [node for node in slots if node is not None]
    last_reader = {operand: node for node in operations for operand in node.operands}
    lasting = {*states, *plan.overwrites, *routine.outputs}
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
