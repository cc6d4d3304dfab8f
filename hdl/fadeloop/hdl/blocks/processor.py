"""A kernel of several routines, run on command."""

from functools import cached_property
from itertools import accumulate
from typing import Any

from amaranth import Array, Const, Module, Signal

from fadeloop.blocks import processor as model
from fadeloop.fixed.graph.nodes import START
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.processor.choice import program_for
from fadeloop.hdl.processor.sequencer import Sequencer
from fadeloop.hdl.processor.wide_program import WideProgram
from fadeloop.hdl.processor.wide_sequencer import WideSequencer


class Processor(Component[model.Processor]):
    """The routines lie one after another in a ROM. A command sets where to begin and to end."""

    passes_ready = False
    lookahead_beats = 0

    def __init__(self, block: model.Processor) -> None:
        super().__init__(block)
        self.program = program = program_for(block)
        self._sequencer: Sequencer | WideSequencer
        if isinstance(program, WideProgram):
            self._sequencer = WideSequencer(program, self)
        else:
            instructions = [each for routine in program.routines.values() for each in routine]
            self._sequencer = Sequencer(program, instructions, self, block.lanes)

    @property
    def clocks(self) -> dict[str, int]:
        """For each command, when no stream waits."""
        return self.program.command_clocks

    @property
    def clocks_per_period(self) -> int:
        return max(self.clocks.values())

    @cached_property
    def clocks_per_sample(self) -> float:
        """For the longest command. The latency too depends on the command, and is not stated."""
        return self.clocks_per_period

    @cached_property
    def header_remarks(self) -> list[str]:
        if (pace := self.block.pace) is None:
            return []
        clocks = ", ".join(f"{name} {count}" for name, count in self.clocks.items())
        return [
            f"A beat of `command` takes these clocks, of which the most is given above: {clocks}.",
            f"That comes to {pace.needed(self.clocks):.1f} clocks for each sample of the signal.",
        ]

    @property
    def cost(self) -> Cost:
        return self._sequencer.cost

    @property
    def constants(self) -> tuple[Any, ...]:
        return 4, self.program.constants

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        lengths = {name: len(each) for name, each in self.program.routines.items()}
        ends = dict(zip(lengths, accumulate(lengths.values()), strict=True))
        firsts = Array(ends[name] - lengths[name] for name in self.block.commands)
        lasts = Array(ends[name] - 1 for name in self.block.commands)
        address = Signal(range(max(ends.values())))
        last = Signal.like(address, init=ends[START] - 1, name="last_address")
        busy = Signal(init=1)
        fetch = Signal()

        m.d.comb += self.command.ready.eq(~busy)
        with m.If(~busy):
            routine = self.command.payload.routine
            with m.If(self.command.valid):
                m.d.sync += [address.eq(firsts[routine]), last.eq(lasts[routine]), busy.eq(1)]
        with m.Elif(fetch & (address == last)):
            m.d.sync += busy.eq(0)
        with m.Elif(fetch):
            m.d.sync += address.eq(address + 1)
        self._sequencer.run(
            m, Pipeline(m, fetch, valid=busy, first=Const(0), last=Const(0)), address
        )
        return m
