"""The noise estimator. `fadeloop.estimators.noise_level` is its reference."""

import math
from dataclasses import dataclass

import numpy as np

from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Port, Register, Streams, frame_length
from fadeloop.estimators.noise_level import (
    SMOOTHING_SHIFT,
    difference_order,
    level_scale,
    noise_levels,
)
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.waveforms.layout import Layout


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseEstimator(Block):
    """Passes each column of pilots on, and then gives the noise level, over `scale`."""

    layout: Layout
    cell: Format
    noise: Format

    @property
    def pilots(self) -> int:
        return len(self.layout.pilot_carriers)

    @property
    def scale(self) -> float:
        """What is left of the level's factor after a shift. The tracker multiplies by it."""
        return math.frexp(level_scale(self.pilots))[0]

    @property
    def total_fraction_bits(self) -> int:
        return self.cell.fraction_bits + SMOOTHING_SHIFT - math.frexp(level_scale(self.pilots))[1]

    @property
    def inputs(self) -> dict[str, Port]:
        return {
            "i": Port.complex(self.cell, "For each period, the pilots from the lowest frequency.")
        }

    @property
    def outputs(self) -> dict[str, Port]:
        return {
            "o": Port.complex(self.cell, "The same pilots."),
            "noise": Port.real(
                self.noise, f"For each period, the noise's RMS over {self.scale:.6g}."
            ),
        }

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.layout.periods)

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        columns = streams["i"].reshape(-1, self.pilots, 2)
        sums = np.abs(np.diff(columns, difference_order(self.pilots), axis=1)).sum(axis=(1, 2))
        totals = sums << SMOOTHING_SHIFT
        for n in range(1, len(sums)):
            totals[n] = totals[n - 1] - (totals[n - 1] >> SMOOTHING_SHIFT) + sums[n]
        levels = self.noise.quantize(totals[:, None], self.total_fraction_bits, saturations)
        return {"o": streams["i"], "noise": levels}

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        levels = np.stack([noise_levels(half.reshape(-1, self.pilots)) for half in signals["i"]])
        return {
            "o": signals["i"],
            "noise": probe.rounded(self.noise, levels / self.scale, raw["noise"]),
        }
