"""The convolutional encoder."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.arrays import Bits, Integers
from fadeloop.blocks.block import Block, Evaluation, require_count, shaped
from fadeloop.blocks.ports import Field, Port, Streams
from fadeloop.errors import require
from fadeloop.fec.convolutional import PUNCTURING, TAIL_BITS, Rate, encode, sent
from fadeloop.fixed.format import Saturations


def bit_port(description: str) -> Port:
    return Port((Field("bit", 1, signed=False),), description=description)


@dataclass(frozen=True, eq=False, kw_only=True)
class CodeBlock(Block):
    """What the encoder and its decoder must agree on."""

    bits: int
    """The number of bits in a packet, without the tail of six zeros."""
    rate: Rate = "1/2"
    """The code rate: "1/2", "2/3" or "3/4"."""

    def __post_init__(self) -> None:
        require_count("bits", self.bits)
        require(self.rate in tuple(PUNCTURING), "rate", self.rate, '"1/2", "2/3" or "3/4"')

    @property
    def puncturing(self) -> tuple[int, ...]:
        return PUNCTURING[self.rate]

    @property
    def steps(self) -> int:
        return self.bits + TAIL_BITS

    @property
    def coded_bits(self) -> int:
        """Of a packet, with the tail."""
        return int(sent(self.puncturing, self.steps).sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class ConvolutionalEncoder(CodeBlock):
    """The K = 7 code (133, 171), punctured as in IEEE 802.11. It adds each packet's tail itself."""

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": bit_port(f"Packets of {self.bits} bits.")}

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": bit_port(f"{self.coded_bits} for each packet. 133's bit comes before 171's.")}

    @property
    def frame_beats(self) -> int:
        return self.bits

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.bits, "o": self.coded_bits}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        coded = self.reference(streams["i"].reshape(-1, self.bits))
        return {"o": coded.reshape(-1, 1).astype(np.int64)}

    def apply(self, evaluation: Evaluation, /, bits: ArrayLike) -> Integers:
        """(..., bits) to (..., coded_bits)."""
        bits = shaped("the bits", bits, self.bits)
        return evaluation.stream(self, i=bits)["o"].reshape(*bits.shape[:-1], -1)

    def reference(self, bits: ArrayLike) -> Bits:
        """The coded bits of packets whose `bits` lie along the last axis."""
        return encode(shaped("the bits", bits, self.bits).astype(np.uint8), self.puncturing)
