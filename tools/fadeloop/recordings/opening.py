"""Which reader a file needs. Its content counts for more than its name."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from fadeloop.errors import InputError, require
from fadeloop.recordings import lines, npy, raw, sigmf_reader, unsigned, variables, wav, words
from fadeloop.recordings.recording import Recording, Request
from fadeloop.recordings.sigmf_reader import ARCHIVES, DATA, META
from fadeloop.recordings.text import open_text
from fadeloop.recordings.vectors import open_vectors

_HEAD_BYTES = 4096
_TEXT = ("text", "txt", "csv", "tsv", *words.FORMATS)
_CONTAINERS = {
    "npy": ((npy.MAGIC,), npy.open_npy),
    "npz": ((b"PK\x03\x04",), variables.open_npz),
    "mat": ((b"MATLAB ", b"\x89HDF\r\n"), variables.open_mat),
    "wav": (wav.MAGICS, wav.open_wav),
}
Result = TypeVar("Result")


def open_recording(request: Request) -> Recording:
    """It has a `rate_hz`. Damage to its samples may show only as they are read."""
    return with_recording(request, lambda recording: recording)


def with_recording(request: Request, use: Callable[[Recording], Result]) -> Result:
    """What `use` makes of it. Given --format and --rate, metadata cannot stand in the way."""
    given, asked = request.rate_hz, request.asked_format
    require(given is None or 0 < given < math.inf, "--rate", given, "in hertz, such as 20e6")
    known = not asked or raw.datatype(asked) or asked in (*_TEXT, *_CONTAINERS, "sigmf")
    need = f"one of {raw.DATATYPES}, another complex SigMF datatype, text, or hex"
    require(known, "--format", request.format, need)
    path, notes = request.path, len(request.notes)
    try:
        described = _sigmf_file(request)
        try:
            if described:
                recording = sigmf_reader.open_sigmf(request, described)
                return use(_completed(request, recording, "sigmf"))
            if vectors := open_vectors(request):
                return use(_completed(request, vectors, "text"))
        except InputError as error:
            if described:
                is_pair = described.suffix.lower() == META
                is_data = path.suffix.lower() == DATA and path.is_file()
                path = path if is_data else sigmf_reader.sibling(described, DATA) or Path()
                if not (is_pair and path.is_file()):
                    raise
            if not (given and (raw.datatype(asked) or asked in _TEXT)):
                if "its metadata" in str(error):
                    raise InputError(f"{error}; --format and --rate read the data alone") from None
                raise
            del request.notes[notes:]
            reason = str(error).removeprefix(f"{request.path}: ").partition(";")[0]
            request.note(f"The metadata beside it was not used: {reason}.")
        return use(_completed(request, *_open(replace(request, path=path))))
    except OSError as error:
        raise request.error(error.strerror or str(error)) from None


def _completed(request: Request, recording: Recording, kind: str) -> Recording:
    """With the options applied that every kind of file shares, and the others refused."""
    asked, datatype = request.asked_format, raw.datatype(request.asked_format)
    if datatype and kind not in ("raw", "sigmf") and datatype == recording.datatype:
        request.note(f"--format {request.format} was not needed: it is {recording.format}.")
    elif asked and not (
        kind in ("raw", "sigmf") if datatype else kind == ("text" if asked in _TEXT else asked)
    ):
        raise request.error(
            f"--format {request.format} does not apply to {recording.format}; leave it out"
        )
    if request.decimal and recording.format != "text":
        raise request.error(f"--decimal does not apply to {recording.format}; leave it out")
    if request.valid is not None and not recording.has_strobe:
        raise request.error("--valid applies only to a table of words, such as an ILA's")

    given, stated = request.rate_hz, recording.rate_hz
    if given is None and not (stated and 0 < stated < math.inf):
        raise request.error("its sample rate is unknown; give it in hertz, such as --rate 20e6")
    if given and stated and given != stated:
        request.note(f"It was read at {given:.9g} Hz, though it says {stated:.9g} Hz.")
    if kind not in ("wav", "sigmf"):
        recording = unsigned.signed(request, recording)
    return replace(recording.swapped() if request.swap_iq else recording, rate_hz=given or stated)


def _open(request: Request) -> tuple[Recording, str]:
    """A file that has nothing beside it, and its kind."""
    path, asked = request.path, request.asked_format
    if path.exists() and not path.is_file():
        raise request.error("not a plain file; a recording is read twice, so save it first")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise request.error("it is empty")
    suffix = path.suffix.lower().lstrip(".")
    kind = next((name for name, (marks, _) in _CONTAINERS.items() if head.startswith(marks)), None)
    if kind is None and (asked in _TEXT or lines.is_text(head)):
        return open_text(request), "text"
    if kind is None and (datatype := raw.datatype(asked or suffix)):
        return raw.open_raw(request, datatype), "raw"
    if (kind := kind or asked or suffix) in _CONTAINERS:
        return _CONTAINERS[kind][1](request), kind
    if kind in _TEXT:
        return open_text(request), "text"
    raise request.error(f"its sample format is unknown; give --format, such as {raw.DATATYPES}")


def _sigmf_file(request: Request) -> Path | None:
    """The metadata or archive that goes with either file, with their stem, or with their folder."""
    path = request.path
    if path.is_dir():
        found = [each for each in path.iterdir() if each.suffix.lower() == META]
        if len(found) != 1:
            raise request.error(f"it is a folder with {len(found)} SigMF recordings; name a file")
        return found[0]
    if path.is_file() and path.name.lower().endswith((META, *ARCHIVES)):
        return path
    if path.suffix.lower() == DATA or not path.exists():
        return sigmf_reader.sibling(path, META)
    return None
