"""Pilot extraction."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from fadeloop.blocks import extractor as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import turned
from fadeloop.hdl.lib.cost import Cost, column_buffer, rom
from fadeloop.hdl.lib.counters import at_unordered_counts
from fadeloop.hdl.lib.scan import Scan
from fadeloop.hdl.lib.storage import ColumnBuffer, table
from fadeloop.waveforms.layout import PILOT_PRBS_TAPS


class Extractor(Component[model.Extractor]):
    """Buffers each row of bins, and reads out the used ones at one axis a clock."""

    passes_ready = False
    burst_outputs = ("pilots",)
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        return self.block.frame.subcarriers + 7

    @cached_property
    def clocks_per_sample(self) -> float:
        frame = self.block.frame
        size = frame.subcarriers
        return ColumnBuffer.clocks(size, frame.layout.used * frame.axes, stages=2) / size

    @property
    def cost(self) -> Cost:
        block = self.block
        size, bits = block.frame.subcarriers, block.cell.bits
        carriers = rom(size.bit_length() + 8, block.frame.layout.used)
        return column_buffer(2 * bits, size) + carriers + Cost(lut=68 + 2 * bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        block, layout = self.block, self.block.frame.layout
        return (
            3,
            block.frame.subcarriers,
            block.frame.axes,
            layout.period,
            layout.reserved_rows,
            block.places,
            layout.is_pilot,
            block.frame.quarter_turns(4),
            block.cell,
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, frame = self.block, self.block.frame
        advance = Signal()
        buffer = ColumnBuffer(m, self.i, frame.subcarriers)
        scan = Scan(
            m,
            self.periods,
            advance & buffer.ready,
            axes=frame.axes,
            used=frame.layout.used,
            period=frame.layout.period,
            reserved_rows=frame.layout.reserved_rows,
        )
        row_in_four = Signal(2)
        with m.If(scan.row_ends):
            m.d.sync += row_in_four.eq(Mux(scan.frame_ends, 0, row_in_four + 1))

        entry = data.StructLayout(
            {"place": range(frame.subcarriers), "is_pilot": 1, "turns": data.ArrayLayout(2, 4)}
        )
        columns = block.places, frame.layout.is_pilot, -frame.quarter_turns(4).T & 3
        rows = zip(*(column.tolist() for column in columns), strict=True)
        entries = [dict(zip(("place", "is_pilot", "turns"), row, strict=True)) for row in rows]

        p = buffer.begin(advance, scan.last_in_row)
        p.read("carrier", table(m, "carriers", entry, at_unordered_counts(entries)), scan.carrier)
        p.clock(
            row_in_four=row_in_four,
            axis=scan.axis,
            has_pilots=(scan.row == 0) & (scan.axis == 0),
            reserved=scan.reserved,
            frame_ends=scan.last_in_frame,
        )
        p.clock(carrier=p["carrier"])
        buffer.read(p, "bin", p["carrier"].place)

        is_pilot = p["valid"] & p["carrier"].is_pilot & p["has_pilots"]
        length, tap = PILOT_PRBS_TAPS
        history = Signal(length, init=(1 << length) - 1)
        negative = history[length - 1] ^ history[tap - 1]
        restarts = p["valid"] & p["frame_ends"]
        with m.If(advance & restarts):
            m.d.sync += history.eq(history.init)
        with m.Elif(advance & is_pilot):
            m.d.sync += history.eq(Cat(negative, history))
        turns = p["carrier"].turns[p["row_in_four"]] - p["axis"] + Cat(0, is_pilot & negative)
        p.clock(
            turns=turns[:2],
            pilot_valid=is_pilot,
            cell_valid=p["valid"] & ~(p["carrier"].is_pilot & p["reserved"]),
        )
        p.clock(bin=p["bin"])

        p.add(valid=p["pilot_valid"] | p["cell_valid"])
        p.clock(**turned(p["bin"].real, p["bin"].imag, p["turns"]))
        p.quantize(block.cell.fraction_bits, block.cell)
        m.d.sync += self.saturated.eq(p.saturated)
        word = Cat(p["real"], p["imag"])
        for source, valid in ((self.pilots, p["pilot_valid"]), (self.cells, p["cell_valid"])):
            m.d.comb += [source.payload.eq(word), source.valid.eq(valid)]
        waiting = self.pilots.valid & ~self.pilots.ready | self.cells.valid & ~self.cells.ready
        m.d.comb += advance.eq(~waiting)
        return m
