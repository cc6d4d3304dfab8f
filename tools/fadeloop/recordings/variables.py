"""Files of named variables: MATLAB's .mat with its structs and cells, HDF5, and NumPy's .npz."""

import math
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fadeloop.recordings import columns, npy
from fadeloop.recordings.recording import Chunk, Recording, Request
from fadeloop.recordings.tables import Rows, Table, parsing, recording_of, upright

MOST_LOADED_VALUES = 8_000_000
"""SciPy and NumPy read a whole variable, at up to 32 bytes a value."""
_MOST_STRUCT_BYTES = 16 * MOST_LOADED_VALUES
_MOST_HDF5_CHUNK_BYTES = 32 << 20
_MOST_DEPTH, _MOST_CELLS, _LONGEST_SETTING = 8, 64, 256
_RATE = re.compile(r"(fs|sr|fsamp(le)?|(samp(le|ling)?)?rate|sampl(e|ing)freq(uency)?)(hz)?")
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")
_COMPRESSED = 15  # the type of such an element of an old .mat

_Shapes = dict[str, tuple[int, ...]]
_Fetch = Callable[[list[str]], AbstractContextManager[list[Any]]]


def open_mat(request: Request) -> Recording:
    import h5py

    with parsing(request, ".mat"):
        if not h5py.is_hdf5(request.path):
            return _recording(request, "mat", *_old_mat(request))
        with h5py.File(request.path) as file:
            shapes = {name: each.shape for name, each in _datasets(file, "", _MOST_DEPTH)}
        return _recording(request, "mat", shapes, partial(_opened_datasets, request))


def open_npz(request: Request) -> Recording:
    def fetch(names: list[str]) -> AbstractContextManager[list[Any]]:
        _check_size(request, shapes, names, "save it as .npy")
        with np.load(request.path, allow_pickle=False) as file:
            return nullcontext([file[name] for name in names])

    with parsing(request, ".npz"), zipfile.ZipFile(request.path) as archive:
        shapes: _Shapes = {}
        for name in archive.namelist():
            if not name.endswith(".npy"):
                raise request.error("it is a zip archive; unzip it, and name the file inside")
            with archive.open(name) as member:
                shape, _, kind = npy.read_header(request, member)
            shapes |= {name.removesuffix(".npy"): shape} if kind.kind in "iufc" else {}
        return _recording(request, "npz", shapes, fetch)


def _recording(request: Request, format: str, shapes: _Shapes, fetch: _Fetch) -> Recording:
    """Of one variable that holds I and Q, or of one for each."""
    arrays = [name for name in shapes if math.prod(shapes[name]) > 1]
    if not arrays:
        raise request.error("it has no numeric array")
    long = [n for n, name in enumerate(arrays) if math.prod(shapes[name]) > _LONGEST_SETTING]
    places = columns.named_i_and_q(arrays) or ([0] if len(arrays) == 1 else None)
    places = places or (long if len(long) == 1 else None)
    if request.columns:
        # Names pick variables, and what follows them picks among their columns.
        words = [word.strip() for word in request.columns.split(",")]
        within = [w for w in words if w.isdigit() or w.lower() == columns.INTERLEAVED]
        if named := [word for word in words if word not in within]:
            places = columns.asked_for(replace(request, columns=",".join(named)), arrays, 0)
        request = replace(request, columns=",".join(within) or None)
    if places is None or len({shapes[arrays[place]] for place in places}) > 1:
        raise request.error(
            f"it has the arrays {columns.listed(arrays)}; name the samples with --columns NAME, "
            "or two of one size with --columns I,Q"
        )
    names = [arrays[place] for place in places]
    with fetch(names) as looked_at:
        axis, rows, width = upright(request, looked_at[0].shape, looked_at[0].dtype)
    del looked_at  # or an old .mat would be in memory twice

    @contextmanager
    def opened() -> Iterator[Rows]:
        def take(span: slice) -> Chunk:
            parts = (each[(slice(None),) * axis + (span,)] for each in chosen)
            return np.hstack([np.moveaxis(part, axis, 0).reshape(-1, width) for part in parts])

        with fetch(names) as chosen:
            yield take

    return recording_of(request, format, [Table(rows, opened)], _rate(shapes, fetch, names[0]))


def _rate(shapes: _Shapes, fetch: _Fetch, samples: str) -> float | None:
    """That which lies nearest to the samples among the structs, unless two such disagree."""

    def nearness(name: str) -> tuple[int, int]:
        parents = [name[: dot.end()] for dot in re.finditer(r"\.", name)]
        return sum(map(samples.startswith, parents)), -len(parents)

    scalars = (name for name in shapes if math.prod(shapes[name]) == 1)
    names = [n for n in scalars if _RATE.fullmatch(n.split(".")[-1].lower().replace("_", ""))]
    if not names:
        return None
    nearest = max(map(nearness, names))
    with fetch([name for name in names if nearness(name) == nearest]) as values:
        rates = {np.ravel(value[()])[0].item() for value in values}
    rate = rates.pop()
    return float(rate) if not rates and isinstance(rate, int | float) else None


def _check_size(request: Request, shapes: _Shapes, names: list[str], remedy: str) -> None:
    if (size := sum(math.prod(shapes[name]) for name in names)) > MOST_LOADED_VALUES:
        raise request.error(
            f"it has {size:,} values, and the limit for this kind of file is "
            f"{MOST_LOADED_VALUES:,}; {remedy}, which is read in pieces"
        )


def _old_mat(request: Request) -> tuple[_Shapes, _Fetch]:
    """Before version 7.3. A struct must be loaded even to learn its fields."""
    from scipy.io import loadmat, whosmat

    def load(names: list[str]) -> dict[str, Any]:
        loaded = loadmat(str(request.path), appendmat=False, variable_names=names) if names else {}
        return dict(leaf for name in names for leaf in _leaves(loaded[name], name, _MOST_DEPTH))

    def fetch(names: list[str]) -> AbstractContextManager[list[Any]]:
        _check_size(request, shapes, names, "save it with -v7.3")
        loaded = fields | load([name for name in names if name not in fields])
        return nullcontext([loaded[name] for name in names])

    found = whosmat(str(request.path), appendmat=False)
    shapes = {name: shape for name, shape, kind in found if _MATLAB_NUMBERS.fullmatch(kind)}
    nested = {n: name for n, (name, _, kind) in enumerate(found) if kind in ("struct", "cell")}
    sizes = list(_variable_bytes(request))
    if sum(sizes[n] for n in nested) > _MOST_STRUCT_BYTES:
        if not shapes:
            raise request.error(
                f"its structs are over the limit of {_MOST_STRUCT_BYTES:,} bytes for this kind of "
                "file; save it with -v7.3, which is read in pieces"
            )
        request.note("Its structs are too large to search, unless it is saved with -v7.3.")
        nested = {}
    fields = load(list(nested.values()))
    shapes |= {name: value.shape for name, value in fields.items()}
    return shapes, fetch


def _variable_bytes(request: Request) -> Iterator[int]:
    """The size of each variable of a version 5 file, once it is decompressed."""
    with request.path.open("rb") as file:
        order = {b"IM": "<II", b"MI": ">II"}.get(file.read(128)[126:])
        while order and (tag := file.read(8)):
            kind, size = struct.unpack(order, tag)
            end = file.tell() + size
            if end > request.path.stat().st_size:
                raise request.error(
                    "truncated: it ends inside a variable, which cannot be salvaged"
                )
            if kind == _COMPRESSED:
                _, size = struct.unpack(order, zlib.decompressobj().decompress(file.read(4096), 8))
            yield size
            file.seek(end)


def _leaves(value: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    """The numeric arrays in what SciPy loaded, named as MATLAB would reach them."""
    if type(value) is not np.ndarray or not depth:
        return
    if value.dtype.kind in "iufc":
        yield name, value
    elif value.dtype.hasobject and value.size <= _MOST_CELLS:
        for n, item in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names or ():
                index = f"({n})" * (value.size > 1)
                yield from _leaves(item[field], f"{name}{index}.{field}", depth - 1)
            if not value.dtype.names:
                yield from _leaves(item, f"{name}{{{n}}}", depth - 1)


def _datasets(item: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    """The same for HDF5, but only numbers that are in this very file: it can point into others."""
    import h5py

    if isinstance(item, h5py.Group) and depth:
        for key in item:
            if key[0] != "#" and isinstance(item.get(key, getlink=True), h5py.HardLink):
                yield from _datasets(item[key], f"{name}.{key}".lstrip("."), depth - 1)
    elif isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
        kind = np.asarray(item.attrs.get("MATLAB_class", "double"), "S").item().decode()
        if h5py.check_ref_dtype(item.dtype) and depth and item.size <= _MOST_CELLS:
            for n, reference in enumerate(np.ravel(item[()]), 1):
                yield from _datasets(item.file[reference], f"{name}{{{n}}}", min(depth - 1, 1))
        elif _MATLAB_NUMBERS.fullmatch(kind) and "MATLAB_empty" not in item.attrs:
            yield name, item


@contextmanager
def _opened_datasets(request: Request, names: list[str]) -> Iterator[list[Any]]:
    import h5py

    with h5py.File(request.path, rdcc_nbytes=_MOST_HDF5_CHUNK_BYTES) as file:
        found = dict(_datasets(file, "", _MOST_DEPTH))
        datasets = [found[name] for name in names]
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
