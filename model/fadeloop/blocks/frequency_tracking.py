"""A tracker that runs along frequency, with symbols as its lanes."""

from copy import copy
from dataclasses import dataclass, field

import numpy as np

from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Port, Register, Streams, frame_length
from fadeloop.blocks.processor import kernel_registers
from fadeloop.blocks.tracking import Tracking
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.graph.nodes import Graph
from fadeloop.fixed.probe import Paired, Probe


@dataclass(frozen=True, eq=False, kw_only=True)
class FrequencyTracking(Block):
    """One filter runs up each symbol's pilots, and starts afresh with the next symbol.

    The runs are independent, so the hardware gathers a batch of symbols and tracks them side by
    side. The size of a batch changes no result.
    """

    tracking: Tracking
    """Its `lanes` are the symbols in a batch, and its `steps` the pilots in a symbol."""
    periods: int
    exchange_clocks: int = 0
    """What the blocks around it need to bring one batch and to take away the one before."""
    graph: Graph = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "graph", self.tracking.graph)

    @property
    def inputs(self) -> dict[str, Port]:
        return {
            "i": Port.complex(
                self.tracking.input, "For each pilot period, each pilot's channel plus noise."
            ),
            "noise": Port.real(self.graph.noise.format, "For each frame, that noise's RMS."),
        }

    @property
    def outputs(self) -> dict[str, Port]:
        what = "h(k|k+1), and h(k|k) at the last" if self.graph.smoothed else "h(k|k)"
        return {"o": Port.complex(self.graph.filtered[0].format, f"For each pilot, {what}.")}

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.periods) | kernel_registers(self.graph)

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.tracking.steps, "noise": 0, "o": self.tracking.steps}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        pilots = self.tracking.steps
        steps = streams["i"].reshape(self.periods, pilots, 2).swapaxes(0, 1).reshape(-1, 2)
        given = {"i": steps, "noise": streams["noise"].repeat(pilots, axis=0)}
        tracked = self._whole_frame(given, saturations)["o"]
        return {"o": tracked.reshape(pilots, self.periods, 2).swapaxes(0, 1).reshape(-1, 2)}

    def stimulus(self, rng: np.random.Generator) -> Streams:
        given = self._whole_frame.stimulus(rng)
        symbols = given["i"].reshape(-1, self.periods, 2).swapaxes(0, 1)
        return {"i": symbols.reshape(-1, 2), "noise": given["noise"][:1]}

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        steps = signals["i"].reshape(2, self.periods, -1).mT
        levels = signals["noise"].repeat(self.tracking.steps, axis=1)
        return {"o": self._whole_frame.probe(probe, {"i": steps, "noise": levels}, {})["o"].mT}

    @property
    def _whole_frame(self) -> Tracking:
        tracking = copy(self.tracking)  # `replace` would trace the kernel again
        object.__setattr__(tracking, "lanes", self.periods)
        return tracking
