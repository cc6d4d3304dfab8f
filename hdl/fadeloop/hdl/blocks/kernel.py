"""A block that is written as a kernel: a static datapath, or else a program on the processor."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from amaranth import Module

from fadeloop.blocks.kernel import KernelBlock
from fadeloop.fixed.graph.nodes import START, STEP
from fadeloop.fixed.graph.origins import refusal
from fadeloop.hdl.base import Component, once_per_block
from fadeloop.hdl.blocks.processor import Processor
from fadeloop.hdl.datapath.builder import build
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.processor.operations import MOST_UNITS
from fadeloop.hdl.processor.program import Program


class KernelHardware(Component[KernelBlock]):
    lookahead_beats = 0

    def __init__(self, block: KernelBlock) -> None:
        super().__init__(block)
        self._processor = _processor(block)

    @property
    def steady(self) -> bool:  # type: ignore[override]
        return self.clocks_per_sample == 1 and self.block.flow.decimation == 1

    @property
    def latency(self) -> int:
        """On the processor, the first beat waits in a FIFO while the states are set."""
        if self._processor is None:
            return self.block.schedule.latency
        program = self._processor.program
        assert isinstance(program, Program)  # it is given no pace
        return self._processor.clocks[START] + program.clocks(program.compute(STEP)) + 5

    @cached_property
    def clocks_per_sample(self) -> float:
        if self._processor is None:
            return self.block.schedule.periods.full
        return self._processor.clocks[STEP] / self.block.lanes

    @property
    def longest_wait(self) -> int:
        if self._processor is None:
            return self.block.schedule.latency + self.block.schedule.periods.decimated
        return self._processor.longest_wait

    @cached_property
    def passes_ready(self) -> bool:
        return self._processor is None

    @property
    @once_per_block
    def cost(self) -> Cost:
        if self._processor is not None:
            return self._processor.cost
        return build(self.block.flow, self.block.schedule, self).cost

    @cached_property
    def header_remarks(self) -> list[str]:
        legend = [
            "A register such as x_z2_t5 holds the kernel's x of 2 beats before, from the 5th clock",
            "after a beat is taken.",
        ]
        return [self.block.architecture, *(legend if self._processor is None else [])]

    def elaborate(self, platform: Any) -> Module:
        if self._processor is None:
            return build(self.block.flow, self.block.schedule, self).m
        m, block = Module(), self.block
        m.submodules.processor = inner = Processor(self._processor.block)
        (source,), (sink,) = (
            [getattr(self, name) for name in ports] for ports in (block.inputs, block.outputs)
        )
        m.d.comb += [
            inner.command.valid.eq(1),
            inner.command.payload.routine.eq(inner.block.commands.index(STEP)),
            inner.i.payload.eq(source.payload),
            inner.i.valid.eq(source.valid),
            source.ready.eq(inner.i.ready),
            sink.payload.eq(inner.o.payload),
            sink.valid.eq(inner.o.valid),
            inner.o.ready.eq(sink.ready),
            self.saturated.eq(inner.saturated),
            *(getattr(inner, name).eq(getattr(self, name)) for name in block.registers),
        ]
        return m


def _processor(block: KernelBlock) -> Processor | None:
    """With the fewest multipliers that keep the rate, or else as fast as it can be."""
    if (program := block.program) is None:
        return None
    counts = range(1, min(block.lanes, MOST_UNITS) + 1)
    choices = [Processor(replace(program, multipliers=count)) for count in counts]
    fewest = min(each.clocks[STEP] for each in choices)
    budget = fewest if block.clocks_per_sample is None else block.clocks_per_sample * block.lanes
    if fewest > budget:
        raise refusal(
            block.origin,
            f"clocks_per_sample is {block.clocks_per_sample}, and this kernel needs "
            f"{-(-fewest // block.lanes)}. {block.architecture}",
        )
    return next(each for each in choices if each.clocks[STEP] <= budget)
