"""From labels to the cells of a frame."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed

from fadeloop.blocks import mapper as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost, delay
from fadeloop.hdl.lib.counters import (
    at_unordered_counts,
    counter,
    first_and_last,
    unordered_counter,
)
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.storage import delayed, table
from fadeloop.waveforms.layout import PILOT_PRBS_TAPS


class Mapper(Component[model.Mapper]):
    """Walks all M subcarriers at one axis a clock, so a symbol takes 2M clocks.

    A real axis waits for its imaginary one: for a clock in OFDM, and for a row in FBMC.
    """

    @property
    def latency(self) -> int:
        """In OFDM it is negative: the empty subcarriers below the first label do not wait."""
        frame = self.block.frame
        first_label = int((model.subcarrier_roles(frame) == model.DATA).argmax())
        return self._wait + 1 - frame.axes * first_label

    @cached_property
    def clocks_per_sample(self) -> float:
        frame = self.block.frame
        return frame.layout.period * frame.subcarriers * frame.axes / frame.period_axes

    @property
    def cost(self) -> Cost:
        return delay(self.block.alphabet.bits, self._wait) + Cost(lut=52)

    @property
    def constants(self) -> tuple[Any, ...]:
        block, layout = self.block, self.block.frame.layout
        return (
            4,
            block.frame.subcarriers,
            block.frame.axes,
            layout.period,
            layout.reserved_rows,
            model.subcarrier_roles(block.frame),
        )

    @property
    def _wait(self) -> int:
        """The clocks from a real axis to its imaginary one."""
        frame = self.block.frame
        return frame.subcarriers if frame.axes == 1 else 1

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        frame, alphabet = self.block.frame, self.block.alphabet
        advance = Signal()
        step = Signal()
        begun = Signal()
        wants_label = Signal()
        axis, last_axis = counter(m, "axis", frame.axes, step)
        place, last_place = unordered_counter(m, "place", frame.subcarriers, step & last_axis)
        row_ends = step & last_axis & last_place
        row, last_row = counter(m, "row", frame.layout.period, row_ends)
        _, last_period = first_and_last(m, "period", self.periods, row_ends & last_row)

        # The table is read a place ahead. The lowest subcarrier, where reset leaves us, is empty.
        roles = model.subcarrier_roles(frame).tolist()
        ahead = table(m, "roles", 2, at_unordered_counts(roles[1:] + roles[:1])).read_port()
        m.d.comb += [ahead.addr.eq(place), ahead.en.eq(step & last_axis)]
        fetched = Signal()
        with m.If(ahead.en):
            m.d.sync += fetched.eq(1)
        role = Mux(fetched, ahead.data, model.EMPTY)
        reserved = (role == model.PILOT) & (row < frame.layout.reserved_rows)
        is_pilot = (role == model.PILOT) & (row == 0) & (axis == 0)
        m.d.comb += [
            wants_label.eq((role != model.EMPTY) & ~reserved),
            step.eq(advance & begun & (self.i.valid | ~wants_label)),
            self.i.ready.eq(advance & wants_label),
        ]

        length, tap = PILOT_PRBS_TAPS
        history = Signal(length, init=(1 << length) - 1)
        negative = history[length - 1] ^ history[tap - 1]
        with m.If(~begun):
            m.d.sync += [begun.eq(self.i.valid), history.eq(history.init)]
        with m.Elif(row_ends & last_row & last_period):
            m.d.sync += begun.eq(0)
        with m.Elif(step & is_pilot):
            m.d.sync += history.eq(Cat(negative, history))

        label, pilot = self.i.payload.label | alphabet.first_label, negative | alphabet.first_pilot
        code = Signal(alphabet.bits)
        m.d.comb += code.eq(Mux(wants_label, label, Mux(is_pilot, pilot, 0)))
        second, wait = axis if frame.axes == 2 else row[0], self._wait
        p = Pipeline(m, advance)
        p.clock(valid=step & second, real=delayed(m, "real_axes", code, wait, step), imag=code)
        p.drive(self.o)
        return m


class Levels(Component[model.Levels]):
    """A cell a clock, from two small tables."""

    steady = True
    clocks_per_sample = 1
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        return 1

    @property
    def cost(self) -> Cost:
        return Cost(lut=2 * self.block.cell.bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        return 1, self.block.table

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        p = Pipeline(m, Signal(name="advance"), valid=self.i.valid)
        m.d.comb += self.i.ready.eq(p.advance)
        look_up_levels(m, p, self.block, self.i.payload)
        p.drive(self.o)
        return m


def look_up_levels(m: Module, p: Pipeline, block: model.Levels, codes: Any) -> None:
    """One stage, after which "real" and "imag" are the values of a pair of codes."""
    levels = table(m, "levels", signed(block.cell.bits), block.table.tolist())
    for part in PARTS:
        p.read(part, levels, codes[part])
    p.clock()
