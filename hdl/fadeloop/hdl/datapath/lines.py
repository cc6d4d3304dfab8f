"""Keeping an operation's results until all who want them have read them.

A result enters a row of registers, which shifts with each beat. Gaps make it unknown how many
beats follow within a given time, so the row is read only within a period of its loading. A later
reader gets a row of its own, which is loaded from the one before. A long row is a RAM instead.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from amaranth import Cat, Const, Mux, Signal, Value
from amaranth.lib.memory import Memory

from fadeloop.fixed.datapath.operations import Operation
from fadeloop.hdl.datapath.netlist import Netlist, shape_of
from fadeloop.hdl.datapath.timing import Timing
from fadeloop.hdl.lib.cost import block_ram, lut_ram
from fadeloop.hdl.lib.pipeline import named
from fadeloop.hdl.lib.storage import LONGEST_FLIP_FLOP_DELAY, write

_WORDS_FOR_RAM = 6
"""A RAM is smaller than registers and their multiplexer from so many words for each reader."""
_DEEPEST_LUT_RAM = 64


class Read(NamedTuple):
    time: int
    beats: int
    """How many beats before its own the reader looks."""
    port: Hashable
    """Reads by one port, such as an input of a multiplier, are on different clocks of a period."""
    timing: Timing
    """The reader's."""


@dataclass(eq=False)
class _Row:
    time: int
    """The clock on which it is loaded, with the result of `beats` before."""
    beats: int = 0
    source: Read | None = None
    """What loads it, unless it is the first."""
    runs: list[list[Read]] = field(default_factory=list)
    """The reads of each port."""
    in_ram: list[list[Read]] = field(default_factory=list)

    @property
    def is_copy(self) -> bool:
        """It only holds a word for one period more, and so may load a gap too."""
        return not self.in_ram and all(x.beats == self.beats for run in self.runs for x in run)

    def place(self, read: Read) -> int:
        return read.beats - self.beats - (read.time <= self.time)


class Line:
    """`wires` has the word for each read. Those can be used before the line is `built`."""

    def __init__(
        self,
        net: Netlist,
        operation: Operation,
        timing: Timing,
        time: int,
        reads: Iterable[Read],
        decimation: int,
    ) -> None:
        """It is loaded on the clock `time`."""
        self._net, self._operation, self._timing = net, operation, timing
        self._shape, self._decimation = shape_of(operation.limits), decimation
        self._rows = [_Row(time)]
        self._plan(sorted(dict.fromkeys(reads), key=lambda read: read.time))
        self.wires: dict[Read, Value] = {}
        self._registers = [self._declare(number) for number in range(len(self._rows))]

    @property
    def can_restart(self) -> bool:
        """Whether a result goes only into one register, which has a reset."""
        return not (self._rows[0].is_copy or self._rows[0].in_ram)

    def build(self, result: Value, restart: Value | None = None) -> None:
        """While `restart` is high, it takes its initial value in the result's place."""
        for row, registers in zip(self._rows, self._registers, strict=True):
            word = result if row.source is None else self.wires[row.source]
            enable = self._timing.enable if row.is_copy else self._timing.beat
            for register, earlier in zip(registers, [word, *registers], strict=False):
                self._net.load(register, earlier, enable(row.time))
            if row.in_ram:
                self._build_ram(row, word)
        if restart is not None:
            clears = self._timing.beat(self._rows[0].time) & restart
            self._net.load(self._registers[0][0], self._operation.initial, clears)
            self._net.count(1)

    def _plan(self, reads: list[Read]) -> None:
        first, period = self._rows[0], self._timing.period
        by_port: dict[Hashable, list[Read]] = defaultdict(list)
        for read in reads:
            by_port[read.port].append(read)
        runs = []
        for own in by_port.values():
            for run in _within(own, own[0].timing.period):
                spans_beats = run[-1].time - run[0].time >= period and len(run) > _WORDS_FOR_RAM
                is_early = run[0].time <= first.time - period
                if spans_beats or is_early:
                    first.in_ram.append(run)
                else:
                    runs += _within(run, period)

        runs.sort(key=lambda run: run[0].time)
        for number, run in enumerate(runs):
            # A RAM is read a clock ahead, and so reaches a clock further than registers do.
            is_long = len(run) > _WORDS_FOR_RAM
            while run[-1].time > self._rows[-1].time + period + is_long:
                newest = min(read.beats for later in runs[number:] for read in later)
                self._rows.append(self._after(self._rows[-1], run[0].time - 1, newest))
            (self._rows[-1].in_ram if is_long else self._rows[-1].runs).append(run)

        for row in self._rows:
            depths = [max(map(row.place, run)) for run in row.runs]
            if max(depths, default=0) > _WORDS_FOR_RAM * sum(depth > 1 for depth in depths):
                deep = [run for run, depth in zip(row.runs, depths, strict=True) if depth > 1]
                row.in_ram += deep
                row.runs = [run for run in row.runs if run not in deep]

    def _after(self, row: _Row, time: int, newest: int) -> _Row:
        """The next row, as late as it can be up to that clock.

        It takes a word that is being read then anyway, if that is nearly the one that it needs.
        """
        for read in (read for run in row.runs + row.in_ram for read in run):
            # What a decimated reader fetches is right only for the beats that are kept.
            is_fetched = read.time == time and read.timing.period == self._timing.period
            if is_fetched and 0 <= newest - read.beats <= max(row.place(read), 1):
                return _Row(time, read.beats, read)
        source = Read(min(time, row.time + self._timing.period), newest, row, self._timing)
        row.runs.append([source])
        return _Row(source.time, newest, source)

    def _declare(self, number: int) -> list[Signal]:
        row, operation = self._rows[number], self._operation
        reads = [read for run in row.runs for read in run]
        # A reset keeps a short delay in flip-flops. A long one goes to a shift register.
        copies = self._copies_around(number)
        shifts = copies > LONGEST_FLIP_FLOP_DELAY
        if shifts:
            self._net.count(self._shape.width * -(-copies // 32) / copies)
        registers = []
        for place in range(max(map(row.place, reads), default=-1) + 1):
            beats = row.beats + place
            name = operation.name + (f"_z{beats}" if beats else "")
            registers.append(
                self._net.signal(
                    name + (f"_t{row.time + 1}" if number else ""),
                    self._shape,
                    "" if number or place else operation.origin,
                    init=0 if row.is_copy else operation.initial,
                    reset_less=shifts or (row.is_copy and not number),
                )
            )
        self.wires |= {read: registers[row.place(read)] for read in reads}
        for run in row.in_ram:
            name = f"{operation.name}_read_t{run[0].time}"
            word = self._net.signal(name, self._shape, operation.origin, reset_less=True)
            self.wires |= dict.fromkeys(run, word)
        return registers

    def _copies_around(self, number: int) -> int:
        """The length of the row of plain delays that it is in, with no reader along them."""

        def passes_on(at: int) -> bool:
            before, after = self._rows[at : at + 2]
            alone = len(before.runs) == 1 and before.runs[0][0].port is before
            return alone and before.is_copy and after.is_copy and in_step(before, after)

        def in_step(before: _Row, after: _Row) -> bool:
            return after.time - before.time == self._timing.period

        first = last = number
        while first > 0 and passes_on(first - 1):
            first -= 1
        while last + 1 < len(self._rows) and passes_on(last):
            last += 1
        return last - first + 1

    def _build_ram(self, row: _Row, word: Value) -> None:
        """A ring. A reader counts the beats that have come as far as itself, and looks back."""
        net, period, m = self._net, self._timing.period, self._net.m

        def overtaken(read: Read) -> int:
            """By how many later beats, at most."""
            return max((read.time - 1 - row.time) // period, -1)

        reads = [read for run in row.in_ram for read in run]
        bits = max(max(x.beats - row.beats + overtaken(x) for x in reads).bit_length(), 1)
        # A word can be fetched a clock ahead unless it is only then being written.
        ahead = [
            all(x.time - 1 > row.time - (x.beats - row.beats) * period for x in run)
            for run in row.in_ram
        ]
        in_block = all(ahead) and 1 << bits > _DEEPEST_LUT_RAM
        style = {"ram_style": "block" if in_block else "distributed"}
        ram = Memory(shape=self._shape, depth=1 << bits, init=(), attrs=style)
        net.allow_unused(ram)
        m.submodules[f"{self._operation.name}_ring_t{row.time + 1}"] = ram
        head = self._counter(self._timing, row.time, bits, 1)
        write(m, ram, head[:bits], word, self._timing.beat(row.time))
        for run, is_ahead in zip(row.in_ram, ahead, strict=True):
            result, address = self.wires[run[0]], self._address(row, run, is_ahead, bits)
            port = named(ram.read_port(domain="comb"), f"{result.name}_port")
            m.d.comb += port.addr.eq(address[:bits])
            fetched = Mux(address[-1], Const(self._operation.initial, self._shape), port.data)
            if is_ahead:
                net.load(result, fetched, self._timing.advance)
            else:
                m.d.comb += result.eq(fetched)
            net.count(1 if is_ahead else self._shape.width)
            size = self._shape.width, 1 << bits
            net.cost += block_ram(*size, written=True) if in_block else lut_ram(*size)

    def _address(self, row: _Row, run: list[Read], ahead: bool, bits: int) -> Value:
        """It is negative for a beat from before the reset."""
        timing, times = run[0].timing, [read.time - ahead for read in run]
        period, counted = self._timing.period, times[-1]
        if times[-1] - times[0] >= period:  # only a decimated reader takes so long
            count = self._counter(timing, counted, bits, self._decimation)
        else:
            if row.time - period < times[0] and times[-1] <= row.time + period:
                counted = row.time  # the writer's own count will do
            count = self._counter(self._timing, counted, bits, 1)
        back = {
            time: read.beats - row.beats + (time > counted)
            for time, read in zip(times, run, strict=True)
        }

        def make() -> Value:
            self._net.count(bits + 1)
            offset = timing.numbers(f"{count.name}_back", back)
            return self._net.wire(f"{count.name}_address", count - offset)

        return self._net.once((id(count), timing, frozenset(back.items())), make)

    def _counter(self, timing: Timing, time: int, bits: int, step: int) -> Signal:
        """Of the beats that have passed that clock. Its top bit stays set once it has wrapped."""

        def make() -> Signal:
            count = self._net.signal(f"beats_t{time}", bits + 1)
            later = self._net.wire(f"{count.name}_next", count[:bits] + step)
            self._net.count(bits + 1)
            wrapped = count[-1] | later[bits:].any()
            return self._net.load(count, Cat(later[:bits], wrapped), timing.beat(time))

        return self._net.once((timing, time, bits, step), make)


def _within(reads: list[Read], period: int) -> list[list[Read]]:
    """Reads in the order of time, in runs that each last less than a period."""
    runs: list[list[Read]] = []
    for read in reads:
        if not runs or read.time - runs[-1][0].time >= period:
            runs.append([])
        runs[-1].append(read)
    return runs
