"""The stream bench on a Verilator model that it clocks itself, many times quicker than cocotb.

It runs as `python -m fadeloop.testbench.direct LIBRARY`, so that a design can end only its own
process. A register stands before each of the design's inputs, and so the bench sees what cocotb
shows it: the values just before an edge, and its writes in effect just after.
"""

import ctypes
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from fadeloop.testbench.bench import CLOCK_NS, Bench, read_plan
from fadeloop.testbench.coverage import COUNTS
from fadeloop.testbench.harness import Simulation


class _Wire:
    """Like a cocotb handle, it takes an integer and gives a string of bits."""

    def __init__(self, address: int, bits: int) -> None:
        self._bits, self._size = bits, -(-bits // 8)
        self._bytes = (ctypes.c_char * self._size).from_address(address)

    def __len__(self) -> int:
        return self._bits

    @property
    def value(self) -> Any:
        return bin(int.from_bytes(self._bytes.raw, "little"))[2:]

    @value.setter
    def value(self, value: int) -> None:
        self._bytes.raw = value.to_bytes(self._size, "little")


class _Bit(ctypes.c_uint8):
    """The same for one bit, with no Python between."""

    def __len__(self) -> int:
        return 1


class Direct:
    """The top's wires as attributes. Awaiting it passes a rising edge of one design's clock."""

    def __init__(self, simulation: Simulation, design: str) -> None:
        self._simulation, self._edges = simulation, 0
        self._tick = simulation.ticker(f"{design}_clk")
        simulation.evaluate()

    def __getitem__(self, name: str) -> Any:
        try:
            address, bits, _ = self._simulation.find(name)
        except KeyError:
            raise AttributeError(name) from None
        return _Bit.from_address(address) if bits == 1 else _Wire(address, bits)

    __getattr__ = __getitem__

    def __await__(self) -> Any:
        self._edges += 1
        if self._tick():
            sys.exit()
        return iter(())

    def time_ns(self) -> float:
        return (self._edges - 0.5) * CLOCK_NS


if __name__ == "__main__":
    plan = read_plan()
    simulation = Simulation(Path(sys.argv[1]))
    top = Direct(simulation, plan["name"])
    with suppress(StopIteration):
        Bench(top, plan, top, top.time_ns).run().send(None)
    simulation.close(Path(COUNTS))
