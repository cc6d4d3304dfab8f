"""Arrays and sound: .npy, .mat and WAV. The library for each is imported when it is needed."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from fadeloop.errors import InputError
from fadeloop.recordings import columns
from fadeloop.recordings.recording import CHUNK_SAMPLES, Chunk, Recording, Request

MOST_MAT5_VALUES = 8_000_000
"""SciPy reads a whole variable, at up to 32 bytes a value."""
_MOST_HDF5_CHUNK_BYTES = 32 << 20
_RATE_NAMES = {"fs", "rate", "samplerate", "samplingrate", "samprate", "sampleratehz"}
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")

Rows = Callable[[slice], Chunk]
"""Gives those rows of a table, (rows, columns)."""


class _Table(NamedTuple):
    rows: int
    open: Callable[[], AbstractContextManager[Rows]]


def open_npy(request: Request) -> Recording:
    """Only the header goes through NumPy's reader, so there is no way to a pickle."""
    with request.path.open("rb") as file, _parsing(request, ".npy"):
        version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if version_1 else npy.read_array_header_2_0
        (shape, fortran_order, kind), start = read_header(file), file.tell()
    if kind.hasobject:
        raise request.error("it holds pickled objects, which could run code; save a numeric array")
    axis, rows, width = _upright(request, shape, kind)
    by_column = width > 1 and (axis == 0) == fortran_order
    there = (request.path.stat().st_size - start) // kind.itemsize
    whole = min(there - (width - 1) * rows if by_column else there // width, rows)
    if whole < rows:
        request.damaged(f"truncated: it has {there:,} of the {rows * width:,} values in its header")

    @contextmanager
    def opened() -> Iterator[Rows]:
        def values(first: int, count: int) -> Chunk:
            file.seek(start + first * kind.itemsize)
            return np.frombuffer(file.read(count * kind.itemsize), kind)

        def take(span: slice) -> Chunk:
            count = span.stop - span.start
            if by_column:
                return np.stack([values(n * rows + span.start, count) for n in range(width)], 1)
            return values(span.start * width, count * width).reshape(count, width)

        with request.path.open("rb") as file:
            yield take

    return _recording(request, "npy", _Table(max(whole, 0), opened))


def open_wav(request: Request) -> Recording:
    import soundfile

    with _parsing(request, "WAV"):
        info = soundfile.info(request.path)
    # libsndfile reads a short file without complaint, and only logs it.
    if sizes := re.search(r"^\s*data\s*: (\d+) \(should be (\d+)\)", info.extra_info, re.MULTILINE):
        request.damaged(f"truncated: it has {sizes[2]} of the {sizes[1]} bytes in its header")
    if sizes := re.search(r"frame count (\d+) does not match .* of (\d+)", info.extra_info):
        request.damaged(f"truncated: it has {sizes[1]} of the {sizes[2]} samples in its header")
    kind = "int16" if info.subtype == "PCM_16" else "float64"

    @contextmanager
    def opened() -> Iterator[Rows]:
        def take(span: slice) -> Chunk:
            file.seek(span.start)
            return file.read(span.stop - span.start, kind, always_2d=True)

        with soundfile.SoundFile(request.path) as file:
            yield take

    return _recording(request, "wav", _Table(info.frames, opened), info.samplerate)


def open_mat(request: Request) -> Recording:
    import h5py

    with _parsing(request, ".mat"):
        if not h5py.is_hdf5(request.path):
            from scipy.io import whosmat

            found = whosmat(str(request.path), appendmat=False)
            shapes = {name: shape for name, shape, kind in found if _MATLAB_NUMBERS.fullmatch(kind)}
            return _matlab(request, shapes, partial(_loaded, request, shapes))
        with h5py.File(request.path) as file:
            shapes = {name: file[name].shape for name in file if _is_plain_dataset(file, name)}
        return _matlab(request, shapes, partial(_dataset, request))


def _matlab(
    request: Request,
    shapes: dict[str, tuple[int, ...]],
    variables: Callable[[list[str]], AbstractContextManager[list[Any]]],
) -> Recording:
    """One variable that holds I and Q, or one for each."""
    arrays, rate_hz = [name for name in shapes if math.prod(shapes[name]) > 1], None
    for name in shapes.keys() - arrays:
        if name.lower().replace("_", "") in _RATE_NAMES and 0 not in shapes[name]:
            with variables([name]) as (rate,):
                rate_hz = float(np.ravel(rate[()])[0])
    places = columns.named_i_and_q(arrays) or ([0] if len(arrays) == 1 else None)
    if request.columns and not re.fullmatch(rf"(?i)[\d, ]+|{columns.INTERLEAVED}", request.columns):
        places = columns.asked_for(request, arrays, 0)
        request = Request(request.path, salvage=request.salvage, notes=request.notes)
    if not arrays:
        raise request.error("it has no numeric array; structures and cells are not searched")
    if places is None or len({shapes[arrays[place]] for place in places}) > 1:
        raise request.error(
            f"it has the arrays {columns.listed(arrays)}; name the samples with --columns NAME, "
            "or two of one size with --columns I,Q"
        )
    names = [arrays[place] for place in places]
    with variables(names) as looked_at:
        axis, rows, width = _upright(request, looked_at[0].shape, looked_at[0].dtype)
    del looked_at  # or an old .mat would be in memory twice

    @contextmanager
    def opened() -> Iterator[Rows]:
        def take(span: slice) -> Chunk:
            parts = (each[(slice(None),) * axis + (span,)] for each in chosen)
            return np.hstack([np.moveaxis(part, axis, 0).reshape(-1, width) for part in parts])

        with variables(names) as chosen:
            yield take

    return _recording(request, "mat", _Table(rows, opened), rate_hz)


def _loaded(
    request: Request, shapes: dict[str, tuple[int, ...]], names: list[str]
) -> AbstractContextManager[list[Any]]:
    from scipy.io import loadmat

    if (size := sum(math.prod(shapes[name]) for name in names)) > MOST_MAT5_VALUES:
        raise request.error(
            f"it has {size:,} values, and the limit for this version of .mat is "
            f"{MOST_MAT5_VALUES:,}; save it with -v7.3, which is read in pieces"
        )
    loaded = loadmat(str(request.path), appendmat=False, variable_names=names)
    return nullcontext([loaded[name] for name in names])


def _is_plain_dataset(file: Any, name: str) -> bool:
    """Numbers that are in this very file. HDF5 can also point into any other."""
    import h5py

    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return False
    item = file[name]
    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
        return False
    kind = np.asarray(item.attrs.get("MATLAB_class", "double"), "S").item().decode()
    return bool(_MATLAB_NUMBERS.fullmatch(kind)) and "MATLAB_empty" not in item.attrs


@contextmanager
def _dataset(request: Request, names: list[str]) -> Iterator[list[Any]]:
    import h5py

    with h5py.File(request.path, rdcc_nbytes=_MOST_HDF5_CHUNK_BYTES) as file:
        datasets = [file[name] for name in names]
        for each in datasets:
            if math.prod(each.chunks or ()) * each.dtype.itemsize > _MOST_HDF5_CHUNK_BYTES:
                raise request.error(
                    f"its HDF5 chunks are over the limit of {_MOST_HDF5_CHUNK_BYTES:,} bytes"
                )
            if each.chunks:
                blocks = zip(each.shape, each.chunks, strict=True)
                is_whole = each.id.get_num_chunks() >= math.prod(-(-n // m) for n, m in blocks)
            else:
                is_whole = each.id.get_storage_size() >= each.nbytes
            if not is_whole:
                raise request.error(
                    f"truncated: it lacks some of the {each.size:,} values declared"
                )
        yield datasets


def _upright(request: Request, shape: tuple[int, ...], kind: np.dtype[Any]) -> tuple[int, int, int]:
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


def _recording(
    request: Request, format: str, table: _Table, rate_hz: float | None = None
) -> Recording:
    def plain(rows: Chunk) -> Chunk:
        """Fields become columns, or complex values if they are MATLAB's pair."""
        if rows.dtype.names == ("real", "imag"):
            return rows["real"] + 1j * rows["imag"]
        return np.hstack([rows[name] for name in rows.dtype.names]) if rows.dtype.names else rows

    if not table.rows:
        raise request.error("it has no samples")
    with _parsing(request, format), table.open() as take:
        first = take(slice(0, 1))
    names, first = first.dtype.names or (), plain(first)
    count, is_complex = first.shape[1], np.iscomplexobj(first)
    places = columns.choose(
        request, count, names if len(names) == count else (), range(count * is_complex)
    )

    def tables() -> Iterator[Chunk]:
        with _parsing(request, format), table.open() as take:
            for start in range(0, table.rows, CHUNK_SAMPLES):
                yield plain(take(slice(start, min(start + CHUNK_SAMPLES, table.rows))))[:, places]

    return Recording(format=format, read=lambda: columns.paired(request, tables()), rate_hz=rate_hz)


@contextmanager
def _parsing(request: Request, kind: str) -> Iterator[None]:
    """These libraries meet a broken file with almost any kind of exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise request.error(f"truncated, or not a sound {kind} file: {error}") from None
