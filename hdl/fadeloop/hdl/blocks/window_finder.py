"""The noise level and the delay window."""

import math
from functools import cached_property
from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value

from fadeloop.blocks import window_finder as model
from fadeloop.estimators.delay_window import (
    EDGE,
    HOLD_SHIFT,
    LEAST_MOVE,
    OUTSIDE_MARGIN,
    REST_SHIFT,
    SMOOTHING_SHIFT,
)
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import wire
from fadeloop.hdl.lib.cost import Cost, ram
from fadeloop.hdl.lib.counters import cycle, first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.serial import size_of
from fadeloop.hdl.lib.storage import memory, write

_DRAIN = 6  # clocks after a pass, for its pipeline to empty
_ALWAYS = Const(1)


class _Passes(NamedTuple):
    """Each is high on the clocks of its pass, which reads the bin at `start` + `offset`."""

    start: Signal
    offset: Signal
    averages: Value
    sums: Value
    scans: Value
    gives: Value
    """For one clock, when the results are ready."""
    done: Value
    """For one clock, when they have all been taken."""


class _Period(NamedTuple):
    first: Value
    last: Value
    count: Value
    """From 1, and round again."""
    gear: Value
    """The average's shift. It grows each time that the count doubles."""


class _Paths(NamedTuple):
    """The first and the last bin above the noise, as offsets from the quietest stretch."""

    found: Signal
    first: Signal
    last: Signal


class WindowFinder(Component[model.WindowFinder]):
    """Three passes over the profile, a bin a clock, with no multiplier.

    The first averages the new bins in. The second sums every stretch of `gap` bins and keeps the
    least. The third goes round from there, for the first and the last path and for any that
    lies outside the window.
    """

    passes_ready = False
    lookahead_beats = 0

    @property
    def clocks_per_period(self) -> int:
        window = self.block.window
        return window.bins * (window.gap + 2) + 3 * _DRAIN + 2

    @property
    def latency(self) -> int:
        return self.clocks_per_period - 2

    @cached_property
    def clocks_per_sample(self) -> float:
        return self.clocks_per_period / self.block.window.bins

    @property
    def cost(self) -> Cost:
        outside = (10 + self._bits) * ("outside" in self.block.gives)
        return ram(self._bits, self.block.window.bins) + Cost(lut=100 + 10 * self._bits + outside)

    @property
    def constants(self) -> tuple[Any, ...]:
        block, window = self.block, self.block.window
        sizes = window.bins, window.gap, window.steps, window.border
        return 4, *sizes, block.sum_fraction_bits, block.noise

    @property
    def _bits(self) -> int:
        return self.block.input.bits + SMOOTHING_SHIFT

    def elaborate(self, platform: Any) -> Module:
        m, block = Module(), self.block
        quiet = Signal(range(block.window.bins))
        centre = Signal(range(block.window.steps), init=block.window.bins // 4)
        now = self._passes(m, quiet)
        period = self._count(m, now.done)

        profile = memory(m, "profile", self._bits, block.window.bins)
        p = Pipeline(m, _ALWAYS, start=now.start, offset=now.offset)
        p.add(average_valid=now.averages, sum_valid=now.sums, scan_valid=now.scans)
        size = size_of(self.i.payload.real) + size_of(self.i.payload.imag) + 1
        p.clock(place=(now.start + now.offset)[: len(quiet)], size=size[: block.input.bits])
        p.read("bin", profile, p["place"])
        p.clock()
        least = self._keep_least(m, p, quiet)
        noise = least[-self._bits :]
        is_path = self._is_path(m, p, noise, period.gear)
        paths = self._find_paths(m, p, is_path, now.done)
        payloads: dict[str, Value] = {"centres": centre}
        if "outside" in block.gives:
            payloads["outside"] = self._look_outside(m, p, is_path, noise, centre, now.done)
        # With a shift of 0 this gives the new size, whatever the last frame left in the memory.
        p.clock(change=p["size"].shift_left(SMOOTHING_SHIFT) - p["bin"])
        p.clock(change=p["change"] >> period.gear)
        averaged = p.by_flip_flops("bin") + p["change"]
        write(m, profile, p.by_flip_flops("place"), averaged, p["average_valid"])

        moves = self._move(m, now, period, quiet, paths, centre)
        level = Pipeline(m, _ALWAYS, level=Cat(least, 0).as_signed(), valid=now.gives)
        level.quantize(block.sum_fraction_bits, block.noise, ("level",))
        was_last = Signal()  # held, since `periods` may change while a beat is on offer
        with m.If(now.gives):
            m.d.sync += was_last.eq(period.last)
        payloads |= {"noise": level["level"], "ends": moves | was_last}
        for name in block.gives:
            source = getattr(self, name)
            m.d.comb += source.payload.eq(payloads[name])
            m.d.sync += source.valid.eq(now.gives | source.valid & ~source.ready)
        m.d.sync += self.saturated.eq(level.saturated & ("noise" in block.gives))
        return m

    def _count(self, m: Module, done: Value) -> _Period:
        first, last = first_and_last(m, "period", self.periods, done)
        count = Signal(REST_SHIFT, init=1)
        gear = Signal(range(SMOOTHING_SHIFT + 1))
        doubles = (count & count + 1 == 0) & (gear != SMOOTHING_SHIFT)
        with m.If(done):
            m.d.sync += [count.eq(Mux(last, 1, count + 1)), gear.eq(Mux(last, 0, gear + doubles))]
        return _Period(first, last, count, gear)

    def _passes(self, m: Module, quiet: Value) -> _Passes:
        gap = self.block.window.gap
        state = Signal(2)
        start = Signal.like(quiet)
        offset = Signal.like(quiet)
        draining = Signal(_DRAIN)
        drained = Signal(init=1)
        averaging, sums, scans, giving = ((state == i) & drained for i in range(4))
        averages, gap_ends = averaging & self.i.valid, offset == gap - 1
        done = giving & ~Cat(getattr(self, name).valid for name in self.block.gives).any()
        next_start = averages | sums & gap_ends
        ends = next_start & start.all() | scans & offset.all()
        m.d.comb += self.i.ready.eq(averaging)
        m.d.sync += [draining.eq(Cat(ends, draining)), state.eq(Mux(ends | done, state + 1, state))]
        m.d.sync += drained.eq(~ends & ~draining[:-1].any())
        with m.If(draining[-1] & (state == 2)):
            m.d.sync += start.eq(quiet)
        with m.Elif(done):
            m.d.sync += start.eq(0)
        with m.Elif(next_start):
            m.d.sync += start.eq(start + 1)
        cycle(m, offset, offset + 1, averages | sums | scans, next_start)
        return _Passes(start, offset, averages, sums, scans, draining[-1] & (state == 3), done)

    def _keep_least(self, m: Module, p: Pipeline, quiet: Signal) -> Value:
        """The least sum of a stretch, whose start goes to `quiet`."""
        gap, offset, start, valid = self.block.window.gap, p["offset"], p["start"], p["sum_valid"]
        total = Signal(self._bits + gap.bit_length() - 1)
        least = Signal.like(total)
        is_whole = Signal()
        begun_at = Signal.like(quiet)
        m.d.sync += [
            total.eq(Mux(offset == 0, 0, total) + p["bin"]),
            is_whole.eq(valid & (offset == gap - 1)),
            begun_at.eq(start),
        ]
        with m.If(is_whole & ((begun_at == 0) | (total < least))):
            m.d.sync += [least.eq(total), quiet.eq(begun_at)]
        return least

    def _is_path(self, m: Module, p: Pipeline, level: Value, gear: Value) -> Value:
        """Whether the third pass is at a bin that stands above the noise."""
        limit = Signal(len(level) + 3)
        margin = level.shift_left(self.block.window.caution.bit_length())
        m.d.sync += limit.eq(level + Mux(gear[2], margin[2:], Mux(gear[1], margin[1:], margin)))
        return wire(m, "is_path", p["scan_valid"] & (p["bin"] > limit))

    def _find_paths(self, m: Module, p: Pipeline, is_path: Value, done: Value) -> _Paths:
        found = Signal()
        offset = p["offset"]
        first = Signal.like(offset)
        last = Signal.like(offset)
        with m.If(is_path & (offset >= self.block.window.gap)):
            m.d.sync += [found.eq(1), last.eq(offset), first.eq(Mux(found, first, offset))]
        with m.If(done):
            m.d.sync += found.eq(0)
        return _Paths(found, first, last)

    def _look_outside(
        self, m: Module, p: Pipeline, is_path: Value, level: Value, centre: Value, done: Value
    ) -> Value:
        """Whether any path of this period is both far from the centre and strong."""
        window = self.block.window
        distance = Signal(range(2 * window.bins), reset_less=True)
        counts_beyond = Signal()
        counts_on_border = Signal()
        outside = Signal()
        m.d.sync += [
            distance.eq(Cat(0, p.by_flip_flops("place")) - centre[: len(distance)]),
            counts_beyond.eq(is_path & (p["bin"] > OUTSIDE_MARGIN * level)),
            counts_on_border.eq(is_path & (p["bin"] > 2 * OUTSIDE_MARGIN * level)),
        ]
        late, early = window.border, 2 * window.bins - window.border
        counts = Mux(
            distance.matches(late, early),
            counts_on_border,
            counts_beyond & (distance > late) & (distance < early),
        )
        m.d.sync += outside.eq(~done & (outside | counts))
        return outside

    def _move(
        self, m: Module, now: _Passes, period: _Period, quiet: Value, paths: _Paths, centre: Signal
    ) -> Value:
        """Set this period's centre. Gives whether it moves after the period."""
        steps, bins = self.block.window.steps, self.block.window.bins
        held = Signal()
        moves = Signal()
        p, bits = Pipeline(m, _ALWAYS), bins.bit_length()
        p.clock(middle=(2 * quiet + paths.first + paths.last)[:bits])
        p.clock(
            move=Mux(paths.found, p["middle"] - centre, 0)[:bits].as_signed(),
            width=(paths.last - paths.first)[: len(quiet)],
        )
        move = p["move"]
        p.clock(
            is_far=abs(move) >= LEAST_MOVE,
            at_edge=abs(move) + p["width"] >= math.ceil(EDGE * bins),
        )
        is_due = (period.gear < 3) | (period.count == 0) | p["at_edge"]
        is_held = held & period.count[:HOLD_SHIFT].any()
        goes = ~period.first & ~is_held & is_due & p["is_far"]
        with m.If(now.gives):
            m.d.sync += [moves.eq(goes), held.eq(goes | is_held & ~period.first)]

        moved = centre + move
        if steps & steps - 1:
            moved = moved + Mux(moved < 0, steps, Mux(moved < steps, 0, -steps))
        with m.If(now.done & period.last):
            m.d.sync += centre.eq(centre.init)
        with m.Elif(now.gives & period.first | now.done & moves):
            m.d.sync += centre.eq(moved)
        return moves
