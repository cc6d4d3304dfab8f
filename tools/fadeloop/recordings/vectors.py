"""The hex files of `fadeloop vectors`, whose manifest gives their format, rate and scenario."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from fadeloop.recordings import unsigned, words
from fadeloop.recordings.recording import Chunk, Recording, Request
from fadeloop.recordings.writer import NAMESPACE
from fadeloop.text import read_text

_MANIFEST, _MOST_BYTES = "vectors.json", 10_000_000


class _Field(BaseModel):
    name: str
    bits: int = Field(ge=1)


class _Port(BaseModel):
    file: str
    words: int
    fields: list[_Field]


class _Block(BaseModel):
    inputs: list[_Port]
    outputs: list[_Port]


class _Waveform(BaseModel):
    subcarriers: int
    spacing_hz: float


class _Manifest(BaseModel):
    blocks: list[_Block]
    settings: dict[str, Any]


def open_vectors(request: Request) -> Recording | None:
    """None unless a manifest beside the file describes it."""
    path = request.path.with_name(_MANIFEST)
    if request.path.suffix.lower() != ".hex" or request.columns or not path.is_file():
        return None
    try:
        manifest = _Manifest.model_validate_json(read_text(path, limit_bytes=_MOST_BYTES))
        waveform = _Waveform.model_validate(manifest.settings.get("waveform"))
    except ValidationError:
        request.note(f"The {_MANIFEST} beside it is damaged or not fadeloop's, and was not used.")
        return None
    ports = (port for block in manifest.blocks for port in block.inputs + block.outputs)
    if (port := next((each for each in ports if each.file == request.path.name), None)) is None:
        return None
    names = [field.name for field in port.fields]
    if names[:2] != ["real", "imag"] or (bits := port.fields[0].bits) > 32:
        raise request.error(
            f"its words hold {', '.join(names)}, and not samples; try receiver.samples.hex"
        )

    def read() -> Iterator[Chunk]:
        count = 0
        for chunk in unsigned.unpacked(words.in_turn(request, 16), bits):
            count += len(chunk)
            yield chunk - (chunk >> bits - 1 << bits)
        if count < port.words:
            request.damaged(
                f"truncated: it has {count:,} of the {port.words:,} words in {_MANIFEST}"
            )

    settings = {key: each for key, each in manifest.settings.items() if key not in ("run", "radio")}
    return Recording(
        format="hex",
        read=read,
        rate_hz=waveform.subcarriers * waveform.spacing_hz,
        metadata={"global": {f"{NAMESPACE}:scenario": settings}},
    )
