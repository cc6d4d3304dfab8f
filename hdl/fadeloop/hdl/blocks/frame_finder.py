"""Peak picking, and the gate that lets each frame through."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value

from fadeloop.blocks import frame_finder as model
from fadeloop.estimators.synchronisation import FIRST_PATH_SHIFT
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost, delay
from fadeloop.hdl.lib.counters import first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.serial import earlier, size_of


class FrameFinder(Component[model.FrameFinder]):
    """A sample a clock. Samples wait in a delay line for as long as a peak takes to be sure.

    It has no latency to state: nothing leaves until a frame is found.
    """

    clocks_per_sample = 1

    @cached_property
    def lookahead_beats(self) -> float:
        return self.block.correlator.synchroniser.wait

    @property
    def cost(self) -> Cost:
        block = self.block
        bits = block.correlator.sample.bits
        synchroniser = block.correlator.synchroniser
        looking_back = delay(block.correlator.sum_bits, synchroniser.look_back)
        return Cost(lut=240 + 6 * bits) + delay(2 * bits, synchroniser.wait) + looking_back

    @property
    def constants(self) -> tuple[Any, ...]:
        block, frame, synchroniser = (
            self.block,
            self.block.frame,
            self.block.correlator.synchroniser,
        )
        ramp = frame.samples - frame.period_samples * frame.layout.periods
        return (
            5,
            synchroniser.wait,
            synchroniser.look_back,
            synchroniser.lead,
            synchroniser.level_shift,
            block.level_steps,
            frame.period_samples,
            ramp,
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        word = self.i.payload
        advance = Signal()
        m.d.comb += self.i.ready.eq(advance)
        p = Pipeline(m, advance, valid=self.i.valid)
        sample = earlier(
            m, p, "waiting", Cat(word.real, word.imag), self.block.correlator.synchroniser.wait
        )
        p.clock(
            sample=sample,
            size=size_of(word.real) + size_of(word.imag),
            sums=Cat(word.sum_real, word.sum_imag),
            real=size_of(word.sum_real),
            imag=size_of(word.sum_imag),
        )
        p.clock(swap=p["real"] < p["imag"])
        real, imag, swap = p["real"], p["imag"], p["swap"]
        p.clock(metric=Mux(swap, imag, real) + Mux(swap, real, imag)[1:])
        p.add(gain=self._gain(m, p))
        starts = self._gate(m, p, self._pick_peaks(m, p))

        # A peak's words are held from the start of its frame, whose first sample waits with them.
        position = Signal(
            model.POSITION_BITS,
            init=-self.block.correlator.synchroniser.wait % 2**model.POSITION_BITS,
        )
        step = advance & p["sample_valid"]
        with m.If(step):
            m.d.sync += position.eq(position + 1)
        for source, payload in (
            (self.peaks, Cat(position, p["peak"])),
            (self.gains, p["peak_gain"]),
        ):
            with m.If(step & starts):
                m.d.sync += [source.payload.eq(payload), source.valid.eq(1)]
            with m.Elif(source.ready):
                m.d.sync += source.valid.eq(0)
        blocked = starts & p["sample_valid"] & (self.peaks.valid | self.gains.valid)
        with m.If(self.o.ready | ~self.o.valid):
            m.d.comb += advance.eq(~blocked)
        sample, valid = p.by_flip_flops("sample"), p["valid"]
        with m.If(self.o.ready | ~self.o.valid):
            m.d.sync += [self.o.payload.eq(Cat(sample, starts)), self.o.valid.eq(valid & ~blocked)]
        return m

    def _gain(self, m: Module, p: Pipeline) -> Value:
        """From the level before this stage's sample."""
        size, shift = p.by_flip_flops("size"), self.block.correlator.synchroniser.level_shift
        total = Signal(len(size) + shift)
        step = p.advance & p["valid"]
        with m.If(step):
            m.d.sync += total.eq(total - total[shift:] + size)
        return sum(total[shift:] < level for level in self.block.level_steps)

    def _pick_peaks(self, m: Module, p: Pipeline) -> Value:
        """Whether a peak has now gone unbeaten for long enough.

        `age` counts from the peak, and leaps when a delayed copy shows an earlier path.
        """
        synchroniser, metric = self.block.correlator.synchroniser, p["metric"]
        wait, leap = synchroniser.wait, synchroniser.look_back - synchroniser.lead
        best = Signal.like(metric, reset_less=True)
        waiting = Signal()
        age = Signal(range(wait), reset_less=True)
        peak = Signal.like(p.by_flip_flops("sums"), name="peak", reset_less=True)
        gain = Signal(2, reset_less=True)
        before = earlier(m, p, "look_back", metric, synchroniser.look_back)
        is_path = (before > best[FIRST_PATH_SHIFT:]) & (before > self.threshold[1:])
        sure = waiting & (age == wait - 1)
        is_higher = Mux(waiting, metric > best, metric > self.threshold)
        with m.If(p.advance & p["valid"]):
            m.d.sync += age.eq(Mux(is_path & (age < leap), leap, age + 1))
            with m.If(sure):
                m.d.sync += waiting.eq(0)
            with m.Elif(is_higher):
                m.d.sync += [waiting.eq(1), age.eq(0), best.eq(metric)]
        # The peak's words are kept a stage later, which takes their many enables out of that loop.
        # They cannot change with the sample that makes it sure, so they need no copy.
        p.clock(sure=sure, peak_valid=p["valid"] & ~sure & is_higher)
        sums, level = p.by_flip_flops("sums"), p.by_flip_flops("gain")
        with m.If(p["peak_valid"]):
            m.d.sync += [peak.eq(sums), gain.eq(level)]
        p.add(peak=peak, peak_gain=gain)
        return p["sure"]

    def _gate(self, m: Module, p: Pipeline, sure: Value) -> Value:
        """Leave only a frame's samples valid. Gives whether this one begins a frame."""
        frame = self.block.frame
        in_a_period = frame.period_samples
        ramp = frame.samples - in_a_period * frame.layout.periods
        place = Signal(range(-ramp, in_a_period), init=-ramp)
        inside = Signal()
        passes = inside | sure
        step = p.advance & p["valid"] & passes
        period_ends = place == in_a_period - 1
        _, last_period = first_and_last(m, "period", self.periods, step & period_ends)
        with m.If(step):
            m.d.sync += [
                place.eq(Mux(period_ends, Mux(last_period, -ramp, 0), place + 1)),
                inside.eq(~(period_ends & last_period)),
            ]
        p.add(sample_valid=p["valid"], valid=p["valid"] & passes)
        return sure & ~inside
