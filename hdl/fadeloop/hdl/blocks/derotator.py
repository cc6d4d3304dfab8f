"""Carrier-offset estimation and correction."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Module, Mux, Signal

from fadeloop.blocks import derotator as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import rounding_bias, window
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.folding import Folded, Folding
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.rotation import rotate_folded, rotation_cost, rotation_stages, rotation_within

_GAIN_STEPS = 3


class Derotator(Component[model.Derotator]):
    """A sample a clock on three multipliers, or in three clocks on one.

    Before each frame the same multipliers find the angle of its peak, a bit at a time: a trial
    angle is kept if the peak, turned back by it, still lies above the real axis. That takes about
    90 samples' time.
    """

    lookahead_beats = 0

    @property
    def latency(self) -> int:
        """Of the samples. A frame's first is not taken until its angle has been found."""
        return self._folding.latency(4 + rotation_stages(self._folding))

    @cached_property
    def clocks_per_sample(self) -> float:
        return self._folding.clocks

    @cached_property
    def passes_ready(self) -> bool:
        return self._folding.clocks == 1

    @property
    def cost(self) -> Cost:
        block = self.block
        rotation = rotation_cost(
            self._folding, block.operand_bits, block.phasor.bits, 1 << block.angle_bits
        )
        return rotation + Cost(lut=82 + (3 if self._folding.clocks == 1 else 1) * block.output.bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            6,
            self._folding.clocks,
            block.phasor.bits,
            block.phasors,
            block.phase_bits,
            block.output,
        )

    @property
    def _bias(self) -> int:
        """For rounding, if it stays whole when it goes in before the gain."""
        bias = rounding_bias(self.block.product_fraction_bits, self.block.output)
        return bias if bias >= 1 << _GAIN_STEPS else 0

    @cached_property
    def _folding(self) -> Folding:
        return rotation_within(self.block.clocks_per_beat)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        folded = Folded(m, self._folding.clocks)
        advance = folded.advance
        angle = Signal(block.angle_bits)
        trial_bit = Signal(block.angle_bits)
        tries = Signal()
        solved = Signal()
        done = Signal()
        gain = Signal(2)
        phase = Signal(block.phase_bits)
        offset = Cat(1, angle).as_signed()

        takes = self.i.valid & (solved | ~self.i.payload.first)
        m.d.comb += self.i.ready.eq(advance & (solved | ~self.i.payload.first))
        with m.If(advance & takes):
            m.d.sync += [phase.eq(phase + offset), solved.eq(0)]

        p = Pipeline(m, advance, valid=takes, trial_valid=tries, gain=gain)
        peak = self.peaks.payload
        p.clock(
            angle=Mux(tries, angle | trial_bit, phase[-block.angle_bits :]),
            **{part: Mux(tries, peak[f"sum_{part}"], self.i.payload[part]) for part in PARTS},
        )
        # One multiplier takes the gain in its factor. Three would each need a shifter for that.
        shift = p["gain"] if folded.clocks > 1 else None
        bias = Mux(p["trial_valid"], 0, self._bias >> (p["gain"] if shift is None else 0))
        rotate_folded(folded, p, block.phasors, block.phasor.bits, p["angle"], bias, shift)

        judged, above = advance & p["trial_valid"], ~p["imag"][-1]
        idle = ~trial_bit.any() & ~solved & ~self.detections.valid & ~done
        waits = self.i.valid & self.i.payload.first & self.peaks.valid & self.gains.valid
        with m.If(advance):
            m.d.sync += tries.eq(0)
        with m.If(idle & waits):
            m.d.sync += [
                angle.eq(0),
                trial_bit.eq(1 << block.angle_bits - 1),
                tries.eq(1),
                phase.eq(0),
            ]
            m.d.sync += gain.eq(self.gains.payload.gain)
        with m.Elif(judged):
            m.d.sync += [trial_bit.eq(trial_bit[1:]), tries.eq(~trial_bit[0])]
            m.d.sync += angle.eq(angle | trial_bit & above.replicate(block.angle_bits))
            with m.If(trial_bit[0]):
                m.d.sync += [solved.eq(1), self.detections.valid.eq(1)]

        # The detection is the peak's own words, which are held until it has been taken.
        taken = self.detections.valid & self.detections.ready
        m.d.sync += done.eq(taken)
        with m.If(taken):
            m.d.sync += self.detections.valid.eq(0)
        m.d.comb += [
            self.detections.payload.eq(Cat(peak.position, offset, gain)),
            self.peaks.ready.eq(done),
            self.gains.ready.eq(done),
        ]

        self._scale(m, p)
        p.quantize(block.product_fraction_bits, block.output, biased=bool(self._bias))
        folded.drive(p, self.o)
        m.d.sync += self.saturated.eq(p.saturated)
        return m

    def _scale(self, m: Module, p: Pipeline) -> None:
        block = self.block
        # Only a peak is wider than a sample, and a turn grows a sample by less than one bit.
        bits = block.finder.correlator.sample.bits + block.phasor.bits - 1
        bits = max(bits, self._bias.bit_length() + 3)
        if self._folding.clocks > 1:
            p.add(**{part: p[part][: bits + _GAIN_STEPS].as_signed() for part in PARTS})
            return
        most = {part: p[part][:bits].as_signed().shift_left(_GAIN_STEPS) for part in PARTS}
        scaled = {x: window(m, most[x], ~p["gain"], len(most[x])).as_signed() for x in PARTS}
        p.clock(**scaled)
