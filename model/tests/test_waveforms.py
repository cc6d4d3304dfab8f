import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import max_len_seq

from fadeloop.errors import InputError
from fadeloop.waveforms import FilterBank, Qam, destagger, stagger
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.interference import interference_weights
from fadeloop.waveforms.layout import PILOT_PRBS_TAPS, Layout, prbs


def pulses(bank, half_symbols):
    """Every cell's pulse by the defining sum, (half_symbols, subcarriers, samples)."""
    size, length = bank.subcarriers, bank.subcarriers * bank.overlap
    m = np.arange(length + (half_symbols - 1) * size // 2)
    result = np.zeros((half_symbols, size, len(m)), complex)
    for n in range(half_symbols):
        envelope = np.zeros(len(m))
        envelope[n * size // 2 :][:length] = bank.prototype
        for k in range(size):
            result[n, k] = (
                1j ** (n + k) * envelope * np.exp(2j * np.pi * k * (m - length / 2) / size)
            )
    return result


@pytest.mark.parametrize("overlap", [2, 3, 4])
@pytest.mark.parametrize("subcarriers", [16, 60, 256])
def test_the_banks_equal_the_direct_sum(rng, subcarriers, overlap):
    bank = FilterBank(subcarriers=subcarriers, overlap=overlap)
    direct = pulses(bank, 7)
    cells = rng.normal(size=(7, subcarriers))
    samples = rng.normal(size=(direct.shape[2], 2)) @ [1, 1j]
    assert np.abs(bank.synthesize(cells) - np.tensordot(cells, direct)).max() < 1e-9
    assert np.abs(bank.analyze(samples) - direct.conj() @ samples).max() < 1e-9


@pytest.mark.parametrize(
    ("subcarriers", "overlap", "expected_db"), [(256, 4, 65.20), (256, 3, 43.43), (64, 2, 30.04)]
)
def test_back_to_back_signal_to_interference(subcarriers, overlap, expected_db):
    bank = FilterBank(subcarriers=subcarriers, overlap=overlap)
    impulse = np.zeros((21, subcarriers))
    impulse[10, 5] = 1
    leaked = bank.analyze(bank.synthesize(impulse)).real - impulse
    assert -10 * np.log10(np.sum(leaked**2)) == pytest.approx(expected_db, abs=0.01)


def test_the_prototype_has_unit_energy_and_a_leading_zero():
    taps = FilterBank().prototype
    assert (len(taps), taps[0]) == (1024, 0)
    assert taps @ taps == pytest.approx(1)
    assert np.allclose(taps[1:], taps[:0:-1])


def test_the_bank_takes_batches(rng):
    bank = FilterBank(subcarriers=16)
    cells = rng.normal(size=(2, 3, 5, 16))
    samples = bank.synthesize(cells)
    assert np.allclose(samples[1, 2], bank.synthesize(cells[1, 2]))
    assert np.allclose(bank.analyze(samples).real, cells, atol=1e-2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: FilterBank(overlap=5), "overlap is 5"),
        (lambda: FilterBank(subcarriers=30), "subcarriers is 30"),
        (lambda: FilterBank().synthesize(np.zeros((4, 100))), r"\(4, 100\)"),
        (lambda: FilterBank().synthesize(np.zeros((4, 256), complex)), "real"),
        (lambda: FilterBank().analyze(np.zeros(1000)), "at least 1024"),
        (lambda: Qam(8), "order is 8"),
        (lambda: Qam(16).map(np.zeros(6, np.uint8)), "multiple of 4"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_interference_weights_are_the_published_ones():
    weights = np.abs(interference_weights(FilterBank()))[7:]
    assert weights[[1, 3], 2] == pytest.approx([0.5644, 0.0668], abs=1e-4)
    assert weights[:5, 3] == pytest.approx([0.2393, 0.2058, 0.1250, 0.0429, 0.0054], abs=1e-4)


@pytest.mark.parametrize("order", [4, 16, 64])
def test_qam_is_gray_coded_with_unit_energy(order):
    qam = Qam(order)
    labels = (np.arange(order)[:, None] >> np.arange(qam.bits_per_symbol) & 1).astype(np.uint8)
    points = qam.map(labels)[:, 0]
    neighbours = np.isclose(np.abs(points[:, None] - points), 2 * qam.unit)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert neighbours.sum() == 4 * qam.levels * (qam.levels - 1)
    assert ((labels[:, None] != labels).sum(axis=2)[neighbours] == 1).all()


@given(st.sampled_from([4, 16, 64]), st.complex_numbers(max_magnitude=3))
def test_the_demapper_picks_the_nearest_symbol(order, received):
    qam = Qam(order)
    axis = qam.unit * np.arange(1 - qam.levels, qam.levels, 2)
    nearest = np.abs(axis[:, None] + 1j * axis - received).min()
    assert abs(qam.map(qam.demap(np.array([received])))[0] - received) <= nearest + 1e-12


def test_staggering_puts_the_real_part_first():
    symbols = np.array([[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]])
    assert stagger(symbols).tolist() == [[1, 3], [2, 4], [5, 7], [6, 8]]
    assert (destagger(stagger(symbols)) == symbols).all()


def test_the_pilot_sequence_is_prbs9():
    expected = max_len_seq(9, taps=[4], length=1209)[0][9:]
    assert (prbs(PILOT_PRBS_TAPS, 1200) == expected).all()


def frame(overlap=4, period=4, cancel=True):
    layout = Layout(used=200, pilot_spacing=4, period=period, periods=100, reserved_rows=2)
    bank = FilterBank(overlap=overlap)
    return FbmcFrame(bank=bank, layout=layout, qam=Qam(), cancel_interference=cancel)


def pilot_error_db(rng, fbmc):
    cells = fbmc.demodulate(fbmc.modulate(rng.integers(0, 2, fbmc.bits)))
    error = cells[:: fbmc.layout.period, fbmc.layout.is_pilot] - fbmc.layout.pilots
    return 10 * np.log10(np.mean(np.abs(error) ** 2))


@pytest.mark.parametrize("period", [4, 6, 16])
@pytest.mark.parametrize(("overlap", "limit_db"), [(4, -66), (3, -45), (2, -31)])
def test_auxiliary_symbols_leave_only_the_banks_own_leakage(rng, overlap, limit_db, period):
    assert pilot_error_db(rng, frame(overlap, period)) < limit_db


def test_plain_pilots_pick_up_the_power_of_a_data_cell(rng):
    expected = 0.5 * (1 - 0.5644**2)
    assert pilot_error_db(rng, frame(cancel=False)) == pytest.approx(
        10 * np.log10(expected), abs=0.3
    )


def test_the_default_frame_spends_an_eighth_on_pilots_and_its_energy_is_as_stated(rng):
    fbmc = frame()
    samples = fbmc.modulate(rng.integers(0, 2, fbmc.bits))
    auxiliary = fbmc.demodulate(samples)[1::4, fbmc.layout.is_pilot].real
    assert 1 - fbmc.layout.is_data.mean() == 0.125
    assert np.mean(auxiliary**2) / 0.5 == pytest.approx(2.14, rel=0.05)
    assert np.sum(np.abs(samples) ** 2) == pytest.approx(fbmc.energy, rel=0.01)
