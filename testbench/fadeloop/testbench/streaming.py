"""Whole buffers through a compiled Verilator model."""

import ctypes
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Streams
from fadeloop.testbench import verilator
from fadeloop.testbench.holding import holding_top

if TYPE_CHECKING:
    from fadeloop.hdl.verilog import Design

_HARNESS = Path(__file__).with_suffix(".cpp")
_TOP, _LOAD = "fadeloop_held", "fadeloop_load"
_PATIENCE = 10_000_000


class Streamed(NamedTuple):
    outputs: Streams
    """Shorter than was asked for, if the design stopped."""
    clocks: int
    refused: int
    """Input beats that the design did not take."""


Feed = Callable[[Streams, Mapping[str, int], int], Streamed]


class _Buffer(ctypes.Structure):
    _fields_ = (
        ("words", ctypes.c_void_p),
        *((name, ctypes.c_uint64) for name in ("length", "done", "expected")),
    )


def build_model(design: "Design", others: Mapping[str, str] = {}) -> Path:
    """The design's shared library, built unless the cache has it.

    `others` are the user's files. Those may hang on every trial, so they get less time.
    """
    block = design.block
    ports = "".join(
        f"#define {kind.upper()}(X) {' '.join(f'X({name})' for name in getattr(block, kind))}\n"
        for kind in ("inputs", "outputs", "registers")
    )
    patience = 4 * design.longest_silence if others else _PATIENCE
    header = f"{ports}#define PATIENCE {patience}\n"
    return held_model(design, _HARNESS, header, others)


def held_model(
    design: "Design", harness: Path, header: str, others: Mapping[str, str] = {}
) -> Path:
    """In which every input but `clk` takes effect when `fadeloop_load` rises."""
    wires = {"clk": ("input", 1), "rst": ("input", 1)}
    wires |= {name: (way, len(signal)) for name, (signal, way) in design.ports.items()}
    inputs = [name for name, (way, _) in wires.items() if way == "input" and name != "clk"]
    top = holding_top(_TOP, design.module, wires, dict.fromkeys(inputs, f"posedge {_LOAD}"))
    return verilator.shared_library(design, harness, header, {**others, f"{_TOP}.v": top}, _TOP)


class Model:
    def __init__(self, library: Path, block: Block) -> None:
        self._inputs, self._outputs = block.inputs, block.outputs
        self._settings = np.array([each.value for each in block.registers.values()], np.uint64)
        self._library = calls = ctypes.CDLL(str(library))
        calls.begin_simulation.argtypes = calls.end_simulation.argtypes = (ctypes.c_void_p,)
        calls.begin_simulation.restype, calls.end_simulation.restype = ctypes.c_void_p, None
        calls.stream.argtypes = (ctypes.c_void_p,) * 3
        calls.stream.restype = ctypes.c_uint64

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
        simulation = self._library.begin_simulation(self._settings.ctypes.data)

        def feed(inputs: Streams, wanted: Mapping[str, int], spare: int) -> Streamed:
            given = [port.pack(inputs[name]) for name, port in self._inputs.items()]
            taken = [np.zeros(wanted[name] + spare, np.uint64) for name in self._outputs]
            sources = _buffers(given, [len(words) * patient for words in given])
            sinks = _buffers(taken, [wanted[name] for name in self._outputs])
            clocks = self._library.stream(simulation, sources, sinks)
            ends = zip(self._outputs.items(), taken, sinks, strict=True)
            outputs = {name: port.unpack(words[: sink.done]) for (name, port), words, sink in ends}
            return Streamed(outputs, clocks, sum(each.length - each.done for each in sources))

        try:
            yield feed
        finally:
            self._library.end_simulation(simulation)


def _buffers(arrays: list[NDArray[np.uint64]], expected: list[int]) -> "ctypes.Array[_Buffer]":
    pairs = zip(arrays, expected, strict=True)
    return (_Buffer * len(arrays))(
        *(_Buffer(words.ctypes.data, len(words), 0, count) for words, count in pairs)
    )
