"""Pipelines that spend several clocks on each stage, so that products can share a multiplier.

    clock        0    1    2    3    0    1    2    3
    advance      .    .    .    1    .    .    .    1
    operands     <----- a beat ---->  <-- the next -->
    multiplier   ac  -bd   ad   bc   ...

All else in the pipeline stays as it is, and moves on with `advance`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal, Value, signed

from fadeloop.arrays import Integers
from fadeloop.fixed.format import WIDE_PORT
from fadeloop.hdl.lib.arithmetic import one_of
from fadeloop.hdl.lib.cost import Cost, multiplier
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline, named
from fadeloop.hdl.lib.storage import drive_halved, table


class Sum(NamedTuple):
    """Products of a pipeline's signed values, by their names, and what they are added to."""

    products: Sequence[tuple[str, str]]
    start: int | str = 0
    """A number, a value of the pipeline, or a sum that the same multiplier has just made."""


@dataclass(frozen=True)
class Folding:
    """Which multiplier makes each product of some sums, at so many clocks a stage.

    A multiplier makes whole sums, or else a part of one sum, which the next takes over a stage
    later. At one clock a stage that is a systolic chain. Each adder lies in its multiplier's DSP48.
    """

    lengths: tuple[int, ...]
    """The products in each sum."""
    clocks: int = 1

    @classmethod
    def within(cls, clocks: float, lengths: tuple[int, ...]) -> "Folding":
        """The fewest multipliers that so many clocks allow, and then the fewest clocks."""
        choices = range(1, int(max(min(clocks, sum(lengths)), 1)) + 1)
        return min((cls(lengths, each) for each in choices), key=lambda each: len(each.turns))

    @cached_property
    def turns(self) -> list[list[tuple[int, int]]]:
        """For each multiplier and clock, the number of a sum and of its product."""
        turns: list[list[tuple[int, int]]] = []
        for number, length in enumerate(self.lengths):
            products = [(number, term) for term in range(length)]
            if turns and turns[-1][0][1] == 0 and len(turns[-1]) + length <= self.clocks:
                turns[-1] += products
            else:
                turns += [products[n : n + self.clocks] for n in range(0, length, self.clocks)]
        return turns

    @property
    def stages(self) -> int:
        """From the operands to the sums."""
        clocks = self.clocks
        ends = (own[0][1] // clocks * clocks + len(own) - 1 + _depth(clocks) for own in self.turns)
        return max(ends) // clocks

    def latency(self, stages: int, waiting: int = 0) -> int:
        """In clocks, of so many stages, whose first beat is there `waiting` clocks after reset."""
        return waiting + (-waiting % self.clocks) + ((stages - 1) * self.clocks) + 1

    def cost(self, left_bits: int, right_bits: int, *, chooses_right: bool = True) -> Cost:
        """A LUT chooses one bit among four operands."""
        cost = len(self.turns) * multiplier(left_bits, right_bits)
        if self.clocks == 1:
            return cost
        chosen = len(self.turns) * (left_bits * (self.clocks > 2) + right_bits * chooses_right)
        return cost + Cost(lut=8 + chosen * -(-self.clocks // 4))


class Folded:
    """The control and the multipliers of a pipeline that has so many clocks for each stage."""

    def __init__(self, m: Module, clocks: int) -> None:
        self.m, self.clocks, self._depth = m, clocks, _depth(clocks)
        self.advance = Signal(name="advance")
        """For the pipeline. It is high on a stage's last clock, unless the output is held."""
        self.is_due: Value = Const(1)
        """This is a stage's last clock. An owner that drives `advance` itself must wait for it."""
        self._runs: Value = self.advance
        self._in_turns: dict[str, Value] = {}
        self._phase: Value = Const(0, 0)
        if clocks > 1:
            self._phase = phase = Signal(range(clocks), name="clock_of_stage", init=clocks - 1)
            self.is_due = Signal(name="ends_stage", init=1)
            self._runs = Signal(name="runs")
            m.d.comb += self._runs.eq(self.advance | ~self.is_due)
            with m.If(self._runs):
                m.d.sync += phase.eq(Mux(self.is_due, 0, phase + 1))
                m.d.sync += self.is_due.eq(phase == clocks - 2)

    def drive(self, p: Pipeline, source: Any, names: tuple[str, ...] = PARTS) -> None:
        """As `Pipeline.drive`. A beat has all but the last clock of its stage to be taken in."""
        if self.clocks == 1:
            p.drive(source, names)
            return
        m, given = self.m, Signal(name="given")
        m.d.sync += given.eq(~self.advance & (given | source.ready))
        # It is decided a clock ahead, since it is also the `ready` of the block before.
        advances = Signal(init=1, name="advances")
        will_be_due = Mux(self.is_due, ~advances, self._phase == self.clocks - 2)
        m.d.sync += advances.eq(will_be_due & (source.ready | ~source.valid))
        m.d.comb += [
            source.payload.eq(Cat(p[name] for name in names)),
            source.valid.eq(p["valid"] & ~given),
            self.advance.eq(advances),
        ]

    def drive_sparse(self, p: Pipeline, source: Any, names: tuple[str, ...] = PARTS) -> None:
        """The same for a pipeline whose every other stage is empty, so that `ready` stops here.

        At a clock a stage that takes a register, and so one more clock of latency, but no LUTs.
        """
        if self.clocks > 1:
            self.drive(p, source, names)
        else:
            drive_halved(self.m, p, source, names)

    def look_up(
        self, name: str, entries: Integers, bits: int, address: Value, shift: Value | None = None
    ) -> None:
        """An operand for the next `multiply`, from a table with an entry for each turn in a row.

        The table then does the choosing, which takes no LUTs. A short row is read again and again.
        This and `add_up` serve multipliers that start together.

        Each entry is shifted left by `shift`. That takes a clock of its own, so the table is then
        read a clock early, and the address and the shift must be those of the stage before.
        """
        m, (count, length), turn = self.m, entries.shape, self._phase
        if length < self.clocks:
            turn = Signal(range(length), name=f"{name}_turn", init=length - 1)
            with m.If(self._runs):
                m.d.sync += turn.eq(Mux(turn == length - 1, 0, turn + 1))
        rows = np.zeros((count, 1 << len(turn)), int)
        rows[:, :length] = entries if shift is None else np.roll(entries, -1, axis=1)
        if shift is not None:
            assert length == self.clocks
            address = self._held(f"{name}_address", address, self.clocks - 2)
            shift = self._held(f"{name}_shift", shift, self.clocks - 2)
        words = rows.ravel().tolist()
        port = named(table(m, f"{name}_table", signed(bits), words).read_port(), name)
        m.d.comb += [port.addr.eq(Cat(turn, address)), port.en.eq(self._runs)]
        entry = self._register(name, port.data)
        if shift is not None:
            for delay in 1, 2:
                shift = self._register(f"{name}_shift_{delay}", shift)
            entry = self._register(f"{name}_shifted", entry << shift)
        self._in_turns[name] = entry

    def add_up(self, name: str, first: list[Any], second: list[Any], sign: int = 1) -> None:
        """An operand that is a sum or a difference of two values, for a DSP48's pre-adder.

        Each list has a value for each turn, or None for zero, which a register's reset gives.
        """
        sides = []
        for side, values in enumerate((first, second)):
            some = next(each for each in values if each is not None)
            chosen = one_of(self._phase, [some if each is None else each for each in values])
            if zeros := [turn for turn, each in enumerate(values) if each is None]:
                chosen = Mux(self._at(*zeros), Const(0, some.shape()), chosen)
            sides.append(self._register(f"{name}_{side}", chosen))
        total = sides[0] + sides[1] if sign > 0 else sides[0] - sides[1]
        self._in_turns[name] = self._register(name, total)

    def multiply(self, p: Pipeline, **sums: Sum) -> None:
        """Add these sums to the pipeline, which moves on by the `Folding`'s stages.

        The operands must come from its registers. The sums are right on a stage's last clock, so
        they must pass a register before they are multiplied again.
        """
        folding = Folding(tuple(len(each.products) for each in sums.values()), self.clocks)
        names, totals = list(sums), dict[str, Value]()
        bounds = _bounds(sums, lambda name: len(self._operand(p, name)))
        results: dict[int, dict[str, Value]] = {}
        for stage in range(folding.stages + 1):
            for own in (own for own in folding.turns if own[0][1] // self.clocks == stage):
                turns = [(names[number], term) for number, term in own]
                most = max(bounds[name][term] for name, term in turns)
                total = self._multiplier(p, sums, turns, totals, most)
                for slot, (name, term) in enumerate(turns):
                    totals[name] = total
                    if term == len(sums[name].products) - 1:
                        later, phase = divmod(slot + self._depth, self.clocks)
                        results.setdefault(stage + later, {})[name] = self._held(name, total, phase)
            p.add(**results.get(stage, {}))
            if stage < folding.stages:
                p.clock()

    def _multiplier(
        self,
        p: Pipeline,
        sums: Mapping[str, Sum],
        turns: list[tuple[str, int]],
        totals: Mapping[str, Value],
        most: int,
    ) -> Signal:
        """Its running total, which is no larger than `most`."""
        label = "_".join(dict.fromkeys(name for name, _ in turns)) + f"_{turns[0][1]}"
        pairs = [sums[name].products[term] for name, term in turns]
        lefts = [name for name, _ in pairs]
        if len(two := list(dict.fromkeys(lefts))) == 2 and len(p[two[0]]) < WIDE_PORT:
            # A pre-adder chooses between two values with no LUTs.
            sides = [[p[name] if name == each else None for name in lefts] for each in two]
            self.add_up(f"{label}_a", sides[0], sides[1])
            lefts = [f"{label}_a"]
        a = self._in_turn(f"{label}_a", lefts, p.__getitem__)
        b = self._in_turn(f"{label}_b", [name for _, name in pairs], p.by_flip_flops)
        product = self._register(f"{label}_product", a * b)
        total = Signal(range(-most, most + 1), name=f"{label}_total", reset_less=True)

        starts = {slot: sums[name].start for slot, (name, term) in enumerate(turns) if not term}
        if starts:
            start, fresh = self._start(p, label, starts, turns, total)
        else:
            start, fresh = totals[turns[0][0]], [0]
        if len(fresh) < len(turns):
            begins = self._register(
                f"{label}_begins", self._at(*(n + self._depth - 2 for n in fresh))
            )
            start = Mux(begins, self._extended(f"{label}_start", start, total), total)
        with self.m.If(self._runs):
            self.m.d.sync += total.eq(start + product)
        return total

    def _start(
        self,
        p: Pipeline,
        label: str,
        starts: Mapping[int, int | str],
        turns: list[tuple[str, int]],
        total: Signal,
    ) -> tuple[Value, list[int]]:
        """What the sums start from, as their first products arrive, and the turns that take it."""
        ends = {name: slot for slot, (name, _) in enumerate(turns)}
        ages = {slot: slot - ends[each] for slot, each in starts.items() if each in ends}
        assert set(ages.values()) <= {1, 2}, "a total is kept for one more clock at most"
        given = [starts.get(slot, starts[0]) for slot in range(len(turns))]
        given = [starts[0] if each in ends else each for each in given]
        constants = {each: Const(each) for each in given if isinstance(each, int)}
        start = one_of(
            self._phase,
            [constants[each] if isinstance(each, int) else p.by_flip_flops(each) for each in given],
        )
        if not isinstance(start, Const):
            for delay in range(1, self._depth - 1):
                start = self._register(f"{label}_start_{delay}", start)
        if again := [slot + self._depth - 2 for slot, age in ages.items() if age == 2]:
            start = Mux(self._at(*again), total, start)
        if not isinstance(start, Const):
            start = self._register(f"{label}_addend", start)
        return start, [slot for slot in starts if ages.get(slot) != 1]

    def _operand(self, p: Pipeline, name: str) -> Value:
        return self._in_turns[name] if name in self._in_turns else p[name]

    def _in_turn(self, label: str, names: list[str], read: Callable[[str], Value]) -> Value:
        if names[0] in self._in_turns:
            return self._in_turns[names[0]]
        chosen: Value = one_of(self._phase, [read(name) for name in names])
        if self.clocks == 1:
            return chosen
        return self._register(label, self._register(f"{label}_chosen", chosen))

    def _held(self, name: str, total: Value, phase: int) -> Value:
        """From that clock of its stage to the last."""
        if phase == self.clocks - 1:
            return total
        held = Signal.like(total, name=f"{name}_held", reset_less=True)
        with self.m.If(self._at(phase)):
            self.m.d.sync += held.eq(total)
        return held

    def _at(self, *clocks: int) -> Value:
        return self._phase.matches(*(each % self.clocks for each in clocks))

    def _extended(self, name: str, value: Value, like: Signal) -> Value:
        """Synthesis finds a DSP48's accumulator only if both sides of its choice are as wide."""
        wire = Signal(like.shape(), name=name)
        self.m.d.comb += wire.eq(value)
        return wire

    def _register(self, name: str, value: Value) -> Signal:
        register = Signal(value.shape(), name=name, reset_less=True)
        with self.m.If(self._runs):
            self.m.d.sync += register.eq(value)
        return register


def _depth(clocks: int) -> int:
    """The registers from a multiplier's operands to its total. Taking turns adds two."""
    return 2 if clocks == 1 else 4


def _bounds(sums: Mapping[str, Sum], bits: Callable[[str], int]) -> dict[str, list[int]]:
    """On the size of each sum, after each of its products."""
    bounds: dict[str, list[int]] = {}
    for name, (products, start) in sums.items():
        if isinstance(start, int):
            most = abs(start)
        else:
            most = bounds[start][-1] if start in bounds else 1 << bits(start)
        sizes = (1 << (bits(a) + bits(b) - 2) for a, b in products)
        bounds[name] = [most + size for size in accumulate(sizes)]
    return bounds
