"""`channel.file` in the forms that measurements come in, against the channel that was written."""

import io

import numpy as np
import pytest
from scipy.io import savemat

from fadeloop.channels import Channel
from fadeloop.errors import InputError
from fadeloop.scenario import load_scenario
from fadeloop.scenario.printing import to_toml
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of

RATE_HZ = 3.84e6
IN_BAND_HZ = np.linspace(-1.5e6, 1.5e6, 41)
CSI_HZ = np.r_[-28:0:2, -1, 1:28:2, 28] * 312.5e3


def echo(frequencies_hz, delay_s=400e-9):
    return 1 + 0.5j * np.exp(-2j * np.pi * frequencies_hz * delay_s)


def table(path, header, *columns):
    *places, gains = (np.ravel(each) for each in np.broadcast_arrays(*columns))
    rows = np.column_stack([*places, gains.real, gains.imag])
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


def load(path, **settings):
    settings = {f"channel.{key}": value for key, value in settings.items()}
    return load_scenario("ofdm-eva", {"channel.file": str(path)} | settings)


def assert_is_the_echo(scenario, tolerance, delay_s=400e-9):
    """But for a level and a common delay. A mirrored spectrum would not pass."""
    multipath = scenario.channel.realise(np.random.default_rng(1), RATE_HZ, 10)
    ratio = multipath.response([0], IN_BAND_HZ / RATE_HZ)[0] / echo(IN_BAND_HZ, delay_s)
    turn = np.angle(np.vdot(ratio[:-1], ratio[1:]))
    ratio *= np.exp(-1j * turn * np.arange(len(ratio)))
    np.testing.assert_allclose(ratio / ratio.mean(), 1, atol=tolerance)
    assert abs(ratio.mean()) == pytest.approx(1.25**-0.5, rel=0.1)


@pytest.mark.parametrize(
    ("frequencies_hz", "carrier_mhz", "lead_s", "delay_s", "noise"),
    [
        (CSI_HZ, 0, 0, 400e-9, 0),
        (CSI_HZ, 5180, -150e-9, 230e-9, 0),
        (np.arange(-150, 151) * 15e3, 0, 20e-6, 2.1e-6, 0.03),
    ],
)
def test_a_frequency_response_is_met_between_its_points(
    tmp_path, rng, frequencies_hz, carrier_mhz, lead_s, delay_s, noise
):
    gains = echo(frequencies_hz, delay_s) * np.exp(-2j * np.pi * frequencies_hz * lead_s)
    gains += noise * rng.normal(size=(len(gains), 2)) @ [1, 1j]
    path = table(tmp_path / "a.csv", "Freq (MHz),re,im", frequencies_hz / 1e6 + carrier_mhz, gains)
    scenario = load(path)
    assert_is_the_echo(scenario, 0.01 + 2 * noise, delay_s)
    assert max(scenario.channel.delays_ns) < 4600  # the prefix holds it


def test_a_sounders_taps_lose_the_noise_at_their_ends(tmp_path, rng):
    gains = 1e-4 * rng.normal(size=(1016, 2)) @ [1, 1j]
    gains[[300, 700]] += 1, 0.5j
    scenario = load(table(tmp_path / "a.csv", "delay_ns,real,imag", np.arange(1016), gains))
    assert scenario.channel.delays_ns == tuple(range(401))
    assert_is_the_echo(scenario, 0.01)
    link = link_of(scenario)
    trial = link.transmit(30, trial_rng(1, 30, 0))
    np.testing.assert_array_equal(link.receive(trial, "perfect").bits, trial.bits)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_matrix_is_read_either_way_round_at_its_own_rate_or_the_links(tmp_path, turn):
    taps = np.zeros((61, 4), complex)
    taps[5], taps[13] = 1, 0.5j
    savemat(tmp_path / "a.mat", {"cir": turn(taps), "Fs": 20e6, "note": "roof"})
    savemat(tmp_path / "b.mat", {"h": turn(taps), "tau_ns": 50.0 * np.arange(61)})
    np.save(tmp_path / "a.npy", turn(taps))
    given = load(tmp_path / "a.npy", tap_rate_hz=20e6)
    assert load(tmp_path / "a.mat") == load(tmp_path / "b.mat") == given
    assert (given.channel.delays_ns, given.channel.responses) == ((0, 400), 4 * ((1, 0, 0, 0.5),))
    assert load(tmp_path / "a.npy").channel.delays_ns == pytest.approx((0, 8e9 / RATE_HZ))
    with pytest.raises(ValueError, match=r"set channel\.tap_rate_hz"):
        Channel(file=str(tmp_path / "a.npy"))


def test_a_matrix_that_could_run_either_way_needs_to_be_told(tmp_path, rng):
    np.save(tmp_path / "a.npy", rng.normal(size=(8, 100, 2)) @ [1, 1j])
    with pytest.raises(InputError, match=r"set channel\.taps_along"):
        load(tmp_path / "a.npy")
    assert len(load(tmp_path / "a.npy", taps_along="columns").channel.responses) == 100
    assert len(load(tmp_path / "a.npy", taps_along="rows").channel.responses) == 8


def test_a_record_changes_within_a_frame_as_it_was_measured(tmp_path, rng):
    times = np.arange(400)[:, None] * 1e-4
    gains = np.array([0.6, 0.8j]) * np.exp(2j * np.pi * 100 * times)
    path = table(tmp_path / "a.csv", "time_s,delay_us,real,imag", 7 + times, [0, 1 / 3.84], gains)
    scenario = load(path)
    (tmp_path / "again.toml").write_text(to_toml(scenario))
    assert load_scenario(tmp_path / "again.toml") == scenario
    assert link_of(scenario).facts["Doppler"] == pytest.approx(100 * 2**0.5, rel=0.01)
    assert len(link_of(scenario).remarks) == 1

    starts, samples = [], np.arange(40_000)
    for _ in range(3):
        heard = scenario.channel.realise(rng, RATE_HZ, 40_000).apply(np.ones(40_000))
        still = (heard * np.exp(-2j * np.pi * 100 * samples / RATE_HZ))[20:-20]
        np.testing.assert_allclose(still, still[0] / abs(still[0]), atol=2e-3)
        starts.append(still[0].round(2))
    assert len(set(starts)) == 3


def test_a_poor_record_is_pointed_out(tmp_path):
    times, gains = np.arange(3)[:, None] * 1e-3, np.array([[1], [-1], [1j]])
    scenario = load(table(tmp_path / "a.csv", "time_s,delay_ns,real,imag", times, 0, gains))
    _, short, coarse = link_of(scenario).remarks
    assert "shorter than a frame" in short
    assert "differ too much" in coarse


def test_a_lone_time_column_is_still_the_delay(tmp_path):
    path = table(tmp_path / "a.csv", "time_us,real,imag", [0, 0.4], np.array([1, 0.5j]))
    assert (load(path).channel.delays_ns, load(path).channel.times_s) == ((0, 400), ())


def saved(save, value):
    save(file := io.BytesIO(), value)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", np.random.default_rng(1).bytes(3000), "binary file"),
        ("a.bin", np.random.default_rng(1).normal(size=99).round(2).tobytes(), "binary file"),
        ("a.bin", b"\0\x51" + np.random.default_rng(1).bytes(3000), "binary file"),
        ("a.mat", b"MATLAB 7.3 MAT-file" + bytes(200), "-v7"),
        ("a.mat", saved(savemat, {"h": np.ones((9, 9))})[:200], "not a MATLAB or NumPy file"),
        ("a.dat", saved(savemat, {"a": [1j, 1], "b": [1j, 2]}), "several, a, b"),
        ("a.dat", saved(np.save, np.ones((2, 3, 4))), r"shape \(2, 3, 4\)"),
        ("a.npy", saved(np.save, [1, np.nan]), "not a finite number"),
        ("a.npy", saved(np.save, np.array([{}], object)), "not a MATLAB or NumPy file"),
        ("a.csv", b"f_hz,re,im\n-3,1,0\n-1,1,0\n1,1,0\n3,1,0", "the link occupies 3"),
        ("a.csv", b"time_s,delay_ns,power_db\n0,0,0\n1,0,-3", "needs real and imag"),
        ("a.csv", b"time_s,delay_ns,re,im\n0,0,1,0\n0,5,1,0\n1,0,1,0", "the same delays"),
        ("a.csv", b"time_s,delay_ns,re,im\n0,0,1,0\n1e-300,0,1,1", "a rise of 1 ns"),
        ("a.csv", b"delay_s,re,im\n0,1,0\n1e300,1,1", "finite"),
    ],
    ids=range(14),
)
def test_a_file_that_cannot_be_used_is_refused_for_its_real_fault(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / name)
