"""WAV and RF64. libsndfile decodes the samples, but it trusts a header's length, which wraps at
4 GiB and which a recorder that dies never writes. So the chunks are walked here."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from fadeloop.recordings.columns import MOST_COLUMNS
from fadeloop.recordings.recording import Chunk, Recording, Request
from fadeloop.recordings.tables import Rows, Table, parsing, recording_of

MAGICS = b"RIFF", b"RF64", b"BW64", b"RIFX"
_WRAP, _EXTENSIBLE, _MOST_CHUNKS = 1 << 32, 0xFFFE, 1000
_SUBTYPES = {  # by the format's tag and the bytes in a value
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}


def open_wav(request: Request) -> Recording:
    import soundfile

    size = request.path.stat().st_size
    with request.path.open("rb") as file, parsing(request, "WAV"):
        order = ">" if file.read(4) == b"RIFX" else "<"
        chunks = {}
        for name, _, stated in _chunks(file, order, 12):
            chunks[name] = file.read(min(stated, 64))
            if name == b"data":
                start = file.tell() - len(chunks[name])
                break
        if not chunks.keys() >= {b"fmt ", b"data"}:
            raise request.error(
                "truncated, or not a sound WAV file: it has no header; if samples follow a blank "
                "one, give --format and --rate"
            )
        tag, channels, rate_hz, _, _, bits = struct.unpack_from(f"{order}HHIIHH", chunks[b"fmt "])
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from(f"{order}H", chunks[b"fmt "], 24)
        if b"ds64" in chunks and stated == _WRAP - 1:
            (stated,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        lengths = range(stated, size - start + 1, _WRAP)
        length = next(
            (n for n in lengths if _only_chunks(file, order, start + n, size)), size - start
        )

    subtype, stride = _SUBTYPES.get((tag, -(-bits // 8))), channels * -(-bits // 8)
    if subtype is None or not 0 < channels <= MOST_COLUMNS:
        raise request.error(
            f"it has {channels} channels of {bits} bits in format {tag}; save it as PCM or float"
        )
    if length < stated:
        request.damaged(f"truncated: it has {length:,} of the {stated:,} bytes in its header")
    elif length > stated:
        request.understated(stated, length, stride)
    elif length % stride:
        request.damaged(f"truncated: its {length:,} bytes end {length % stride} into a sample")

    @contextmanager
    def opened() -> Iterator[Rows]:
        def take(span: slice) -> Chunk:
            file.seek(start + span.start * stride)
            return soundfile.read(
                io.BytesIO(file.read((span.stop - span.start) * stride)),
                dtype={"PCM_16": "int16", "FLOAT": "float32"}.get(subtype, "float64"),
                always_2d=True,
                samplerate=1,
                channels=channels,
                format="RAW",
                subtype=subtype,
                endian="BIG" if order == ">" else "LITTLE",
            )[0]

        with request.path.open("rb") as file:
            yield take

    return recording_of(request, "wav", [Table(length // stride, opened)], rate_hz)


def _chunks(file: IO[bytes], order: str, place: int) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and length of each from there, with the file at its start."""
    for _ in range(_MOST_CHUNKS):
        file.seek(place)
        if not re.fullmatch(rb"(?s)\w[\w ]{3}.{4}", head := file.read(8)):
            return
        name, length = struct.unpack(f"{order}4sI", head)
        yield name, place + 8, length
        place += 8 + length + length % 2


def _only_chunks(file: IO[bytes], order: str, place: int, size: int) -> bool:
    """Whether all from there to the end is metadata, or nothing."""
    end = place + place % 2
    for name, start, length in _chunks(file, order, end):
        if name in (b"data", *MAGICS):
            return False
        end = start + length
    return size in (place, end, end + end % 2)
