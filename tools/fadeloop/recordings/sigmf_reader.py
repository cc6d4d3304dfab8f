"""SigMF, as a pair of files or an archive.

The sigmf package holds the metadata and interprets the datatype. The bytes are fetched here, since
the package maps a dataset whole, and unpacks a compressed archive into memory.
"""

import hashlib
import json
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path, PurePath
from typing import IO, Annotated, Any, NamedTuple, TypeVar

import sigmf
from pydantic import BaseModel, Field, ValidationError

from fadeloop.recordings import columns, raw
from fadeloop.recordings.recording import Chunk, Recording, Request
from fadeloop.recordings.writer import BLOCK_KEY, GAP_KEY
from fadeloop.text import detect_encoding
from fadeloop.validation import first_error_in_json

MOST_METADATA_BYTES = 200_000_000
META, DATA = sigmf.SIGMF_METADATA_EXT, sigmf.SIGMF_DATASET_EXT
ARCHIVES = tuple(sigmf.SIGMF_ARCHIVE_EXTS)
_MOST_OBJECTS = 500_000
_BROKEN_ARCHIVE = tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError

Count = Annotated[int, Field(ge=0, lt=2**63)]
Fields = TypeVar("Fields", bound=BaseModel)


# Only what decoding depends on is checked: many real recordings are lax about the rest.
class _Global(BaseModel):
    datatype: str = Field("", alias=sigmf.DATATYPE_KEY)
    rate_hz: float | None = Field(None, alias=sigmf.SAMPLE_RATE_KEY)
    channels: int = Field(1, alias=sigmf.NUM_CHANNELS_KEY, ge=1, le=columns.MOST_COLUMNS)
    offset: Count = Field(0, alias=sigmf.OFFSET_KEY)
    trailing_bytes: Count = Field(0, alias=sigmf.TRAILING_BYTES_KEY)
    dataset: str | None = Field(None, alias=sigmf.DATASET_KEY)
    sha512: str | None = Field(None, alias=sigmf.SHA512_KEY)
    block_samples: Any = Field(None, alias=BLOCK_KEY)


class _Capture(BaseModel):
    start: Count = Field(0, alias=sigmf.SAMPLE_START_KEY)
    header_bytes: Count = Field(0, alias=sigmf.HEADER_BYTES_KEY)
    global_index: Count | None = Field(None, alias=sigmf.GLOBAL_INDEX_KEY)
    frequency_hz: float | None = Field(None, alias=sigmf.FREQUENCY_KEY, allow_inf_nan=False)
    gap: bool | None = Field(None, alias=GAP_KEY)

    def follows(self, before: "_Capture", common: _Global) -> bool:
        """Unless the radio was retuned or samples are missing. A new time stamp breaks nothing."""
        # An earlier `pluto capture` began a segment at each gap, and marked none.
        is_unmarked_gap = self.gap is None and common.block_samples is not None
        if self.gap or is_unmarked_gap or self.frequency_hz not in (None, before.frequency_hz):
            return False
        index_before = before.start if before.global_index is None else before.global_index
        return self.global_index in (None, index_before + self.start - before.start)


class _Metadata(BaseModel):
    common: _Global = Field(alias="global")
    captures: list[_Capture] = []


class _Member(NamedTuple):
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]


def checked(request: Request, kind: type[Fields], metadata: Any) -> Fields:
    try:
        return kind.model_validate(metadata)
    except ValidationError as error:
        raise request.error(f"its metadata is wrong: {first_error_in_json(error)}") from None


def sibling(path: Path, suffix: str) -> Path | None:
    """The recording's file with that ending, in any letter case."""
    stem = path.stem if path.suffix.lower() in (META, DATA) else path.name
    if (exact := path.parent / (stem + suffix)).is_file():
        return exact
    others = path.parent.iterdir() if path.parent.is_dir() else ()
    return next((each for each in others if each.name.lower() == stem.lower() + suffix), None)


def open_sigmf(request: Request, path: Path) -> Recording:
    """`path` is the metadata, or an archive."""
    metadata, fields, data = (_pair if path.suffix.lower() == META else _archive)(request, path)
    common, captures = fields.common, fields.captures or [_Capture.model_validate({})]
    real = re.fullmatch(r"(?i)\s*r(.*)", common.datatype)
    stated = raw.datatype(f"c{real[1]}" if real else common.datatype)
    asked = raw.datatype(request.asked_format)
    if (name := asked or stated) is None:
        raise request.error(
            f"its datatype is {common.datatype!r}, which is unknown; give --format, such as ci16_le"
        )
    if name != stated or (real and asked):
        request.note(f"It was read as {name}, though its metadata says {common.datatype!r}.")
    chosen: slice | list[int]
    if real and not (asked and common.channels == 1):
        width, chosen = common.channels, columns.choose(request, common.channels)
    else:
        width, chosen = 2 * common.channels, raw.complex_channel(request, common.channels)

    skipped = sum(each.header_bytes for each in captures) + common.trailing_bytes
    total = raw.whole_samples(request, max(data.size - skipped, 0), name, width)
    starts = [0, *(each.start - common.offset for each in captures[1:])]
    if starts != sorted(starts):
        raise request.error("its captures are not in the order of their core:sample_start")
    if starts[-1] > total:
        request.damaged(f"truncated: it has {total:,} samples, and a capture at {starts[-1]:,}")
    lengths = [min(end, total) - start for start, end in pairwise([*starts, total])]

    def read() -> Iterator[Chunk]:
        digest = hashlib.sha512()

        def hashed(count: int) -> bytes:
            digest.update(content := file.read(count))
            return content

        with data.open() as file:
            for capture, length in zip(captures, lengths, strict=True):
                for done in range(0, min(capture.header_bytes, data.size), 1 << 20):
                    hashed(min(capture.header_bytes - done, 1 << 20))
                for chunk in raw.samples(hashed, length, name, width):
                    yield chunk[:, chosen]
            while hashed(1 << 20):
                pass
        if common.sha512 and digest.hexdigest() != common.sha512.strip().lower():
            request.damaged("the checksum, core:sha512, is wrong: the data is truncated or changed")

    steps = zip(starts[1:], pairwise(captures), strict=True)
    return Recording(
        format=f"SigMF {common.datatype if real and not asked else name}",
        read=lambda: columns.paired(request, read()),
        rate_hz=common.rate_hz,
        frequency_hz=captures[0].frequency_hz,
        breaks=tuple(
            at if width > 1 else at // 2
            for at, (before, each) in steps
            if not each.follows(before, common)
        ),
        metadata=metadata,
    )


def _pair(request: Request, path: Path) -> tuple[dict[str, Any], _Metadata, _Member]:
    metadata, fields = _parse(request, _on_disk(path))
    name = fields.common.dataset
    if name and PurePath(name).name != name:
        raise request.error(f"core:dataset is {name!r}; it must name a file in the same folder")
    data = path.parent / name if name else sibling(path, DATA)
    if data is None or not data.is_file():
        raise request.error(f"its samples, {name or path.stem + DATA}, are not beside it")
    if (
        request.path.suffix.lower() == DATA
        and request.path.is_file()
        and not data.samefile(request.path)
    ):
        raise request.error(f"its metadata describes another file, {data.name}")
    return metadata, fields, _on_disk(data)


def _on_disk(path: Path) -> _Member:
    return _Member(path.stat().st_size, lambda: path.open("rb"))


def _archive(request: Request, path: Path) -> tuple[dict[str, Any], _Metadata, _Member]:
    @contextmanager
    def opened() -> Iterator[tuple[dict[str, int], Callable[[str], Any]]]:
        try:
            if path.suffix.lower() == ".zip":
                with zipfile.ZipFile(path) as zipped:
                    yield {each.filename: each.file_size for each in zipped.filelist}, zipped.open
            else:
                with tarfile.open(path) as tar:
                    yield {each.name: each.size for each in tar if each.isfile()}, tar.extractfile
        except _BROKEN_ARCHIVE as error:
            raise request.error(f"truncated, or not a SigMF archive: {error}") from None

    @contextmanager
    def content(name: str) -> Iterator[IO[bytes]]:
        with opened() as (_, extract), extract(name) as file:
            yield file

    def only(ending: str) -> _Member:
        # macOS adds a ._ copy of each file.
        names = [
            each for each in sizes if each.lower().endswith(ending) and "/._" not in f"/{each}"
        ]
        if len(names) != 1:
            raise request.error(f"it holds {len(names)} {ending} files; unpack it, and name one")
        return _Member(sizes[names[0]], partial(content, names[0]))

    with opened() as (sizes, _):
        metadata, fields = _parse(request, only(META))
        conforms = any(name.lower().endswith(DATA) for name in sizes)
        return metadata, fields, only(DATA if conforms else (fields.common.dataset or DATA).lower())


def _parse(request: Request, member: _Member) -> tuple[dict[str, Any], _Metadata]:
    if member.size > MOST_METADATA_BYTES:
        raise request.error(f"its metadata is over the limit of {MOST_METADATA_BYTES:,} bytes")
    with member.open() as file:
        content = file.read()
    if content.count(b"{") > _MOST_OBJECTS:
        raise request.error(f"its metadata is over the limit of {_MOST_OBJECTS:,} objects")
    text = content.decode(detect_encoding(content), errors="replace")
    del content  # a long recording's is tens of megabytes
    try:
        parsed = json.loads(text, object_pairs_hook=lambda pairs: {k.lower(): v for k, v in pairs})
    except (ValueError, RecursionError) as error:
        raise request.error(f"its metadata is truncated, or not JSON: {error}") from None
    fields = checked(request, _Metadata, parsed)
    recording = sigmf.SigMFFile(
        {"global": parsed["global"], "captures": parsed.get("captures", [])}
    )
    return {"global": recording.get_global_info(), "captures": recording.get_captures()}, fields
