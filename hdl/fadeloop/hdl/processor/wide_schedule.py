"""Several operations a clock, on units that read one another's register files.

Each unit writes to its own file. A file has a port for a, one for b and one for c, and any number
of units may listen to a port. So operations fit in one clock unless two of them need different
registers from one port. Inputs and outputs take their turns among the arithmetic.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from fadeloop.fixed.graph.nodes import Node, Op, Routine
from fadeloop.hdl.processor.operations import LATENCY
from fadeloop.hdl.processor.schedule import Agenda, Plan

_OFFERS_A_UNIT = 32  # with fewer, more units stand idle; more take longer to try


@dataclass
class WideSchedule:
    slots: list[dict[int, Node]] = field(default_factory=list)
    """What each unit does on each clock. A PORT is a load, and a COPY of two parts is a store."""
    files: dict[Node, int] = field(default_factory=dict)
    registers: dict[Node, int] = field(default_factory=dict)
    """Within its file, for every value but the shared words."""
    moves: Collection[Node] = ()


class WidePlan:
    """A routine's operations and transfers, ready to be scheduled on any number of units."""

    def __init__(self, routine: Routine, zero: Node) -> None:
        self._plan = plan = Plan(routine, zero)
        outputs = zip(routine.outputs[::2], routine.outputs[1::2], strict=True)
        stores = [Node(Op.COPY, real.format, (real, imag)) for real, imag in outputs]
        for store in stores:
            plan.append(store)
        self._imag_of = dict(zip(routine.inputs[::2], routine.inputs[1::2], strict=True))
        self._delays = plan.delays(LATENCY)
        for real, imag in self._imag_of.items():
            self._delays[real] = dict.fromkeys(plan.readers[real] + plan.readers[imag], LATENCY)
        for transfers in self._imag_of, stores:
            for earlier, later in pairwise(transfers):
                self._delays[earlier][later] = 1

    def schedule(self, states: list[Node], units: int) -> WideSchedule:
        """State n is register n // units of file n % units."""
        plan, made = self._plan, WideSchedule(moves=self._plan.moves)
        for place, state in enumerate(states):
            made.registers[state], made.files[state] = divmod(place, units)
        fixed = {node: made.files[state] for node, state in plan.overwrites.items()}
        agenda, end = Agenda(self._delays, {}), 1
        while agenda:
            slot = _Slot(units, len(made.slots), made.files, fixed, self._imag_of)
            taken = agenda.fill(slot.takes, _OFFERS_A_UNIT * units)
            if any(node.op is not Op.COPY for node in taken):
                end = len(made.slots) + LATENCY
            made.slots.append(slot.placed())
            made.files |= {node: unit for unit, node in made.slots[-1].items()}
        made.slots += [{}] * (end - len(made.slots))
        self._allocate(made, states, units)
        return made

    def _allocate(self, made: WideSchedule, states: list[Node], units: int) -> None:
        """States keep their registers. Any other value holds one until it is last read."""
        overwrites, registers = self._plan.overwrites, made.registers
        last_use = {
            value: clock
            for clock, slot in enumerate(made.slots)
            for node in slot.values()
            for value in (node, *node.operands)
        }
        counts = [len(states[unit::units]) for unit in range(units)]
        free: list[list[int]] = [[] for _ in counts]
        freed: dict[int, list[Node]] = {}
        for clock, slot in enumerate(made.slots):
            for unit, node in slot.items():
                if node in overwrites:
                    registers[node] = registers[overwrites[node]]
                elif node.op is not Op.COPY:
                    registers[node] = free[unit].pop() if free[unit] else counts[unit]
                    counts[unit] = max(counts[unit], registers[node] + 1)
                    freed.setdefault(last_use[node], []).append(node)
            for node in freed.pop(clock, ()):
                free[made.files[node]].append(registers[node])


class _Slot:
    """One clock's operations, as they are chosen."""

    def __init__(
        self,
        units: int,
        clock: int,
        files: Mapping[Node, int],
        fixed: Mapping[Node, int],
        imag_of: Mapping[Node, Node],
    ) -> None:
        self._files, self._fixed, self._imag_of = files, fixed, imag_of
        # The first choice moves on with each clock, so that the files fill evenly.
        self._idle = [(clock + unit) % units for unit in range(units)]
        self._placed: dict[int, Node] = {}
        self._anywhere: list[Node] = []
        self._reads: dict[tuple[int, int], Node] = {}

    def takes(self, node: Node) -> bool:
        """A shared word is in every file, and so always finds a port that is free."""
        if len(self._anywhere) == len(self._idle):
            return False
        reads = {
            (self._files[operand], port): operand
            for port, operand in enumerate(node.operands)
            if operand in self._files
        }
        if any(self._reads.get(port, operand) is not operand for port, operand in reads.items()):
            return False
        needed = self._needed(node)
        spare = len(self._idle) - len(self._anywhere)
        if len(needed) > spare or any(unit not in self._idle for unit in needed):
            return False
        self._reads |= reads
        for unit, each in needed.items():
            self._place(unit, each)
        if not needed:
            self._anywhere.append(node)
        return True

    def placed(self) -> dict[int, Node]:
        for node in self._anywhere:
            self._place(self._idle[0], node)
        return self._placed

    def _needed(self, node: Node) -> dict[int, Node]:
        """The units that it must have. An even unit loads a real part, and the next the other."""
        if node.op is Op.PORT:
            pairs = (unit for unit in self._idle if unit % 2 == 0 and unit + 1 in self._idle)
            even = next(pairs, 0)
            return {even: node, even + 1: self._imag_of[node]}
        if node.op is Op.COPY:
            return {0: node}
        return {self._fixed[node]: node} if node in self._fixed else {}

    def _place(self, unit: int, node: Node) -> None:
        self._idle.remove(unit)
        self._placed[unit] = node
