"""The cocotb bench. It runs inside the simulator, and knows only the vector files.

It reads plan.json from its working folder, and leaves outcome.json there.
"""

import json
import random
from bisect import bisect_right
from itertools import accumulate
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge

# The chances that an input is offered and that an output is taken. Each pair holds for a while.
_WEATHER = ((1, 1), (1, 1), (1, 1), (0.7, 1), (1, 0.7), (0.7, 0.7), (0.1, 1), (1, 0.1), (1, 0))
_LONGEST_SPELLS = (10, 10, 40, 40, 400)
_FEWEST_CLOCKS = 3000
_SWEEP_STEP, _MOST_SWEEP_CLOCKS = 3, 500_000
_QUIET_CLOCKS = 300
_WAIT_EVERY = 50


class _Stream:
    def __init__(
        self, dut: Any, block: dict[str, Any], description: dict[str, Any], folder: Path
    ) -> None:
        self.name, self.fields = description["port"], description["fields"]
        self.data, self.valid, self.ready = (
            dut[f"{block['name']}_{self.name}_{wire}"] for wire in ("data", "valid", "ready")
        )
        self.frame_ends = list(accumulate(description["frame_words"][: len(block["frames"])]))
        lines = (folder / description["file"]).read_text().split()
        self.words = [int(word, 16) for word in lines[: self.frame_ends[-1]]]
        self.restart()

    def restart(self) -> None:
        self.done = 0
        self.active = False
        """The level that the bench drives: an input's valid, or an output's ready."""
        self.waiting: str | None = None
        """An output's word that was offered and not taken."""

    def describe(self, bits: str) -> str:
        if set(bits) - {"0", "1"}:
            return bits
        parts, rest = [], int(bits, 2)
        for field in self.fields:
            value, rest = rest % (1 << field["bits"]), rest >> field["bits"]
            negative = field["signed"] and value >> field["bits"] - 1
            parts.append(f"{field['name']} {value - (negative << field['bits'])}")
        return f"0x{int(bits, 2):x} ({', '.join(parts)})"


class Bench:
    """Plays a block's vectors under idle cycles and back-pressure, and checks every word."""

    def __init__(self, dut: Any, plan: dict[str, Any]) -> None:
        self._plan, block = plan, plan["block"]
        self._clock, self._reset = dut[f"{block['name']}_clk"], dut[f"{block['name']}_rst"]
        self._inputs, self._outputs = (
            [_Stream(dut, block, port, Path(plan["vectors"])) for port in block[side]]
            for side in ("inputs", "outputs")
        )
        self._saturated = dut[f"{block['name']}_saturated"]
        # Half of the frame, since a block may work ahead of what its model has given by the end.
        calm = not block["first_frame_saturates"]
        self._calm_words = self._inputs[0].frame_ends[0] // 2 if calm else 0
        self._random = random.Random(plan["seed"])
        self.words = self.mismatches = self._clocks = 0
        self.first: str | None = None
        for name, value in block["settings"].items():
            dut[f"{block['name']}_{name}"].value = value

    async def run(self) -> None:
        self._reset.value = 1
        Clock(self._clock, 10, "ns").start(start_high=False)
        # The first pass is cut off in its first frame, with words in flight.
        frames = len(self._plan["block"]["frames"])
        await self._restart()
        await self._play(self._random.uniform(0.6, 0.9) / frames)
        # Then, with no stalls, each reset falls a little later than the one before.
        for linger in range(0, self._plan["reset_sweep"], _SWEEP_STEP):
            if self.mismatches or self._clocks > _MOST_SWEEP_CLOCKS:
                break
            await self._restart()
            await self._play(0.7 / frames, linger=linger, weather=_WEATHER[:1])
        await self._restart()
        await self._play(1)
        # Short vectors are played again, or a stall would seldom fall on the end of a column.
        while self._clocks < _FEWEST_CLOCKS and not self.mismatches:
            await self._restart()
            await self._play(1)
        for output in self._outputs:
            output.ready.value = 1
            output.active = True
        for _ in range(_QUIET_CLOCKS):
            await RisingEdge(self._clock)
            for output in self._outputs:
                self._take(output)

    async def _restart(self) -> None:
        self._reset.value = 1
        for stream in (*self._inputs, *self._outputs):
            stream.restart()
            (stream.valid if stream in self._inputs else stream.ready).value = 0
        for stream in self._inputs:
            stream.data.value = 0
        await ClockCycles(self._clock, 1)
        self._reset.value = 0

    async def _play(
        self, share: float, *, linger: int = 0, weather: tuple[tuple[float, float], ...] = _WEATHER
    ) -> None:
        """Until `linger` clocks after that share of the first input has gone in, or with a share
        of 1 until all has come out.
        """
        edge, chance, lead = RisingEdge(self._clock), self._random.random, self._inputs[0]
        idle = 0
        if self._clocks:  # after every reset but the first, a word is there on the first clock
            for stream in self._inputs:
                self._give(stream, willing=True)
        while True:
            offer, take = self._random.choice(weather)
            longest = self._random.choice(_LONGEST_SPELLS)
            for _ in range(self._random.randint(1, longest if take else min(longest, 100))):
                await edge
                self._clocks += 1
                moved = [self._give(stream, chance() < offer) for stream in self._inputs]
                for output in self._outputs:
                    moved.append(self._take(output))
                    # A sink may wait for valid, so a source must not wait for ready.
                    waits = output.done % _WAIT_EVERY == 1 and output.waiting is None
                    if output.active != (ready := chance() < take and not waits):
                        output.ready.value = output.active = ready
                if 0 < lead.done < self._calm_words and str(self._saturated.value) != "0":
                    self._fail(lead, "finds `saturated` not low, with nothing overflowing")
                idle = 0 if any(moved) else idle + 1
                if share < 1 and lead.done >= share * len(lead.words):
                    if not linger:
                        return
                    linger -= 1
            streams = (*self._inputs, *self._outputs)
            if all(stream.done >= len(stream.words) for stream in streams):
                return
            if self.first and self._plan["stop_at_first"]:
                return
            runaway = any(stream.done > 2 * len(stream.words) for stream in self._outputs)
            if idle > self._plan["patience"] or runaway:
                self._give_up()
                return

    def _give(self, stream: _Stream, willing: bool) -> bool:
        moved = False
        if stream.active:
            if not self._level(stream, "ready"):
                return False
            stream.done, moved = stream.done + 1, True
        offers = willing and stream.done < len(stream.words)
        if offers:
            stream.data.value = stream.words[stream.done]
        elif moved:  # a design must ignore the data while it is not valid
            stream.data.value = self._random.getrandbits(len(stream.data))
        if offers != stream.active:
            stream.valid.value = stream.active = offers
        return moved

    def _take(self, stream: _Stream) -> bool:
        bits = str(stream.data.value) if self._level(stream, "valid") else None
        if stream.waiting is not None and bits != stream.waiting:
            self._fail(stream, "changed or was withdrawn before it was taken")
        stream.waiting = None if stream.active else bits
        if bits is None or not stream.active:
            return False
        self.words += 1
        if stream.done >= len(stream.words):
            self._fail(stream, f"is {stream.describe(bits)}, and the golden model has no more")
        elif bits != (expected := f"{stream.words[stream.done]:0{len(bits)}b}"):
            got, wanted = stream.describe(bits), stream.describe(expected)
            self._fail(stream, f"is {got}, and the golden model has {wanted}")
        stream.done += 1
        return True

    def _level(self, stream: _Stream, wire: str) -> bool:
        level = str(getattr(stream, wire).value)
        if level not in "01":
            self._fail(stream, f"has {level} on its {wire} wire")
        return level == "1"

    def _give_up(self) -> None:
        for stream in (*self._outputs, *self._inputs):
            if (missing := len(stream.words) - stream.done) > 0:
                self._fail(stream, f"never passed, nor the {missing - 1:,} after it", missing)
                return

    def _fail(self, stream: _Stream, what: str, words: int = 1) -> None:
        self.mismatches += words
        if self.first is None:
            frames = self._plan["block"]["frames"]
            frame = frames[min(bisect_right(stream.frame_ends, stream.done), len(frames) - 1)]
            self.first = f"word {stream.done} of `{stream.name}`, in the {frame} frame, {what}"


@cocotb.test()
async def matches_the_golden_vectors(dut: Any) -> None:
    plan = json.loads(Path("plan.json").read_text())
    bench = Bench(dut, plan)
    await bench.run()
    outcome = {"words": bench.words, "mismatches": bench.mismatches, "first": bench.first}
    Path("outcome.json").write_text(json.dumps(outcome))
    assert not bench.mismatches, bench.first
