"""The auxiliary symbols that cancel FBMC's intrinsic interference at the pilots."""

from functools import cached_property
from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory

from fadeloop.arrays import Integers
from fadeloop.blocks import auxiliary as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.blocks.mapper import look_up_levels
from fadeloop.hdl.lib.arithmetic import masked
from fadeloop.hdl.lib.cost import Cost, ram
from fadeloop.hdl.lib.counters import counter, every, first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import buffered, fifo_latency, memory, table, write

# Clocks between a pass and a round of sums, either way. A word is written 2 clocks after its read.
# A sum takes 10, but a pass needs 9 or more to reach the last pilot, and the others are 5 ahead.
_SETTLING = 4


class Auxiliary(Component[model.Auxiliary]):
    """Keeps the last few symbols' codes of each subcarrier in one word, and has no multiplier.

    A pass of M clocks shifts a symbol into the words, and gives out one that came in a few passes
    ago. Before it gives out a symbol with pilots, a round of sums spends a clock on each word
    around each pilot: 5 for each pilot, or 15 at K = 2.
    """

    burst_outputs = ("o",)

    @property
    def latency(self) -> int:
        block, size = self.block, self.block.frame.subcarriers
        queue = fifo_latency(block.inputs["i"].bits, size) if self._has_fifo else 0
        return queue + (block.reach // 2 + 1) * size + self._round_clocks + 4

    @cached_property
    def clocks_per_sample(self) -> float:
        passes = self.block.frame.period_samples
        return (passes + self._round_clocks) / passes

    @cached_property
    def passes_ready(self) -> bool:
        return not self._has_fifo

    @property
    def cost(self) -> Cost:
        """Each bit of a share takes a LUT in its table, and one in an adder."""
        block = self.block
        size, codes = block.frame.subcarriers, 2 * block.levels.alphabet.bits
        peaks = [int(abs(shares).max()) for shares in (*block.shares, *block.earlier_shares)]
        share_bits = sum(peak.bit_length() + 1 for peak in peaks if peak)
        cost = ram(codes * (block.reach + 1), size) + ram(block.cell.bits, size)
        return cost + Cost(lut=130 + 2 * block.cell.bits + 2.2 * share_bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            3,
            block.frame.subcarriers,
            block.frame.layout.period,
            block.pilot_places,
            block.levels.table,
            block.shares,
            block.earlier_shares,
            block.cell,
        )

    @property
    def _round_clocks(self) -> int:
        """Of a round of sums."""
        return len(self.block.pilot_places) * self.block.shares.shape[1] + 2 * _SETTLING

    @property
    def _has_fifo(self) -> bool:
        """So that the mapper, which is slower than a pass, works on through a long round."""
        return self._round_clocks > 3 * self.block.frame.subcarriers

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, size = self.block, self.block.frame.subcarriers
        advance = Signal()
        source: Any = wiring.flipped(self.i)
        if self._has_fifo:
            source = buffered(m, "waiting_codes", source, size)
        plan = _Plan(m, block, self.periods, source, advance)

        pair = self.i.payload.shape()
        word = data.ArrayLayout(pair, block.reach + 1)  # the oldest first
        history = memory(m, "history", word, size)
        symbols = memory(m, "symbols", signed(block.cell.bits), size)
        is_pilot = np.isin(np.arange(size), block.pilot_places)

        p = Pipeline(m, advance, place=plan.place, **plan.flags)
        p.read("word", history, plan.place)
        p.read("symbol", symbols, plan.place)
        p.read("is_pilot", table(m, "pilots", 1, is_pilot.tolist()), plan.place)
        p.clock(pair=Mux(plan.taking, source.payload, 0))
        p.clock(
            word=word(Mux(p["begins"], 0, p["word"])),
            symbol=p["symbol"],
            earlier=masked(p["symbol"], p["adds_earlier"]),
            replaced=p["is_pilot"] & p["has_pilots"],
        )
        shifted = Cat(p["word"].as_value()[pair.size :], p["pair"])
        write(m, history, p["place"], shifted, p["write_valid"])
        summed = ("word", "earlier", "place", "column", "sum_valid", "last_column")
        self._sum(m, Pipeline(m, advance, **{name: p[name] for name in summed}), symbols)

        look_up_levels(m, p, block.levels, p["word"][(block.reach + 1) // 2])
        p.clock(imag=Mux(p["replaced"], p["symbol"], p["imag"]))
        p.drive(self.o)
        return m

    def _sum(self, m: Module, p: Pipeline, symbols: Memory) -> None:
        """Look up each share in a word, add them in a tree, and accumulate over the columns."""
        block, codes = self.block, p["word"].as_value()
        bits = block.levels.alphabet.bits
        lookups = [
            (shares, Cat(codes.word_select(row + 1, bits), p["column"]))
            for row, shares in enumerate(block.shares)
        ]
        digits = Cat(p["earlier"], *[0] * model.DIGIT_BITS)
        lookups += [
            (shares, digits.word_select(digit, model.DIGIT_BITS))
            for digit, shares in enumerate(block.earlier_shares)
        ]
        # Terms of like size are added first, which keeps the adders narrow.
        lookups.sort(key=lambda lookup: abs(lookup[0]).max())
        bounds = {}
        for i, (shares, address) in enumerate(lookups):
            if bound := int(abs(shares).max()):
                bounds[f"share_{i}"] = bound
                rom = table(m, f"shares_{i}", _holding(bound), _padded(shares))
                p.read(f"share_{i}", rom, address)
        p.clock()
        while len(bounds) > 1:
            names, sums = list(bounds), {}
            for left, right in zip(names[::2], names[1::2], strict=False):
                bounds[left] += bounds.pop(right)
                sums[left] = (p[left] + p[right])[: _holding(bounds[left]).width].as_signed()
            p.clock(**sums)

        ((name, bound),) = bounds.items()
        valid, ends, columns = p["sum_valid"], p["last_column"], block.shares.shape[1]
        total = p.accumulate("total", bound * columns, 0, valid & ~ends, p[name])
        p.clock(valid=valid & ends, total=total, place=p.by_flip_flops("place") - columns // 2)
        p.quantize(block.cell.fraction_bits, block.cell, ("total",))
        m.d.comb += self.saturated.eq(p.saturated)
        write(m, symbols, p["place"], p["total"], p["valid"])


class _Plan:
    """Which word is read on each clock, and what for."""

    def __init__(
        self, m: Module, block: model.Auxiliary, periods: Value, source: Any, advance: Value
    ) -> None:
        layout, columns = block.frame.layout, block.shares.shape[1]
        self.place = place = Signal(range(block.frame.subcarriers))
        self.taking = taking = Signal(init=1)
        """The frame has symbols still to come. After its last, passes shift in empty ones."""
        # Of the symbols that have come in and not yet gone out, the newest first.
        live, with_pilots = (Signal(block.reach // 2 + 1, name=n) for n in ("live", "with_pilots"))
        summing = Signal()
        has_earlier = Signal()
        pause = Signal(range(_SETTLING + 1))

        runs = advance & (pause == 0)
        shifts, sums = runs & ~summing & (source.valid | ~taking), runs & summing
        m.d.comb += source.ready.eq(runs & ~summing & taking)
        pass_ends = shifts & place.all()
        symbol, last_symbol = counter(m, "symbol", layout.period // 2, pass_ends & taking)
        _, last_period = first_and_last(m, "period", periods, pass_ends & taking & last_symbol)
        column, last_column = counter(m, "column", columns, sums)
        last_pilot = every(m, "pilot", len(block.pilot_places), sums & last_column)

        with m.If(advance & (pause != 0)):
            m.d.sync += pause.eq(pause - 1)
        with m.If(shifts | sums):
            m.d.sync += place.eq(place + Mux(last_column, layout.pilot_spacing - columns + 1, 1))
        with m.If(pass_ends):
            m.d.sync += [
                live.eq(Cat(taking, live)),
                with_pilots.eq(Cat(taking & (symbol == 0), with_pilots)),
                taking.eq(Mux(taking, ~(last_symbol & last_period), ~live[:-1].any())),
                has_earlier.eq(has_earlier & live.any()),
            ]
            with m.If(with_pilots[-2]):
                first = (int(block.pilot_places[0]) - columns // 2) % block.frame.subcarriers
                m.d.sync += [summing.eq(1), pause.eq(_SETTLING), place.eq(first)]
        with m.If(sums & last_column & last_pilot):
            m.d.sync += [summing.eq(0), pause.eq(_SETTLING), place.eq(0), has_earlier.eq(1)]

        self.flags = {
            "valid": shifts & live[-1],
            "write_valid": shifts,
            "begins": ~live.any(),
            "has_pilots": with_pilots[-1],
            "sum_valid": sums,
            "column": column,
            "last_column": last_column,
            "adds_earlier": has_earlier & (column == columns // 2),
        }


def _holding(bound: int) -> Shape:
    return signed(bound.bit_length() + 1)


def _padded(shares: Integers) -> list[int]:
    """To a power of two, so that no address reads as undefined."""
    return np.pad(shares.ravel(), (0, (1 << (shares.size - 1).bit_length()) - shares.size)).tolist()
