"""The stream bench. It runs in the simulator's process, and knows only its plan (plans.py).

It reads plan.json from its working folder, and leaves outcome.json there.
"""

import json
import math
import random
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from fadeloop.testbench import pace
from fadeloop.testbench.drivers import StreamSink, StreamSource
from fadeloop.testbench.judge import Fields, Judge
from fadeloop.testbench.scoreboard import place_of
from fadeloop.writing import write_file

CLOCK_NS = 10
# The chances that an input is offered and that an output is taken. Each pair holds for a while.
_LOADS = ((1, 1), (1, 1), (1, 1), (0.7, 1), (1, 0.7), (0.7, 0.7), (0.1, 1), (1, 0.1), (1, 0))
_NO_STALLS = _LOADS[:1]
_LONGEST_SPELLS = (10, 10, 40, 40, 400)
_SWEEP_STEP, _MOST_SWEEP_CLOCKS = 3, 500_000
_QUIET_CLOCKS, _QUIET_AFTER_A_TRIAL, _CLOCKS_AFTER_FAILURE = 300, 20, 10
_WAIT_EVERY = 50
_SHORT_PASSES = 9
_MORE_RECORDED = 1024
_SETTLING_CLOCKS = 8  # more of reset, for logic that works something out from a new register


class _Input(NamedTuple):
    name: str
    source: StreamSource
    follows: bool
    """It is offered on the same clocks as the first input."""


class _Output(NamedTuple):
    name: str
    sink: StreamSink
    judge: Judge
    stalls: bool
    follows: bool


class _Traced(Exception):
    """The waveform has its failure, and need go no further."""


class Bench:
    """Plays a block's vectors under idle cycles and back-pressure, and checks every beat."""

    def __init__(
        self, dut: Any, plan: dict[str, Any], edge: Awaitable[Any], time_ns: Callable[[], float]
    ) -> None:
        self._plan, top = plan, plan["name"]
        self._wire = wire = lambda name: dut[f"{top}_{name}"]
        clock, self._saturated = wire("clk"), wire("saturated")
        self._edge, self._random = edge, random.Random(plan["seed"])
        self._time_ns = time_ns
        self._inputs: list[_Input] = []
        self._outputs: list[_Output] = []
        for port in plan["inputs"]:
            name, layout = port["port"], Fields([("data", port["bits"], False)])
            source = StreamSource(dut, f"{top}_{name}", clock, layout)
            self._inputs.append(_Input(name, source, port["follows"]))
            source.on_error = partial(self._fail_input, self._inputs[-1])
        for port in plan["outputs"]:
            name, judge = port["port"], Judge(port, plan["min_sqnr_db"], time_ns)
            sink = StreamSink(dut, f"{top}_{name}", clock, judge.layout)
            sink.on_error = judge.fail
            self._outputs.append(_Output(name, sink, judge, port["stalls"], port["follows"]))
        self._lead = self._inputs[0]
        self._clocks = self._clocks_failed = self._resets = 0
        self._vectors: dict[str, Any] = plan["vectors"][0]
        self._found: dict[str, Any] = {}

    @property
    def mismatches(self) -> int:
        return sum(each.judge.mismatches for each in self._outputs)

    async def run(self) -> None:
        """Each of the plan's steps, until one fails."""
        self._wire("mismatch").value = 0
        with suppress(_Traced):
            for step, number in self._plan["steps"]:
                await getattr(self, f"_{step}")(number)
                if self.mismatches:
                    break
        judges = [each.judge for each in self._outputs]
        failed = [each for each in judges if each.mismatches]
        first = min(failed, key=lambda each: each.time_ns or 0, default=None)
        outcome = self._found | {
            "beats": sum(each.beats for each in judges),
            "mismatches": self.mismatches,
            "first_mismatch": first and f"{first.first_mismatch}{self._vectors['remark']}",
            "cause": first and first.cause,
            "time_ns": first and first.time_ns,
            "frames": [frame for each in judges for frame in each.frames.items()],
            "warnings": [warning for each in judges for warning in each.warnings],
        }
        write_file(Path("outcome.json"), json.dumps(outcome))

    async def _stalls(self, number: int) -> None:
        """The whole of the vectors, and passes that a reset cuts off."""
        frames, resets = len(self._vectors["frames"]), self._plan["has_reset"]
        if resets:  # in the first frame, with beats in flight
            await self._play(number, self._is_past(self._random.uniform(0.6, 0.9) / frames))
        first_pass = self._clocks
        # Then, with no stalls, each reset falls a little later than the one before.
        for linger in range(0, self._plan["reset_sweep"] * resets, _SWEEP_STEP):
            if self.mismatches or self._clocks > _MOST_SWEEP_CLOCKS:
                break
            await self._play(number, self._is_past(0.7 / frames), linger=linger, loads=_NO_STALLS)
        await self._play(number)
        # Short vectors are played again, or a stall would seldom fall on the end of a column.
        while resets and self._clocks < self._plan["fewest_clocks"] and not self.mismatches:
            await self._play(number)
        await self._finish(_QUIET_CLOCKS)
        # Last, resets on successive clocks of the first output, for as long as they are cheap.
        end = self._clocks + max(self._plan["fewest_clocks"], first_pass // 2)
        for linger in range(_SHORT_PASSES * resets):
            if self.mismatches or self._clocks > end:
                break
            await self._play(number, self._has_output, linger=linger, loads=_NO_STALLS)

    async def _trial(self, number: int) -> None:
        await self._play(number, loads=_NO_STALLS)
        await self._finish(_QUIET_AFTER_A_TRIAL)

    async def _measure(self, number: int) -> None:
        """A pass in which no stream ever waits, as far as the third frame."""
        await self._reset(number, eager=True)
        ends: list[_Input | _Output] = [*self._inputs, *self._outputs]
        clocks: list[list[int]] = [[] for _ in ends]
        timed = [
            pace.Timed(passed, self._vectors["streams"][end.name]["frame_words"])
            for passed, end in zip(clocks, ends, strict=True)
        ]
        while not all(each.is_complete for each in timed):
            await self._edge
            self._step(1, 1)
            counts = [each.source.count for each in self._inputs]
            counts += [each.judge.position for each in self._outputs]
            for passed, count in zip(clocks, counts, strict=True):
                if count > len(passed):
                    passed.append(self._clocks)
            if self.mismatches or self._has_given_up():
                return
        inputs, outputs = timed[: len(self._inputs)], timed[len(self._inputs) :]
        latency, stated = pace.latency(inputs, outputs), self._plan["stated_latency"]
        self._found["latency"] = latency
        self._found["clocks_per_sample"] = pace.clocks_per_sample(inputs, outputs)
        if stated not in (None, latency):
            self._outputs[0].judge.fail(
                f"is {latency} clocks, and not {stated}", place="the latency"
            )

    async def _record(self, number: int) -> None:
        """Keep what the first output gives with no stalls, and judge nothing."""
        await self._reset(number, eager=True)
        for each in self._outputs:
            each.judge.recorded = []
        first = self._outputs[0]
        beats = self._found["recorded"] = first.judge.recorded = []
        wanted = len(self._words(first)) + _MORE_RECORDED * bool(self._plan["flush"])
        while len(beats) < wanted and self._idle <= self._plan["patience"] and self._may_go_on:
            await self._edge
            self._step(1, 1)

    def _is_past(self, share: float) -> Callable[[], bool]:
        beats = share * len(self._words(self._lead))
        return lambda: self._lead.source.count >= beats

    def _has_output(self) -> bool:
        return any(each.judge.position for each in self._outputs)

    def _words(self, end: _Input | _Output) -> list[int]:
        words: list[int] = self._vectors["streams"][end.name]["words"]
        return words

    async def _reset(self, number: int, *, eager: bool = False) -> None:
        """And begin a pass of those vectors. If `eager`, no output ever waits."""
        plan, before = self._plan, self._vectors["settings"]
        self._vectors = vectors = plan["vectors"][number]
        self._wire("rst").value = 1
        for name, value in vectors["settings"].items():
            self._wire(name).value = value
        for each in self._inputs:
            each.source.reset()
            each.source.queue.extend(self._words(each))
        for name, sink, judge, stalls, _ in self._outputs:
            sink.reset()
            # A pipeline may or may not move in its reset.
            sink.accept(self._resets % 4 >= 2 or not stalls or plan["stalls_whole"])
            if not self._resets:
                judge.begin(0, plan["vectors"][0]["frames"], plan["vectors"][0]["streams"][name])
            judge.begin(number, vectors["frames"], vectors["streams"][name])
        self._resets += 1
        self._eager, self._awaits_flag = eager, vectors["saturates"]
        self._idle = self._flushed = self._clocks_in_pass = self._first_output = 0
        self._trace()
        for _ in range(plan["reset_clocks"] + _SETTLING_CLOCKS * (vectors["settings"] != before)):
            await self._edge
        self._wire("rst").value = 0
        if self._clocks or plan["interval"] or eager:  # a beat is there on the first clock
            for each in self._inputs:
                each.source.step(willing=True)
        for output in self._outputs if eager else ():
            output.sink.accept(True)

    async def _play(
        self,
        number: int,
        cut: Callable[[], bool] | None = None,
        *,
        linger: int = 0,
        loads: tuple[tuple[float, float], ...] = _LOADS,
    ) -> None:
        """From a reset until `linger` clocks after `cut` holds, or else until all has come out."""
        await self._reset(number)
        while True:
            offer, take = self._random.choice(loads)
            longest = self._random.choice(_LONGEST_SPELLS)
            for _ in range(self._random.randint(1, longest if take else min(longest, 100))):
                await self._edge
                self._step(offer, take)
                if cut and cut():
                    if not linger:
                        return
                    linger -= 1
                if self._idle == 1 and self._is_done:
                    return
            if self._is_done or self._has_given_up():
                return

    async def _finish(self, clocks: int) -> None:
        """Wait for a beat too many, and for a flag that is late."""
        self._eager = True
        for _ in range(clocks):
            await self._edge
            self._step(1, 1)
        if self._awaits_flag and not self.mismatches:
            what = "never rises, and the golden model overflows"
            self._outputs[0].judge.fail(what, place="`saturated`")

    @property
    def _is_done(self) -> bool:
        if any(each.judge.missing for each in self._outputs):
            return False
        return all(each.source.count >= len(self._words(each)) for each in self._inputs)

    @property
    def _must_be_calm(self) -> bool:
        """The model has not seen the beats of a flush, which may overflow."""
        return bool(self._vectors["is_calm"] and self._lead.source.count and not self._flushed)

    @property
    def _may_go_on(self) -> bool:
        return self._flushed < self._plan["most_flush"]

    def _step(self, offer: float, take: float) -> None:
        self._clocks += 1
        self._clocks_in_pass += 1
        plan, chance, moved = self._plan, self._random.random, False
        if plan["flush"] and len(self._lead.source.queue) < 2:
            self._flush()
        interval = plan["interval"]
        willing = self._clocks_in_pass % interval == 0 if interval else chance() < offer
        for number, (_, source, follows) in enumerate(self._inputs):
            moved |= source.step(willing if follows or not number else chance() < offer)
        for _, sink, judge, stalls, follows in self._outputs:
            if (beat := sink.step()) is not None:
                judge.check(beat)
                self._first_output, moved = self._first_output or self._clocks_in_pass, True
            if not follows:
                # A sink may wait for valid, so a source must not wait for ready.
                waits = sink.count % _WAIT_EVERY == 1 and sink.offered is None
                willing = chance() < take and (plan["stalls_whole"] or not waits)
            sink.accept(willing or self._eager or not stalls)
        self._idle = 0 if moved else self._idle + 1
        if 0 < self._lead.source.count < self._vectors["calm_beats"]:
            if str(self._saturated.value) != "0":
                self._fail_input(self._lead, "finds `saturated` not low, with nothing overflowing")
        elif self._awaits_flag:
            self._awaits_flag = str(self._saturated.value) != "1"
        elif self._must_be_calm and str(self._saturated.value) != "0":
            self._found.setdefault("stray_flag_ns", self._time_ns())
        self._trace()

    def _flush(self) -> None:
        """Go on from the start of the vectors, for a core whose last beats wait for more input."""
        flush, missing = self._plan["flush"], any(each.judge.missing for each in self._outputs)
        if flush != "always" and not (missing and self._may_go_on):
            return
        if flush == "if silent" and not self._eager:
            if not self._flushed and self._idle < _QUIET_CLOCKS + self._first_output:
                return
            self._found["needs_flush"] = True
        for each in self._inputs:
            words, lead = self._words(each), len(self._words(self._lead))
            start, end = (
                math.ceil(n * len(words) / lead) for n in (self._flushed, self._flushed + 1)
            )
            each.source.queue.extend(words[place % len(words)] for place in range(start, end))
        for output in self._outputs:
            output.judge.spare += len(self._words(output)) / len(self._words(self._lead))
        self._flushed += 1

    def _has_given_up(self) -> bool:
        """If the design has hung or run away. What has not passed then counts as mismatches."""
        most = self._plan["most_flush"]
        runaway = any(each.judge.position > 2 * len(self._words(each)) for each in self._outputs)
        if not (self._idle > self._plan["patience"] or runaway or self._flushed > 2 * most):
            return False
        stuck = [(each.judge.missing, each.judge.fail) for each in self._outputs]
        for each in self._inputs:
            left = len(self._words(each)) - each.source.count
            stuck.append((max(left, 0), partial(self._fail_input, each)))
        if not (self.mismatches or self._lead.source.queue):
            self._found["has_taken_all"] = True
        for missing, fail in stuck:
            if missing:
                fail(f"never passed, nor the {missing - 1:,} after it", missing)
                break
        return True

    def _trace(self) -> None:
        """For a waveform: the beat that is due next on each output, and the flag."""
        if not self._plan["waves"]:
            return
        for name, _, judge, *_ in self._outputs:
            due = self._vectors["streams"][name]["words"][judge.position] if judge.missing else 0
            self._wire(f"{name}_expected").value = due
        if self.mismatches:
            self._wire("mismatch").value = 1
            self._clocks_failed += 1
            if self._clocks_failed > _CLOCKS_AFTER_FAILURE:
                raise _Traced

    def _fail_input(self, end: _Input, what: str, beats: int = 1) -> None:
        counts = self._vectors["streams"][end.name]["frame_words"]
        frames = dict(zip(self._vectors["frames"], counts, strict=True))
        self._outputs[0].judge.fail(what, beats, place=place_of(end.name, end.source.count, frames))


def read_plan() -> dict[str, Any]:
    return json.loads(Path("plan.json").read_text())
