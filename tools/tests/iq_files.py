"""Samples for the tests of IQ files, and ways to write and read them."""

from pathlib import Path

import numpy as np
import sigmf

from fadeloop.recordings.opening import open_recording
from fadeloop.recordings.recording import CHUNK_SAMPLES, Request

IQ = np.random.default_rng(1).integers(-128, 128, (CHUNK_SAMPLES + 100, 2))
Z = IQ @ [1, 1j]


def read(name, rate_hz=1e6, **options):
    recording = open_recording(Request(Path(name), rate_hz=rate_hz, **options))
    return np.concatenate(list(recording.read()))


def save_sigmf(datatype="ci16_le", data=None, captures=(), **fields):
    (IQ.astype("<i2") if data is None else data).tofile("a.sigmf-data")
    common = {"core:datatype": datatype, "core:sample_rate": 2e6}
    common |= {f"core:{key}": value for key, value in fields.items()}
    recording = sigmf.SigMFFile(global_info=common, data_file="a.sigmf-data")
    for start, more in captures or [(0, {})]:
        recording.add_capture(start, {f"core:{key}": value for key, value in more.items()})
    recording.tofile("a.sigmf-meta")
    return recording
