"""The interleaver and its inverse. Each reads a stored packet in steps of one size."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fadeloop.blocks.block import Block
from fadeloop.blocks.encoder import bit_port
from fadeloop.blocks.ports import Field, Port, Streams
from fadeloop.fec.interleaver import Interleaving
from fadeloop.fixed.format import Format, Saturations


class Walk(NamedTuple):
    """Read k is of the beat k * stride, modulo the size. It is zero if there is no such beat."""

    taken: int
    reads: int
    stride: int
    reads_a_beat: int = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Permutation(Block):
    interleaving: Interleaving

    @property
    @abstractmethod
    def walk(self) -> Walk: ...

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.walk.taken, "o": self.walk.reads // self.walk.reads_a_beat}

    @property
    def frame_beats(self) -> int:
        return self.walk.taken


@dataclass(frozen=True, eq=False, kw_only=True)
class Interleaver(Permutation):
    """Spreads each packet's coded bits, and groups them into symbol indices."""

    bits_per_axis: int

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": bit_port("Each packet's coded bits.")}

    @property
    def outputs(self) -> dict[str, Port]:
        label = Field("label", self.bits_per_axis, signed=False)
        return {"o": Port((label,), description="The Gray index of each axis, first bit highest.")}

    @property
    def walk(self) -> Walk:
        each = self.interleaving
        return Walk(each.coded_bits, each.size, pow(each.stride, -1, each.size), self.bits_per_axis)

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        bits = self.interleaving.spread(streams["i"].reshape(-1, self.interleaving.coded_bits))
        worth = 1 << np.arange(self.bits_per_axis)[::-1, None]
        return {"o": bits.reshape(-1, self.bits_per_axis) @ worth}


@dataclass(frozen=True, eq=False, kw_only=True)
class Deinterleaver(Permutation):
    """Puts each packet's LLRs back in the encoder's order."""

    llr: Format

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": Port.real(self.llr, "LLRs in the order of the resource grid.")}

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": Port.real(self.llr, "LLRs in the order of the encoder.")}

    @property
    def walk(self) -> Walk:
        return Walk(self.interleaving.size, self.interleaving.coded_bits, self.interleaving.stride)

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        packets = streams["i"].reshape(-1, self.interleaving.size)
        return {"o": packets[:, self.interleaving.places].reshape(-1, 1)}
