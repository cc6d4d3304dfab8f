"""Vivado's .bit files, alone or inside an .xsa or an .hdf."""

import io
import lzma
import zipfile
import zlib
from dataclasses import dataclass

from fadeloop.errors import InputError

LARGEST_BYTES = 32 << 20
"""More than any Zynq-7000 takes."""
BAD_TIMING = "_bad_timing"
"""ADI's scripts put this in the name of a result that missed timing."""

_PREAMBLE = bytes.fromhex("0009 0ff00ff00ff00ff0 00 0001")
_SYNC_WORD, _SYNC_WITHIN = bytes.fromhex("aa995566"), 256
_ZIP = b"PK"
# zipfile has no one exception for a damaged archive.
_ZIP_ERRORS = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, OSError, OverflowError, RuntimeError, ValueError),
)


@dataclass(frozen=True)
class Bitstream:
    data: bytes
    """The whole file, with its header, which is what U-Boot loads."""
    part: str
    """Such as 7z010clg225: the device and its package, without the speed grade."""

    @classmethod
    def parse(cls, data: bytes) -> "Bitstream":
        if not data.startswith(_PREAMBLE):
            raise InputError("it is not a bitstream; give the .bit or .xsa file that Vivado wrote")
        stream = io.BytesIO(data[len(_PREAMBLE) :])

        def item(key: bytes, length_bytes: int) -> bytes:
            head = stream.read(1 + length_bytes)
            value = stream.read(length := min(int.from_bytes(head[1:]), len(data)))
            if head[:1] != key or len(head) <= length_bytes or len(value) < length:
                raise InputError("the bitstream is cut short or damaged; copy it again")
            return value

        _design, part, _date, _time = (
            item(key, 2).removesuffix(b"\0").decode("latin-1") for key in (b"a", b"b", b"c", b"d")
        )
        frames = item(b"e", 4)
        if stream.read(1) or _SYNC_WORD not in frames[:_SYNC_WITHIN]:
            raise InputError("the bitstream is not what its header describes; copy it again")
        return cls(data, part)


def find_bitstream(name: str, data: bytes) -> Bitstream:
    """The bitstream that the file of this name is, or holds."""
    names = [name]
    if data.startswith(_ZIP):
        member, data = _unzip(data)
        names.append(member)
    if any(BAD_TIMING in each for each in names):
        raise InputError("this build missed timing; build again, with --trim or a smaller core")
    return Bitstream.parse(data)


def _unzip(data: bytes) -> tuple[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            found = [each for each in archive.infolist() if each.filename.endswith(".bit")]
            if len(found) == 1 and found[0].file_size <= LARGEST_BYTES:
                with archive.open(found[0]) as member:
                    return found[0].filename, member.read(LARGEST_BYTES + 1)
    except _ZIP_ERRORS:
        raise InputError("the archive is cut short or damaged; copy it again") from None
    if len(found) == 1:
        raise InputError(
            f"its bitstream has more than {LARGEST_BYTES:,} bytes, too many for a Zynq-7000"
        )
    raise InputError(
        f"the archive holds {len(found)} .bit files; give the .bit itself, or an .xsa that was "
        "exported with its bitstream"
    )
