"""The soft Viterbi decoder."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value

from fadeloop.blocks import viterbi as model
from fadeloop.fec.convolutional import BUTTERFLIES, STATES, TAIL_BITS
from fadeloop.hdl.base import Component
from fadeloop.hdl.blocks.encoder import coded_bit
from fadeloop.hdl.lib.arithmetic import one_of, rounded, wire
from fadeloop.hdl.lib.comparison import below
from fadeloop.hdl.lib.cost import Cost, ram
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import memory, write

_OUTPUTS = (BUTTERFLIES[0] + 2 * BUTTERFLIES[1]).tolist()
_BY_OUTPUTS = sorted(range(STATES // 2), key=_OUTPUTS.__getitem__)
"""The butterflies. A unit's all have the same branch metrics, and half the units' include zero."""


class ViterbiDecoder(Component[model.ViterbiDecoder]):
    """A step of the trellis in `clocks` phases, and beside that a traceback of a step a clock.

    Steps pass through a ring, in which they are begun, written, traced and at last given.
    """

    passes_ready = False
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        """Forward over two runs, or a shorter packet, and then back."""
        block = self.block
        return (block.clocks + 1) * min(2 * block.traceback, block.steps) + 9

    @cached_property
    def clocks_per_sample(self) -> float:
        block = self.block
        return max(block.clocks * block.steps, block.coded_bits) / block.coded_bits

    @property
    def cost(self) -> Cost:
        block, units = self.block, STATES // self.block.clocks
        selecting = (2.7 + block.clocks / 4) * units * block.path_metric.bits
        logic = 130 + 10 * self._ring.bit_length() + 9 * block.input.bits + selecting
        return ram(STATES, self._ring) + ram(1, self._ring) + Cost(lut=logic)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        sizes = block.bits, block.path_metric.bits, block.traceback, block.clocks
        return 3, *sizes, block.puncturing

    @property
    def _ring(self) -> int:
        """Two runs for the traceback, and two for the steps that come meanwhile."""
        return 1 << (4 * self.block.traceback - 1).bit_length()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        begun, written, traced, given = (
            Signal(range(2 * self._ring), name=name)
            for name in ("begun", "written", "traced", "given")
        )
        branches, starts = self._branch_metrics(m, has_room=begun ^ given != self._ring)
        decisions, decided = self._add_compare_select(m, branches)
        survivors = memory(m, "survivors", STATES, self._ring)
        write(m, survivors, written[:-1], decisions, decided)
        m.d.sync += [begun.eq(begun + starts), written.eq(written + decided)]
        bits = memory(m, "bits", 1, self._ring)
        self._trace_back(m, survivors, bits, written, traced)

        advance = Signal()
        moves = advance & (given != traced)
        place, _ = counter(m, "place", self.block.steps, moves)
        m.d.sync += given.eq(given + moves)
        p = Pipeline(m, advance, valid=(given != traced) & below(place, self.block.bits))
        p.read("bit", bits, given[:-1])
        p.clock()
        p.drive(self.o, ("bit",))
        return m

    def _branch_metrics(self, m: Module, has_room: Value) -> tuple[Pipeline, Value]:
        """Those that are not zero, and whether a step starts. A punctured bit's LLR is zero."""
        block = self.block
        llr = wire(m, "llr", rounded(self.i.payload.value, block.dropped_bits, "half-even"))
        limited = Mux(llr > block.limit, block.limit, Mux(llr < -block.limit, -block.limit, llr))
        shape = Shape.cast(range(-block.limit, min(block.limit, block.input.largest) + 1))
        first, second, a, b = (
            Signal(shape, name=name, reset_less=True) for name in ("first", "second", "a", "b")
        )
        full, early, busy, forced = (
            Signal(name=name) for name in ("full", "early", "busy", "forced")
        )
        phase, last_phase = counter(m, "phase", block.clocks, busy)
        starts = wire(m, "starts", full & has_room & (~busy | last_phase))
        taken = self.i.valid & self.i.ready
        at = coded_bit(m, block, taken)
        m.d.comb += self.i.ready.eq(~full | starts)
        m.d.sync += [full.eq(full & ~starts | taken & at.ends_step)]
        m.d.sync += [busy.eq(starts | busy & ~last_phase)]
        with m.If(taken):
            m.d.sync += [
                second.eq(Mux(at.is_second, limited, 0)),
                early.eq(below(at.step, TAIL_BITS)),
            ]
        with m.If(taken & at.begins_step):
            m.d.sync += first.eq(Mux(at.is_second, 0, limited))
        with m.If(starts):
            m.d.sync += [a.eq(first), b.eq(second), forced.eq(early)]

        p = Pipeline(m, Const(1), valid=busy, phase=phase, forced=forced)
        p.clock(branch_1=a, branch_2=b, branch_3=a + b)
        return p, starts

    def _add_compare_select(self, m: Module, p: Pipeline) -> tuple[Value, Value]:
        """Whether each state's survivor comes from the odd state, and when that holds for all.

        A packet's first six steps are forced to the even one. Then all paths lead from state 0,
        whatever its metric, and nothing needs a reset.
        """
        clocks, bits, half = self.block.clocks, self.block.path_metric.bits, STATES // 2
        units, phase, valid, forced = half // clocks, p["phase"], p["valid"], p["forced"]
        metrics = [Signal(bits, name=f"metric_{i}", reset_less=True) for i in range(STATES)]
        decisions = Signal(STATES, reset_less=True)
        in_phase = [wire(m, f"phase_{each}", valid & (phase == each)) for each in range(clocks)]
        branches = 0, *(p[f"branch_{outputs}"] for outputs in (1, 2, 3))
        for unit in range(units):
            own = _BY_OUTPUTS[unit * clocks : (unit + 1) * clocks]
            even, odd = (
                wire(m, f"{name}_{unit}", one_of(phase, [metrics[2 * i + low] for i in own]))
                for low, name in enumerate(("even", "odd"))
            )
            for first, outputs in ((0, _OUTPUTS[own[0]]), (half, _OUTPUTS[own[0]] ^ 3)):
                name = first + own[0]
                by_even = wire(m, f"by_even_{name}", (even + branches[outputs])[:bits])
                by_odd = wire(m, f"by_odd_{name}", (odd + branches[outputs ^ 3])[:bits])
                # The sign of their difference, which wraps as they do.
                less = by_even[-1] ^ by_odd[-1] ^ below(by_even[:-1], by_odd[:-1])
                from_odd = wire(m, f"from_odd_{name}", less & ~forced)
                best = wire(m, f"best_{name}", Mux(from_odd, by_odd, by_even))
                for each, now in enumerate(in_phase):
                    state, following = first + own[each], best
                    with m.If(now):
                        m.d.sync += decisions[state].eq(from_odd)
                        if each < clocks - 1:  # a later phase still needs the old metric
                            following = Signal(bits, name=f"next_{state}", reset_less=True)
                            m.d.sync += following.eq(best)
                    with m.If(in_phase[-1]):
                        m.d.sync += metrics[state].eq(following)
        p.clock(step_valid=in_phase[-1])
        return decisions, p["step_valid"]

    def _trace_back(
        self, m: Module, survivors: Any, bits: Any, written: Value, traced: Signal
    ) -> None:
        """From state 0, over two runs or to the packet's end. Only the earlier run is kept."""
        steps, run = self.block.steps, self.block.traceback
        runs = -(-steps // run)
        base = Signal.like(traced)
        place = Signal.like(traced, reset_less=True)
        aimed = Signal()
        running = Signal()
        ends = running & (place == base)
        number, last_run = counter(m, "run", runs, ends)
        rest = steps - (runs - 1) * run
        reach = Mux(last_run, rest - 1, Mux(number == runs - 2, run + rest - 1, 2 * run - 1))
        with m.If(~aimed):
            m.d.sync += [place.eq(base + reach), aimed.eq(1)]
        with m.Elif(~running):
            m.d.sync += running.eq((place - written)[len(place) - 1])
        with m.Else():
            m.d.sync += place.eq(place - 1)
        with m.If(ends):
            m.d.sync += [base.eq(base + Mux(last_run, rest, run)), aimed.eq(0), running.eq(0)]

        p = Pipeline(m, Const(1), valid=running, place=place[:-1], ends=ends)
        p.read("from_odd", survivors, place[:-1])
        p.stage += 2  # a block RAM is too slow to feed the choice of one bit among 64
        state = Signal(TAIL_BITS)
        valid, from_odd, ends = p["valid"], p["from_odd"], p["ends"]
        write(m, bits, p["place"], state[-1], valid)
        with m.If(valid):
            m.d.sync += state.eq(Mux(ends, 0, Cat(from_odd.bit_select(state, 1), state)))
        with m.If(valid & ends):
            m.d.sync += traced.eq(base)
