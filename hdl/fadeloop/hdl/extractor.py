"""Pilot extraction."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from fadeloop.fixed.blocks import extractor as model
from fadeloop.hdl.arithmetic import turned
from fadeloop.hdl.component import BlockComponent
from fadeloop.hdl.scan import Scan
from fadeloop.hdl.storage import ColumnBuffer, table
from fadeloop.waveforms.layout import PILOT_PRBS_TAPS


class Extractor(BlockComponent):
    """Buffers each row of bins, and reads out the used ones at one axis a clock."""

    def __init__(self, block: model.Extractor) -> None:
        self._block = block
        super().__init__(block)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, frame, advance = self._block, self._block.frame, Signal()
        buffer = ColumnBuffer(m, self.i, frame.subcarriers)
        scan = Scan(m, frame, self.periods, advance & buffer.ready)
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
        p.read("carrier", table(m, "carriers", entry, entries), scan.carrier)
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
