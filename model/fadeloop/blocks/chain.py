"""Blocks joined by wires. The model, the HDL and the test vectors all follow the one list."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from fadeloop.blocks.block import Block, changed_registers, with_attributes
from fadeloop.blocks.ports import Port, Register, Streams
from fadeloop.errors import InputError, require
from fadeloop.fixed.format import Saturations

Kind = TypeVar("Kind", bound=Block)


class Stage(NamedTuple):
    """One block in a `Chain`."""

    name: str
    """Its name in the chain and in the Verilog."""
    block: Block
    """The block."""
    wires: Mapping[str, str]
    """For each of the block's ports, the name of the wire that it is on."""
    fifos: Mapping[str, int] = {}
    """The least depth of the FIFO on some inputs. The chain adds any others that it needs."""


class Roles(NamedTuple):
    """Which of a receiver's or a transmitter's outer wires is which, for a core and its host."""

    samples: str
    """From the ADC, or to the DAC."""
    data: str
    """A receiver's decisions, or a transmitter's symbol indices."""
    detections: str = ""
    """A receiver's beat for each frame that it finds."""


def fed_back(stage: Stage) -> set[str]:
    """Those of its wires that a later stage may drive."""
    return {stage.wires[port] for port in stage.block.feedback if port in stage.wires}


def series(blocks: Mapping[str, Block], wires: Sequence[str] = ()) -> list[Stage]:
    """The stages of a straight line, in which each block's `o` feeds the next one's `i`.

    Args:
        blocks: The blocks in order, by the names of their stages.
        wires: Names for all the wires, from the first input on. By default the ends are `i` and
            `o`.
    """
    wires = wires or ["i", *(f"from_{name}" for name in list(blocks)[:-1]), "o"]
    return [
        Stage(name, block, {"i": source, "o": result})
        for (name, block), (source, result) in zip(blocks.items(), pairwise(wires), strict=True)
    ]


class Composite(Block):
    """A block that is made of `stages`.

    A wire that no stage drives is an input, and one that none reads is an output. A wire that
    several read gets a fork.
    """

    stages: Sequence[Stage]
    """Each after those that drive it."""
    frame: tuple[str, int] | None = None
    """A wire and its beats in a frame, for a chain that takes any number of frames in one call."""
    taps: Sequence[str] = ()
    """Wires that are outputs although a stage reads them."""

    @cached_property
    def inputs(self) -> dict[str, Port]:
        made = self._ends("outputs")
        return {wire: port for wire, port in self._ends("inputs").items() if wire not in made}

    @cached_property
    def outputs(self) -> dict[str, Port]:
        taken = self._ends("inputs").keys() - set(self.taps)
        return {wire: port for wire, port in self._ends("outputs").items() if wire not in taken}

    @property
    def ports(self) -> dict[str, Port]:
        """Of every wire, the inner ones too."""
        return self._ends("inputs") | self._ends("outputs")

    @property
    def registers(self) -> dict[str, Register]:
        """Blocks that name the same register share it."""
        return {name: each for stage in self.stages for name, each in stage.block.registers.items()}

    def with_registers(self, values: Mapping[str, int]) -> Block:
        changed_registers(self, values)
        stages = []
        for stage in self.stages:
            own = {name: values[name] for name in stage.block.registers if name in values}
            stages.append(stage._replace(block=stage.block.with_registers(own)) if own else stage)
        return with_attributes(self, stages=tuple(stages))

    @property
    def in_series(self) -> bool:
        return (
            all(len(each.wires) == 2 for each in self.stages)
            and len(self.inputs | self.outputs) == 2
        )

    @property
    def gain(self) -> float:
        """The product of its stages' gains, where they are in series."""
        return (
            float(np.prod([stage.block.gain for stage in self.stages])) if self.in_series else 1.0
        )

    @property
    def port_beats(self) -> dict[str, float]:
        return {wire: self.rates[wire] for wire in self.inputs | self.outputs}

    @cached_property
    def rates(self) -> dict[str, float]:
        """Each wire's beats for each beat of the first input, away from the ends of a frame."""
        rates: dict[str, float] = {}
        for _, block, wires, _ in self.stages:
            beats = block.port_beats
            steady = [port for port in block.inputs if beats[port] and port not in block.feedback]
            lead = next((port for port in steady if wires[port] in rates), None)
            if lead:
                rounds = rates[wires[lead]] / beats[lead]
            else:
                rounds = 1 / beats[steady[0]] if steady else 1
            for port, wire in wires.items():
                rates.setdefault(wire, rounds * beats[port])
        return rates

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        every = self.trace(streams, saturations)
        return {wire: every[wire] for wire in self.outputs}

    def trace(self, streams: Streams, saturations: Saturations) -> Streams:
        """Every stream in the chain. A stage whose outputs are given already is passed over.

        A wire that is fed back starts as zeros, and its loop runs again until it stays the same.
        Each pass puts right at least the first beat that was wrong.
        """
        due = [each for each in self.stages if not self._driven[each.name] <= streams.keys()]
        loops = [(n, wire) for n, stage in enumerate(due) for wire in fed_back(stage)]
        streams, counts, place = dict(streams), list[Saturations](), 0
        while place < len(due):
            counts[place:] = [Counter()]
            made = self.step(due[place], streams, counts[place])
            changed = [
                n
                for n, wire in loops
                if n < place and wire in made and (made[wire] != streams.get(wire, 0)).any()
            ]
            streams |= made
            place = min(changed, default=place + 1)
        for each in counts:
            saturations.update(each)
        return streams

    def step(self, stage: Stage, streams: Streams, saturations: Saturations) -> Streams:
        """What one stage adds to the streams."""
        block, wires = stage.block, stage.wires
        absent = fed_back(stage) - streams.keys() | self._driven[stage.name]
        taken = {port: streams[wire] for port, wire in wires.items() if wire not in absent}
        if block.continuous or self.frame is None or stage.name not in self._framed:
            made = block(taken, saturations)
        else:
            wire, beats = self.frame
            frames = len(streams[wire]) // beats
            for port in taken:
                if wires[port] == wire:  # a frame that was cut off gives nothing
                    taken[port] = taken[port][: frames * beats]
            made = frame_by_frame(block, taken, frames, saturations)
        return {wires[port]: each for port, each in made.items()}

    def stimulus(self, rng: np.random.Generator) -> Streams:
        """For each input, that of the first block to read it."""
        streams: Streams = {}
        for stage in self.stages:
            if fed := [port for port in stage.block.inputs if stage.wires[port] in self.inputs]:
                own = stage.block.stimulus(rng)
                streams = {stage.wires[port]: own[port] for port in fed} | streams
        return streams

    def find(self, kind: type[Kind]) -> Kind:
        return next(stage.block for stage in self.stages if isinstance(stage.block, kind))

    @cached_property
    def _framed(self) -> set[str]:
        """The stages that the frames' wire leads to. The others know nothing of frames."""
        wires, names = {self.frame[0]} if self.frame else set(), set()
        if wires & self.inputs.keys():  # the frames are then made outside, on every input
            wires = set(self.inputs)
        for stage in self.stages:
            if wires & {stage.wires[port] for port in stage.block.inputs}:
                names.add(stage.name)
                wires |= self._driven[stage.name]
        return names

    @cached_property
    def _driven(self) -> dict[str, set[str]]:
        """The wires of each stage's outputs. A block makes its ports anew each time it is asked."""
        return {
            name: {wires[port] for port in block.outputs} for name, block, wires, _ in self.stages
        }

    def _ends(self, side: str) -> dict[str, Port]:
        return {
            stage.wires[name]: port
            for stage in self.stages
            for name, port in getattr(stage.block, side).items()
        }


@dataclass(frozen=True, eq=False)
class Chain(Composite):
    """A block that is made of other blocks, joined by named wires.

    A wire that no stage drives is an input, and one that no stage reads is an output. The stages
    may not form a cycle, except in the built-in receiver.
    """

    stages: Sequence[Stage]
    """The `Stage`s, in any order."""
    frame: tuple[str, int] | None = None
    """A wire and its number of beats in a frame, if one call may hold several frames."""
    taps: Sequence[str] = ()
    """Wires that are outputs although a stage reads them."""
    roles: Roles = Roles("i", "o")
    shared: str | None = None
    """The stage whose hardware a core may also use for its other chain."""

    def __post_init__(self) -> None:
        stages = [Stage(*each) for each in self.stages]
        names = [stage.name for stage in stages]
        require(
            names and len(set(names)) == len(names),
            "the list of stages",
            names,
            "of different names",
        )
        drivers = _drivers(stages)
        object.__setattr__(self, "stages", _in_order(stages, drivers))
        for wire in self.taps:
            require(wire in drivers, "a tap", wire, f"one of {', '.join(drivers)}")
        _check_shared(stages)

    @property
    def continuous(self) -> bool:  # type: ignore[override]
        return any(stage.block.continuous for stage in self.stages)


def frame_by_frame(
    block: Block, streams: Streams, frames: int, saturations: Saturations
) -> Streams:
    if frames == 1:
        return block(streams, saturations)
    made = [
        block({port: np.split(beats, frames)[i] for port, beats in streams.items()}, saturations)
        for i in range(frames)
    ]
    return {
        name: np.concatenate([np.zeros((0, len(port.fields)), np.int64), *(m[name] for m in made)])
        for name, port in block.outputs.items()
    }


def _drivers(stages: list[Stage]) -> dict[str, str]:
    """The name of the stage that drives each wire."""
    drivers: dict[str, str] = {}
    for name, block, wires, fifos in stages:
        require(isinstance(block, Block), f"the block of {name}", block, "a Block")
        ports = [*block.inputs, *block.outputs]
        require(
            set(wires) == set(ports),
            f"the wiring of {name}",
            dict(wires),
            f"for {', '.join(ports)}",
        )
        for each in (name, *wires.values()):
            require(
                re.fullmatch(r"[A-Za-z]\w*", str(each), re.ASCII), "a name", each, "like `fft_2`"
            )
        for port, depth in fifos.items():
            fits = port in block.inputs and depth >= 1
            require(fits, f"a FIFO of {name}", {port: depth}, "on an input, and 1 or more deep")
        for wire in (wires[port] for port in block.outputs):
            if wire in drivers:
                raise InputError(f"both {drivers[wire]} and {name} drive the wire {wire}")
            drivers[wire] = name
    return drivers


def _in_order(stages: list[Stage], drivers: dict[str, str]) -> tuple[Stage, ...]:
    before = {
        name: {
            drivers[wires[port]]
            for port in block.inputs
            if wires[port] in drivers and port not in block.feedback
        }
        for name, block, wires, _ in stages
    }
    try:
        order = list(TopologicalSorter(before).static_order())
    except CycleError as error:
        raise InputError(
            f"{' -> '.join(error.args[1])} is a cycle; put a feedback loop inside one block"
        ) from None
    given = list(before)
    if all(before[name] <= set(given[:place]) for place, name in enumerate(given)):
        return tuple(stages)
    return tuple(stages[given.index(name)] for name in order)


def _check_shared(stages: list[Stage]) -> None:
    ends: dict[str, tuple[str, Port]] = {}
    registers: dict[str, tuple[str, Register]] = {}
    for name, block, wires, _ in stages:
        for port, form in (block.inputs | block.outputs).items():
            other, first = ends.setdefault(wires[port], (f"{name}.{port}", form))
            if form != first:
                raise InputError(
                    f"the wire {wires[port]} joins {other}, {first}, "
                    f"to {name}.{port}, {form}; give them one format"
                )
        for key, register in block.registers.items():
            other, shared = registers.setdefault(key, (name, register))
            if (register.bits, register.value) != (shared.bits, shared.value):
                raise InputError(
                    f"{other} and {name} share the register {key}, "
                    f"and want {shared.value} and {register.value} in it"
                )
