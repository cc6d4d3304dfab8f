"""Which reader a file needs. Its content counts for more than its name."""

import math
from dataclasses import replace
from pathlib import Path

from fadeloop.errors import require
from fadeloop.recordings import arrays, raw, sigmf_reader, text
from fadeloop.recordings.recording import Recording, Request
from fadeloop.recordings.sigmf_reader import ARCHIVES, DATA, META

_HEAD_BYTES = 4096
_TEXT = ("text", "txt", "csv", "tsv")
_CONTAINERS = {
    "npy": ((b"\x93NUMPY",), arrays.open_npy),
    "mat": ((b"MATLAB ", b"\x89HDF\r\n"), arrays.open_mat),
    "wav": ((b"RIFF", b"RF64", b"RIFX"), arrays.open_wav),
}


def open_recording(request: Request) -> Recording:
    """It has a `rate_hz`. No sample has been checked yet."""
    given = request.rate_hz
    require(given is None or 0 < given < math.inf, "--rate", given, "in hertz, such as 20e6")
    try:
        recording = _open(request)
    except OSError as error:
        raise request.error(error.strerror or str(error)) from None
    stated = recording.rate_hz
    if given is None and not (stated and 0 < stated < math.inf):
        raise request.error("its sample rate is unknown; give it in hertz, such as --rate 20e6")
    if given and stated and given != stated:
        request.note(f"It was read at {given:.9g} Hz, though it says {stated:.9g} Hz.")
    return replace(recording, rate_hz=given or stated)


def _open(request: Request) -> Recording:
    path, asked = request.path, (request.format or "").strip().lower().lstrip(".")
    datatype = raw.datatype(asked)
    known = not asked or datatype or asked in (*_TEXT, *_CONTAINERS, "sigmf")
    need = f"one of {raw.DATATYPES}, another complex SigMF datatype, or text"
    require(known, "--format", request.format, need)
    if described := _sigmf_file(request):
        return sigmf_reader.open_sigmf(request, described)

    if path.exists() and not path.is_file():
        raise request.error("not a plain file; a recording is read twice, so save it first")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise request.error("it is empty")
    if head.startswith(b"PK\x03\x04"):
        raise request.error(
            "it is a zip archive, as an .npz is; unzip it, and name the file inside"
        )
    suffix = path.suffix.lower().lstrip(".")
    readers = [reader for marks, reader in _CONTAINERS.values() if head.startswith(marks)]
    if asked in _TEXT or (not readers and text.is_text(head)):
        readers = [text.open_text]
    if readers:
        recording = readers[0](request)
        if datatype:
            request.note(f"--format {request.format} was not needed: it is {recording.format}.")
        return recording
    if datatype := datatype or raw.datatype(suffix):
        return raw.open_raw(request, datatype)
    if (asked or suffix) in _CONTAINERS:
        return _CONTAINERS[asked or suffix][1](request)
    if not asked and suffix in _TEXT:
        return text.open_text(request)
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
