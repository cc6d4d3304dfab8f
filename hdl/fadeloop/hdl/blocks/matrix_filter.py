"""A constant matrix times each column of pilots."""

from typing import Any

import numpy as np
from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data, stream

from fadeloop.arrays import Integers
from fadeloop.blocks import matrix_filter as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import negated_if
from fadeloop.hdl.lib.cost import Cost, column_buffer, multiplier, rom
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import PARTS
from fadeloop.hdl.lib.storage import ColumnBuffer, table

_MOST_PAIRS = 8


class MatrixFilter(Component[model.MatrixFilter]):
    """Pairs of multipliers, each with one of a group of neighbouring inputs.

    They spend a clock on each group of real or imaginary weights but one of zeros.
    """

    def __init__(self, block: model.MatrixFilter) -> None:
        for pairs in range(1, min(_MOST_PAIRS, block.matrix.shape[1]) + 1):
            self._groups = _grouped(block.weights, pairs)
            if self.clocks_per_period <= block.clock_budget:
                break
        self._pairs = pairs
        super().__init__(block)

    @property
    def latency(self) -> int:
        filling = self.block.matrix.shape[1] + (self._pairs > 1)
        return filling + int(self._clocks[0]) + self._pairs + 6 + (self._pairs > 1)

    @property
    def clocks_per_period(self) -> int:
        return int(self._clocks.sum())

    @property
    def cost(self) -> Cost:
        block, pairs, groups = self.block, self._pairs, self._groups.shape[1]
        bits, weight = block.input.bits, block.weight.bits
        terms = rom((groups - 1).bit_length() + pairs * weight + 2, self.clocks_per_period)
        swap = (2 * bits + weight) * bool(block.weights[..., 1].any())
        pair = 2 * multiplier(bits, weight) + Cost(swap)
        return column_buffer(2 * bits * pairs, groups) + terms + pairs * pair + Cost(42)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return 2, self._groups, block.weight.bits, block.sum_fraction_bits, block.output

    @property
    def _clocks(self) -> Integers:
        """For each row."""
        return np.maximum(self._groups.any(axis=3).sum(axis=(1, 2)), 1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        advance = Signal()
        pairs = self._pairs
        groups = self._groups.shape[1]
        weights = data.ArrayLayout(signed(block.weight.bits), pairs)
        term = data.StructLayout({"place": range(groups), "weights": weights, "imag": 1, "last": 1})

        buffer = ColumnBuffer(m, self._gathered(m), groups)
        index, last = counter(m, "index", self.clocks_per_period, advance & buffer.ready)
        p = buffer.begin(advance, last)
        p.read("term", table(m, "terms", term, _terms(self._groups)), index)
        p.clock()
        p.clock(term=p["term"])
        buffer.read(p, "words", p["term"].place)
        p.clock()

        words, term = data.ArrayLayout(self.i.payload.shape(), pairs)(p["words"]), p["term"]
        p.add(last=term.last)
        operands: dict[str, Any] = {}
        for i, (word, weight) in enumerate(zip(words, term.weights, strict=True)):
            real, imag, real_weight = word.real, word.imag, weight
            if block.weights[..., 1].any():
                real, imag = Mux(term.imag, imag, real), Mux(term.imag, real, imag)
                real_weight = negated_if(weight, term.imag)[: len(weight)].as_signed()
            p.add(**{f"real_weight_{i}": real_weight, f"imag_weight_{i}": weight})
            operands |= {f"real_{i}": real, f"imag_{i}": imag}
        p.clock(**operands)

        # A systolic chain, so that each product's adder lies in its own DSP.
        for i in range(pairs + (pairs > 1)):
            stage = {}
            for part in PARTS:
                if i < pairs:
                    product = p[f"{part}_{i}"] * p[f"{part}_weight_{i}"]
                    stage[f"{part}_product" if pairs > 1 else part] = product
                if i:
                    stage[part] = p[f"{part}_product"] + p[part] if i > 1 else p[f"{part}_product"]
            p.clock(**stage)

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

    def _gathered(self, m: Module) -> Any:
        """The input as a stream of groups. What fills up a column's last group has no weight."""
        if self._pairs == 1:
            return self.i
        group = data.ArrayLayout(self.i.payload.shape(), self._pairs)
        groups = stream.Signature(group).create(path=("groups",))
        m.d.comb += self.i.ready.eq(groups.ready | ~groups.valid)
        taken = self.i.valid & self.i.ready
        slot = Signal(range(self._pairs))
        _, column_ends = counter(m, "input", self.block.matrix.shape[1], taken)
        is_whole = column_ends | (slot == self._pairs - 1)
        with m.If(self.i.ready):
            m.d.sync += groups.valid.eq(self.i.valid & is_whole)
        with m.If(taken):
            m.d.sync += slot.eq(Mux(is_whole, 0, slot + 1))
        for i in range(self._pairs):
            with m.If(taken & (slot == i)):
                m.d.sync += groups.payload[i].eq(self.i.payload)
        return groups


def _grouped(weights: Integers, pairs: int) -> Integers:
    """(outputs, inputs, parts) to (outputs, groups, parts, pairs)."""
    padded = np.pad(weights, ((0, 0), (0, -weights.shape[1] % pairs), (0, 0)))
    return padded.reshape(len(weights), -1, pairs, 2).swapaxes(2, 3)


def _terms(groups: Integers) -> list[dict[str, Any]]:
    terms: list[dict[str, Any]] = []
    for row in groups:
        places, parts = row.any(axis=2).nonzero() if row.any() else ([0], [0])
        terms += [
            {"place": int(place), "weights": row[place, part].tolist(), "imag": int(part)}
            for place, part in zip(places, parts, strict=True)
        ]
        terms[-1]["last"] = 1
    return terms
