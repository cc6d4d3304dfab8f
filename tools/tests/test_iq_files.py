"""Raw and WAV files of IQ samples, and what holds for files of every form."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.io import savemat, wavfile

from fadeloop.errors import InputError
from fadeloop.recordings import sigmf_reader, variables
from fadeloop.recordings.opening import open_recording
from fadeloop.recordings.recording import Request

from .iq_files import IQ, Z, read, save_sigmf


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


def test_wav():
    wavfile.write("a.WAV", 48_000, IQ.astype(np.int16))
    assert open_recording(Request(Path("a.WAV"))).rate_hz == 48_000
    np.testing.assert_array_equal(read("a.WAV"), IQ)
    soundfile.write("b.wav", IQ / 128, 48_000, "PCM_24", format="RF64")
    np.testing.assert_array_equal(read("b.wav") * 128, IQ)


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


def test_sizes_beyond_the_limits_are_refused_unread(monkeypatch):
    with Path("a.sigmf-meta").open("wb") as file:
        file.truncate(sigmf_reader.MOST_METADATA_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read("a.sigmf-meta")
    savemat("a.mat", {"rx": np.zeros(variables.MOST_LOADED_VALUES + 1, np.int8)})
    monkeypatch.delattr("scipy.io.matlab._mio5.MatFile5Reader.get_variables")
    with pytest.raises(InputError, match=r"-v7\.3"):
        read("a.mat")
