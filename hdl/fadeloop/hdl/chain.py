"""A chain of components, wired as its model says."""

from collections import Counter
from functools import cached_property
from typing import Any

from amaranth import Cat, Module
from amaranth.lib import wiring

from fadeloop.blocks.chain import Composite
from fadeloop.hdl.base import Component, component
from fadeloop.hdl.lib.cost import Cost, fifo
from fadeloop.hdl.lib.storage import SHALLOWEST_FIFO, buffered, fifo_depth, forked, skidded
from fadeloop.hdl.linking import linked
from fadeloop.hdl.waiting import fifo_depths, loads


class Chain(Component[Composite]):
    @cached_property
    def parts(self) -> dict[str, Component[Any]]:
        return {stage.name: component(stage.block) for stage in self.block.stages}

    @property
    def clocks_per_period(self) -> int:
        return max(part.clocks_per_period for part in self.parts.values())

    @property
    def longest_wait(self) -> int:
        return max(part.longest_wait for part in self.parts.values())

    @property
    def latency(self) -> int | None:
        """Where each stage feeds the next as fast as that can take it, theirs add up."""
        latencies = [part.latency for part in self.parts.values()]
        if None in latencies or self._depths or not self.block.in_series:
            return None
        steady = all(part.steady for part in list(self.parts.values())[:-1])
        return sum(each or 0 for each in latencies) if steady else None

    @cached_property
    def clocks_per_sample(self) -> float | None:
        """Its slowest stage's."""
        each = loads(self.block, self.parts, self.block.rates).values()
        return None if None in each else max(load or 0 for load in each)

    @cached_property
    def passes_ready(self) -> bool:
        return any(part.passes_ready for part in self.parts.values())

    @property
    def costs(self) -> dict[str, Cost]:
        """Of each stage, and of each FIFO and skid buffer."""
        costs = {name: part.cost for name, part in self.parts.items()}
        for (name, port), beats in self._depths.items():
            costs[f"{name}_{port}_fifo"] = fifo(self.parts[name].block.inputs[port].bits, beats)
        for name, port in self._skids:
            costs[f"{name}_{port}_skid"] = Cost(lut=self.parts[name].block.inputs[port].bits + 2)
        return costs

    @property
    def cost(self) -> Cost:
        return sum(self.costs.values(), Cost())

    @property
    def constants(self) -> tuple[Any, ...]:
        numbers: dict[str, int] = {}
        wiring = [
            [numbers.setdefault(wires[port], len(numbers)) for port in block.inputs | block.outputs]
            for _, block, wires, _ in self.block.stages
        ]
        parts = [part.configuration for part in self.parts.values()]
        return 4, parts, wiring, [fifo_depth(beats) for beats in self._depths.values()]

    def elaborate(self, platform: Any) -> Module:
        m, chain = Module(), self.block
        readers = Counter(
            stage.wires[port] for stage in chain.stages for port in stage.block.inputs
        )
        readers.update(list(chain.outputs))
        sources = {
            wire: forked(m, wire, wiring.flipped(getattr(self, wire)), readers[wire])
            for wire in chain.inputs
        }
        for name, block, wires, _ in chain.stages:
            for port in block.outputs:
                wire = wires[port]
                sources[wire] = forked(m, wire, getattr(self.parts[name], port), readers[wire])
        for name, block, wires, _ in chain.stages:
            part = self.parts[name]
            m.submodules[name] = linked(part, platform)
            m.d.comb += [getattr(part, each).eq(getattr(self, each)) for each in block.registers]
            for port in block.inputs:
                source = sources[wires[port]].pop()
                if (name, port) in self._skids:
                    source = skidded(m, f"{name}_{port}_skid", source)
                if (name, port) in self._depths:
                    source = buffered(m, f"{name}_{port}_fifo", source, self._depths[name, port])
                wiring.connect(m, source, getattr(part, port))
        for wire in chain.outputs:
            wiring.connect(m, sources[wire].pop(), wiring.flipped(getattr(self, wire)))
        m.d.sync += self.saturated.eq(Cat(part.saturated for part in self.parts.values()).any())
        return m

    @cached_property
    def _depths(self) -> dict[tuple[str, str], int]:
        return fifo_depths(self.block, self.parts)

    @cached_property
    def _skids(self) -> list[tuple[str, str]]:
        """The inputs at which a `ready` that has crossed one block would go on through another."""
        stages = [stage for stage in self.block.stages if self.parts[stage.name].passes_ready]
        made = {stage.wires[port] for stage in stages for port in stage.block.outputs}
        return [
            (name, port)
            for name, block, wires, _ in stages
            for port in block.inputs
            if wires[port] in made and self._depths.get((name, port), 0) < SHALLOWEST_FIFO
        ]
