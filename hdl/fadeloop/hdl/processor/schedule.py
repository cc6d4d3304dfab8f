"""Putting a routine's operations in order, and giving each value a register."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

from fadeloop.fixed.graph.nodes import Node, Op, Routine

Delays = dict[Node, dict[Node, int]]
"""For each operation, those that must be issued later, and by how many slots at least."""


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
    plan = Plan(routine, zero)
    slots = _order(plan, routine, gap)
    return Schedule(slots, _allocate(slots, plan, routine, states), plan.moves)


class Plan:
    """The operations, with each state's next value written over the last wherever that is safe."""

    def __init__(self, routine: Routine, zero: Node) -> None:
        self._zero = zero
        self.places: dict[Node, int] = {}
        """The operations, in order."""
        self.moves: set[Node] = set()
        self.overwrites: dict[Node, Node] = {}
        self._overwriters: dict[Node, Node] = {}
        self.readers: dict[Node, list[Node]] = defaultdict(list)
        for node in routine.arithmetic:
            self.append(node)
        for state, value in routine.updates.items():
            if value is not state:
                self._assign(state, value)

    def delays(self, gap: int) -> Delays:
        """A result may first be read `gap` slots after its operation."""
        return {
            node: {later: gap if node in later.operands else 1 for later in self.after(node)}
            for node in self.places
        }

    def _assign(self, state: Node, value: Node) -> None:
        if value not in self.places or value in self.overwrites:
            value = self._move(value)
        if self._precedes(value, set(self.readers[state])):
            value = self._move(value)
        self.overwrites[value], self._overwriters[state] = state, value

    def after(self, node: Node) -> list[Node]:
        """What must be issued later: its readers, and whatever overwrites a state that it reads."""
        overwriters = (self._overwriters.get(operand, node) for operand in node.operands)
        return [*self.readers[node], *(each for each in overwriters if each is not node)]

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
        self.append(move)
        self.moves.add(move)
        return move

    def append(self, node: Node) -> None:
        self.places[node] = len(self.places)
        for operand in dict.fromkeys(node.operands):
            self.readers[operand].append(node)


class Agenda:
    """List scheduling: of the operations that are ready, offer those with most left to follow."""

    def __init__(self, delays: Delays, earliest: Mapping[Node, int]) -> None:
        self._delays, self._earliest, self._slot = delays, Counter(earliest), 0
        heights: dict[Node, int] = {}
        for node in TopologicalSorter(delays).static_order():
            heights[node] = max(
                (heights[later] + delay for later, delay in delays[node].items()), default=0
            )
        self._ranks = {node: (-heights[node], place) for place, node in enumerate(delays)}
        self._unmet = Counter(later for each in delays.values() for later in each)
        self._ready: list[tuple[tuple[int, int], Node]] = []
        self._due: dict[int, list[Node]] = defaultdict(list)
        for node in delays:
            if not self._unmet[node]:
                self._due[self._earliest[node]].append(node)

    def __bool__(self) -> bool:
        return bool(self._ready or self._due)

    def fill(self, takes: Callable[[Node], bool], offers: int) -> list[Node]:
        """Offer up to so many operations for the next slot. Gives those that it took."""
        for node in self._due.pop(self._slot, ()):
            heapq.heappush(self._ready, (self._ranks[node], node))
        offered = [heapq.heappop(self._ready)[1] for _ in range(min(offers, len(self._ready)))]
        taken = []
        for node in offered:
            if takes(node):
                taken.append(node)
                self._release(node)
            else:
                heapq.heappush(self._ready, (self._ranks[node], node))
        self._slot += 1
        return taken

    def _release(self, node: Node) -> None:
        for later, delay in self._delays[node].items():
            self._earliest[later] = max(self._earliest[later], self._slot + delay)
            self._unmet[later] -= 1
            if not self._unmet[later]:
                self._due[self._earliest[later]].append(later)


def _order(plan: Plan, routine: Routine, gap: int) -> list[Node | None]:
    readers = (node for each in routine.inputs for node in plan.readers[each])
    agenda = Agenda(plan.delays(gap), dict.fromkeys(readers, gap - 1))
    slots: list[Node | None] = []
    while agenda:
        slots += agenda.fill(lambda _: True, offers=1) or [None]
    return slots + [None] * (gap - 1)


def _allocate(
    slots: list[Node | None], plan: Plan, routine: Routine, states: Sequence[Node]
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
