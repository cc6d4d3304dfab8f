"""A kernel of several routines as a block. A stream of commands says which to run next."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.arrays import Complex, Integers
from fadeloop.blocks.block import Block, require_count, require_fixed_point
from fadeloop.blocks.ports import Field, Port, Register, SignedRegister, Streams
from fadeloop.errors import require
from fadeloop.fixed.format import WIDE_PORT, Format, Saturations
from fadeloop.fixed.graph.bit_true import Lanes
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.multiply_add import for_processor
from fadeloop.fixed.graph.nodes import START, Graph, Parameter
from fadeloop.fixed.graph.probing import ProbedLanes
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.settings import Arithmetic

Feed = Callable[[Streams, int], Integers]
"""Takes the next beats of `command` and `i`, and gives so many of `o`: a model or hardware."""


class Pace(NamedTuple):
    """The rate that a processor must keep."""

    clocks_per_sample: float
    samples: int
    commands: Mapping[str, float]
    """How often each routine runs for those samples."""

    def needed(self, clocks: Mapping[str, int]) -> float:
        """The clocks a sample, if each command takes those."""
        return sum(count * clocks[name] for name, count in self.commands.items()) / self.samples


@dataclass(frozen=True, eq=False, kw_only=True)
class Processor(Block):
    """Each beat of `command` runs one routine on all lanes. Reset does what command 0 does.

    The routine takes its inputs from `i` and gives its outputs on `o`: the first for every lane,
    then the second for every lane, and so on.
    """

    input: Format
    output: Format
    lanes: int = 1
    """The number of independent filters that run side by side."""
    multipliers: int = 1
    """The number of multipliers that the lanes share."""
    pace: Pace | None = None
    """Given, the hardware gets as many more multipliers as keep to it."""
    graph: Graph = field(init=False, repr=False)

    continuous = True

    def __post_init__(self) -> None:
        require_fixed_point(input=self.input, output=self.output)
        for name, bits in ("input", self.input.bits), ("output", self.output.bits):
            require(bits <= WIDE_PORT, f"the {name}'s word length", bits, f"at most {WIDE_PORT}")
        require_count("lanes", self.lanes)
        require(
            self.multipliers in range(1, self.lanes + 1),
            "multipliers",
            self.multipliers,
            f"from 1 to the lanes, {self.lanes}",
        )
        object.__setattr__(self, "graph", self.trace())

    @abstractmethod
    def trace(self) -> Graph:
        """Its routines, of which the first is `START`."""

    @cached_property
    def commands(self) -> list[str]:
        """The routine that each value of the port runs. Those with none of their own start."""
        names = list(self.graph.routines)
        return names + [START] * ((1 << (len(names) - 1).bit_length()) - len(names))

    @cached_property
    def inputs(self) -> dict[str, Port]:
        described = "; ".join(
            f"{number} {name}, {len(each.inputs) // 2} in and {len(each.outputs) // 2} out"
            for number, (name, each) in enumerate(self.graph.routines.items())
        )
        number = Field("routine", (len(self.commands) - 1).bit_length(), signed=False)
        return {
            "command": Port((number,), description=f"{described}.", markers=("routine",)),
            "i": Port.complex(self.input, "Each command's inputs in turn, each for every lane."),
        }

    @cached_property
    def outputs(self) -> dict[str, Port]:
        return {
            "o": Port.complex(self.output, "Each command's outputs in turn, each for every lane.")
        }

    @property
    def registers(self) -> dict[str, Register]:
        return kernel_registers(self.graph)

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        return {"o": self.feed(saturations)(streams, 0)}

    def feed(self, saturations: Saturations) -> Feed:
        """The model after a reset. It keeps its state from one call to the next."""
        lanes = Lanes(self.graph, self.lanes)

        def run(streams: Streams, wanted: int) -> Integers:
            made = [np.zeros((0, 2), np.int64)]
            for name, inputs in self._runs(streams["command"], streams["i"]):
                if name == START:
                    lanes.restart()
                    continue
                watch = self.graph.routines[name].outputs
                outputs = lanes.run(inputs, np.zeros(0, np.int64), watch, saturations, name)
                by_part = outputs.reshape(len(inputs), self.lanes, len(watch) // 2, 2)
                made.append(by_part.swapaxes(1, 2).reshape(-1, 2))
            return np.concatenate(made)

        return run

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        """Float takes the same inputs, though a host would have chosen them by its own outputs."""
        lanes = ProbedLanes(self.graph, self.lanes, probe)
        for name, inputs in self._runs(raw["command"], raw["i"]):
            for step in inputs:
                lanes.run(name, step)
        lanes.finish()
        return super().probe(probe, signals, raw)

    def _runs(self, commands: Integers, beats: Integers) -> Iterator[tuple[str, Integers]]:
        """Each run of one command, with its inputs as (steps, lanes, parts)."""
        for number, run in groupby(commands[:, 0].tolist()):
            name, steps = self.commands[number], len(list(run))
            count = len(self.graph.routines[name].inputs) // 2
            taken, beats = np.split(beats, [steps * count * self.lanes])
            by_lane = taken.reshape(steps, count, self.lanes, 2).swapaxes(1, 2)
            yield name, by_lane.reshape(steps, self.lanes, 2 * count)


@dataclass(frozen=True, eq=False, kw_only=True)
class RoutineProcessor(Processor):
    """A subclass gives a `kernel` that declares its states, and then its routines."""

    @abstractmethod
    def arithmetic(self) -> Arithmetic:
        """The formats that the kernel names."""

    @abstractmethod
    def kernel(self, k: Kernel) -> None: ...

    def trace(self) -> Graph:
        k = Kernel(self.arithmetic())
        k.input_format, k.output_format = self.input, self.output
        with k.routine(START):
            pass
        self.kernel(k)
        return for_processor(k.graph(), k.fixed)


class Driver:
    """Calls the routines of a `KalmanFilter` one by one, as a host would.

    Calls wait until one has outputs, so that hardware gets them in as few transfers as possible.

    Args:
        block: The filter.
        feed: A function that takes the input beats and returns the output beats. By default it is
            the bit-true model.
        saturations: A counter to which overflows are added.
    """

    def __init__(
        self, block: Processor, feed: Feed | None = None, saturations: Saturations | None = None
    ) -> None:
        self.saturations: Saturations = Counter() if saturations is None else saturations
        self.block, self._feed = block, feed or block.feed(self.saturations)
        self._beats: dict[str, list[Integers]] = {"command": [], "i": [], "o": []}
        self._sent = 0
        self.call(START)

    def call(self, routine: str, inputs: ArrayLike | None = None) -> Complex:
        """Run the `routine` of that name once for each step of `inputs`, (steps, lanes, values).

        Returns its outputs, also of shape (steps, lanes, values).
        """
        require(
            routine in self.block.commands,
            "the routine",
            routine,
            " or ".join(self.block.graph.routines),
        )
        block, ends = self.block, self.block.graph.routines[routine]
        values = np.zeros((1, block.lanes, 0)) if inputs is None else np.asarray(inputs)
        shape = block.lanes, len(ends.inputs) // 2
        require(
            values.shape[1:] == shape,
            f"the shape for {routine}",
            values.shape,
            f"(steps, {shape[0]}, {shape[1]})",
        )
        beats, steps, count = self._beats, len(values), len(ends.outputs) // 2
        beats["command"].append(np.full((steps, 1), block.commands.index(routine)))
        beats["i"].append(block.inputs["i"].encode(block.input.name, values.mT, self.saturations))
        made = self._flush(steps * count * block.lanes) if count else np.zeros((0, 2), np.int64)
        return block.outputs["o"].decode(made).reshape(steps, count, block.lanes).mT

    @property
    def streams(self) -> Streams:
        """The raw integers that have passed each port so far."""
        if self._sent < len(self._beats["command"]) or not self._beats["o"]:
            self._flush(0)
        return {name: np.concatenate(beats) for name, beats in self._beats.items()}

    def forget(self) -> None:
        """Drop the beats that have been sent, so that a long run's memory stays flat."""
        self._beats = {
            name: [] if name == "o" else beats[self._sent :] for name, beats in self._beats.items()
        }
        self._sent = 0

    def _flush(self, wanted: int) -> Integers:
        waiting = {
            name: np.concatenate(self._beats[name][self._sent :]) for name in self.block.inputs
        }
        self._sent = len(self._beats["command"])
        self._beats["o"].append(self._feed(waiting, wanted))
        return self._beats["o"][-1]


def kernel_registers(graph: Graph) -> dict[str, Register]:
    return {
        parameter.register: register_of(node.format, node.value, parameter)
        for node, parameter in graph.parameters.items()
    }


def register_of(format: Format, value: float, parameter: Parameter) -> Register:
    bits, raw = format.bits - (not parameter.signed), format.encode_floating(value)[0]
    kind, text = Register, parameter.description
    if parameter.signed:
        kind, text = SignedRegister, f"{text} Two's complement.".strip()
    return kind(bits, raw % (1 << bits), text, format.fraction_bits)
