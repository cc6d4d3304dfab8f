"""Interpolation in time."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.format import Format, Saturations, check_product
from fadeloop.fixed.streams import ComplexBlock, Setting, frame_length
from fadeloop.waveforms.frame import Frame


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeInterpolator(ComplexBlock):
    """Takes the channel on every used subcarrier once a pilot period.

    Gives it for each data axis, on the line to the next period. The last line is continued.
    """

    frame: Frame
    weight: Format

    def __post_init__(self) -> None:
        check_product(self.input, self.weight, growth=(1, 1))

    @property
    def settings(self) -> dict[str, Setting]:
        return frame_length(self.frame.layout.periods)

    @property
    def weights(self) -> Integers:
        """For each row of a period."""
        period = self.frame.layout.period
        return self.weight.encode(np.arange(period) / period)

    @property
    def sum_fraction_bits(self) -> int:
        return self.input.fraction_bits + self.weight.fraction_bits

    def on_grid(self, words: Integers, saturations: Saturations | None = None) -> Integers:
        """The channel at every used cell, (rows, used, 2)."""
        used = self.frame.layout.used
        columns = words.reshape(-1, 1, 2 * used)
        rise = np.diff(columns, axis=0, append=2 * columns[-1:] - columns[-2:-1])
        sums = rise * self.weights[:, None]
        sums += columns << self.weight.fraction_bits
        return self.output.quantize(sums, self.sum_fraction_bits, saturations).reshape(-1, used, 2)

    def compute(self, words: Integers, saturations: Saturations) -> Integers:
        cells = np.repeat(self.frame.layout.data_cells, self.frame.axes)
        return self.on_grid(words, saturations).reshape(-1, 2).take(cells, axis=0)
