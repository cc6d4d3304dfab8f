"""A constant matrix times each column of pilots."""

from functools import cached_property
from typing import Any

import numpy as np
from amaranth import Const, Module, Mux, Signal, signed
from amaranth.lib import data, stream

from fadeloop.arrays import Integers
from fadeloop.blocks import matrix_filter as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import rounding_bias
from fadeloop.hdl.lib.cost import Cost, column_buffer, multiplier, rom
from fadeloop.hdl.lib.counters import at_unordered_counts, counter, every, unordered_counter
from fadeloop.hdl.lib.pipeline import PARTS
from fadeloop.hdl.lib.storage import ColumnBuffer, drive_halved, table

_MOST_PAIRS = 8


class MatrixFilter(Component[model.MatrixFilter]):
    """Pairs of multipliers, each with one of a group of neighbouring inputs.

    They spend a clock on each group of real or imaginary weights but one of zeros.
    """

    passes_ready = False
    lookahead_beats = 0

    def __init__(self, block: model.MatrixFilter) -> None:
        for pairs in range(1, min(_MOST_PAIRS, block.matrix.shape[1]) + 1):
            self._groups = _grouped(block.weights, pairs)
            self._clocks = np.maximum(self._groups.any(axis=3).sum(axis=(1, 2)), 1)  # for each row
            if self.clocks_per_period <= block.clock_budget:
                break
        self._pairs = pairs
        super().__init__(block)

    @property
    def latency(self) -> int:
        filling = self.block.matrix.shape[1] + (self._pairs > 1)
        return (
            filling + int(self._clocks[0]) + self._pairs + 7 + (self._pairs > 1) + self._is_sparse
        )

    @property
    def clocks_per_period(self) -> int:
        return int(self._clocks.sum())

    @cached_property
    def clocks_per_sample(self) -> float:
        inputs = self.block.matrix.shape[1]
        return ColumnBuffer.clocks(inputs, self.clocks_per_period, stages=2) / inputs

    @property
    def cost(self) -> Cost:
        block, pairs, groups = self.block, self._pairs, self._groups.shape[1]
        bits, weight = block.input.bits, block.weight.bits
        terms = rom(self._term.size, self._table_depth)
        sums = 2 * (bits + weight) * (pairs > 1 or bool(block.weights[..., 1].any()))
        products = 2 * pairs * multiplier(bits, weight)
        return column_buffer(2 * bits * pairs, groups) + terms + products + Cost(42 + sums)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return 6, self._groups, block.weight.bits, block.sum_fraction_bits, block.output

    @property
    def _is_sparse(self) -> bool:
        """No two results leave on neighbouring clocks, so a register can keep `ready` out."""
        return bool(self._clocks.min() > 1)

    @property
    def _term(self) -> data.StructLayout:
        weights = data.ArrayLayout(signed(self.block.weight.bits), self._pairs)
        places = range(self._groups.shape[1])
        return data.StructLayout({"place": places, "weights": weights, "imag": 1, "last": 1})

    @property
    def _table_depth(self) -> int:
        """A power of two saves the LUTs of a binary counter, and of a choice among block RAMs."""
        terms, bits = self.clocks_per_period, self._term.size
        padded = 1 << (terms - 1).bit_length()
        dear, cheap = rom(bits, padded), rom(bits, terms)
        return padded if dear.lut == cheap.lut and dear.bram36 <= cheap.bram36 + 0.5 else terms

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        advance = Signal()
        pairs = self._pairs
        groups = self._groups.shape[1]

        buffer = ColumnBuffer(m, self._gathered(m), groups)
        entries, padded = _terms(self._groups), at_unordered_counts(_terms(self._groups))
        is_padded = self._table_depth == len(padded)
        count, entries = (unordered_counter, padded) if is_padded else (counter, entries)
        index, last = count(m, "index", self.clocks_per_period, advance & buffer.ready)
        p = buffer.begin(advance, last)
        p.read("term", table(m, "terms", self._term, entries), index)
        p.clock()
        p.clock(term=p["term"])
        buffer.read(p, "words", p["term"].place)
        p.clock()

        words, term = data.ArrayLayout(self.i.payload.shape(), pairs)(p["words"]), p["term"]
        p.add(last=term.last, imaginary=term.imag)
        p.add(**{f"weight_{i}": weight for i, weight in enumerate(term.weights)})
        p.clock(**{f"{part}_{i}": word[part] for i, word in enumerate(words) for part in PARTS})
        p.clock()  # so that one register can lie by the memory, and another by the multiplier

        # A systolic chain, so that each product's adder lies in its own DSP.
        for i in range(pairs + (pairs > 1)):
            stage = {}
            for part in PARTS:
                if i < pairs:
                    product = p[f"{part}_{i}"] * p.by_flip_flops(f"weight_{i}")
                    stage[f"{part}_product" if pairs > 1 else part] = product
                if i:
                    stage[part] = p[f"{part}_product"] + p[part] if i > 1 else p[f"{part}_product"]
            p.clock(**stage)

        largest = int(abs(block.weights).sum(axis=(1, 2)).max()) << block.input.bits - 1
        terms: dict[str, tuple[Any, Any]] = {part: (p[part], None) for part in PARTS}
        if block.weights[..., 1].any():  # an imaginary weight turns its products by j
            turns = p["imaginary"]
            terms["real"] = Mux(turns, p["imag"], p["real"]), turns
            terms["imag"] = Mux(turns, p["real"], p["imag"]), Const(0)
        bias = rounding_bias(block.sum_fraction_bits, block.output)
        continues = p["valid"] & ~p["last"]
        sums = {part: p.accumulate(part, largest, bias, continues, *terms[part]) for part in PARTS}
        p.clock(valid=p["valid"] & p["last"], **sums)
        p.quantize(block.sum_fraction_bits, block.output, biased=True)
        if self._is_sparse:
            drive_halved(m, p, self.o)
        else:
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
        column_ends = every(m, "input", self.block.matrix.shape[1], taken)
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
