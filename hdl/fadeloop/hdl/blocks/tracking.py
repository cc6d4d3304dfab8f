"""The tracker: a kernel's program on one or more units."""

from functools import cached_property
from typing import Any

from amaranth import Const, Module, Mux, Signal, Value

from fadeloop.blocks import tracking as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.counters import first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.processor.operations import Instruction, Kind
from fadeloop.hdl.processor.program import Program
from fadeloop.hdl.processor.sequencer import Sequencer


class Tracking(Component[model.Tracking]):
    """The kernel's step, run over and over on the processor."""

    passes_ready = False
    burst_outputs = ("o",)

    def __init__(self, block: model.Tracking) -> None:
        super().__init__(block)
        self.program = Program.within(
            block.graph, block.filters, block.clock_budget, self.clocks_on
        )
        self._prologue, self._body = self._instructions(self.program)
        self._sequencer = Sequencer(self.program, self._prologue + self._body, self, block.lanes)

    @property
    def latency(self) -> int:
        """The first observation is taken into a FIFO on the first clock."""
        smooths, body = self.block.graph.smoothed is not None, self._body
        steps = body * smooths + body[: len(body) - 1 - smooths]
        return self.program.clocks(self._prologue + steps) + 5

    @property
    def clocks_per_period(self) -> int:
        return self.clocks_on(self.program)

    @cached_property
    def clocks_per_sample(self) -> float:
        return self.clocks_per_period / self.block.lanes

    @cached_property
    def lookahead_beats(self) -> float:
        block = self.block
        return block.lanes if block.graph.smoothed and not block.along_frequency else 0

    @property
    def cost(self) -> Cost:
        return self._sequencer.cost

    @property
    def constants(self) -> tuple[Any, ...]:
        return 4, self.program.constants, self.block.lanes, self.block.along_frequency

    def clocks_on(self, program: Program) -> int:
        """For a column, not counting the prologue of a frame."""
        prologue, body = map(program.clocks, self._instructions(program))
        return prologue + self.block.lanes * body if self.block.along_frequency else body

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._sequencer.run(m, *self._fetch(m, Signal(name="fetch")))
        return m

    def _instructions(self, program: Program) -> tuple[list[Instruction], list[Instruction]]:
        """Those before the first step, and those of each step."""
        graph = self.block.graph
        stores = program.transfer(Kind.STORE, "step", graph.filtered)
        if graph.smoothed:
            stores = program.transfer(Kind.STORE_UNLESS_FIRST, "step", graph.smoothed)
            stores += program.transfer(Kind.STORE_IF_LAST, "step", graph.filtered)
        body = program.compute("step") + stores
        if self.block.along_frequency:
            return program.start(program.loaded), body
        # Loading the observation takes at least two slots' time, and the noise level is older.
        noise = [program.load_shared(graph.noise), *program.waits[2:]]
        return program.start(program.loaded[1:]), noise + body

    def _fetch(self, m: Module, fetch: Signal) -> tuple[Pipeline, Value]:
        """The address of each instruction, with whether its step is the first or the last."""
        block, instructions = self.block, self._prologue + self._body
        address = Signal(range(len(instructions)))
        step_ends = address == len(instructions) - 1
        valid: Value = Const(1)
        if block.restarts:
            first: Value = Signal(init=1)
            last, valid = self.ends.payload.last, ~step_ends | self.ends.valid
            m.d.comb += self.ends.ready.eq(fetch & step_ends)
            with m.If(self.ends.valid & self.ends.ready):
                m.d.sync += first.eq(last)
        else:
            steps = block.lanes if block.along_frequency else self.periods
            first, last = first_and_last(m, "step", steps, fetch & step_ends)
        with m.If(fetch & valid):
            m.d.sync += address.eq(Mux(step_ends, Mux(last, 0, len(self._prologue)), address + 1))
        p = Pipeline(m, fetch, valid=valid, first=first, last=last)
        return p, address
