"""A compiled Verilator model, through the calls of harness.cpp.

The bench's own process imports this, so it begins with nothing of NumPy.
"""

import ctypes
from collections.abc import Mapping, Sequence
from ctypes import c_bool, c_char_p, c_double, c_int, c_uint64, c_void_p
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fadeloop.testbench.messages import tidied

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Words = NDArray[np.uint64]

_INTEGERS: dict[int, Any] = {1: ctypes.c_uint8, 2: ctypes.c_uint16, 4: ctypes.c_uint32, 8: c_uint64}


class Buffer(ctypes.Structure):
    _fields_ = (
        ("data", c_void_p),
        ("data_bytes", c_uint64),
        *((name, c_void_p) for name in ("valid", "ready", "words")),
        *((name, c_uint64) for name in ("length", "done", "expected")),
    )


class _Buffers(ctypes.Structure):
    _fields_ = (("first", ctypes.POINTER(Buffer)), ("count", c_uint64))

    @classmethod
    def of(cls, buffers: Sequence[Buffer]) -> "_Buffers":
        return cls((Buffer * len(buffers))(*buffers), len(buffers))


@cache
def _loaded(library: Path) -> ctypes.CDLL:
    calls = ctypes.CDLL(str(library))
    wires = [c_void_p] * 3
    for name, result, arguments in (
        ("begin_simulation", c_void_p, []),
        ("end_simulation", None, [c_void_p, c_char_p]),
        ("find_wire", c_void_p, [c_void_p, c_char_p, c_void_p, c_void_p]),
        ("first_trouble", c_char_p, [c_void_p]),
        ("evaluate", None, [c_void_p]),
        ("tick", c_bool, [c_void_p, c_void_p]),
        ("tick_until", c_uint64, [*wires, c_uint64]),
        ("stream", c_uint64, [*wires, _Buffers, _Buffers, c_uint64, c_uint64]),
        ("sample", c_uint64, [*wires, c_double, c_bool, _Buffers, _Buffers, c_uint64]),
    ):
        call = getattr(calls, name)
        call.restype, call.argtypes = result, arguments
    return calls


class Simulation:
    """`simulation["name"]` reads or sets a port of the top. The calls release the GIL."""

    def __init__(self, library: Path) -> None:
        self._calls = _loaded(library)
        self._handle = self._calls.begin_simulation()
        self._wires: dict[str, tuple[int, int, int]] = {}

    def close(self, coverage: Path | None = None) -> None:
        self._calls.end_simulation(self._handle, None if coverage is None else bytes(coverage))

    def find(self, name: str) -> tuple[int, int, int]:
        """The address of a wire's value, its bits, and the bytes that hold them."""
        if name not in self._wires:
            bits, size = c_int(), c_int()
            results = ctypes.byref(bits), ctypes.byref(size)
            if not (address := self._calls.find_wire(self._handle, name.encode(), *results)):
                raise KeyError(name)
            self._wires[name] = address, bits.value, size.value
        return self._wires[name]

    def __getitem__(self, name: str) -> int:
        address, _, size = self.find(name)
        return int(_INTEGERS[size].from_address(address).value)

    def __setitem__(self, name: str, value: int) -> None:
        address, _, size = self.find(name)
        _INTEGERS[size].from_address(address).value = value

    @property
    def trouble(self) -> str:
        """The design's first error, or else how it ended the run. Empty if it did neither."""
        return tidied(self._calls.first_trouble(self._handle).decode(errors="replace"))

    def evaluate(self) -> None:
        self._calls.evaluate(self._handle)

    def ticker(self, clock: str) -> "partial[bool]":
        """What passes one period from a rising edge, and says whether the design has ended."""
        return partial(self._calls.tick, self._handle, self.find(clock)[0])

    def tick_until(self, clock: str, wire: str, most: int) -> int:
        """The periods until that wire is high, or else `most`."""
        return int(self._calls.tick_until(self._handle, *self._addresses(clock, wire), most))

    def buffer(self, data: str, words: "Words", *handshake: str, expected: int = 0) -> Buffer:
        """`handshake` is a stream's valid and ready. The caller keeps `words` alive."""
        address, _, size = self.find(data)
        valid, ready = self._addresses(*handshake) or (None, None)
        return Buffer(address, size, valid, ready, words.ctypes.data, len(words), 0, expected)

    def stream(
        self,
        clock: str,
        load: str,
        inputs: Sequence[Buffer],
        outputs: Sequence[Buffer],
        *,
        patience: int,
        linger: int,
    ) -> tuple[int, list[int], list[int]]:
        """The clock of the last output, and the beats that passed on each input and output."""
        sides = _Buffers.of(inputs), _Buffers.of(outputs)
        wires = self._addresses(clock, load)
        clocks = self._calls.stream(self._handle, *wires, *sides, patience, linger)
        taken, given = ([each.done for each in side.first[: side.count]] for side in sides)
        return clocks, taken, given

    def sample(
        self,
        slow: str,
        fast: str,
        ratio: float,
        inputs: "Mapping[str, Words]",
        outputs: "Mapping[str, Words]",
        *,
        rests: bool,
    ) -> int:
        """A word of each for every period of `slow`, in which `fast` has `ratio` or `rests`.

        Gives the periods of `fast`, whether it ran or rested.
        """
        sides = ([self.buffer(*each) for each in side.items()] for side in (inputs, outputs))
        count = min(map(len, (*inputs.values(), *outputs.values())))
        wires = self._addresses(slow, fast)
        buffers = map(_Buffers.of, sides)
        return int(self._calls.sample(self._handle, *wires, ratio, rests, *buffers, count))

    def _addresses(self, *names: str) -> list[int]:
        return [self.find(name)[0] for name in names]
