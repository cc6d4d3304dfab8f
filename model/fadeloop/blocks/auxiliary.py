"""The auxiliary symbols that cancel FBMC's intrinsic interference at the pilots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.blocks.block import Block
from fadeloop.blocks.mapper import PILOT, Alphabet, Levels, subcarrier_roles
from fadeloop.blocks.ports import Port, Register, Streams, frame_length
from fadeloop.fixed.format import Format, Saturations
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.interference import interference_weights

DIGIT_BITS = 6
"""A value is multiplied by a constant in digits of this size, which is a LUT's address."""

# At any overlap, the half-symbols further from a pilot than this weigh less than 1e-4.
_FURTHEST_ROW = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Auxiliary(Block):
    """Gives the value of each pair of codes, with an auxiliary symbol after each pilot.

    Elements take so few values that each product comes from a table. `auxiliary_symbols` solves for
    a whole frame at once. Here the last period's symbol is fed back, and the next period's, whose
    weight is 0.0023 at most, is predicted from those of its neighbours that are within reach.
    """

    frame: FbmcFrame
    cell: Format

    @cached_property
    def levels(self) -> Levels:
        return Levels(alphabet=Alphabet(self.frame.qam), cell=self.cell)

    @property
    def inputs(self) -> dict[str, Port]:
        return self.levels.inputs

    @property
    def outputs(self) -> dict[str, Port]:
        return self.levels.outputs

    @property
    def port_beats(self) -> dict[str, float]:
        return dict.fromkeys("io", self.frame.period_samples)

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.frame.layout.periods)

    @property
    def reach(self) -> int:
        """How many half-symbols count on each side of a pilot. It is odd."""
        return min(2 * self.frame.bank.overlap - 1, _FURTHEST_ROW)

    @cached_property
    def pilot_places(self) -> Integers:
        return np.flatnonzero(subcarrier_roles(self.frame) == PILOT)

    @cached_property
    def shares(self) -> Integers:
        """What a neighbour adds to the symbol, by (half-symbol, subcarrier, code)."""
        return self.cell.nearest(self._weights[..., None] * self.levels.alphabet.values)

    @cached_property
    def earlier_shares(self) -> Integers:
        """What the last period's symbol adds, by (digit, its value). The top digit is signed."""
        row = self.reach + 1 - self.frame.layout.period
        weight = self._weights[row, self._weights.shape[1] // 2] if row >= 0 else 0.0
        lows = np.arange(0, self.cell.bits, DIGIT_BITS)[:, None]
        codes = np.arange(1 << DIGIT_BITS) << lows
        sign = 1 << self.cell.bits - 1
        return self.cell.nearest(weight * self.cell.real((codes + sign) % (2 * sign) - sign))

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        layout, size, pilots = self.frame.layout, self.frame.subcarriers, self.pilot_places
        codes = streams["i"].reshape(-1, size, 2)
        rows = np.pad(codes.swapaxes(1, 2).reshape(-1, size), ((self.reach, self.reach), (0, 0)))
        height, width, _ = self.shares.shape
        sums = np.zeros((layout.periods, len(pilots)), np.int64)
        for row, column in np.ndindex(height, width):
            places = (pilots + column - width // 2) % size
            sums += self.shares[row, column][rows[row : row + layout.rows : layout.period, places]]

        cells = self.levels.table[codes]
        symbols = np.zeros(len(pilots), np.int64)
        for period, total in enumerate(sums):
            for digit, shares in enumerate(self.earlier_shares):
                total += shares[(symbols >> digit * DIGIT_BITS) % len(shares)]
            symbols = self.cell.quantize(total, self.cell.fraction_bits, saturations)
            cells[period * layout.period // 2, pilots, 1] = symbols
        return {"o": cells.reshape(-1, 2)}

    @cached_property
    def _weights(self) -> Real:
        """Of a pilot's neighbours in its auxiliary symbol, by (half-symbol, subcarrier)."""
        period, own = self.frame.layout.period, interference_weights(self.frame.bank)
        row, column = (size // 2 for size in own.shape)
        # One step of Gaussian elimination with the next pilot's equation removes its symbol.
        own, following = (np.pad(own, (pad, (0, 0))) for pad in ((0, period), (period, 0)))
        next_symbol = row + period + 1, column
        weights = own - following * own[next_symbol] / following[next_symbol]
        return -weights[row - self.reach : row + self.reach + 1] / weights[row + 1, column]
