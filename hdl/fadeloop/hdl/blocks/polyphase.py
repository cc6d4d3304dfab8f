"""Polyphase network of the analysis bank."""

from functools import cached_property
from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data

from fadeloop.blocks import polyphase as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.blocks.timing_detector import follow
from fadeloop.hdl.lib.arithmetic import rounding_bias
from fadeloop.hdl.lib.cost import Cost, ram
from fadeloop.hdl.lib.counters import counter, first_and_last
from fadeloop.hdl.lib.folding import Folded, Folding
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import memory, write
from fadeloop.hdl.lib.taps import Taps


class Polyphase(Component[model.Polyphase]):
    """Takes M/2 samples and gives M folded sums, on 2K multipliers if one leaves each clock.

    The history holds, at one address, the K samples that make a sum. They are M apart. The second
    half of a row puts in the newest; the first half of the next row replays them, and then moves
    them down to make room. So no multiplexer lies between the memories and the multipliers.
    """

    @property
    def latency(self) -> int:
        return self._folding.latency(int(self.lookahead_beats) + 5 + self._folding.stages)

    @cached_property
    def lookahead_beats(self) -> float:
        return (2 * self.block.bank.overlap - 1) * self.block.bank.hop

    @cached_property
    def clocks_per_sample(self) -> float:
        return 2 * self._folding.clocks

    @property
    def steady(self) -> bool:  # type: ignore[override]
        return self._folding.clocks == 1

    @cached_property
    def passes_ready(self) -> bool:
        return self._folding.clocks == 1

    @property
    def cost(self) -> Cost:
        block = self.block
        size, overlap = block.bank.subcarriers, block.bank.overlap
        sample, tap = block.input.bits, block.prototype.bits
        cost = ram(2 * sample, size) + ram(2 * sample * (overlap - 1), size)
        cost += Taps.cost(self._folding, sample, tap, len(self._taps))
        return cost + Cost(lut=57 + 25 * bool(block.loop))

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            4,
            self._folding.clocks,
            block.taps,
            block.tap_format.bits,
            block.product_fraction_bits,
            block.period,
            block.output,
        )

    @property
    def _taps(self) -> list[list[int]]:
        """Those of each sum. To follow a timing, the addresses wrap half a symbol further out."""
        block, hop = self.block, self.block.bank.hop
        if not block.loop:
            return block.taps.T.tolist()
        rows = np.hstack([block.delayed(-2 * hop)[:, :hop], block.delayed(hop)[:, :hop]])
        return np.hstack([block.taps, rows]).T.tolist()

    @cached_property
    def _folding(self) -> Folding:
        return Folding.within(self.block.clocks_per_beat / 2, (self.block.bank.overlap,) * 2)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, overlap = self.block, self.block.bank.overlap
        folded = Folded(m, self._folding.clocks)
        advance = folded.advance
        fresh = Signal(init=1)
        priming = Signal(init=1)
        bank = Signal()

        # A replay waits for the next sample too, so that the FFT is never left with half a row.
        waits = Signal()
        valid = self.i.valid & ~waits
        step = advance & valid
        m.d.comb += self.i.ready.eq(advance & fresh & ~waits)
        place, last_place = counter(m, "place", block.bank.hop, step)
        half_ends = step & last_place
        row_ends = half_ends & fresh & ~priming
        _, primed = counter(m, "primed_hops", 2 * overlap - 1, half_ends & priming)
        _, last_row = counter(m, "row", block.period, row_ends)
        _, last_period = first_and_last(m, "period", self.periods, row_ends & last_row)
        tap_address: Value = Cat(place, fresh)
        if block.loop:
            timing, untimed = follow(m, self.timing, row_ends & last_row, last_period)
            tap_address = (tap_address - timing)[: len(tap_address) + 1]
            m.d.comb += waits.eq(untimed)
        with m.If(half_ends):
            stays_fresh = Mux(priming, ~primed, fresh & last_row & last_period)
            m.d.sync += [
                bank.eq(bank ^ fresh),
                priming.eq(stays_fresh),
                fresh.eq(stays_fresh | ~fresh),
            ]

        sample = self.i.payload.shape()
        newest = memory(m, "newest", sample, block.bank.subcarriers)
        older = memory(m, "older", data.ArrayLayout(sample, overlap - 1), block.bank.subcarriers)

        p = Pipeline(m, advance, valid=valid & ~priming)
        p.add(address=Cat(place, bank ^ ~fresh))
        write(m, newest, p["address"], self.i.payload, step & fresh)
        # Priming has no replays, so there the samples move down at once, but for the last hop's.
        p.clock(move_valid=valid & (~fresh | priming & ~primed), tap_address=tap_address)
        p.read("newest", newest, p["address"])
        p.read("older", older, p["address"])
        taps = Taps(folded, p, np.array(self._taps), block.tap_format.bits, "tap_address")
        p.clock()
        p.clock(samples=data.ArrayLayout(sample, overlap)(Cat(p["older"], p["newest"])))
        write(m, older, p.by_flip_flops("address"), p["samples"][1:], p["move_valid"])

        bias = rounding_bias(block.product_fraction_bits, block.output)
        taps.filter(p["samples"], bias)
        p.quantize(block.product_fraction_bits, block.output, biased=True)
        folded.drive(p, self.o)
        m.d.sync += self.saturated.eq(p.saturated)
        return m
