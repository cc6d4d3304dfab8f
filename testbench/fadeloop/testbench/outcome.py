"""What the benches of the core and of the board share: a plan in, and an outcome out."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cocotb.simtime import get_sim_time

from fadeloop.writing import write_file

PLAN, OUTCOME = "plan.pickle", "outcome.pickle"


@dataclass
class Outcome:
    words: int = 0
    mismatches: int = 0
    first: str | None = None
    time_ns: float | None = None
    counters: dict[str, dict[str, int]] = field(default_factory=dict)
    """As read at the end of each case."""
    clocks: dict[str, int] = field(default_factory=dict)
    """How long each case's words took."""


class Bench(ABC):
    def __init__(self, stage: str) -> None:
        self._stage, self.outcome = stage, Outcome()

    @abstractmethod
    async def run(self) -> None: ...

    def _compare(self, what: str, got: int, expected: int | None) -> None:
        self.outcome.words += 1
        if got != expected:
            wanted = "no more" if expected is None else f"0x{expected:x}"
            self._fail(f"{what} is 0x{got:x}, and the golden model has {wanted}")

    def _fail(self, what: str) -> None:
        self.outcome.mismatches += 1
        if self.outcome.first is None:
            self.outcome.time_ns = now = get_sim_time("ns")
            self.outcome.first = f"in {self._stage}, {what}, at {now:.0f} ns"


async def play(kind: Callable[[Any, Any], Bench], dut: Any) -> None:
    """Run a bench on the plan in the working folder, and leave its outcome there."""
    bench, finished = kind(dut, pickle.loads(Path(PLAN).read_bytes())), False
    try:
        await bench.run()
        finished = True
    finally:
        # An X on a handshake ends the test from inside cocotbext-axi.
        if finished or bench.outcome.mismatches:
            write_file(Path(OUTCOME), pickle.dumps(bench.outcome))
