"""What every reader is asked, and what it gives."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Complex
from fadeloop.errors import InputError

Chunk = NDArray[Any]
"""(samples, 2) values of I and Q, in the file's own units."""
CHUNK_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Request:
    """A file, and what the user says of it. Each setting is the option of the same name."""

    path: Path
    format: str | None = None
    rate_hz: float | None = None
    columns: str | None = None
    decimal: str | None = None
    salvage: bool = False
    swap_iq: bool = False
    valid: str | None = None
    notes: list[str] = field(default_factory=list)
    """Sentences on whatever was assumed or put up with."""

    @property
    def asked_format(self) -> str:
        return (self.format or "").strip().lower().lstrip(".")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:  # a file is read twice
            self.notes.append(sentence)

    def damaged(self, fault: str) -> None:
        """Refuse the file, unless the user wants what is left of it."""
        if not self.salvage:
            raise self.error(f"{fault}; --salvage decodes what is there")
        self.note(f"Salvaged: {fault}.")

    def understated(self, stated: int, there: int, sample_bytes: int) -> None:
        """Say that a header gives fewer bytes of samples than the file has."""
        left = there % sample_bytes
        self.note(
            f"Its header gives {stated:,} bytes of samples, but it has {there:,}, as when a length "
            "wraps at 4 GiB or a recorder dies. All were read"
            + (f" but the last {left}, which are no whole sample." if left else ".")
        )


@dataclass(frozen=True, kw_only=True)
class Recording:
    format: str
    read: Callable[[], Iterator[Chunk]]
    """Each call starts from the first sample. Damage may show only at the last."""
    datatype: str | None = None
    """SigMF's name for the values in a container, little-endian."""
    rate_hz: float | None = None
    frequency_hz: float | None = None
    has_strobe: bool = False
    """Whether the request's `valid` picked its rows."""
    breaks: tuple[int, ...] = ()
    """The samples, in order, that do not follow on from the one before."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """SigMF's."""

    def swapped(self) -> "Recording":
        return replace(self, read=lambda: (chunk[:, ::-1] for chunk in self.read()))


def as_complex(chunk: Chunk) -> Complex:
    return np.ascontiguousarray(chunk, float).view(complex)[:, 0]


def evened(chunks: Iterable[Chunk], size: int = CHUNK_SAMPLES) -> Iterator[Chunk]:
    """The same rows, `size` at a time but for the last."""
    held: list[Chunk] = []
    count = 0
    for chunk in chunks:
        held.append(chunk)
        count += len(chunk)
        if count >= size:
            joined, count = np.concatenate(held) if len(held) > 1 else chunk, count % size
            yield from np.split(joined[: len(joined) - count], len(joined) // size)
            held = [joined[len(joined) - count :]] if count else []
    if count:
        yield np.concatenate(held)
