"""The tracker: a kernel's graph, run over every lane."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.errors import InfeasibleGammaError
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.graph.bit_true import run_bit_true
from fadeloop.fixed.graph.nodes import Graph
from fadeloop.fixed.streams import Block, Field, Port, Streams


def floating_port(format: Format) -> Port:
    """A word that floats: its value is that of the mantissa, shifted right."""
    shift = Field("shift", format.exponent_bits, signed=False)
    return Port((Field("mantissa", format.bits), shift), format.fraction_bits)


def floating_word(format: Format, value: float) -> Integers:
    """A positive value for `floating_port`, limited to what the format can hold."""
    mantissa, exponent = format.encode_floating(min(value, 2.0 ** format.exponents[1]))
    return np.array([max(mantissa, 1), format.exponents[1] - exponent])


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracker(Block):
    """Takes a column of observations and a noise variance for each pilot period.

    Along time each place in the column is a lane, started afresh with each frame. Along frequency
    one lane runs up the column, started afresh with each.
    """

    graph: Graph
    column: int
    along_frequency: bool = False
    gamma: float | None = None
    """Of an H-infinity kernel, which is infeasible wherever it inverts a value that is not
    positive. The hardware saturates there; the model reports it."""

    @property
    def lanes(self) -> int:
        return 1 if self.along_frequency else self.column

    @property
    def inputs(self) -> dict[str, Port]:
        return {
            "i": Port.complex(self.graph.observation[0].format),
            "noise_var": floating_port(self.graph.noise_var.format),
        }

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": Port.complex(self.graph.filtered[0].format)}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        columns = streams["i"].reshape(-1, self.column, 2)
        mantissas, shifts = streams["noise_var"].T
        noise_vars = np.stack([mantissas, self.graph.noise_var.format.exponents[1] - shifts], 1)
        if not self.along_frequency:
            return {"o": self._run(columns, noise_vars, saturations)}
        runs = [
            self._run(column[:, None], np.tile(noise_var, (self.column, 1)), saturations)
            for column, noise_var in zip(columns, noise_vars, strict=True)
        ]
        return {"o": np.concatenate(runs)}

    def _run(self, steps: Integers, noise_vars: Integers, saturations: Saturations) -> Integers:
        watch = [*self.graph.filtered, *(self.graph.smoothed or ())]
        watched, bad_divisors = run_bit_true(self.graph, steps, noise_vars, watch, saturations)
        if bad_divisors and self.gamma is not None:
            raise InfeasibleGammaError(
                f"gamma is {self.gamma:g}, and no H-infinity filter exists at that level in "
                f"{bad_divisors:,} fixed-point updates; raise gamma"
            )
        estimates = watched[..., :2]
        if self.graph.smoothed:
            estimates[:-1] = watched[1:, :, 2:]
        return estimates.reshape(-1, 2)
