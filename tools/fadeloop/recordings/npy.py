"""NumPy's .npy. Only the header goes through NumPy's reader, so there is no way to a pickle."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from fadeloop.recordings.recording import Chunk, Recording, Request
from fadeloop.recordings.tables import Rows, Table, parsing, recording_of, upright

MAGIC = npy.MAGIC_PREFIX


def read_header(request: Request, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    version_1 = npy.read_magic(file) == (1, 0)
    shape, by_column, kind = (
        npy.read_array_header_1_0 if version_1 else npy.read_array_header_2_0
    )(file)
    if kind.hasobject:
        raise request.error("it holds pickled objects, which could run code; save a numeric array")
    return shape, by_column, kind


def open_npy(request: Request) -> Recording:
    """A recorder may save many arrays to one file, or append samples and leave the header."""
    size, end, layouts = request.path.stat().st_size, 0, set()
    tables: list[Table] = []
    with request.path.open("rb") as file, parsing(request, ".npy"):
        while end < size:
            file.seek(end)
            (shape, fortran_order, kind), start = read_header(request, file), file.tell()
            is_unfinished = shape[:1] == (0,) and size > start
            axis, rows, width = upright(
                request, (size, *shape[1:]) if is_unfinished else shape, kind
            )
            rows, by_column = rows * (not is_unfinished), width > 1 and (axis == 0) == fortran_order
            layouts.add((kind, width))
            if len(layouts) > 1:
                request.damaged(
                    f"its last {size - end:,} bytes are arrays of another kind, left out"
                )
                break
            there, end = (size - start) // kind.itemsize, start + rows * width * kind.itemsize
            whole = min(there - (width - 1) * rows if by_column else there // width, rows)
            file.seek(end)
            if end > size:
                request.damaged(
                    f"truncated: it has {there:,} of the {rows * width:,} values in its header"
                )
            elif end < size and file.read(len(MAGIC)) != MAGIC:
                if by_column or size - end < width * kind.itemsize:
                    request.damaged(f"its last {size - end:,} bytes follow the array, left out")
                else:
                    whole = there // width
                    request.understated(end - start, size - start, width * kind.itemsize)
                end = size
            opened = partial(_opened, request, kind, start, width, rows if by_column else None)
            tables.append(Table(max(whole, 0), opened))
    if len(tables) > 1:
        request.note(f"It holds {len(tables):,} arrays, which were read one after another.")
    return recording_of(request, "npy", tables)


@contextmanager
def _opened(
    request: Request, kind: np.dtype[Any], start: int, width: int, column_length: int | None
) -> Iterator[Rows]:
    """`column_length` is given if the columns are stored one after another."""

    def values(first: int, count: int) -> Chunk:
        file.seek(start + first * kind.itemsize)
        return np.frombuffer(file.read(count * kind.itemsize), kind)

    def take(span: slice) -> Chunk:
        count = span.stop - span.start
        if column_length:
            return np.stack(
                [values(n * column_length + span.start, count) for n in range(width)], 1
            )
        return values(span.start * width, count * width).reshape(count, width)

    with request.path.open("rb") as file:
        yield take
