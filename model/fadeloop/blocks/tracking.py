"""The tracker: a kernel's graph, run over every lane."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.blocks.block import Block, Evaluation, require_count, require_fixed_point, shaped
from fadeloop.blocks.extractor import ExtractorFormats
from fadeloop.blocks.ports import Field, Port, Register, Streams, frame_length
from fadeloop.blocks.processor import kernel_registers
from fadeloop.errors import require
from fadeloop.estimators.modes import ModeTracker
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.custom import CustomTracker
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.graph.bit_true import run_bit_true
from fadeloop.fixed.graph.floating import FloatLanes
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.nodes import Graph
from fadeloop.fixed.graph.probing import probe_graph
from fadeloop.fixed.graph.step import Estimates, trace
from fadeloop.fixed.kernels import KERNELS
from fadeloop.fixed.kernels.modes import shrunk
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.settings import TrackerArithmetic
from fadeloop.validation import checked

ENDS = Port(
    (Field("last", 1, False),),
    description="For each step, whether the lanes start afresh after it. A frame's last is 1.",
    markers=("last",),
)
_VARIATIONS = 20


@dataclass(frozen=True, eq=False)
class Tracking(Block):
    """Takes a column of `lanes` observations and the noise level at each step.

    Each lane starts afresh with each frame of `steps` columns.
    """

    tracker: Tracker | Callable[[Kernel], Estimates] = field(compare=False)
    """A built-in tracker, or a kernel's `step`."""
    lanes: int = 1
    """The number of independent channels that it tracks side by side."""
    steps: int = field(default=32, kw_only=True)
    """The steps in a frame. The hardware takes that from a register."""
    input: Format = field(default=ExtractorFormats.default("cell"), kw_only=True)
    """The format of the observations."""
    fixed: TrackerArithmetic | Mapping[str, Any] = field(
        default_factory=dict, compare=False, kw_only=True
    )
    """Like a scenario's `[fixed]` table: {"words": {"tap": {"bits": 14}}}."""
    smooth: bool = field(default=False, kw_only=True)
    """Give h(n|n+1), a step late, if the kernel has it."""
    along_frequency: bool = field(default=False, kw_only=True)
    """One filter runs up each column, and starts afresh with the next."""
    noise_scale: float = field(default=1.0, kw_only=True)
    """The factor from the level on the stream `noise` to the RMS of the observations' noise."""
    clock_budget: float = field(default=math.inf, kw_only=True)
    """Clocks for each column. The hardware gets the fewest multipliers that keep to it."""
    restarts: bool = field(default=False, kw_only=True)
    """A stream, `ends`, says when the lanes start afresh, in place of a count of `steps`."""
    graph: Graph = field(init=False, repr=False)

    def __post_init__(self) -> None:
        require_count("lanes", self.lanes)
        require_count("steps", self.steps, 2)
        require_fixed_point(input=self.input)
        require(self.clock_budget > 0, "clock_budget", self.clock_budget, "positive")
        require(not (self.restarts and self.along_frequency), "restarts", True, "along time")
        fixed = checked(TrackerArithmetic, self.fixed, "fixed")
        step = _kernel(self.tracker)
        graph = trace(step, fixed, self.input, smooth=self.smooth, noise_scale=self.noise_scale)
        object.__setattr__(self, "graph", graph)

    @property
    def filters(self) -> int:
        """How many run side by side."""
        return 1 if self.along_frequency else self.lanes

    @property
    def inputs(self) -> dict[str, Port]:
        over = "" if self.noise_scale == 1 else f" over {self.noise_scale:.6g}"
        return {
            "i": Port.complex(self.input, "For each step, each lane's channel plus noise."),
            "noise": Port.real(self.graph.noise.format, f"For each step, the noise's RMS{over}."),
        } | ({"ends": ENDS} if self.restarts else {})

    @property
    def outputs(self) -> dict[str, Port]:
        what = "h(n|n+1), and h(n|n) at the last" if self.graph.smoothed else "h(n|n)"
        return {
            "o": Port.complex(self.graph.filtered[0].format, f"For each step and lane, {what}.")
        }

    @property
    def registers(self) -> dict[str, Register]:
        tuning = kernel_registers(self.graph)
        counts_steps = not (self.along_frequency or self.restarts)
        return frame_length(self.steps) | tuning if counts_steps else tuning

    @property
    def port_beats(self) -> dict[str, float]:
        return super().port_beats | {"i": self.lanes, "o": self.lanes}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        columns, levels = streams["i"].reshape(-1, self.lanes, 2), streams["noise"][:, 0]
        if not self.along_frequency:
            runs = [self._run(columns[at], levels[at], saturations) for at in _runs(streams)]
        else:
            runs = [
                self._run(column[:, None], np.full(self.lanes, level), saturations)
                for column, level in zip(columns, levels, strict=True)
            ]
        return {"o": np.concatenate(runs)}

    def apply(
        self, evaluation: Evaluation, /, observations: ArrayLike, noise_var: ArrayLike
    ) -> Complex:
        """(..., lanes, steps) to the same shape. `noise_var` is a number, or one for each step."""
        frames, noise_vars = self._frames(observations, noise_var)
        block = copy(self)  # `replace` would trace the kernel again
        object.__setattr__(block, "steps", frames.shape[2])
        levels = np.sqrt(noise_vars) / self.noise_scale
        ends = np.arange(block.steps) == block.steps - 1
        tracked = [evaluation.stream(block, i=x.T, noise=levels, ends=ends)["o"] for x in frames]
        return np.reshape(tracked, frames.mT.shape).mT.reshape(np.shape(observations))

    def reference(self, observations: ArrayLike, noise_var: ArrayLike) -> Complex:
        """The estimates for `observations` of shape (lanes, steps), with that `noise_var`.

        They come from the tracker in the papers' matrix form, or from your own kernel in float64.
        """
        frames, noise_vars = self._frames(observations, noise_var)
        if self.along_frequency:
            tracked = self._track(frames.mT, noise_vars[:, None]).mT
        else:
            tracked = self._track(frames, noise_vars)
        return tracked.reshape(np.shape(observations))

    def stimulus(self, rng: np.random.Generator) -> Streams:
        """A slowly turning channel of unit power, at an SNR of 20 dB."""
        turns = rng.random(self.lanes) + np.outer(
            np.arange(self.steps), rng.normal(0, 0.01, self.lanes)
        )
        observations = np.exp(2j * np.pi * turns) + rng.normal(0, 0.07, (*turns.shape, 2)) @ [1, 1j]
        return self.evaluate(observations.T, 0.01).inputs

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """An ordinary frame at other gains and noise levels.

        A tracker gets few beats in a frame, and most of its roundings seldom reach its output.
        """
        frames, pilots = [], ordinary["i"]
        for _ in range(_VARIATIONS):
            noise = rng.normal(0, pilots.std() * 2 ** rng.uniform(-7, 0), pilots.shape)
            varied: dict[str, Any] = {
                "i": (pilots + noise) * 2 ** rng.uniform(-3, 2),
                "noise": ordinary["noise"] * 2 ** rng.uniform(-6, 3),
            }
            for name, values in varied.items():
                most = self.inputs[name].fields[0].limits[1]
                varied[name] = np.clip(values, -most, most).astype(np.int64)
            if self.restarts:
                varied["ends"] = ordinary["ends"] | (rng.random(ordinary["ends"].shape) < 0.05)
            frames.append(varied)
        return frames

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        columns = signals["i"].reshape(2, -1, self.lanes)
        levels = signals["noise"].reshape(2, -1, 1) * np.ones(self.lanes)
        if self.along_frequency:
            estimates = probe_graph(self.graph, probe, columns.mT, levels.mT, shared_noise=False).mT
        else:
            track = partial(probe_graph, self.graph, probe, shared_noise=True)
            estimates = np.hstack([track(columns[:, at], levels[:, at]) for at in _runs(raw)])
        if self.graph.inverts:
            self.graph.table.probe(probe)
        return {"o": estimates}

    def _run(self, steps: Integers, levels: Integers, saturations: Saturations) -> Integers:
        watch = [*self.graph.filtered, *(self.graph.smoothed or ())]
        watched = run_bit_true(self.graph, steps, levels, watch, saturations)
        estimates = watched[..., :2]
        if self.graph.smoothed:
            estimates[:-1] = watched[1:, :, 2:]
        return estimates.reshape(-1, 2)

    def _frames(self, observations: ArrayLike, noise_var: ArrayLike) -> tuple[Complex, Real]:
        """(frames, lanes, steps), and (steps,)."""
        frames = shaped(
            "observations", np.atleast_2d(np.asarray(observations)), self.lanes, "steps"
        )
        steps, noise_vars = frames.shape[-1], np.asarray(noise_var, float)
        fits = (
            noise_vars.shape in ((), (steps,)) and ((noise_vars > 0) & (noise_vars < np.inf)).all()
        )
        require(fits, "noise_var", noise_var, "positive: one number, or one for each step")
        return frames.reshape(-1, self.lanes, steps), np.broadcast_to(noise_vars, steps)

    def _track(self, observations: Complex, noise_vars: Real) -> Complex:
        if isinstance(self.tracker, Tracker):
            track = self.tracker.track(observations, noise_vars)
            return track.smoothed if self.smooth else track.filtered
        graph, steps = self.graph, observations.reshape(-1, observations.shape[-1]).T
        levels = np.broadcast_to(np.sqrt(noise_vars) / self.noise_scale, observations.shape)
        lanes, tracked = FloatLanes(graph, steps.shape[1]), np.empty(steps.shape, complex)
        for n, observation in enumerate(steps):
            values = lanes.step(observation, levels[..., n].reshape(-1))
            tracked[n] = values[graph.filtered[0]] + 1j * values[graph.filtered[1]]
            if graph.smoothed and n:
                tracked[n - 1] = values[graph.smoothed[0]] + 1j * values[graph.smoothed[1]]
        return tracked.T.reshape(observations.shape)


def _runs(streams: Streams) -> list[slice]:
    """The steps from each fresh start to the next."""
    ends = np.flatnonzero(streams["ends"][:-1]) + 1 if "ends" in streams else ()
    return [slice(*span) for span in pairwise([0, *ends, None])]


def _kernel(tracker: Any) -> Callable[[Kernel], Estimates]:
    if isinstance(tracker, ModeTracker):
        return lambda k: shrunk(k, _kernel(tracker.tracker)(k), tracker)
    if isinstance(tracker, CustomTracker):
        return tracker.step
    if type(tracker) in KERNELS:
        return partial(KERNELS[type(tracker)], tracker)
    is_step = callable(tracker) and not isinstance(tracker, Tracker | type)
    kinds = ", ".join(kind.__name__ for kind in KERNELS)
    require(is_step, "tracker", tracker, f"a kernel's `step`, or an instance of one of {kinds}")
    return tracker
