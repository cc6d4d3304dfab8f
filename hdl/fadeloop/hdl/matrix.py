"""A constant matrix times each column of pilots."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data

from fadeloop.fixed.blocks import matrix as model
from fadeloop.hdl.arithmetic import negated_if
from fadeloop.hdl.component import BlockComponent, counter
from fadeloop.hdl.pipeline import PARTS
from fadeloop.hdl.storage import ColumnBuffer, table


class MatrixFilter(BlockComponent):
    """Two multiply-accumulators that spend a clock on each real or imaginary weight but zero."""

    def __init__(self, block: model.MatrixFilter) -> None:
        self._block = block
        self._terms = _terms(block)
        self.clocks_per_period = len(self._terms)
        super().__init__(block)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, advance = self._block, Signal()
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
        sums = {part: Signal(range(-largest, largest + 1), reset_less=True) for part in PARTS}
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
