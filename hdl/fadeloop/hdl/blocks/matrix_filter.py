"""A constant matrix times each column of pilots."""

from typing import Any

import numpy as np
from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data

from fadeloop.blocks import matrix_filter as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import negated_if
from fadeloop.hdl.lib.cost import Cost, column_buffer, multiplier, rom
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import PARTS
from fadeloop.hdl.lib.storage import ColumnBuffer, table


class MatrixFilter(Component[model.MatrixFilter]):
    """Two multiply-accumulators that spend a clock on each real or imaginary weight but zero."""

    def __init__(self, block: model.MatrixFilter) -> None:
        self._terms = _terms(block)
        super().__init__(block)

    @property
    def latency(self) -> int:
        block = self.block
        return block.matrix.shape[1] + max(np.count_nonzero(block.weights[0]), 1) + 7

    @property
    def clocks_per_period(self) -> int:
        return len(self._terms)

    @property
    def cost(self) -> Cost:
        block = self.block
        inputs, bits, weight = block.matrix.shape[1], block.input.bits, block.weight.bits
        terms = rom((inputs - 1).bit_length() + weight + 2, len(self._terms))
        swap = (2 * bits + weight) * bool(block.weights[..., 1].any())
        return (
            column_buffer(2 * bits, inputs) + terms + 2 * multiplier(bits, weight) + Cost(42 + swap)
        )

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return 1, block.weights, block.weight.bits, block.sum_fraction_bits, block.output

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        advance = Signal()
        inputs = block.matrix.shape[1]
        weight = signed(block.weight.bits)
        term = data.StructLayout({"place": range(inputs), "weight": weight, "imag": 1, "last": 1})

        buffer = ColumnBuffer(m, self.i, inputs)
        index, last = counter(m, "index", len(self._terms), advance & buffer.ready)
        p = buffer.begin(advance, last)
        p.read("term", table(m, "terms", term, self._terms), index)
        p.clock()
        p.clock(term=p["term"])
        buffer.read(p, "word", p["term"].place)
        p.clock()

        real, imag, term = p["word"].real, p["word"].imag, p["term"]
        p.add(last=term.last, real_weight=term.weight, imag_weight=term.weight)
        if block.weights[..., 1].any():
            real, imag = Mux(term.imag, imag, real), Mux(term.imag, real, imag)
            p.add(real_weight=negated_if(term.weight, term.imag)[: weight.width].as_signed())
        p.clock(real=real, imag=imag)
        p.clock(**{part: p[part] * p[f"{part}_weight"] for part in PARTS})

        largest = int(abs(block.weights).sum(axis=(1, 2)).max()) << block.input.bits - 1
        sums = {
            part: Signal(range(-largest, largest + 1), name=f"{part}_sum", reset_less=True)
            for part in PARTS
        }
        continues = Signal()
        products, valid, ends = {part: p[part] for part in PARTS}, p["valid"], p["last"]
        with m.If(advance):
            m.d.sync += continues.eq(valid & ~ends)
            for part, total in sums.items():
                m.d.sync += total.eq(products[part] + Mux(continues, total, 0))
        p.clock(valid=valid & ends)
        p.add(**sums)
        p.quantize(block.sum_fraction_bits, block.output)
        p.drive(self.o)
        m.d.sync += self.saturated.eq(p.saturated)
        return m


def _terms(block: model.MatrixFilter) -> list[dict[str, int]]:
    terms = []
    for row in block.weights:
        places, parts = row.nonzero() if row.any() else ([0], [0])
        terms += [
            {"place": int(place), "weight": int(row[place, part]), "imag": int(part)}
            for place, part in zip(places, parts, strict=True)
        ]
        terms[-1]["last"] = 1
    return terms
