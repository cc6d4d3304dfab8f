"""The control of a datapath: where it is in its period, and which clocks have a real beat."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

from amaranth import Cat, Const, Mux, Shape, Signal, Value

from fadeloop.hdl.datapath.netlist import LUT_INPUTS, Netlist, gate_luts, shape_of


class Timing:
    """A beat may begin at phase 0 of each period. If none does, a gap goes through in its place.

    Times count from that clock. Nothing moves unless `advance` is high.
    """

    def __init__(self, net: Netlist, prefix: str, period: int, advance: Value) -> None:
        self._net, self._prefix, self.period, self.advance = net, prefix, period, advance
        self.begins = net.signal(f"{prefix}begins", 1, "A beat is taken on this clock.")
        self._valid = [self.begins]

    @property
    def phase(self) -> Signal:
        return self._net.once(("phase", self.period), self._count)

    def at(self, time: int) -> Value:
        """High on that clock of each period."""
        phase = time % self.period
        return self.phase == phase if self.period > 1 else Const(1)

    def valid(self, time: int) -> Signal:
        """On that clock, whether the beat that is so old is a real one."""
        stage = -(-time // self.period)
        while len(self._valid) <= stage:
            flag = self._net.signal(f"{self._prefix}valid_{len(self._valid)}", 1)
            self._valid.append(self._net.load(flag, self._valid[-1], self.enable(0)))
        return self._valid[stage]

    def enable(self, time: int) -> Value:
        """For a register that loads on that clock, with a gap as with a beat."""

        def make() -> Value:
            self._net.count(gate_luts(len(self.phase) + 1))
            name = f"{self._prefix}phase_{time % self.period}_enable"
            return self._net.wire(name, self.advance & self.at(time))

        if self.period == 1:
            return self.advance
        return self._net.once(("enable", self.period, time % self.period), make)

    def beat(self, time: int) -> Value:
        """For a register that loads on that clock, but holds through a gap."""

        def make() -> Value:
            self._net.count(1)
            return self._net.wire(
                f"{self._prefix}beat_t{time}", self.enable(time) & self.valid(time)
            )

        return self._net.once((self, "beat", time), make) if time else self.begins

    def select(self, name: str, values: Mapping[int, Value]) -> Value:
        """Each of these values on its own clock, and any of them on the other clocks."""
        by_phase = {time % self.period: value for time, value in values.items()}
        numbers = {phase: x.value for phase, x in by_phase.items() if isinstance(x, Const)}
        if numbers:
            by_phase |= dict.fromkeys(numbers, self.numbers(f"{name}_constant", numbers))
        sources = list({id(value): value for value in by_phase.values()}.values())
        if len(sources) == 1:
            return sources[0]

        def make() -> Value:
            self._net.count(max(map(len, sources)) * _selector_luts(len(sources)))
            tree, switches = _tree(by_phase, self.phase)
            if switches < len(sources):
                return tree
            places = {id(value): place for place, value in enumerate(sources)}
            choices = {phase: places[id(value)] for phase, value in by_phase.items()}
            return _tree(dict(enumerate(sources)), self.numbers(f"{name}_choice", choices))[0]

        # The result holds on to its sources, so their ids stay theirs.
        key = frozenset((phase, id(value)) for phase, value in by_phase.items())
        return self._net.once(("select", self.period, key), make)

    def numbers(self, name: str, numbers: Mapping[int, int]) -> Value:
        """A small table that the phase reads."""
        by_phase = {time % self.period: number for time, number in numbers.items()}
        shape = shape_of((min(by_phase.values()), max(by_phase.values())))
        if len(set(by_phase.values())) == 1:
            return Const(min(by_phase.values()), shape)

        def make() -> Value:
            word, m = self._net.signal(name, shape), self._net.m
            otherwise = Counter(by_phase.values()).most_common(1)[0][0]
            cases = sorted(each for each in by_phase.items() if each[1] != otherwise)
            with m.Switch(self.phase):
                for phase, number in cases:
                    with m.Case(phase):
                        m.d.comb += word.eq(number)
                with m.Default():
                    m.d.comb += word.eq(otherwise)
            self._count_table([by_phase.get(n, otherwise) for n in range(self.period)], shape)
            return word

        return self._net.once(("numbers", self.period, frozenset(by_phase.items())), make)

    def _count(self) -> Signal:
        net, period = self._net, self.period
        phase = net.signal(f"{self._prefix}phase", range(period), "The clock of the period.")
        wraps_alone = period == 1 << len(phase)
        net.count(len(phase) + (not wraps_alone))
        later = phase + 1 if wraps_alone else Mux(phase == period - 1, 0, phase + 1)
        return net.load(phase, later, net.once("running", self._running))

    def _running(self) -> Value:
        """The phase waits at 0 for the first beat, which is therefore taken as soon as it comes."""
        started = self._net.load(self._net.signal("started", 1), 1, self.begins)
        self._net.count(1)
        return self._net.wire("running", self.begins | (self.advance & started))

    def _count_table(self, words: Sequence[int], shape: Shape) -> None:
        """A column of bits takes no LUT if it is constant, a bit of the phase, or made already."""
        phases = range(len(words))
        free = [tuple((n >> bit) & 1 for n in phases) for bit in range(len(self.phase))]
        for bit in range(shape.width):
            column = tuple((word >> bit) & 1 for word in words)
            if len(set(column)) > 1 and column not in free:
                changes = sum(a != b for a, b in pairwise(column))
                luts = min(-(-len(words) >> LUT_INPUTS), changes)
                self._net.once(("column", column), lambda luts=luts: self._net.count(luts))  # type: ignore[misc]

    def any_of(self, times: Sequence[int]) -> Value:
        return Cat(self.at(time) for time in times).any() if len(times) < self.period else Const(1)


def _tree(values: Mapping[int, Value], choice: Value) -> tuple[Value, int]:
    """The value for each choice, by switches on its bits, and how many of those it takes."""
    first = next(iter(values.values()))
    if all(each is first for each in values.values()):
        return first, 0
    candidates = []
    for bit in reversed(range(len(choice))):
        halves = [{n: x for n, x in values.items() if (n >> bit) & 1 == side} for side in (0, 1)]
        if all(halves):
            sources = sum(len({id(each) for each in half.values()}) for half in halves)
            candidates.append((sources, -bit, halves))
    _, bit, (low, high) = min(candidates, key=lambda each: each[:2])
    (if_low, before), (if_high, after) = _tree(low, choice), _tree(high, choice)
    return Mux(choice[-bit], if_high, if_low), before + after + 1


def _selector_luts(sources: int) -> float:
    """For each bit. A LUT chooses among four, and Yosys joins those with more LUTs."""
    return -(-sources // 4) + sources // 12 + sources // 16
