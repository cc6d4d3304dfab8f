"""Least-squares estimates of the channel at the pilots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.blocks.block import ComplexBlock
from fadeloop.blocks.ports import Register, Streams, frame_length
from fadeloop.fixed.format import Format, Saturations, check_exact
from fadeloop.fixed.probe import Paired, Probe


@dataclass(frozen=True, eq=False, kw_only=True)
class PilotDivider(ComplexBlock):
    """Divides each received pilot by what an ideal channel would have delivered there."""

    sent: Complex
    """The pilots or pseudo-pilots. They repeat, and start afresh with each frame."""
    pilots: int
    """In a period."""
    periods: int
    inverse: Format

    takes = "For each pilot period, the received pilots from the lowest frequency."
    gives = "Each over its known value."

    def __post_init__(self) -> None:
        super().__post_init__()
        check_exact(self.input, self.inverse, growth=(1, 0))

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.periods)

    @property
    def frame_beats(self) -> int:
        return self.periods * self.pilots

    @cached_property
    def inverse_format(self) -> Format:
        """It holds the sum of a factor's parts too, which the three-multiplier product stores."""
        inverses = 1 / self.sent
        return self.inverse.filled_by(1.25 * (abs(inverses.real) + abs(inverses.imag)).max())

    @cached_property
    def inverses(self) -> Integers:
        return self.inverse_format.nearest(1 / self.sent)

    @property
    def product_fraction_bits(self) -> int:
        return self.input.fraction_bits + self.inverse_format.fraction_bits

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        (a, b), (c, d) = beats.T, np.resize(self.inverses, beats.shape).T
        products = np.stack([a * c - b * d, a * d + b * c], axis=1)
        return self.output.quantize(products, self.product_fraction_bits, saturations)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        received = signals["i"].reshape(2, -1)
        inverses = probe.table(self.inverse_format, 1 / self.sent, self.inverses)
        places = np.arange(received.shape[1]) % len(self.sent)
        return {"o": probe.rounded(self.output, received * inverses[:, places], raw["o"])}
