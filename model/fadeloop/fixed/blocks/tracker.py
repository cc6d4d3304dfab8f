"""The tracker: a kernel's graph, run over every lane."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.graph.bit_true import run_bit_true
from fadeloop.fixed.graph.nodes import Graph
from fadeloop.fixed.streams import Block, Port, Setting, Streams, frame_length


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracker(Block):
    """Takes a column of observations and the noise level for each pilot period.

    Along time each place in the column is a lane, started afresh with each frame. Along frequency
    one lane runs up the column, started afresh with each.
    """

    graph: Graph
    column: int
    periods: int
    along_frequency: bool = False

    @property
    def lanes(self) -> int:
        return 1 if self.along_frequency else self.column

    @property
    def inputs(self) -> dict[str, Port]:
        return {
            "i": Port.complex(self.graph.observation[0].format),
            "noise": Port.real(self.graph.noise.format),
        }

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": Port.complex(self.graph.filtered[0].format)}

    @property
    def settings(self) -> dict[str, Setting]:
        tuning = {
            format.name: Setting(
                format.bits - 1, format.encode_floating(node.value)[0], text, format.fraction_bits
            )
            for node, text in self.graph.parameters.items()
            for format in [node.format]
        }
        return tuning if self.along_frequency else frame_length(self.periods) | tuning

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        columns, levels = streams["i"].reshape(-1, self.column, 2), streams["noise"][:, 0]
        if not self.along_frequency:
            return {"o": self._run(columns, levels, saturations)}
        runs = [
            self._run(column[:, None], np.full(self.column, level), saturations)
            for column, level in zip(columns, levels, strict=True)
        ]
        return {"o": np.concatenate(runs)}

    def _run(self, steps: Integers, levels: Integers, saturations: Saturations) -> Integers:
        watch = [*self.graph.filtered, *(self.graph.smoothed or ())]
        watched = run_bit_true(self.graph, steps, levels, watch, saturations)
        estimates = watched[..., :2]
        if self.graph.smoothed:
            estimates[:-1] = watched[1:, :, 2:]
        return estimates.reshape(-1, 2)
