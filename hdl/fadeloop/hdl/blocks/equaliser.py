"""The one-tap equaliser."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Module, signed

from fadeloop.blocks import equaliser as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import any_below, leading_one
from fadeloop.hdl.lib.cost import Cost, multiplier, rom
from fadeloop.hdl.lib.folding import Folded, Folding, Sum
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import table

POWER = Sum([("h_real", "h_real"), ("h_imag", "h_imag")])
MATCHED = Sum([("y_real", "h_real"), ("y_imag", "h_imag")])
"""|h|^2 and Re(y h*)."""


class Equaliser(Component[model.Equaliser]):
    """A table of reciprocals, and five multipliers for an axis a clock, or two for one in four."""

    lookahead_beats = 0

    @property
    def latency(self) -> int:
        shifting = (2 * self.block.estimate.bits - 1).bit_length() // 2
        return self._folding.latency(7 + self._folding.stages + shifting)

    @cached_property
    def clocks_per_sample(self) -> float:
        return self._folding.clocks

    @property
    def steady(self) -> bool:  # type: ignore[override]
        return self._folding.clocks == 1

    @cached_property
    def passes_ready(self) -> bool:
        return self._folding.clocks == 1

    @property
    def cost(self) -> Cost:
        block = self.block
        received, channel, entries = block.input.bits, block.estimate.bits, block.table
        cost = self._folding.cost(received, channel)
        cost += multiplier(block.matched.bits, entries.entry.bits)
        shifters = 5 * channel + 6 * received + 5 * entries.address_bits
        return cost + rom(entries.entry.bits - 1, len(entries.entries)) + Cost(lut=shifters)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            4,
            self._folding.clocks,
            block.matched,
            block.table.entries,
            block.table.entry.bits,
            block.product_fraction_bits,
            block.output,
        )

    @property
    def _wraps(self) -> bool:
        return "wrap" in (self.block.matched.overflow, self.block.output.overflow)

    @cached_property
    def _folding(self) -> Folding:
        return Folding.within(self.block.clocks_per_beat, (2, 2))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        folded = Folded(m, self._folding.clocks)
        advance = folded.advance
        m.d.comb += [
            self.cells.ready.eq(advance & self.channel.valid),
            self.channel.ready.eq(advance & self.cells.valid),
        ]
        p = Pipeline(m, advance, valid=self.cells.valid & self.channel.valid)
        y, h = self.cells.payload, self.channel.payload
        p.clock(y_real=y.real, y_imag=y.imag, h_real=h.real, h_imag=h.imag)
        folded.multiply(p, power=POWER, numerator=MATCHED)
        p.add(power=p["power"][: 2 * block.estimate.bits])
        p.clock(exponent=leading_one(p["power"]))

        # Both shifts leave room below: for the table's address, and for two bits to round by.
        address_bits, least = block.table.address_bits, block.least_shift - 2
        numerator = p["numerator"].shift_left(-least)
        lost = any_below(numerator, p["exponent"]) | p["numerator"][: max(least, 0)].any()
        p.add(shifted=numerator, address=p["power"].shift_left(address_bits), lost=lost)
        # A large exponent means a large h, so the shifted numerator is never as wide as this was.
        width = max(len(numerator) - block.estimate.bits + 2, 3)
        p.windows(p["exponent"], shifted=width, address=address_bits)
        shifted = p["shifted"]
        if block.matched.rounding not in ("floor", "half-up"):  # these two ignore the lowest bits
            shifted = Cat(shifted[0] | p["lost"], shifted[1:])
        p.add(matched=shifted.as_signed())
        entry = signed(block.table.entry.bits)
        p.read("inverse", table(m, "inverses", entry, block.table.entries.tolist()), p["address"])
        p.quantize(block.matched.fraction_bits + 2, block.matched, ("matched",), limiter=True)
        p.clock(soft=p["matched"] * p["inverse"])
        p.quantize(block.product_fraction_bits, block.output, ("soft",), limiter=True)
        folded.drive(p, self.o, ("soft",))
        if self._wraps:
            m.d.sync += self.saturated.eq(p.saturated)
        return m
