"""Writing ADC samples as SigMF, a chunk at a time."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
import sigmf
from sigmf.sigmffile import get_sigmf_filenames

from fadeloop.arrays import Integers
from fadeloop.writing import open_binary, open_text

NAMESPACE = "fadeloop"
EXTENSION_VERSION = "1.0.0"
"""Keys may be added under the same first number. A reader refuses any other first number."""
GAP_KEY = f"{NAMESPACE}:gap"
"""Of a capture segment: samples may be missing before it. core:global_index would say how many."""
BLOCK_KEY = f"{NAMESPACE}:block_samples"
"""Of a recording from a radio: the samples in one of its DMA blocks."""


def sigmf_paths(stem: Path) -> tuple[Path, Path]:
    """The metadata and the data file of a recording."""
    names = get_sigmf_filenames(stem)
    return names["meta_fn"], names["data_fn"]


class SigmfWriter:
    """Writes STEM.sigmf-data as `ci16_le`, and on leaving STEM.sigmf-meta with its checksum.

    The metadata is written after a failure too, so what was captured can be read. Neither file may
    exist already.

        with SigmfWriter(folder / "capture", rate_hz=3.84e6, frequency_hz=915e6) as writer:
            writer.write(adc)
    """

    def __init__(
        self,
        stem: Path,
        *,
        rate_hz: float,
        frequency_hz: float | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        """`fields` join the global object under their full names, such as "core:hw"."""
        self.meta_path, self.data_path = sigmf_paths(stem)
        self.samples = 0
        self._tuning = {} if frequency_hz is None else {sigmf.FREQUENCY_KEY: frequency_hz}
        extension = {"name": NAMESPACE, "version": EXTENSION_VERSION, "optional": True}
        self._global = {
            sigmf.DATATYPE_KEY: "ci16_le",
            sigmf.SAMPLE_RATE_KEY: rate_hz,
            sigmf.RECORDER_KEY: f"fadeloop {version('fadeloop')}",
            sigmf.EXTENSIONS_KEY: [extension],
            **(fields or {}),
        }
        self._captures: dict[int, dict[str, Any]] = {}
        self._hash = hashlib.sha512()
        self.capture()

    def __enter__(self) -> Self:
        if self.meta_path.exists():
            raise FileExistsError(0, "File exists", str(self.meta_path))
        self._file = open_binary(self.data_path, "x")
        return self

    def capture(self, fields: Mapping[str, Any] | None = None) -> None:
        """Begin a capture segment at the next sample, as after a gap in the stream."""
        start = {sigmf.SAMPLE_START_KEY: self.samples}
        self._captures[self.samples] = {**start, **self._tuning, **(fields or {})}

    def write(self, adc: Integers) -> None:
        """Add (samples, 2) integers of I and Q, which fit 16 bits."""
        data = np.ascontiguousarray(adc, "<i2").tobytes()
        self._file.write(data)
        self._hash.update(data)
        self.samples += len(adc)

    def __exit__(self, *failure: object) -> None:
        self._file.close()
        captures = [each for start, each in self._captures.items() if start < max(self.samples, 1)]
        checksum = {sigmf.SHA512_KEY: self._hash.hexdigest()}
        metadata = {"global": self._global | checksum, "captures": captures, "annotations": []}
        recording = sigmf.SigMFFile(metadata)
        recording.validate()
        # The package's own writer would copy a long recording's metadata three times over.
        # On a full disk this fails too, and must not hide the first failure.
        hushed = suppress(OSError) if any(failure) else nullcontext()
        with hushed, open_text(self.meta_path, "x") as file:
            json.dump(metadata | {"global": recording.get_global_info()}, file, indent=2)
            file.write("\n")
