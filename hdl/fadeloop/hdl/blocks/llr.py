"""Log-likelihood ratios."""

from functools import cached_property
from typing import Any

from amaranth import Module, Mux, Value, signed
from amaranth.lib.data import ArrayLayout

from fadeloop.arrays import Integers
from fadeloop.blocks import llr as model
from fadeloop.blocks.llr import LEVELS, WEIGHT
from fadeloop.hdl.base import Component
from fadeloop.hdl.blocks.equaliser import MATCHED, POWER
from fadeloop.hdl.lib.arithmetic import negated_if
from fadeloop.hdl.lib.cost import Cost, rom
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.folding import Folded, Folding, Sum
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import table

_LEVEL_BITS = LEVELS.bit_length() - 1


class Llr(Component[model.Llr]):
    """One LLR a clock, on three multipliers for QPSK and six for the others, or fewer."""

    lookahead_beats = 0

    @property
    def latency(self) -> int:
        """Each further bit adds a stage, and is begun a stage before its axis is taken."""
        others = 5 if self.block.qam.bits_per_axis == 1 else 9
        return self._folding.latency(others + self._folding.stages + self._weighting.stages)

    @cached_property
    def clocks_per_sample(self) -> float:
        return self.block.qam.bits_per_axis * self._folding.clocks

    @property
    def steady(self) -> bool:  # type: ignore[override]
        return self._folding.clocks == 1

    @cached_property
    def passes_ready(self) -> bool:
        return self._folding.clocks == 1

    @property
    def cost(self) -> Cost:
        block, folds = self.block, self.block.qam.bits_per_axis - 1
        matched = block.matched.bits
        cost = self._folding.cost(block.input.bits, block.estimate.bits)
        cost += rom(self._weights.shape[1] * WEIGHT.bits, LEVELS)
        cost += self._weighting.cost(matched, WEIGHT.bits)
        return cost + Cost(lut=10 + matched + block.output.bits + 12 * folds * matched)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        formats = block.matched, block.output
        return 6, self._folding.clocks, block.per_period, self._weights, block.level_shift, *formats

    @property
    def _weights(self) -> Integers:
        """A column for each product. QPSK has no thresholds, and so no use for |h|^2."""
        return self.block.weights[:, : len(self._folding.lengths)]

    @cached_property
    def _folding(self) -> Folding:
        bits = self.block.qam.bits_per_axis
        return Folding.within(self.block.clocks_per_beat / bits, (2, 2) if bits > 1 else (2,))

    @property
    def _weighting(self) -> Folding:
        return Folding((1,) * len(self._folding.lengths), self._folding.clocks)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, folds = self.block, self.block.qam.bits_per_axis > 1
        folded = Folded(m, self._folding.clocks)
        advance = folded.advance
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
        y, h = self.cells.payload, self.channel.payload
        p.clock(y_real=y.real, y_imag=y.imag, h_real=h.real, h_imag=h.imag, level=level)
        products = {"matched": MATCHED} | ({"power": POWER} if folds else {})
        folded.multiply(p, **products)
        points = block.input.fraction_bits, block.estimate.fraction_bits
        if folds:  # both take the longer fraction, to be rounded together
            extra = points[0] - points[1]
            p.add(matched=p["matched"].shift_left(max(-extra, 0)))
            p.add(power=p["power"].shift_left(max(extra, 0)))
        row = ArrayLayout(signed(WEIGHT.bits), len(products))
        weights = table(m, "weights", row, self._weights.tolist())
        p.read("weights", weights, p.by_flip_flops("level"))
        point = max(points) + points[1] if folds else sum(points)
        p.quantize(point, block.matched, tuple(products))

        p.add(**{f"{name}_weight": p["weights"][i] for i, name in enumerate(products)})
        folded.multiply(p, **{name: Sum([(name, f"{name}_weight")]) for name in products})
        p.add(**{name: p[name].shift_right(block.dropped_bits) for name in products})
        p.add(llr=self._folded(p) if folds else p["matched"])
        p.quantize(block.folded_fraction_bits, block.output, ("llr",), limiter=True)
        folded.drive(p, self.o, ("llr",))
        m.d.sync += self.saturated.eq(p.saturated)
        return m

    def _folded(self, p: Pipeline) -> Value:
        """Fold the axis once for each bit before this one, and then add the thresholds passed."""
        width = self.block.qam.bits_per_axis
        for before in range(1, width):
            mirrored = p["power"].shift_left(width - before) - abs(p["matched"])
            p.clock(matched=Mux(p["bit"] >= before, mirrored, p["matched"]))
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
