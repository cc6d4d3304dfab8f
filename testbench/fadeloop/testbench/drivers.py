"""The two ends of a valid-ready stream, for cocotb tests.

`send`, `receive` and `check` are coroutines. A bench that runs all of its streams from one loop
calls `step` after each rising edge instead.
"""

import random
from collections import deque
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

from fadeloop.errors import InputError, require
from fadeloop.testbench.scoreboard import Beat, Layout, Scoreboard, as_beats, pack, unpack

PATIENCE = 20_000
_QUIET_CLOCKS = 100


class _End:
    def __init__(
        self, dut: Any, prefix: str, clock: Any, port: Layout, *, pause: float = 0, seed: int = 0
    ) -> None:
        """Attach to one stream of a design.

        Args:
            dut: cocotb's handle of the design.
            prefix: The wires are PREFIX_data, _valid and _ready, or PREFIX_tdata, _tvalid and
                _tready.
            clock: cocotb's handle of the clock.
            port: The stream's `Port`.
            pause: The chance on each clock of an idle cycle, or of back-pressure.
            seed: The seed of those pauses.
        """
        require(0 <= pause < 1, "pause", pause, "from 0 to less than 1")
        t = "t" * hasattr(dut, f"{prefix}_tvalid")
        names = [f"{prefix}_{t}{end}" for end in ("data", "valid", "ready")]
        if absent := [name for name in names if not hasattr(dut, name)]:
            there = ", ".join(sorted(map(str, dut._keys())))
            raise InputError(f"{dut._name} has no `{absent[0]}`; it has {there}")
        self._data, self._valid, self._ready = (getattr(dut, name) for name in names)
        self._bits = sum(bits for _, bits, _ in port.fields)
        require(
            len(self._data) == self._bits, f"{names[0]}'s width", len(self._data), f"{self._bits}"
        )
        self._prefix, self._clock, self._port = prefix, clock, port
        self._pause, self._random = pause, random.Random(f"{seed} {prefix}")
        self.on_error: Callable[[str], None] = self._raise
        """Called when the design breaks a rule of the handshake. By default the test fails."""
        self.reset()

    def reset(self) -> None:
        """Drop whatever is in flight, as the design does in its reset."""
        self.count = 0
        """The beats that have passed since then."""
        self._active = False

    @cached_property
    def _edge(self) -> Any:
        from cocotb.triggers import RisingEdge  # slow to import, and `step` has no need of it

        return RisingEdge(self._clock)

    def _raise(self, what: str) -> None:
        raise AssertionError(f"beat {self.count} of `{self._prefix}` {what}")

    def _level(self, wire: Any, name: str) -> bool:
        if (level := str(wire.value)) not in "01":
            self.on_error(f"has {level} on its {name} wire")
        return level == "1"

    def _willing(self) -> bool:
        return self._random.random() >= self._pause


class StreamSource(_End):
    """Offers beats to a design's input. Between them it puts noise on the data."""

    def reset(self) -> None:
        super().reset()
        self.queue: deque[int] = deque()
        """The bit patterns that have yet to pass."""
        self._valid.value = self._data.value = 0

    async def send(self, beats: Iterable[Any], *, patience: int = PATIENCE) -> None:
        """Offer `beats`, raw integers of shape (beats, fields), until all have been taken.

        It fails if none is taken for `patience` clocks.
        """
        self.queue += (pack(self._port, each) for each in as_beats(self._port, "beats", beats))
        idle = 0
        while self.queue:
            await self._edge
            idle = 0 if self.step(self._willing()) else idle + 1
            if idle > patience:
                return self.on_error(f"was not taken in {patience:,} clocks")
        return None

    def step(self, willing: bool) -> bool:
        """Whether a beat has just passed. The next is offered if `willing`."""
        moved = self._active
        if moved:
            if not self._level(self._ready, "ready"):
                return False
            self.queue.popleft()
            self.count += 1
        if offers := willing and bool(self.queue):
            self._data.value = self.queue[0]
        elif moved:
            self._data.value = self._random.getrandbits(self._bits)
        if offers != self._active:
            self._valid.value = self._active = offers
        return moved


class StreamSink(_End):
    """Takes beats from a design's output, and sees that each stays put until it is taken."""

    def reset(self) -> None:
        super().reset()
        self.offered: str | None = None
        """The bits of a beat that is waiting to be taken."""
        self._ready.value = 0

    async def receive(self, count: int, *, patience: int = PATIENCE) -> list[Beat]:
        """Take `count` beats, and return the raw integers of each one's fields.

        It fails if no beat comes for `patience` clocks.
        """
        beats: list[Beat] = []

        def keep(beat: Beat | str) -> None:
            beats.append(() if isinstance(beat, str) else beat)
            if isinstance(beat, str):
                self.on_error(f"is {beat}")

        await self._take(count, keep, patience)
        return beats

    async def check(self, scoreboard: Scoreboard, *, patience: int = PATIENCE) -> None:
        """Give the `scoreboard` every beat that it expects, and any extra one that soon follows.

        It fails if no beat comes for `patience` clocks.
        """
        before, self.on_error = self.on_error, scoreboard.fail
        await self._take(scoreboard.missing, scoreboard.check, patience)
        for clock in range(_QUIET_CLOCKS + 1):
            await self._edge
            if (beat := self.step()) is not None:
                scoreboard.check(beat)
            self.accept(clock < _QUIET_CLOCKS)
        self.on_error = before

    def step(self) -> Beat | str | None:
        """The beat that has just passed, as a string if it has an X."""
        bits = str(self._data.value) if self._level(self._valid, "valid") else None
        if self.offered is not None and bits != self.offered:
            self.on_error("changed or was withdrawn before it was taken")
        taken, self.offered = (bits, None) if self._active else (None, bits)
        if taken is None:
            return None
        self.count += 1
        return taken if taken.strip("01") else unpack(self._port, int(taken, 2))

    def accept(self, willing: bool) -> None:
        """Set ready for the next clock."""
        if willing != self._active:
            self._ready.value = self._active = willing

    async def _take(self, count: int, keep: Callable[[Beat | str], None], patience: int) -> None:
        end, idle = self.count + count, 0
        while self.count < end:
            await self._edge
            idle += 1
            if (beat := self.step()) is not None:
                keep(beat)
                idle = 0
            self.accept(self._willing())
            if idle > patience:
                self.on_error(f"did not come in {patience:,} clocks")
                break
        self.accept(False)
