"""Polyphase network of the analysis bank."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data

from fadeloop.fixed.blocks import polyphase as model
from fadeloop.hdl.component import BlockComponent, counter, first_and_last
from fadeloop.hdl.pipeline import PARTS, Pipeline
from fadeloop.hdl.storage import memory, table, write


class Polyphase(BlockComponent):
    """Takes M/2 samples and gives M folded sums, one a clock, on 2K multipliers.

    A word of the history holds the K samples, M apart, that make one sum. The first half of a row
    replays words as they are; the second half shifts a new sample into each.
    """

    def __init__(self, block: model.Polyphase) -> None:
        self._block = block
        super().__init__(block)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, overlap = self._block, self._block.bank.overlap
        advance, fresh, priming, bank = Signal(), Signal(init=1), Signal(init=1), Signal()

        # A replay waits for the next sample too, so that the FFT is never left with half a row.
        step = advance & self.i.valid
        m.d.comb += self.i.ready.eq(advance & fresh)
        place, last_place = counter(m, "place", block.bank.hop, step)
        half_ends = step & last_place
        row_ends = half_ends & fresh & ~priming
        _, primed = counter(m, "primed_hops", 2 * overlap - 1, half_ends & priming)
        _, last_row = counter(m, "row", block.layout.period, row_ends)
        _, last_period = first_and_last(m, "period", self.periods, row_ends & last_row)
        with m.If(half_ends):
            stays_fresh = Mux(priming, ~primed, fresh & last_row & last_period)
            m.d.sync += [
                bank.eq(bank ^ fresh),
                priming.eq(stays_fresh),
                fresh.eq(stays_fresh | ~fresh),
            ]

        word = data.ArrayLayout(self.i.payload.shape(), overlap)
        history = memory(m, "history", word, block.bank.subcarriers)
        tap_row = data.ArrayLayout(signed(block.tap_format.bits), overlap)
        taps = table(m, "taps", tap_row, block.taps.T.tolist())

        p = Pipeline(m, advance, valid=self.i.valid & ~priming, sample=self.i.payload)
        p.add(write_valid=self.i.valid & fresh, address=Cat(place, bank ^ ~fresh))
        p.read("samples", history, p["address"])
        p.read("taps", taps, Cat(place, fresh))
        p.clock()
        shifted = Cat(p["samples"].as_value()[self.i.payload.shape().size :], p["sample"])
        p.clock(samples=word(Mux(p["write_valid"], shifted, p["samples"])))
        write(m, history, p["address"], p["samples"], p["write_valid"])

        # A systolic chain, so that each product's adder lies in its own DSP.
        for i in range(overlap + 1):
            stage = {}
            for part in PARTS:
                if i < overlap:
                    stage[f"{part}_product"] = p["samples"][i][part] * p["taps"][i]
                if i:
                    product = p[f"{part}_product"]
                    stage[part] = product + p[part] if i > 1 else product
            p.clock(**stage)
        p.quantize(block.sum_fraction_bits, block.output)
        p.drive(self.o)
        return m
