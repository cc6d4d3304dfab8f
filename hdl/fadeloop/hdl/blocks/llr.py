"""Log-likelihood ratios."""

from functools import cached_property
from typing import Any

from amaranth import Module, Mux, Signal, Value, signed

from fadeloop.blocks import llr as model
from fadeloop.blocks.llr import LEVELS, UNIT, WEIGHT
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import negated_if
from fadeloop.hdl.lib.cost import Cost, multiplier, rom
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import table

_LEVEL_BITS = LEVELS.bit_length() - 1


class Llr(Component[model.Llr]):
    """One LLR a clock, on three multipliers for QPSK and seven for the others."""

    steady = True
    lookahead = 0

    @property
    def latency(self) -> int:
        return 10 if self.block.qam.bits_per_axis == 1 else 15

    @cached_property
    def clocks_per_sample(self) -> float:
        return self.block.qam.bits_per_axis

    @property
    def cost(self) -> Cost:
        block, folds = self.block, self.block.qam.bits_per_axis - 1
        channel, matched = block.estimate.bits, block.matched.bits
        weighting = multiplier(matched, WEIGHT.bits)
        cost = 2 * multiplier(block.input.bits, channel) + weighting + rom(WEIGHT.bits, LEVELS)
        if folds:
            cost += 2 * (multiplier(channel, channel) + weighting)
        return cost + Cost(lut=40 + matched + block.output.bits + 14 * folds * matched)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        revision = 3 if block.output.overflow == "wrap" else 2
        formats = block.matched, block.output
        return revision, block.per_period, block.weights, block.level_shift, *formats

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, folds = self.block, self.block.qam.bits_per_axis > 1
        advance = Signal()
        valid = self.cells.valid & self.channel.valid & self.noise.valid
        bit, last_bit = counter(m, "bit", block.qam.bits_per_axis, advance & valid)
        taken = advance & valid & last_bit
        _, last_axis = counter(m, "axis", block.per_period, taken)
        m.d.comb += [
            self.cells.ready.eq(taken),
            self.channel.ready.eq(taken),
            self.noise.ready.eq(taken & last_axis),
        ]
        level = self.noise.payload.value.shift_right(block.level_shift)
        level = Mux(level[-1], 0, Mux(level[_LEVEL_BITS:].any(), LEVELS - 1, level))[:_LEVEL_BITS]
        p = Pipeline(m, advance, valid=valid, bit=bit)
        p.clock(y=self.cells.payload, h=self.channel.payload, level=level)
        y, h = p["y"], p["h"]
        p.clock(matched=y.real * h.real, **{"power": h.real * h.real} if folds else {})
        y, h = p["y"], p["h"]
        p.clock(other=y.imag * h.imag, **{"other_power": h.imag * h.imag} if folds else {})
        sums = {"matched": p["matched"] + p["other"]}
        points = block.input.fraction_bits, block.estimate.fraction_bits
        if folds:  # both take the longer fraction, to be rounded together
            power, extra = p["power"] + p["other_power"], points[0] - points[1]
            sums["matched"] = sums["matched"].shift_left(max(-extra, 0))
            sums["power"] = power.shift_left(max(extra, 0))
        weights = table(m, "weights", signed(WEIGHT.bits), block.weights.tolist())
        p.read("weight", weights, p.by_flip_flops("level"))
        p.clock(**sums)
        point = max(points) + points[1] if folds else sum(points)
        p.quantize(point, block.matched, tuple(sums))

        if folds:
            p.clock(power=(p["power"] * block.unit).shift_right(UNIT.fraction_bits))
            p.add(power=p["power"][: block.matched.bits].as_signed())
        p.clock(**{name: p[name] * p["weight"] for name in sums})
        p.clock(**{name: p[name].shift_right(block.dropped_bits) for name in sums})
        p.add(llr=self._folded(p) if folds else p["matched"])
        p.quantize(block.folded_fraction_bits, block.output, ("llr",), limiter=True)
        p.drive(self.o, ("llr",))
        m.d.sync += self.saturated.eq(p.saturated)
        return m

    def _folded(self, p: Pipeline) -> Value:
        """Fold the axis once for each bit before this one, and then add the thresholds passed."""
        width = self.block.qam.bits_per_axis
        for before in range(1, width):
            folded = p["power"].shift_left(width - before) - abs(p["matched"])
            p.clock(matched=Mux(p["bit"] >= before, folded, p["matched"]))
        p.clock(size=abs(p["matched"]))
        thresholds = range(1, 1 << width - 1)
        steps = {
            k: sum(p["power"].shift_left(i + 1) for i in (0, 1) if k >> i & 1) for k in thresholds
        }
        p.clock(**{f"past_{k}": p["size"] - step for k, step in steps.items()})
        passed: Any = 0
        for k in thresholds:
            counts = p["bit"] < width - k.bit_length()
            passed += Mux(counts & (p[f"past_{k}"] > 0), p[f"past_{k}"], 0)
        p.clock(passed=passed)
        p.clock(llr=p["matched"] + negated_if(p["passed"], p["matched"] < 0))
        return p["llr"]
