"""Packets: a length, a payload padded with zeros and a CRC-32, scrambled, coded and interleaved.

The length and the padded payload are the packet's body, which is all that a host handles.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Bits, Mask, Real
from fadeloop.errors import require
from fadeloop.fec import convolutional
from fadeloop.fec.convolutional import PUNCTURING, TAIL_BITS, Rate
from fadeloop.fec.interleaver import Interleaving
from fadeloop.waveforms.layout import prbs

LENGTH_BYTES, CRC_BYTES = 2, 4
LONGEST_PAYLOAD = 256**LENGTH_BYTES - 1
SCRAMBLER_TAPS = 7, 4
"""It restarts from all ones with each packet."""

Bytes = Bits


def seal(bodies: Bytes) -> Bits:
    """(packets, bytes) to their scrambled bits, CRC included. A byte's lowest bit goes first."""
    bits = np.unpackbits(np.hstack([bodies, _crcs(bodies)]), axis=1, bitorder="little")
    return bits ^ prbs(SCRAMBLER_TAPS, bits.shape[1])


def unseal(bits: Bits) -> tuple[Bytes, Mask]:
    """The bodies, and whether each one's CRC holds."""
    clear = np.packbits(bits ^ prbs(SCRAMBLER_TAPS, bits.shape[1]), axis=1, bitorder="little")
    bodies, crcs = np.hsplit(clear, [-CRC_BYTES])
    return bodies, (_crcs(bodies) == crcs).all(axis=1)


def _crcs(bodies: Bytes) -> Bytes:
    crcs = np.array([zlib.crc32(body.tobytes()) for body in bodies], "<u4")
    return crcs.view(np.uint8).reshape(-1, CRC_BYTES)


@dataclass(frozen=True, kw_only=True)
class PacketFormat:
    """The longest packet that fits `periods` pilot periods, of `rows` rows and so many bits."""

    rate: Rate
    period_bits: int
    rows: int
    periods: int

    @cached_property
    def body_bytes(self) -> int:
        """Even, since the core's records hold two to a word."""
        pattern = PUNCTURING[self.rate]
        steps = self.period_bits * self.periods // sum(pattern) * len(pattern) // 2
        return (steps - TAIL_BITS) // 16 * 2 - CRC_BYTES

    @property
    def payload_bytes(self) -> int:
        return self.body_bytes - LENGTH_BYTES

    @property
    def bits(self) -> int:
        """Those that enter the encoder."""
        return 8 * (self.body_bytes + CRC_BYTES)

    @cached_property
    def interleaving(self) -> Interleaving:
        coded = int(convolutional.sent(PUNCTURING[self.rate], self.bits + TAIL_BITS).sum())
        return Interleaving.on_grid(
            coded, period_bits=self.period_bits, rows=self.rows, periods=self.periods
        )

    def bodies(self, payloads: Sequence[bytes]) -> Bytes:
        most, longest = self.payload_bytes, max(map(len, payloads))
        require(longest <= most, "a payload's length", longest, f"at most {most} bytes")
        joined = b"".join(
            len(each).to_bytes(LENGTH_BYTES, "little") + each.ljust(most, b"\0")
            for each in payloads
        )
        return np.frombuffer(joined, np.uint8).reshape(len(payloads), -1)

    def payloads(self, bodies: Bytes, good: Mask) -> tuple[bytes | None, ...]:
        """None where the CRC failed, or the length is more than a packet holds."""
        lengths = bodies[:, :LENGTH_BYTES] @ 256 ** np.arange(LENGTH_BYTES)
        usable = good & (lengths <= self.payload_bytes)
        return tuple(
            body[LENGTH_BYTES:][:length].tobytes() if each else None
            for body, length, each in zip(bodies, lengths, usable, strict=True)
        )

    def split(self, bits: Bits) -> tuple[bytes, ...]:
        """Information bits as full payloads."""
        octets = np.packbits(bits, bitorder="little").reshape(-1, self.payload_bytes)
        return tuple(each.tobytes() for each in octets)

    def information(self, bodies: Bytes) -> Bits:
        """The inverse, whatever the lengths and the CRCs say."""
        return np.unpackbits(bodies[:, LENGTH_BYTES:], bitorder="little")

    def encode(self, bodies: Bytes) -> Bits:
        """The bits for the mapper."""
        coded = convolutional.encode(seal(bodies), PUNCTURING[self.rate])
        return self.interleaving.spread(coded).reshape(-1)

    def decode(self, llrs: Real) -> tuple[Bytes, Mask]:
        """From the LLRs of those bits to the bodies, and whether each one's CRC holds."""
        return self.decoded(self.deinterleaved(llrs))

    def deinterleaved(self, llrs: Real) -> Real:
        return llrs.reshape(-1, self.interleaving.size)[:, self.interleaving.places]

    def decoded(self, coded: Real) -> tuple[Bytes, Mask]:
        return unseal(convolutional.decode(coded, PUNCTURING[self.rate], self.bits))
