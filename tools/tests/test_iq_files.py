"""IQ files in every form that is read, written by other libraries than ours."""

import json
import pickle
import tarfile
import tracemalloc
from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
import soundfile
from scipy.io import savemat, wavfile

from fadeloop.errors import InputError
from fadeloop.recordings import sigmf_reader, variables
from fadeloop.recordings.opening import open_recording
from fadeloop.recordings.recording import CHUNK_SAMPLES, Request
from fadeloop.recordings.writer import SigmfWriter

IQ = np.random.default_rng(1).integers(-128, 128, (CHUNK_SAMPLES + 100, 2))
Z = IQ @ [1, 1j]
FEW = [[12, -7], [1500.25, -0.5], [-3, 0]]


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


def save_mat5(name, do_compression=False, **variables):
    savemat(name, variables, do_compression=do_compression)


def flattened(variables, path=""):
    for key, value in variables.items():
        yield from (
            flattened(value, f"{path}{key}/") if isinstance(value, dict) else [(path + key, value)]
        )


def save_mat73(name, **variables):
    """As MATLAB does: transposed, with complex values as pairs, behind a header of text."""
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in flattened(variables):
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.ascontiguousarray(value).view([("real", float), ("imag", float)])
            dataset = file.create_dataset(key, data=value, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize(
    ("name", "format", "kind", "zero"),
    [
        ("a.bin", "ci8", "i1", 0),
        ("a.CU8", None, "u1", 128),
        ("a.dat", "CI16_LE", "<i2", 0),
        ("a.dat", "ci16", "<i2", 0),
        ("a.cs16", "ci16_be", ">i2", 0),
        ("a.txt", "sc16", "<i2", 0),
        ("a.cfile", None, "<f4", 0),
        ("a", "cf32_be", ">f4", 0),
    ],
)
def test_raw(name, format, kind, zero):
    (IQ + zero).astype(kind).tofile(name)
    np.testing.assert_array_equal(read(name, format=format), IQ)


def test_bytes_that_happen_to_have_no_control_character_are_not_text(rng):
    values = rng.choice([10, 13, *range(48, 127), *range(128, 208)], (3000, 2)).astype(np.uint8)
    values.tofile("a.bin")
    np.testing.assert_array_equal(read("a.bin", format="cu8"), values - 128.0)


@pytest.mark.parametrize(
    ("array", "columns"),
    [
        (Z.astype(np.complex64), None),
        (Z[None].astype(">c16"), None),
        (IQ.astype(np.int16), None),
        (IQ.T, None),
        (np.asfortranarray(IQ), None),
        (np.ascontiguousarray(IQ.T), None),
        (np.rec.fromarrays(IQ.T[::-1], names="Q,I"), None),
        (IQ.reshape(-1), "Interleaved"),
        (np.column_stack([0 * Z, Z]), "2"),
    ],
)
def test_npy(array, columns):
    np.save("a.npy", array)
    np.testing.assert_array_equal(read("a.npy", columns=columns), IQ)


def test_a_pickle_is_never_loaded():
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("ran"),)

    np.save("a.npy", np.array([Trap()]))
    Path("b.npy").write_bytes(pickle.dumps(Trap()))
    for name, cause in ("a.npy", "pickled"), ("b.npy", "not a sound .npy"):
        with pytest.raises(InputError, match=cause):
            read(name)
    assert not Path("ran").exists()


@pytest.mark.parametrize("save", [save_mat5, save_mat73])
def test_mat(save):
    save("one.MAT", rx=Z, Fs=5e6)
    assert open_recording(Request(Path("one.MAT"))).rate_hz == 5e6
    np.testing.assert_array_equal(read("one.MAT"), IQ)
    save("parts.mat", Q=IQ[:, 1], I=IQ[:, 0], t=np.arange(9))
    np.testing.assert_array_equal(read("parts.mat"), IQ)
    save("two.mat", tx=0 * Z, rx=IQ)
    np.testing.assert_array_equal(read("two.mat", columns="RX"), IQ)
    with pytest.raises(InputError, match=r"'rx'.*--columns NAME"):
        read("two.mat")


@pytest.mark.parametrize("save", [partial(save_mat5, do_compression=True), save_mat5, save_mat73])
def test_structs_and_the_rate_nearest_to_their_samples(save):
    save("a.mat", wave={"config": {"taps": [1, 2], "SampleRate": 1}, "waveform": Z, "Fs": 5e6})
    assert open_recording(Request(Path("a.mat"))).rate_hz == 5e6
    np.testing.assert_array_equal(read("a.mat"), IQ)
    save("b.mat", fs=1, tx={"x": 0 * Z}, rx={"fs": 2, "adc": {"a": IQ[:, 0], "b": IQ[:, 1]}})
    with pytest.raises(InputError, match=r"'rx.adc.a'.*--columns NAME"):
        read("b.mat")
    np.testing.assert_array_equal(read("b.mat", columns="rx.adc.a,b"), IQ)
    assert open_recording(Request(Path("b.mat"), columns="a,b")).rate_hz == 2
    assert open_recording(Request(Path("b.mat"), columns="tx.x")).rate_hz == 1


def test_cells_and_npz():
    save_mat5("a.mat", takes=np.array([Z[:999], Z], object))
    np.testing.assert_array_equal(read("a.mat", columns="takes{2}"), IQ)
    np.savez_compressed("a.npz", rx_q=IQ[:, 1], rx_i=IQ[:, 0], sample_rate=3e6, title="take")
    np.testing.assert_array_equal(read("a.npz", None), IQ)


def test_a_struct_that_would_fill_the_memory_is_refused_unread(monkeypatch):
    save_mat5("a.mat", s={"x": np.zeros(1000)}, do_compression=True)
    monkeypatch.setattr(variables, "_MOST_STRUCT_BYTES", 7999)
    with pytest.raises(InputError, match=r"-v7\.3"):
        read("a.mat")


def test_hdf5_cannot_lead_to_another_file():
    save_mat73("other.mat", rx=Z)
    IQ.tofile("other.bin")
    with h5py.File("a.mat", "w") as file:
        file["link"] = h5py.ExternalLink("other.mat", "rx")
        file.create_dataset("outside", IQ.shape, IQ.dtype, external=[("other.bin", 0, IQ.nbytes)])
    with pytest.raises(InputError, match="no numeric array"):
        read("a.mat")


@pytest.mark.parametrize("chunks", [None, (2, 1000)])
def test_hdf5_that_declares_values_it_does_not_hold_is_refused(chunks):
    with h5py.File("a.mat", "w") as file:
        file.create_dataset("x", (2, 10**13), "f8", chunks=chunks)
    with pytest.raises(InputError, match="truncated: it lacks"):
        read("a.mat")


def test_wav():
    wavfile.write("a.WAV", 48_000, IQ.astype(np.int16))
    assert open_recording(Request(Path("a.WAV"))).rate_hz == 48_000
    np.testing.assert_array_equal(read("a.WAV"), IQ)
    soundfile.write("b.wav", IQ / 128, 48_000, "PCM_24", format="RF64")
    np.testing.assert_array_equal(read("b.wav") * 128, IQ)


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


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("12 -7\n1500.25 -0.5\n-3 0", {}),
        ("\ufeff# a capture\r\n\r\n  12\t-7  % first\r\n1.50025E3 \t-.5\r\n\r\n-3\t+0\r\n", {}),
        ("Take 3 of 5\rq;i\r-7;12;\r;;\r\u22120.5;1500.25;\r0;-3;\r", {}),
        ('sep=,\nTime,"I (V)",Q (V)\ns,V,V\n0:0,12, -7\n0:1,"1500.25",-0.5\n0:2,-3,0\n', {}),
        ("; 3 samples\n;I;Q\n0;12;-7\n1;1500.25;-0.5\n2;-3;0\n", {}),
        ("# Imag Real\n-7 12\n-0.5 1500.25\n0 -3\n", {}),
        (" (12-7j)\n (1500.25-0.5j)\n (-3+0j)\n", {}),
        ("12 - 7i\n1500.25 - 0.5i\n-3\n", {}),
        ("     12 -     7i\n1500.25 -   0.5i\n     -3 +     0i\n", {}),
        ("Time (s)\tI\tQ\n0\t12\t-7\n1\t1500.25\t-0.5\n2\t-3\t0\n", {}),
        ("\tI\tQ\n0\t12\t-7\n1\t1500.25\t-0.5\n2\t-3\t0\n", {}),
        ("Q (V)\tI (V)\n-7\t12\n-0.5\t1500.25\n0\t-3\n", {}),
        ("Q\t\tI\n-7\t\t12\n-0.5\t1500.25\n0\t\t-3\n", {}),
        ("Channel 1 2\n3\nI,Q\n12,-7\n1500.25,-0.5\n-3,0\n", {}),
        ("12;-7\n1.500,25;-0,5\n-3;0\n", {"decimal": "comma"}),
        ('12,-7\n"1,500.25",-0.5\n-3,0\n', {"decimal": "point"}),
        ("n,a,b\n0,12,-7\n1,1500.25,-0.5\n2,-3,0\n", {"columns": "A, 3"}),
        ("12\n-7\n1500.25\n-0.5\n-3\n0\n", {"columns": "interleaved"}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_text(text, options, encoding):
    text = text if encoding == "utf-8" else text.lstrip("\ufeff")
    Path("a.dat").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read("a.dat", **options), FEW)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (lambda: ", ".join(map(str, IQ.ravel())) + ",", {"columns": "interleaved"}),
        (lambda: json.dumps(IQ.tolist()), {"columns": "interleaved"}),
        (
            lambda: "Take 1\n" + "\t".join(f"{x:.3e}" for x in IQ.ravel()),
            {"columns": "interleaved"},
        ),
        (
            lambda: " ".join(f"{x},00" for x in IQ.ravel()),
            {"columns": "interleaved", "decimal": "comma"},
        ),
        (
            lambda: "\n".join(" ".join(map(str, row)) for row in IQ.reshape(-1, 8)),
            {"columns": "interleaved"},
        ),
        (lambda: "\r\n".join(",".join(f"{x:.5f}" for x in row) for row in IQ.T), {}),
        (lambda: ",".join(f"{i}{q:+}i" for i, q in IQ), {}),
        (lambda: "  ".join(f"{i} {'+-'[q < 0]} {abs(q)}i" for i, q in IQ.tolist()), {}),
    ],
)
def test_many_samples_on_a_line(text, options):
    Path("a.dat").write_bytes(text().encode())
    np.testing.assert_array_equal(read("a.dat", **options), IQ)


def test_a_comma_at_each_lines_end_needs_no_second_parser(monkeypatch):
    Path("a.csv").write_text("".join(f"{i}, {q}, \n" for i, q in IQ))
    monkeypatch.delattr("fadeloop.recordings.lines.value")
    np.testing.assert_array_equal(read("a.csv"), IQ)


def test_long_text_with_a_late_comment():
    lines = [f"{i},{q}" for i, q in IQ.tolist()] * 2
    Path("a.CSV").write_text("\n".join(["I,Q", *lines[:-5], "# retuned", "I,Q", *lines[-5:]]))
    np.testing.assert_array_equal(read("a.CSV", format="ci16_le"), np.tile(IQ, (2, 1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0\n1,5 2,5\n", r"line 2 has '1,5'; give --decimal comma"),
        ("1,5;2,5\n", "--decimal comma"),
        ("1,5,2,5\n", "--columns 1,2.*--decimal comma"),
        ("12\t-7\n1.500\t-2.047\n", "'1.500' among whole numbers; give --decimal"),
        ("1\n2\n", "--columns interleaved"),
        ("0 1 2\n", "3 columns.*--columns 2,3"),
        ("time,I\n0,1\n", "'time', 'I'.*--columns"),
        ("n,I,Q\n0,1,\n", "line 2 .* must have 3 values"),
        ("I\tQ\tn\n1\t2\t0\n\t4\t1\n", "line 3 has ''"),
        ("I,Q\nn/a,2\n3,4\n", "line 2 has 'n/a'"),
        ("1 2\n3\n5 6\n", "line 2 is '3'; it must have 2 values"),
        ("1 2\n3 -", "truncated: line 2.*--salvage"),
        ("I,Q\n", "no samples"),
        ("", "empty"),
        pytest.param("1 " * 6000, "6,000 values.*--columns interleaved", id="one long line"),
        pytest.param("1 2\n" + "1 " * 6000, "line 2 is over the limit", id="a late long line"),
        pytest.param("1,5 2,5 " * 99, "--decimal comma", id="a line of decimal commas"),
        pytest.param("1,2,(3)," * 99, "negative number", id="an accountant's line"),
        pytest.param("1," * 99 + ",1", "an empty value", id="a hole in a line"),
        pytest.param("1 2\n" * 99 + "1a 2\n", "'1a', which is not a number", id="a slip"),
    ],
)
def test_text_that_is_refused(text, message):
    Path("a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read("a.txt")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.dat", {}, "format is unknown; give --format"),
        ("a.dat", {"format": "ci12"}, "--format is 'ci12'"),
        ("a.dat", {"format": "ci8", "rate_hz": None}, "rate is unknown.*--rate"),
        ("a.dat", {"format": "ci8", "rate_hz": float("nan")}, "--rate is nan"),
        ("a.dat", {"format": "wav"}, "not a sound WAV"),
        ("a.dat", {"format": "mat"}, "not a sound .mat"),
        ("b.dat", {}, "No such file"),
    ],
)
def test_what_cannot_be_known_is_asked_for(name, options, message):
    IQ.tofile("a.dat")
    with pytest.raises(InputError, match=message):
        read(name, **options)


@pytest.mark.parametrize("name", ["a.cs16", "a.npy", "a.wav", "a.rf64", "a.sigmf-data"])
def test_truncation_is_refused_or_salvaged(name):
    adc = IQ.astype(np.int16)
    adc.tofile("a.cs16")
    np.save("a.npy", adc)
    wavfile.write("a.wav", 48_000, adc)
    soundfile.write("a.rf64", adc, 48_000, "PCM_16", format="RF64")
    save_sigmf()
    Path(name).write_bytes(Path(name).read_bytes()[:-5])
    with pytest.raises(InputError, match=r"truncated.*--salvage"):
        read(name)
    notes = []
    np.testing.assert_array_equal(read(name, salvage=True, notes=notes), IQ[:-2])
    assert any("truncated" in note for note in notes)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "ULAW"])
@pytest.mark.parametrize(
    ("format", "endian"), [("WAVEX", "FILE"), ("WAV", "BIG"), ("RF64", "FILE")]
)
def test_a_sound_wav_reads_as_libsndfile_reads_it(subtype, format, endian):
    with soundfile.SoundFile("a.wav", "w", 8000, 3, subtype, endian, format) as file:
        file.write(IQ[:999, [1, 1, 0]] / 128)
        file.title = "after the samples"
    notes, theirs = [], soundfile.read("a.wav")[0] * (32768 if subtype == "PCM_16" else 1)
    np.testing.assert_array_equal(read("a.wav", 8000, columns="3,2", notes=notes), theirs[:, :0:-1])
    assert not notes


@pytest.mark.parametrize("stated", [0, 4000, 4 * len(IQ) - 4])
@pytest.mark.parametrize(("format", "place"), [("WAV", 40), ("RF64", 28)])
def test_a_wav_that_is_longer_than_its_header_says(stated, format, place):
    soundfile.write("a.wav", IQ.astype(np.int16), 8000, "PCM_16", format=format)
    content, notes = bytearray(Path("a.wav").read_bytes()), []
    content[4:8], content[place : place + 4] = bytes(4), stated.to_bytes(4, "little")
    Path("a.wav").write_bytes(content + b"\1")
    np.testing.assert_array_equal(read("a.wav", notes=notes), IQ)
    assert f"gives {stated:,} bytes" in notes[0]
    assert "but the last 1," in notes[0]


def test_an_npy_that_is_longer_than_its_header_says():
    for first, save in (
        (0, np.ndarray.tofile),
        (9, np.ndarray.tofile),
        (9, lambda x, f: np.save(f, x)),
    ):
        with Path("a.npy").open("wb") as file:
            np.save(file, IQ[:first])
            save(IQ[first:], file)
        np.testing.assert_array_equal(read("a.npy", notes=(notes := [])), IQ)
        assert len(notes) == 1
    with Path("a.npy").open("ab") as file:
        np.save(file, Z)
    with pytest.raises(InputError, match=r"another kind.*--salvage"):
        read("a.npy")
    np.testing.assert_array_equal(read("a.npy", salvage=True), IQ)


def test_part_of_a_sample_of_many_channels_is_not_dropped_in_silence():
    IQ[:5].astype("<i2").tofile("a.sigmf-data")
    common = {"core:datatype": "ci16_le", "core:num_channels": 2}
    Path("a.sigmf-meta").write_text(json.dumps({"global": common}))
    with pytest.raises(InputError, match="truncated"):
        read("a", columns="1")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.wav", {"format": "cf32_le"}),
        ("a.wav", {"format": "hex"}),
        ("a.wav", {"decimal": "comma"}),
        ("a.npy", {"format": "mat"}),
        ("a.npy", {"columns": "2,1"}),
        ("a.cs16", {"columns": "3,4"}),
        ("a.cs16", {"columns": "1,1"}),
        ("a.cs16", {"valid": "1"}),
        ("a.sigmf-meta", {"format": "npy"}),
    ],
)
def test_an_option_that_does_not_apply_is_refused(name, options):
    wavfile.write("a.wav", 48_000, IQ.astype(np.int16))
    np.save("a.npy", Z)
    IQ.astype(np.int16).tofile("a.cs16")
    save_sigmf()
    with pytest.raises(InputError, match=f"--{next(iter(options))} "):
        read(name, **options)


@pytest.mark.slow
def test_memory_is_flat_on_a_wav_of_over_4_gib_and_on_a_long_line():
    wavfile.write("a.wav", 48_000, IQ.astype(np.int16))
    with Path("a.wav").open("r+b") as file:
        file.seek(44 + (1 << 32))  # so the header's length is right, modulo 2^32
        file.write(IQ.astype("<i2").tobytes() + b"LIST\4\0\0\0INFO")
    Path("a.txt").write_text(", ".join(map(str, [*IQ.ravel().tolist()] * 16)))
    for name, columns, count in (
        ("a.wav", None, (1 << 30) + len(IQ)),
        ("a.txt", "interleaved", 16 * len(IQ)),
    ):
        tracemalloc.start()
        seen = 0
        for chunk in open_recording(Request(Path(name), rate_hz=1, columns=columns)).read():
            seen += len(chunk)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert (seen, chunk[-1].tolist()) == (count, IQ[-1].tolist())
        assert peak < 25e6


def test_a_wrong_checksum_and_a_broken_archive_are_refused():
    save_sigmf().tofile("b.sigmf")
    (IQ ^ (np.arange(len(IQ)) == 9)[:, None]).astype("<i2").tofile("a.sigmf-data")
    with pytest.raises(InputError, match="checksum"):
        read("a")
    Path("b.sigmf").write_bytes(Path("b.sigmf").read_bytes()[: 20 * tarfile.BLOCKSIZE])
    with pytest.raises(InputError, match="truncated"):
        read("b.sigmf")


def test_sizes_beyond_the_limits_are_refused_unread(monkeypatch):
    with Path("a.sigmf-meta").open("wb") as file:
        file.truncate(sigmf_reader.MOST_METADATA_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read("a.sigmf-meta")
    savemat("a.mat", {"rx": np.zeros(variables.MOST_LOADED_VALUES + 1, np.int8)})
    monkeypatch.delattr("scipy.io.matlab._mio5.MatFile5Reader.get_variables")
    with pytest.raises(InputError, match=r"-v7\.3"):
        read("a.mat")
