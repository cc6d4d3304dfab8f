"""SigMF recordings, against the sigmf package."""

import json
import tarfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import sigmf

from fadeloop.errors import InputError
from fadeloop.recordings.opening import open_recording
from fadeloop.recordings.recording import Request
from fadeloop.recordings.writer import SigmfWriter

from .iq_files import IQ, Z, read, save_sigmf


@pytest.mark.parametrize("datatype", ["ci8", "cu16_be", "ci32_le", "cf32_be", "cf64_le"])
def test_sigmf_datatypes_read_as_the_package_reads_them(datatype):
    info = sigmf.sigmffile.dtype_info(datatype)
    zero = 2 ** (8 * info["component_size"] - 1)
    theirs = save_sigmf(datatype, (IQ + zero * info["is_unsigned"]).astype(info["component_dtype"]))
    scale = zero if info["is_fixedpoint"] else 1
    np.testing.assert_array_equal(read("a.sigmf-meta") @ [1, 1j], theirs.read_samples() * scale)


def test_sigmf_with_real_channels():
    save_sigmf("ri16_le", num_channels=2)
    np.testing.assert_array_equal(read("a"), IQ)
    np.testing.assert_array_equal(read("a", format="ci16_le"), IQ)
    np.testing.assert_array_equal(read("a", columns="2,1"), IQ[:, ::-1])
    Path("a.sigmf-meta").unlink()
    save_sigmf("rf32_be", IQ.astype(">f4"))
    with pytest.raises(InputError, match="--columns interleaved"):
        read("a")
    np.testing.assert_array_equal(read("a", columns="interleaved"), IQ)
    np.testing.assert_array_equal(read("a", format="cf32_be"), IQ)


def test_sigmf_by_any_of_its_names():
    recording = save_sigmf()
    archives = ["b.sigmf", "b.sigmf.gz", "b.sigmf.zip"]
    for name in archives:
        recording.tofile(name)
    for name in ["a.sigmf-meta", "a.sigmf-data", "a", ".", *archives]:
        np.testing.assert_array_equal(read(name, None), IQ)
    Path("A.SIGMF-META").write_text(Path("a.sigmf-meta").read_text(), "utf-16")
    Path("a.sigmf-meta").unlink()
    np.testing.assert_array_equal(read("a.sigmf-data", None), IQ)


def test_sigmf_headers_and_channels():
    both = np.hstack([0 * IQ, IQ]).astype("<i2")
    Path("a.raw").write_bytes(b"HEAD" + both[:9].tobytes() + b"HD" + both[9:].tobytes() + b"END")
    common = {"core:datatype": "ci16_le", "core:dataset": "a.raw", "core:trailing_bytes": 3}
    captures = [{"core:sample_start": at, "core:header_bytes": n} for at, n in ((0, 4), (9, 2))]
    metadata = {"global": common | {"core:num_channels": 2}, "captures": captures}
    Path("a.sigmf-meta").write_text(json.dumps(metadata))
    np.testing.assert_array_equal(read("a.sigmf-meta", columns="2"), IQ)
    Path("a.sigmf-meta").write_text(json.dumps(metadata).replace("a.raw", "../a.raw"))
    with pytest.raises(InputError, match="in the same folder"):
        read("a.sigmf-meta", columns="2")


@pytest.mark.parametrize(
    ("metadata", "told"),
    [
        ([], "the whole of it is []; it must be an object"),
        ({}, "global is missing"),
        ({"global": {"core:sample_rate": "x"}}, "core:sample_rate is 'x'; it must be a number"),
        ({"global": {"core:num_channels": 0}}, "core:num_channels is 0; it must be at least 1"),
        ({"global": {}, "captures": None}, "captures is null; it must be a list"),
        (
            {"global": {}, "captures": [{"core:sample_start": 0.5}]},
            "captures[0].core:sample_start is 0.5; it must be a whole number",
        ),
    ],
)
def test_wrong_metadata_is_named_with_its_value(metadata, told):
    Path("a.sigmf-meta").write_text(json.dumps(metadata))
    with pytest.raises(InputError) as refusal:
        read("a.sigmf-meta")
    assert str(refusal.value).endswith(told)


def test_only_a_gap_or_a_new_frequency_breaks_a_stream():
    captures = [
        (0, {"global_index": 50, "frequency": 1e9}),
        (10, {"global_index": 60, "frequency": 1e9}),
        (20, {"global_index": 99, "frequency": 1e9}),
        (30, {"frequency": 2e9}),
        (40, {"datetime": "2026-01-01T00:00:00Z"}),
    ]
    save_sigmf(captures=captures)
    assert open_recording(Request(Path("a"))).breaks == (20, 30)


def test_the_writer_keeps_what_came_before_a_failure_and_replaces_nothing():
    with suppress(TimeoutError), SigmfWriter(Path("a"), rate_hz=1e6, frequency_hz=9e8) as writer:
        writer.write(IQ)
        raise TimeoutError
    recording = sigmf.fromfile("a", autoscale=False)
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), Z)
    with pytest.raises(FileExistsError), SigmfWriter(Path("a"), rate_hz=1e6):
        pass


def test_part_of_a_sample_of_many_channels_is_not_dropped_in_silence():
    IQ[:5].astype("<i2").tofile("a.sigmf-data")
    common = {"core:datatype": "ci16_le", "core:num_channels": 2}
    Path("a.sigmf-meta").write_text(json.dumps({"global": common}))
    with pytest.raises(InputError, match="truncated"):
        read("a", columns="1")


def test_a_wrong_checksum_and_a_broken_archive_are_refused():
    save_sigmf().tofile("b.sigmf")
    (IQ ^ (np.arange(len(IQ)) == 9)[:, None]).astype("<i2").tofile("a.sigmf-data")
    with pytest.raises(InputError, match="checksum"):
        read("a")
    Path("b.sigmf").write_bytes(Path("b.sigmf").read_bytes()[: 20 * tarfile.BLOCKSIZE])
    with pytest.raises(InputError, match="truncated"):
        read("b.sigmf")
