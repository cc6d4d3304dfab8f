"""When each operation runs, and on which multiplier: modulo scheduling.

A new beat begins every `period` clocks, while earlier ones are still on their way. Clocks count
from the one on which a beat is taken. A multiplier does one product on each clock of the period.
"""

import heapq
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from fadeloop.fixed.datapath.operations import Kind, Operation
from fadeloop.fixed.graph.nodes import is_power_of_two
from fadeloop.fixed.graph.origins import refusal

_TRIES = 6
_LONG_LINE = 6


class Periods(NamedTuple):
    """Clocks from one beat to the next. A decimated operation has the second."""

    full: int
    decimated: int

    def of(self, operation: Operation) -> int:
        return self[operation.decimated]


@dataclass(frozen=True, eq=False)
class Schedule:
    operations: list[Operation]
    periods: Periods
    times: dict[Operation, int]
    """The clock on which each reads its operands."""
    multipliers: list[list[Operation]]
    """The products of each."""

    def ready(self, operation: Operation) -> int:
        return self.times[operation] + operation.latency

    @property
    def multiplier_count(self) -> int:
        """One whose only coefficient is a power of two is no more than an adder."""

        def only_shifts(products: list[Operation]) -> bool:
            factors = {each.operands[1].limits for each in products}
            (least, most), *others = factors
            return not others and least == most and is_power_of_two(least)

        return sum(not only_shifts(each) for each in self.multipliers)

    @cached_property
    def latency(self) -> int:
        return self.ready(self.operations[-1])


class _Need(NamedTuple):
    """An operation runs at least `clocks` after its source did, for the beat so many before."""

    source: Operation
    clocks: int
    beats: int


def schedule(
    operations: list[Operation], clocks: int | None, decimation: int, lanes: int
) -> Schedule:
    """At so many clocks a beat, or the fewest that there can be, on few multipliers."""
    # The kept beats of several lanes come together, so they have no more time than any other.
    factors = [n for n in range(1, decimation + 1) if decimation % n == 0] if lanes == 1 else [1]
    if clocks is None or not _can_keep(operations, Periods(clocks, clocks * factors[-1])):
        fewest = _fewest_clocks(operations, factors[-1])
        if clocks is not None:
            raise _too_fast(operations, Periods(clocks, clocks * factors[-1]), fewest, lanes)
        clocks = fewest
    products = sum(each.kind is Kind.PRODUCT and each.decimated for each in operations)
    enough = -(-products // (clocks * factors[-1]))
    # A kept beat waits for its period to begin, so that is as short as it can be at no cost.
    periods = next(
        periods
        for periods in (Periods(clocks, clocks * factor) for factor in factors)
        if products <= enough * periods.decimated and _can_keep(operations, periods)
    )
    spare = 0
    while True:
        for overlapping in (False, True):
            if found := _Placement(operations, periods, overlapping, spare).find():
                return found
        spare += 1 + spare // 4


def _needs(
    operations: list[Operation], periods: Periods, overlapping: bool
) -> dict[Operation, list[_Need]]:
    """Unless loops may be `overlapping`, each is closed before the next beat comes round.

    That keeps every value in a register whose place is fixed, and so needs no RAM.
    """
    reads = [
        (operation, delay, read.source, read.number)
        for operation in operations
        for _, delay, operand in operation.timed_operands(periods.of(operation))
        for read in operand.reads
        if read.source
    ]
    has_long_line = {source for *_, source, beats in reads if beats > _LONG_LINE}
    needs: dict[Operation, list[_Need]] = {operation: [] for operation in operations}
    for operation, delay, source, beats in reads:
        in_loop = operation.shares_loop(source)
        # A multiplier that takes a long line from RAM takes its newest word from there too.
        from_ram = operation.kind is Kind.PRODUCT and source in has_long_line and not in_loop
        wait = from_ram and periods.of(operation) > _LONG_LINE
        beats = beats if overlapping and in_loop else min(beats, 1)
        needs[operation].append(_Need(source, source.latency - delay + wait, beats))
    return needs


def _earliest(
    needs: dict[Operation, list[_Need]], periods: Periods, floors: dict[Operation, int]
) -> dict[Operation, int] | list[tuple[Operation, _Need]]:
    """Each operation's earliest clock by Bellman and Ford's method, or a loop that is too long."""
    times, causes, changed = dict(floors), dict[Operation, _Need](), True
    while changed:
        changed = False
        for operation, own in needs.items():
            for need in own:
                time = times[need.source] + need.clocks - need.beats * periods.of(need.source)
                if time > times[operation]:
                    times[operation], causes[operation], changed = time, need, True
        if loop := _cycle(causes):
            return loop
    return times


def _cycle(causes: dict[Operation, _Need]) -> list[tuple[Operation, _Need]]:
    walk_of: dict[Operation, Operation] = {}
    for start in causes:
        operation = start
        while operation in causes and operation not in walk_of:
            walk_of[operation], operation = start, causes[operation].source
        if walk_of.get(operation) is start:
            loop = [(operation, causes[operation])]
            while (source := loop[-1][1].source) is not operation:
                loop.append((source, causes[source]))
            return loop[::-1]
    return []


def _floors(operations: list[Operation]) -> dict[Operation, int]:
    return {each: int(each.kind is not Kind.INPUT) for each in operations}


def _too_long(operations: list[Operation], periods: Periods) -> list[tuple[Operation, _Need]]:
    found = _earliest(_needs(operations, periods, True), periods, _floors(operations))
    return found if isinstance(found, list) else []


def _can_keep(operations: list[Operation], periods: Periods) -> bool:
    fits = all(each.beats <= periods.of(each) for each in operations)
    return fits and not _too_long(operations, periods)


def _fewest_clocks(operations: list[Operation], factor: int) -> int:
    too_few, enough = 0, 1
    while not _can_keep(operations, Periods(enough, enough * factor)):
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        keeps = _can_keep(operations, Periods(middle, middle * factor))
        too_few, enough = (too_few, middle) if keeps else (middle, enough)
    return enough


def _too_fast(operations: list[Operation], periods: Periods, fewest: int, lanes: int) -> Exception:
    """Names what sets the limit: the loop that one clock fewer than `fewest` would not keep."""
    factor = periods.decimated // periods.full
    nearly = Periods(fewest - 1, (fewest - 1) * factor)
    asked, way_out = f"clocks_per_sample is {periods.full}", f"clocks_per_sample={fewest}"
    if not (loop := _too_long(operations, nearly)):
        output = max(operations, key=lambda each: each.beats / nearly.of(each))
        reason = f"`{output.name}` gives {output.beats} beats a step, and {asked}; try {way_out}"
        return refusal(output.origin, reason)
    first = min(range(len(loop)), key=lambda place: not loop[place][1].beats)
    loop = loop[first:] + loop[:first]
    steps = list(
        dict.fromkeys((re.sub(r"_v\d+$", "", each.signal), each.origin.line) for each, _ in loop)
    )
    path = " -> ".join(f"{name} (line {line})" for name, line in [steps[-1], *steps])
    clocks, beats = sum(need.clocks for _, need in loop), sum(need.beats for _, need in loop)
    if not loop[0][0].decimated:
        way_out += f", or lanes={-(-fewest * lanes // periods.full)}"
    span = f" over {beats} beats" if beats > 1 else ""
    reason = f"the loop {path} takes {clocks} clocks{span}, and {asked}; try {way_out}"
    return refusal(loop[-1][0].origin, reason)


class _Placement:
    """List scheduling, on `spare` more multipliers than the products would fill."""

    def __init__(
        self, operations: list[Operation], periods: Periods, overlapping: bool, spare: int
    ) -> None:
        self._operations, self._periods = operations, periods
        self._needs = _needs(operations, periods, overlapping)
        products = Counter(each.decimated for each in operations if each.kind is Kind.PRODUCT)
        looping = {each.decimated for each in operations if each.loop is not None}
        self._counts = {
            rate: -(-count // periods[rate]) + spare * (rate in looping)
            for rate, count in products.items()
        }
        self._before = {
            each: read.source
            for each in operations
            if each.kind is Kind.PRODUCT
            for read in each.operands[2].reads
            if read.source
            and read.source.kind is Kind.PRODUCT
            and read.source.signal == each.signal
        }
        self._remaining = dict.fromkeys(operations, 1)
        for later, earlier in reversed(self._before.items()):
            self._remaining[earlier] = self._remaining[later] + 1

    def find(self) -> Schedule | None:
        """Where sharing makes a loop's end late, its start is put off and all is placed again."""
        floors = _floors(self._operations)
        for _ in range(_TRIES):
            earliest = _earliest(self._needs, self._periods, floors)
            if isinstance(earliest, list):
                return None
            times, multipliers = self._place(earliest)
            late = {
                operation: time
                for operation in self._operations
                if (time := self._start(operation, times)) > times[operation]
            }
            if not late:
                outputs = [each for each in self._operations if each.kind is Kind.OUTPUT]
                times |= dict.fromkeys(outputs, max(times[each] for each in outputs))
                return Schedule(self._operations, self._periods, times, multipliers)
            floors |= late
        return None

    def _start(self, operation: Operation, times: dict[Operation, int]) -> int:
        return max(
            (
                times[source] + clocks - beats * self._periods.of(source)
                for source, clocks, beats in self._needs[operation]
                if source in times
            ),
            default=0,
        )

    def _place(
        self, earliest: dict[Operation, int]
    ) -> tuple[dict[Operation, int], list[list[Operation]]]:
        times: dict[Operation, int] = {}
        slots: dict[bool, list[dict[int, Operation]]] = {
            rate: [{} for _ in range(count)] for rate, count in self._counts.items()
        }
        for operation in self._order(earliest):
            time = max(earliest[operation], self._start(operation, times))
            if operation.kind is Kind.PRODUCT:
                time = self._take(slots[operation.decimated], operation, time)
            times[operation] = time
        used = [each for own in slots.values() for each in own if each]
        return times, [sorted(each.values(), key=times.__getitem__) for each in used]

    def _order(self, earliest: dict[Operation, int]) -> list[Operation]:
        """Sources first, and the products of a sum together. Loops have the first choice."""
        keys: dict[Operation, tuple[int, ...]] = {}
        readers, unmet = defaultdict(list), Counter[Operation]()
        for index, operation in enumerate(self._operations):
            head = keys.get(self._before.get(operation, operation))
            own = operation.loop is None, earliest[operation], index
            keys[operation] = (*(head or own)[:3], index)
            for source, _, beats in self._needs[operation]:
                if not (beats and operation.shares_loop(source)):
                    readers[source].append(operation)
                    unmet[operation] += 1
        ready = sorted(keys[each] for each in self._operations if not unmet[each])
        order = []
        while ready:
            order.append(operation := self._operations[heapq.heappop(ready)[-1]])
            for reader in readers[operation]:
                unmet[reader] -= 1
                if not unmet[reader]:
                    heapq.heappush(ready, keys[reader])
        return order

    def _take(self, multipliers: list[dict[int, Operation]], product: Operation, time: int) -> int:
        """The first free slot, where it can be on the multiplier that holds the sum so far."""
        period, before = self._periods.of(product), self._before.get(product)
        while not (free := [each for each in multipliers if time % period not in each]):
            time += 1

        def fitness(slots: dict[int, Operation]) -> tuple[bool, int, int]:
            wanted = min(self._remaining[product], period)
            run = next((n for n in range(wanted) if (time + n) % period in slots), wanted)
            return before is not None and slots.get((time - 1) % period) is before, run, len(slots)

        max(free, key=fitness)[time % period] = product
        return time
