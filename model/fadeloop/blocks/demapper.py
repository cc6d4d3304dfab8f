"""Hard decisions."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Bits, Integers
from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Field, Port, Streams
from fadeloop.errors import require
from fadeloop.fixed.format import Format, Saturations
from fadeloop.waveforms.qam import Qam


@dataclass(frozen=True, eq=False, kw_only=True)
class Demapper(Block):
    """Gives each soft symbol with the Gray index of its nearest level, first bit highest."""

    qam: Qam
    soft: Format

    def __post_init__(self) -> None:
        least, given = self.qam.bits_per_axis + 1, self.soft.integer_bits
        need = f"from {least}, which holds this constellation, to its {self.soft.bits} bits"
        require(least <= given <= self.soft.bits, "fixed.words.soft.integer_bits", given, need)

    @property
    def inputs(self) -> dict[str, Port]:
        return {
            "i": Port.real(
                self.soft, "Soft values of one axis each, with the levels at the odd integers."
            )
        }

    @property
    def outputs(self) -> dict[str, Port]:
        label = Field("label", self.qam.bits_per_axis, signed=False)
        return {
            "o": Port(
                (Field("soft", self.soft.bits), label),
                self.soft.fraction_bits,
                "Each soft value, with the Gray index of its nearest level.",
            )
        }

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        soft, levels = streams["i"], self.qam.levels
        index = np.clip((soft >> self.soft.fraction_bits + 1) + levels // 2, 0, levels - 1)
        return {"o": np.concatenate([soft, index ^ index >> 1], axis=1)}

    def bits(self, decisions: Integers) -> Bits:
        """The bits of this block's output beats."""
        shifts = np.arange(self.qam.bits_per_axis)[::-1]
        return (decisions[:, 1:] >> shifts & 1).astype(np.uint8).reshape(-1)
