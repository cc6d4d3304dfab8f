"""The early-late gate. `fadeloop.estimators.timing` is its reference."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import Block, noise
from fadeloop.blocks.correlator import size_of
from fadeloop.blocks.ports import Field, Port, Register, Streams, frame_length
from fadeloop.blocks.taps import TappedBlock
from fadeloop.estimators.timing import INTERVAL, TimingLoop
from fadeloop.fixed.format import Format, Saturations

_VARIATIONS = 4


def timing_port(loop: TimingLoop) -> Port:
    text = (
        f"For each {INTERVAL} periods of a frame or part of them, how many samples late the next "
        "ones are to be taken. A frame's last beat is not used."
    )
    return Port((Field("timing", loop.reach.bit_length()),), description=text)


@dataclass(frozen=True, eq=False, kw_only=True)
class TimedBlock(TappedBlock):
    """A block before the FFT. With a loop, it follows the timing that comes back from there."""

    loop: TimingLoop | None = None

    feedback = ("timing",)

    @property
    def inputs(self) -> dict[str, Port]:
        return super().inputs | ({"timing": timing_port(self.loop)} if self.loop else {})

    @property
    def timing_beats(self) -> dict[str, float]:
        """For each row."""
        return {"timing": 1 / self.loop.rows} if self.loop else {}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        beats = self.compute(streams["i"], saturations, self.timings(streams))
        return {"o": beats.reshape(-1, 2)}

    @abstractmethod
    def compute(
        self, beats: Integers, saturations: Saturations, timings: Integers | None = None
    ) -> Integers: ...

    def timings(self, streams: Streams) -> Integers | None:
        """For each row of the frame, unless all are zero."""
        if not self.loop or "timing" not in streams or not streams["timing"][:-1].any():
            return None
        rows = np.append(0, streams["timing"][:-1]).repeat(self.loop.rows)
        return rows[: self.loop.frame.layout.rows]

    def stimulus(self, rng: np.random.Generator) -> Streams:
        if not (loop := self.loop):
            return super().stimulus(rng)
        timings = rng.integers(-loop.reach, loop.reach, (loop.intervals, 1))
        return {"i": noise(rng, self.inputs["i"], loop.frame.samples), "timing": timings}

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """A link's own frames seldom move the timing."""
        return [self.stimulus(rng)] if self.loop else []


@dataclass(frozen=True, eq=False, kw_only=True)
class TimingDetector(Block):
    """Sums the delay profile on either side of the timing, and steps towards the greater."""

    loop: TimingLoop
    input: Format

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": Port.complex(self.input, "For each period, the delay profile's bins.")}

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": timing_port(self.loop)}

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.loop.frame.layout.periods)

    @property
    def frame_beats(self) -> int:
        return self.loop.frame.layout.periods * self.loop.window.bins

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.loop.window.bins, "o": 1 / INTERVAL}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        loop = self.loop
        bins, timings = streams["i"].reshape(-1, loop.window.bins, 2), [0] * loop.held
        for n in range(loop.held, loop.intervals):
            profile = size_of(bins[n * INTERVAL :][: INTERVAL // 2]).sum(axis=(0, 2))
            timings.append(loop.next_timing(timings[-1], profile))
        return {"o": np.array(timings[: loop.intervals])[:, None]}

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """A path that sweeps the profile either way, at any level over the noise."""
        bins, frames = self.loop.window.bins, []
        periods, places = np.divmod(np.arange(len(ordinary["i"])), bins)
        for speed in rng.uniform(0.5, 1.5, _VARIATIONS) * (-1) ** np.arange(_VARIATIONS):
            path = places == np.floor(periods * speed / INTERVAL) % bins
            levels = (1 + path * bins * 2 ** rng.uniform(-1, 4))[:, None] * 2.0**-9
            beats = rng.normal(0, levels, (len(path), 2)).clip(-1, 1) * self.input.largest
            frames.append({"i": beats.astype(np.int64)})
        return frames
