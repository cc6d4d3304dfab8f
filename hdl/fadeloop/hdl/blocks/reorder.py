"""The back of the analysis bank."""

from functools import cached_property
from typing import Any

from amaranth import Module, Mux, Signal

from fadeloop.blocks import reorder as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import turned
from fadeloop.hdl.lib.cost import Cost, column_buffer
from fadeloop.hdl.lib.counters import counter, first_and_last
from fadeloop.hdl.lib.storage import ColumnBuffer


class Reorder(Component[model.Reorder]):
    """Buffers each half-symbol, and reads it out at a bin a clock."""

    passes_ready = False
    steady = True

    @property
    def latency(self) -> int:
        return self.block.bank.subcarriers + 5

    @cached_property
    def clocks_per_sample(self) -> float:
        size = self.block.bank.subcarriers
        return ColumnBuffer.clocks(size, size, stages=0) / size

    @cached_property
    def lookahead_beats(self) -> float:
        return self.block.bank.subcarriers

    @property
    def cost(self) -> Cost:
        block = self.block
        return column_buffer(2 * block.input.bits, block.bank.subcarriers) + Cost(
            lut=30 + 2 * block.input.bits
        )

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        bank = block.bank
        return 3, bank.subcarriers, bank.overlap % 2, block.period, block.centred, block.output

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        advance = Signal()
        row = Signal(2)
        buffer = ColumnBuffer(m, self.i, block.bank.subcarriers)
        step = advance & buffer.ready
        place, last = counter(m, "place", block.bank.subcarriers, step)
        _, last_row = counter(m, "half_symbol", block.period, step & last)
        _, last_period = first_and_last(m, "period", self.periods, step & last & last_row)
        with m.If(step & last):
            m.d.sync += row.eq(Mux(last_row & last_period, 0, row + 1))

        p = buffer.begin(advance, last)
        buffer.read(p, "bin", place[::-1] ^ int(block.centred))
        turns = row + place[:2] + 2 * (place[0] & (row[0] ^ block.bank.overlap & 1))
        p.clock(turns=(-turns)[:2])
        p.clock(bin=p["bin"])
        p.clock(**turned(p["bin"].real, p["bin"].imag, p["turns"]))
        p.quantize(block.input.fraction_bits, block.output)
        p.drive(self.o)
        m.d.sync += self.saturated.eq(p.saturated)
        return m
