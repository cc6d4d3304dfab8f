"""What the binary containers share: an array with time along one axis, read some rows at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import numpy as np

from fadeloop.errors import InputError
from fadeloop.recordings import columns, raw
from fadeloop.recordings.recording import CHUNK_SAMPLES, Chunk, Recording, Request

Rows = Callable[[slice], Chunk]
"""Gives those rows of a table, (rows, columns)."""


class Table(NamedTuple):
    rows: int
    open: Callable[[], AbstractContextManager[Rows]]


def upright(request: Request, shape: tuple[int, ...], kind: np.dtype[Any]) -> tuple[int, int, int]:
    """The axis of time, which is the longest; its length; and the columns beside it."""
    if any(kind[name].kind not in "iuf" for name in kind.names or ()) or kind.kind not in "iufcV":
        raise request.error(f"it holds values of type {kind}, and not numbers")
    if not shape or min(shape) < 1 or (kind.kind == "V" and not kind.names):
        raise request.error("it has no samples")
    axis = int(np.argmax(shape))
    width = math.prod(shape) // shape[axis]
    if width * len(kind.names or "1") > columns.MOST_COLUMNS or sum(n > 1 for n in shape) > 2:
        raise request.error(
            f"its array is {' x '.join(map(str, shape))}; it must be samples by at most "
            f"{columns.MOST_COLUMNS} columns"
        )
    return axis, shape[axis], width


def recording_of(
    request: Request, format: str, tables: Sequence[Table], rate_hz: float | None = None
) -> Recording:
    """The tables follow each other, and have the same columns."""

    def plain(rows: Chunk) -> Chunk:
        """Fields become columns, or complex values if they are MATLAB's pair."""
        if rows.dtype.names == ("real", "imag"):
            return rows["real"] + 1j * rows["imag"]
        return np.hstack([rows[name] for name in rows.dtype.names]) if rows.dtype.names else rows

    if not tables[0].rows:
        raise request.error("it has no samples")
    with parsing(request, format), tables[0].open() as take:
        first = take(slice(0, 1))
    names, first = first.dtype.names or (), plain(first)
    count, is_complex = first.shape[1], np.iscomplexobj(first)
    places = columns.choose(
        request, count, names if len(names) == count else (), range(count * is_complex)
    )
    chosen = slice(None) if places == list(range(count)) else places  # which saves a copy

    def chunks() -> Iterator[Chunk]:
        for rows, opened in tables:
            with parsing(request, format), opened() as take:
                for start in range(0, rows, CHUNK_SAMPLES):
                    yield plain(take(slice(start, min(start + CHUNK_SAMPLES, rows))))[:, chosen]

    return Recording(
        format=format,
        datatype=raw.datatype(f"c{first.real.dtype.kind}{8 * first.real.itemsize}"),
        read=lambda: columns.paired(request, chunks()),
        rate_hz=rate_hz,
    )


@contextmanager
def parsing(request: Request, kind: str) -> Iterator[None]:
    """The libraries meet a broken file with almost any kind of exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise request.error(f"truncated, or not a sound {kind} file: {error}") from None
