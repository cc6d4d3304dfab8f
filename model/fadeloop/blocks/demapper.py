"""Hard decisions."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Bits, Integers
from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Field, Port, Streams
from fadeloop.compiling import compiled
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
        soft = np.ascontiguousarray(streams["i"], np.int64).reshape(-1)
        return {"o": _decide(soft, self.soft.fraction_bits + 1, self.qam.levels).reshape(-1, 2)}

    def bits(self, decisions: Integers) -> Bits:
        """The bits of this block's output beats."""
        gray, shifts = decisions[:, 1].astype(np.uint8), reversed(range(self.qam.bits_per_axis))
        return np.stack([gray >> shift & 1 for shift in shifts], axis=1).reshape(-1)


@compiled
def _decide(soft: Integers, shift: int, levels: int) -> Integers:
    fields = np.empty(2 * len(soft), np.int64)
    for n in range(len(soft)):
        index = min(max((soft[n] >> shift) + levels // 2, 0), levels - 1)
        fields[2 * n], fields[2 * n + 1] = soft[n], index ^ index >> 1
    return fields
