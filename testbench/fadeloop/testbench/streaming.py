"""Whole buffers through a compiled Verilator model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Streams
from fadeloop.errors import FadeloopError
from fadeloop.testbench import verilator
from fadeloop.testbench.harness import Buffer, Simulation
from fadeloop.testbench.holding import holding_top

if TYPE_CHECKING:
    from fadeloop.hdl.verilog import Design

TOP, _LOAD = "fadeloop_held", "fadeloop_load"
_PATIENCE = 10_000_000
_LINGER = 2000  # clocks in which to wait for a beat too many
_RESET_CLOCKS = 2


class Streamed(NamedTuple):
    outputs: Streams
    """Shorter than was asked for, if the design stopped."""
    clocks: int
    refused: int
    """Input beats that the design did not take."""


Feed = Callable[[Streams, Mapping[str, int], int], Streamed]


def build_model(
    design: "Design", others: Mapping[str, str] = {}, flags: Sequence[str] = ()
) -> Path:
    """The design's shared library, built unless the cache has it. `others` are the user's files."""
    return verilator.shared_library(
        design, {**others, **held_top(design, bool(others))}, TOP, flags=flags
    )


def held_top(design: "Design", may_hang: bool = False) -> dict[str, str]:
    """The file of a top in which every input but `clk` takes effect when `fadeloop_load` rises.

    It also says how long to wait for a beat. A design that may hang on every trial gets less time.
    """
    wires = {"clk": ("input", 1), "rst": ("input", 1)}
    wires |= {name: (way, len(signal)) for name, (signal, way) in design.ports.items()}
    inputs = [name for name, (way, _) in wires.items() if way == "input" and name != "clk"]
    edges = dict.fromkeys(inputs, f"posedge {_LOAD}")
    patience = {"fadeloop_patience": 4 * design.longest_silence if may_hang else _PATIENCE}
    return {f"{TOP}.v": holding_top(TOP, design.module, wires, edges, constants=patience)}


class Model:
    def __init__(self, library: Path, block: Block) -> None:
        self._library, self._inputs, self._outputs = library, block.inputs, block.outputs
        self._settings = {name: each.value for name, each in block.registers.items()}

    def stream(self, inputs: Streams, wanted: Mapping[str, int], spare: int = 0) -> Streamed:
        """Reset the design, feed it `inputs`, and take so many beats from each output.

        Up to `spare` more are taken if the design offers them.
        """
        with self.running(patient=False) as feed:
            return feed(inputs, wanted, spare)

    @contextmanager
    def running(self, *, patient: bool = True) -> Iterator[Feed]:
        """Reset the design, and give a `stream` that goes on from where its last call stopped.

        If `patient`, a call waits for all of its input to be taken, though no output is wanted.
        """
        simulation = Simulation(self._library)

        def buffer(name: str, words: Any, expected: int) -> Buffer:
            wires = f"{name}_valid", f"{name}_ready"
            return simulation.buffer(f"{name}_data", words, *wires, expected=expected)

        def feed(inputs: Streams, wanted: Mapping[str, int], spare: int) -> Streamed:
            given = {name: port.pack(inputs[name]) for name, port in self._inputs.items()}
            taken = {name: np.zeros(wanted[name] + spare, np.uint64) for name in self._outputs}
            clocks, accepted, counts = simulation.stream(
                "clk",
                _LOAD,
                [buffer(name, words, len(words) * patient) for name, words in given.items()],
                [buffer(name, words, wanted[name]) for name, words in taken.items()],
                patience=simulation["fadeloop_patience"],
                linger=_LINGER,
            )
            if trouble := simulation.trouble:
                raise FadeloopError(f"your HDL stopped the simulation: {trouble}")
            ends = zip(self._outputs.items(), counts, strict=True)
            outputs = {name: port.unpack(taken[name][:count]) for (name, port), count in ends}
            return Streamed(outputs, clocks, sum(map(len, given.values())) - sum(accepted))

        try:
            self._reset(simulation)
            yield feed
        finally:
            simulation.close()

    def _reset(self, simulation: Simulation) -> None:
        for name, value in (self._settings | {"rst": 1}).items():
            simulation[name] = value
        simulation.evaluate()
        simulation.ticker(_LOAD)()
        for _ in range(_RESET_CLOCKS):
            simulation.ticker("clk")()
        simulation["rst"] = 0
