"""The stream bench. It runs in the simulator's process, and knows only the vector files.

It reads plan.json from its working folder, and leaves outcome.json there.
"""

import json
import random
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from fadeloop.testbench import pace
from fadeloop.testbench.drivers import StreamSink, StreamSource
from fadeloop.testbench.scoreboard import Scoreboard, pack, place_of, unpack

CLOCK_NS = 10
# The chances that an input is offered and that an output is taken. Each pair holds for a while.
_LOADS = ((1, 1), (1, 1), (1, 1), (0.7, 1), (1, 0.7), (0.7, 0.7), (0.1, 1), (1, 0.1), (1, 0))
_LONGEST_SPELLS = (10, 10, 40, 40, 400)
_FEWEST_CLOCKS = 3000
_SWEEP_STEP, _MOST_SWEEP_CLOCKS = 3, 500_000
_QUIET_CLOCKS, _CLOCKS_AFTER_FAILURE = 300, 10
_WAIT_EVERY = 50
_SHORT_PASSES = 9


class _Stream(NamedTuple):
    name: str
    fields: list[tuple[str, int, bool]]
    frames: dict[str, int]
    packed: list[int]

    @classmethod
    def read(cls, plan: dict[str, Any], port: dict[str, Any]) -> "_Stream":
        frames = dict(zip(plan["block"]["frames"], port["frame_words"], strict=False))
        lines = plan["files"][port["file"]].split()[: sum(frames.values())]
        fields = [(each["name"], each["bits"], each["signed"]) for each in port["fields"]]
        return cls(port["port"], fields, frames, [int(line, 16) for line in lines])


class _Output(NamedTuple):
    stream: _Stream
    sink: StreamSink
    board: Scoreboard


class _Traced(Exception):
    """The waveform has its failure, and need go no further."""


class Bench:
    """Plays a block's vectors under idle cycles and back-pressure, and checks every beat."""

    def __init__(
        self, dut: Any, plan: dict[str, Any], edge: Awaitable[Any], time_ns: Callable[[], float]
    ) -> None:
        self._plan, block = plan, plan["block"]
        self._wire = wire = lambda name: dut[f"{block['name']}_{name}"]
        self._clock, self._saturated = wire("clk"), wire("saturated")
        self._edge, self._random = edge, random.Random(plan["seed"])
        self._inputs: list[tuple[_Stream, StreamSource]] = []
        self._outputs: list[_Output] = []
        for stream in map(partial(_Stream.read, plan), block["inputs"]):
            source = StreamSource(dut, f"{block['name']}_{stream.name}", self._clock, stream)
            source.on_error = partial(self._fail_input, stream, source)
            self._inputs.append((stream, source))
        for stream in map(partial(_Stream.read, plan), block["outputs"]):
            sink = StreamSink(dut, f"{block['name']}_{stream.name}", self._clock, stream)
            board = Scoreboard(
                stream,
                [],
                tolerance=plan["tolerance"][stream.name],
                name=stream.name,
                frames=stream.frames,
            )
            # Beats from a vector file fit their port, and checking that takes as long as the run.
            board.expected, board.now = [unpack(stream, each) for each in stream.packed], time_ns
            sink.on_error = board.fail
            self._outputs.append(_Output(stream, sink, board))
        # Half of the frame, since a block may work ahead of what its model has given by the end.
        first_frame = next(iter(self._inputs[0][0].frames.values()))
        self._calm_beats = 0 if block["first_frame_saturates"] else first_frame // 2
        self._clocks = self._clocks_failed = self._resets = 0
        self._pace: dict[str, float | None] = {}
        for name, value in block["settings"].items():
            wire(name).value = value

    @property
    def mismatches(self) -> int:
        return sum(each.board.mismatches for each in self._outputs)

    @property
    def outcome(self) -> dict[str, Any]:
        boards = [each.board for each in self._outputs]
        failed = [each for each in boards if each.mismatches]
        first = min(failed, key=lambda each: each.time_ns or 0, default=None)
        return {
            "beats": sum(each.beats for each in boards),
            "mismatches": self.mismatches,
            "first_mismatch": first and first.first_mismatch,
            "time_ns": first and first.time_ns,
            "largest_error": max(each.largest_error for each in boards),
        } | self._pace

    async def run(self) -> None:
        with suppress(_Traced):
            await self._passes()
        Path("outcome.json").write_text(json.dumps(self.outcome))

    async def _passes(self) -> None:
        self._wire("rst").value = 1
        self._wire("mismatch").value = 0
        # The first pass is cut off in its first frame, with beats in flight.
        frames = len(self._plan["block"]["frames"])
        await self._play(self._is_past(self._random.uniform(0.6, 0.9) / frames))
        first_pass = self._clocks
        # Then, with no stalls, each reset falls a little later than the one before.
        for linger in range(0, self._plan["reset_sweep"], _SWEEP_STEP):
            if self.mismatches or self._clocks > _MOST_SWEEP_CLOCKS:
                break
            await self._play(self._is_past(0.7 / frames), linger=linger, loads=_LOADS[:1])
        await self._play()
        # Short vectors are played again, or a stall would seldom fall on the end of a column.
        while self._clocks < _FEWEST_CLOCKS and not self.mismatches:
            await self._play()
        for _ in range(_QUIET_CLOCKS):
            await self._edge
            for _, sink, board in self._outputs:
                if (beat := sink.step()) is not None:
                    board.check(beat)
                sink.accept(True)
            self._trace()
        # Last, resets on successive clocks of the first output, for as long as they are cheap.
        end = self._clocks + max(_FEWEST_CLOCKS, first_pass // 2)
        for linger in range(_SHORT_PASSES):
            if self.mismatches or self._clocks > end:
                break
            await self._play(self._has_output, linger=linger, loads=_LOADS[:1])
        if not self.mismatches:
            await self._measure()

    async def _measure(self) -> None:
        """A pass in which no stream ever waits, as far as the third frame."""
        ends = [*self._inputs, *((stream, sink) for stream, sink, _ in self._outputs)]
        clocks: list[list[int]] = [[] for _ in ends]
        timed = [
            pace.Timed(passed, list(stream.frames.values()))
            for passed, (stream, _) in zip(clocks, ends, strict=True)
        ]
        await self._reset()
        for _, sink, _ in self._outputs:
            sink.accept(True)
        idle = 0
        while not all(each.is_complete for each in timed):
            await self._edge
            idle = 0 if self._step(1, 1, eager=True) else idle + 1
            for passed, (_, end) in zip(clocks, ends, strict=True):
                if end.count > len(passed):
                    passed.append(self._clocks)
            if self.mismatches:
                return None
            if idle > self._plan["patience"]:
                return self._give_up()
        inputs, outputs = timed[: len(self._inputs)], timed[len(self._inputs) :]
        self._pace = {
            "latency": pace.latency(inputs, outputs),
            "clocks_per_sample": pace.clocks_per_sample(inputs, outputs),
        }
        return None

    def _is_past(self, share: float) -> Callable[[], bool]:
        stream, lead = self._inputs[0]
        beats = share * len(stream.packed)
        return lambda: lead.count >= beats

    def _has_output(self) -> bool:
        return any(each.sink.count for each in self._outputs)

    async def _reset(self) -> None:
        self._wire("rst").value = 1
        for stream, source in self._inputs:
            source.reset()
            source.queue += stream.packed
        for _, sink, board in self._outputs:
            sink.reset()
            sink.accept(self._resets % 4 >= 2)  # a pipeline may or may not move in its reset
            board.position = 0
        self._resets += 1
        self._trace()
        for _ in range(self._plan["reset_clocks"]):
            await self._edge
        self._wire("rst").value = 0
        if self._clocks:  # after every reset but the first, a beat is there on the first clock
            for _, source in self._inputs:
                source.step(willing=True)

    async def _play(
        self,
        cut: Callable[[], bool] | None = None,
        *,
        linger: int = 0,
        loads: tuple[tuple[float, float], ...] = _LOADS,
    ) -> None:
        """From a reset until `linger` clocks after `cut` holds, or else until all has come out."""
        await self._reset()
        idle = 0
        while True:
            offer, take = self._random.choice(loads)
            longest = self._random.choice(_LONGEST_SPELLS)
            for _ in range(self._random.randint(1, longest if take else min(longest, 100))):
                await self._edge
                idle = 0 if self._step(offer, take) else idle + 1
                if cut and cut():
                    if not linger:
                        return None
                    linger -= 1
            waiting = any(source.queue for _, source in self._inputs)
            if not (waiting or any(each.board.missing for each in self._outputs)):
                return None
            runaway = any(sink.count > 2 * len(due.packed) for due, sink, _ in self._outputs)
            if idle > self._plan["patience"] or runaway:
                return self._give_up()

    def _step(self, offer: float, take: float, *, eager: bool = False) -> bool:
        """Whether any beat has just passed."""
        self._clocks += 1
        chance, moved = self._random.random, False
        for _, source in self._inputs:
            moved |= source.step(chance() < offer)
        for _, sink, board in self._outputs:
            if (beat := sink.step()) is not None:
                board.check(beat)
                moved = True
            # A sink may wait for valid, so a source must not wait for ready.
            waits = sink.count % _WAIT_EVERY == 1 and sink.offered is None
            sink.accept(chance() < take and (eager or not waits))
        if 0 < self._inputs[0][1].count < self._calm_beats and str(self._saturated.value) != "0":
            self._fail_input(
                *self._inputs[0], "finds `saturated` not low, with nothing overflowing"
            )
        self._trace()
        return moved

    def _trace(self) -> None:
        """For a waveform: the beat that is due next on each output, and the flag."""
        if not self._plan["waves"]:
            return
        for stream, _, board in self._outputs:
            due = pack(stream, board.expected[board.position]) if board.missing else 0
            self._wire(f"{stream.name}_expected").value = due
        if self.mismatches:
            self._wire("mismatch").value = 1
            self._clocks_failed += 1
            if self._clocks_failed > _CLOCKS_AFTER_FAILURE:
                raise _Traced

    def _give_up(self) -> None:
        stuck = [(board.missing, board.fail) for _, _, board in self._outputs]
        stuck += [(len(each[1].queue), partial(self._fail_input, *each)) for each in self._inputs]
        for missing, fail in stuck:
            if missing:
                return fail(f"never passed, nor the {missing - 1:,} after it", missing)
        return None

    def _fail_input(self, stream: _Stream, source: StreamSource, what: str, beats: int = 1) -> None:
        place = place_of(stream.name, source.count, stream.frames)
        self._outputs[0].board.fail(what, beats, place=place)


def read_plan() -> dict[str, Any]:
    return json.loads(Path("plan.json").read_text())
