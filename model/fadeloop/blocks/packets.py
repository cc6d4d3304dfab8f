"""A packet's CRC-32 and scrambling, on the way out and on the way in."""

from dataclasses import dataclass

import numpy as np

from fadeloop.blocks.block import Block
from fadeloop.blocks.encoder import bit_port
from fadeloop.blocks.ports import Field, Port, Streams
from fadeloop.fec.packets import CRC_BYTES, seal, unseal
from fadeloop.fixed.format import Saturations

_BYTE = Field("byte", 8, signed=False)
_SEALED = bit_port("Each packet's body and then its CRC, scrambled, each byte's lowest bit first.")


@dataclass(frozen=True, eq=False, kw_only=True)
class PacketBlock(Block):
    body_bytes: int

    @property
    def bits(self) -> int:
        return 8 * (self.body_bytes + CRC_BYTES)


class Packetiser(PacketBlock):
    """Adds the CRC to each packet's body, and scrambles the whole."""

    @property
    def inputs(self) -> dict[str, Port]:
        text = f"{self.body_bytes} for each packet: two of its length, its payload, and padding."
        return {"i": Port((_BYTE,), description=text)}

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": _SEALED}

    @property
    def frame_beats(self) -> int:
        return self.body_bytes

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.body_bytes, "o": self.bits}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        bits = seal(streams["i"].reshape(-1, self.body_bytes).astype(np.uint8))
        return {"o": bits.reshape(-1, 1).astype(np.int64)}


class Depacketiser(PacketBlock):
    """Descrambles each packet, and gives its body with the CRC's verdict."""

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": _SEALED}

    @property
    def outputs(self) -> dict[str, Port]:
        text = f"{self.body_bytes} for each packet. `good` is 1 in the last, if its CRC holds."
        return {"o": Port((Field("good", 1, signed=False), _BYTE), description=text)}

    @property
    def frame_beats(self) -> int:
        return self.bits

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.bits, "o": self.body_bytes}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        bodies, good = unseal(streams["i"].reshape(-1, self.bits).astype(np.uint8))
        beats = np.zeros((*bodies.shape, 2), np.int64)
        beats[..., 1], beats[:, -1, 0] = bodies, good
        return {"o": beats.reshape(-1, 2)}

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """Good packets, and packets in which only the first or the last bit of the CRC is wrong."""
        shape, frames = (len(ordinary["i"]) // self.bits, self.body_bytes), []
        for wrong in (self.bits - 8 * CRC_BYTES, self.bits - 1, None):
            bits = seal(rng.integers(0, 256, shape, np.uint8)) ^ (np.arange(self.bits) == wrong)
            frames.append({"i": bits.reshape(-1, 1).astype(np.int64)})
        return frames
