"""IQ samples in the files of NumPy and MATLAB, written by other libraries than ours."""

import pickle
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from fadeloop.errors import InputError
from fadeloop.recordings import variables
from fadeloop.recordings.opening import open_recording
from fadeloop.recordings.recording import Request

from .iq_files import IQ, Z, read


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
