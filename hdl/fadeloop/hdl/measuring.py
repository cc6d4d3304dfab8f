"""A component's latency and throughput: as it states them, or else from Amaranth's simulator."""

from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from amaranth import ClockDomain, Fragment, Instance, Module
from amaranth.sim import Simulator

from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Streams
from fadeloop.hdl.base import Component, component

_PATIENCE = 2_000  # clocks with no beat moving, beyond those that the component states
_FRAMES = 2


class Timing(NamedTuple):
    """Each is None if it is neither stated nor measured."""

    latency: int | None
    clocks_per_sample: float | None


class Passed(NamedTuple):
    """The beats of one port."""

    clocks: list[int]
    words: list[int]


_MEASURED: WeakKeyDictionary[Block, Timing] = WeakKeyDictionary()


def timing_of(part: Component[Any]) -> Timing:
    """What it states. One that states no rate is measured, unless it holds Verilog."""
    if part.clocks_per_sample is not None and (part.latency, part.lookahead_beats) != (None, None):
        return Timing(part.latency, part.clocks_per_sample)
    latency, clocks = _measured(part.block)
    return Timing(
        latency if part.latency is None else part.latency, part.clocks_per_sample or clocks
    )


def play(
    block: Block, inputs: Streams, wanted: Mapping[str, int] | None = None
) -> dict[str, Passed]:
    """Offer the beats with no gaps and take all that leave, until so many have or all is still."""
    part = component(block)
    passed = {name: Passed([], []) for name in block.inputs | block.outputs}
    words = {name: port.pack(inputs[name]).tolist() for name, port in block.inputs.items()}
    patience = _PATIENCE + 4 * part.longest_wait

    async def bench(context: Any) -> None:
        for name in block.outputs:
            context.set(getattr(part, name).ready, 1)
        clock = latest = 0
        while clock - latest < patience:
            for name, given in words.items():
                port, count = getattr(part, name), len(passed[name].words)
                context.set(port.valid, count < len(given))
                context.set(port.payload.as_value(), given[count] if count < len(given) else 0)
            for name, beats in passed.items():
                port = getattr(part, name)
                if context.get(port.valid) and context.get(port.ready):
                    beats.clocks.append(latest := clock)
                    beats.words.append(context.get(port.payload.as_value()))
            if wanted and all(len(passed[name].words) >= count for name, count in wanted.items()):
                return
            await context.tick()
            clock += 1

    m = Module()
    m.domains.sync = ClockDomain()  # for a component with no register
    m.submodules.part = part
    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return passed


def latency_in(block: Block, passed: Mapping[str, Passed]) -> int | None:
    """From the first input's first beat to the first out. A port with a beat a frame is ignored."""
    taken = passed[next(iter(block.inputs))].clocks
    given = [passed[name].clocks[:1] for name in block.outputs if block.port_beats[name]]
    return min(filter(None, given))[0] - taken[0] if taken and any(given) else None


def _measured(block: Block) -> Timing:
    if block not in _MEASURED:
        _MEASURED[block] = _measure(block)
    return _MEASURED[block]


def _measure(block: Block) -> Timing:
    """The rate is that of the second frame of its `stimulus`, on whichever port is the slowest."""
    if _holds_verilog(Fragment.get(component(block), None)):
        return Timing(None, None)
    rng = np.random.default_rng(1)
    frames = [block.stimulus(rng) for _ in range(_FRAMES)]
    inputs = {name: np.concatenate([frame[name] for frame in frames]) for name in block.inputs}
    first, beats = next(iter(block.inputs)), block.port_beats
    # A design that never stops giving beats ends here too.
    wanted = {name: len(inputs[first]) * beats[name] // beats[first] for name in block.outputs}
    passed = play(block, inputs, {name: max(int(count), 1) for name, count in wanted.items()})
    if (latency := latency_in(block, passed)) is None:
        return Timing(None, None)
    paces = []
    for clocks, _ in passed.values():
        if len(clocks) >= _FRAMES:
            paces.append((clocks[-1] - clocks[len(clocks) // _FRAMES - 1]) / len(frames[-1][first]))
    return Timing(latency, max(paces, default=None))


def _holds_verilog(fragment: Any) -> bool:
    inner = (_holds_verilog(each) for each, *_ in fragment.subfragments)
    return isinstance(fragment, Instance) or any(inner)
