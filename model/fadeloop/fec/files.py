"""A file as numbered packets, and the file again from whichever of them arrive.

A payload is two bytes of the file's SHA-256, three each of its number and of the count, and a
piece. The pieces make up the SHA-256 and then the file.
"""

import hashlib
from collections import defaultdict
from itertools import groupby

from fadeloop.errors import require

_TAG, _NUMBER, _DIGEST = 2, 3, 32
_HEADER = _TAG + 2 * _NUMBER


def piece_bytes(payload_bytes: int) -> int:
    need = f"over {_HEADER} bytes, to carry a file; raise coding.packet_periods"
    require(payload_bytes > _HEADER, "a packet's payload", payload_bytes, need)
    return payload_bytes - _HEADER


def longest(payload_bytes: int) -> int:
    return (256**_NUMBER - 1) * piece_bytes(payload_bytes) - _DIGEST


def to_payloads(content: bytes, payload_bytes: int) -> list[bytes]:
    size, whole = piece_bytes(payload_bytes), hashlib.sha256(content).digest() + content
    starts = range(0, len(whole), size)
    count = len(starts).to_bytes(_NUMBER, "little")
    return [
        whole[:_TAG] + number.to_bytes(_NUMBER, "little") + count + whole[start : start + size]
        for number, start in enumerate(starts)
    ]


class Assembly:
    """It follows the file of which it has the most packets. A later copy replaces an earlier."""

    def __init__(self) -> None:
        self._files: dict[tuple[bytes, int], dict[int, bytes]] = defaultdict(dict)
        self.count = 0
        """Of that file's packets, or 0 until one has come."""
        self.pieces: dict[int, bytes] = {}
        self.content: bytes | None = None
        """Once every packet has come, and the SHA-256 holds."""

    def add(self, payload: bytes) -> bool:
        """Whether this was a packet of a file."""
        number = int.from_bytes(payload[_TAG : _TAG + _NUMBER], "little")
        count = int.from_bytes(payload[_TAG + _NUMBER : _HEADER], "little")
        if len(payload) <= _HEADER or number >= count or self.content is not None:
            return False
        pieces = self._files[payload[:_TAG], count]
        is_new = pieces.get(number) != payload[_HEADER:]
        pieces[number] = payload[_HEADER:]
        if len(pieces) > len(self.pieces):
            self.count, self.pieces = count, pieces
        if is_new and len(pieces) == count:
            whole = b"".join(pieces[each] for each in range(count))
            if hashlib.sha256(whole[_DIGEST:]).digest() == whole[:_DIGEST]:
                self.count, self.pieces, self.content = count, pieces, whole[_DIGEST:]
        return True

    @property
    def missing(self) -> list[tuple[int, int]]:
        """The first and the last of each run of packets, which count from 0."""
        absent = (number for number in range(self.count) if number not in self.pieces)
        runs = (list(run) for _, run in groupby(enumerate(absent), lambda at: at[1] - at[0]))
        return [(run[0][1], run[-1][1]) for run in runs]
