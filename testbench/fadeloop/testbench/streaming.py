"""Whole buffers through a compiled Verilator model."""

import ctypes
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fadeloop.fixed.streams import Block, Streams
from fadeloop.hdl.verilog import Design
from fadeloop.testbench import verilator

_HARNESS = Path(__file__).with_suffix(".cpp")
_PATIENCE = 10_000_000


class Streamed(NamedTuple):
    outputs: Streams
    """Shorter than was asked for, if the design stopped."""
    clocks: int


class _Buffer(ctypes.Structure):
    _fields_ = (
        ("words", ctypes.c_void_p),
        *((name, ctypes.c_uint64) for name in ("length", "done", "expected")),
    )


def build_model(design: Design) -> Path:
    """The design's shared library, built unless the cache has it."""
    block = design.block
    ports = "".join(
        f"#define {kind.upper()}(X) {' '.join(f'X({name})' for name in getattr(block, kind))}\n"
        for kind in ("inputs", "outputs", "settings")
    )
    return verilator.shared_library(design, _HARNESS, ports)


class Model:
    def __init__(self, library: Path, block: Block) -> None:
        self._inputs, self._outputs = block.inputs, block.outputs
        self._settings = np.array([each.value for each in block.settings.values()], np.uint64)
        self._stream = ctypes.CDLL(str(library)).stream
        self._stream.argtypes = *(ctypes.c_void_p,) * 3, ctypes.c_uint64
        self._stream.restype = ctypes.c_uint64

    def stream(self, inputs: Streams, wanted: Mapping[str, int], spare: int = 0) -> Streamed:
        """Reset the design, feed it `inputs`, and take so many words from each output.

        Up to `spare` more are taken if the design offers them.
        """
        given = [port.pack(inputs[name]) for name, port in self._inputs.items()]
        taken = [np.zeros(wanted[name] + spare, np.uint64) for name in self._outputs]
        sources, sinks = (
            (_Buffer * len(arrays))(
                *(_Buffer(words.ctypes.data, len(words), 0, len(words) - spare) for words in arrays)
            )
            for arrays in (given, taken)
        )
        clocks = self._stream(self._settings.ctypes.data, sources, sinks, _PATIENCE)
        ends = zip(self._outputs.items(), taken, sinks, strict=True)
        return Streamed(
            {name: port.unpack(words[: sink.done]) for (name, port), words, sink in ends}, clocks
        )
