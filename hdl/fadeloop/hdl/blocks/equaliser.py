"""The one-tap equaliser."""

from typing import Any

from amaranth import Cat, Module, Signal, signed

from fadeloop.blocks import equaliser as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import any_below, leading_one
from fadeloop.hdl.lib.cost import Cost, multiplier, rom
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import table


class Equaliser(Component[model.Equaliser]):
    """One axis a clock, on five multipliers and a table of reciprocals."""

    steady = True
    clocks_per_sample = 1
    lookahead = 0

    @property
    def latency(self) -> int:
        return 10 + (2 * self.block.estimate.bits - 1).bit_length() // 2

    @property
    def cost(self) -> Cost:
        block = self.block
        received, channel, entries = block.input.bits, block.estimate.bits, block.table
        cost = 2 * (multiplier(received, channel) + multiplier(channel, channel))
        cost += multiplier(block.matched.bits, entries.entry.bits)
        shifters = 5 * channel + 6 * received + 5 * entries.address_bits
        return cost + rom(entries.entry.bits - 1, len(entries.entries)) + Cost(lut=shifters)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            2 if self._wraps else 1,
            block.matched,
            block.table.entries,
            block.table.entry.bits,
            block.product_fraction_bits,
            block.output,
        )

    @property
    def _wraps(self) -> bool:
        return "wrap" in (self.block.matched.overflow, self.block.output.overflow)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        advance = Signal()
        m.d.comb += [
            self.cells.ready.eq(advance & self.channel.valid),
            self.channel.ready.eq(advance & self.cells.valid),
        ]
        p = Pipeline(m, advance, valid=self.cells.valid & self.channel.valid)
        p.clock(y=self.cells.payload, h=self.channel.payload)
        p.clock(power=p["h"].real * p["h"].real)
        p.clock(other=p["h"].imag * p["h"].imag, numerator=p["y"].real * p["h"].real)
        power = (p["other"] + p["power"])[: 2 * block.estimate.bits]
        p.clock(power=power, other=p["y"].imag * p["h"].imag)
        p.clock(exponent=leading_one(p["power"]), numerator=p["other"] + p["numerator"])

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
        p.drive(self.o, ("soft",))
        if self._wraps:
            m.d.sync += self.saturated.eq(p.saturated)
        return m
