"""Samples with nothing around them: I and Q in turn, in one of SigMF's complex datatypes."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sigmf.sigmffile import dtype_info

from fadeloop.recordings import columns
from fadeloop.recordings.recording import CHUNK_SAMPLES, Chunk, Recording, Request

DATATYPES = "ci8, cu8, ci16_le, ci16_be, cf32_le, cf32_be"
_DATATYPE = re.compile(r"(c[iu]8|c[iu]16|c[iuf]32|cf64)(?:_?([lb]e))?")
# As rtl_433, UHD and GNU Radio name them.
_ALIASES = {"cs": "ci", "sc": "ci", "fc": "cf", "cfile": "cf32"}


def datatype(name: str) -> str | None:
    """SigMF's name for a sample format, if it is one. Bytes are little-endian unless it says."""
    name = name.strip().lower().replace("-", "_")
    name = re.sub(f"^({'|'.join(_ALIASES)})", lambda match: _ALIASES[match[0]], name)
    match = _DATATYPE.fullmatch(name)
    if match is None:
        return None
    return match[1] if match[1].endswith("8") else f"{match[1]}_{match[2] or 'le'}"


def component(name: str) -> np.dtype[Any]:
    return np.dtype(dtype_info(name)["component_dtype"])


def whole_samples(request: Request, size_bytes: int, name: str, width: int = 2) -> int:
    """Of `width` real values each."""
    count, left = divmod(size_bytes, width * component(name).itemsize)
    if left:
        request.damaged(
            f"truncated, or not {name}: its {size_bytes:,} bytes end {left} into a sample"
        )
    return count


def samples(read: Callable[[int], bytes], count: int, name: str, width: int = 2) -> Iterator[Chunk]:
    """So many from a file's `read`. Mapping the file would keep all of it resident."""
    kind = component(name)
    for start in range(0, count, CHUNK_SAMPLES):
        data = read(min(CHUNK_SAMPLES, count - start) * width * kind.itemsize)
        values = np.frombuffer(data, kind).reshape(-1, width)
        yield values - 2.0 ** (8 * kind.itemsize - 1) if kind.kind == "u" else values


def complex_channel(request: Request, channels: int) -> slice:
    """Where its I and Q lie among a sample's values. Those of the only one are columns 1 and 2."""
    if channels == 1 and columns.is_interleaved(request):
        return slice(None)
    if channels == 1 and "," in (request.columns or ""):
        return slice(None, None, 1 if columns.choose(request, 2) == [0, 1] else -1)
    (channel,) = columns.choose(request, channels, complex_ones=range(channels))
    return slice(2 * channel, 2 * channel + 2)


def open_raw(request: Request, name: str) -> Recording:
    count, chosen = (
        whole_samples(request, request.path.stat().st_size, name),
        complex_channel(request, 1),
    )

    def read() -> Iterator[Chunk]:
        with request.path.open("rb") as file:
            yield from (chunk[:, chosen] for chunk in samples(file.read, count, name))

    return Recording(format=name, read=read)
