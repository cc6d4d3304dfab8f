import numpy as np
import pytest

from fadeloop.channels.noise import complex_gaussian
from fadeloop.waveforms import FilterBank, costs
from fadeloop.waveforms.interference import interference_power
from fadeloop.waveforms.preambles import Preamble, synthesize_complex

BANK = FilterBank(subcarriers=64, overlap=4)
NAMES = ["pop", "iam-r", "iam-c", "e-iam-c"]
GAIN = 0.6 - 0.9j


def preamble(name, carriers=range(64)):
    return Preamble(name=name, bank=BANK, carriers=np.array(carriers))


def burst(sent):
    """The preamble alone, with its centre on half-symbol 4."""
    return synthesize_complex(BANK, np.pad(sent.grid, ((3, 2), (0, 0))))


@pytest.mark.parametrize(
    ("name", "size", "energy"),
    [("iam-r", 1.1086, 1.00), ("iam-c", 1.4786, 1.48), ("e-iam-c", 2.6075, 5.28)],
)
def test_pseudo_pilot_sizes_and_energies(name, size, energy):
    sent = preamble(name)
    assert sent.printed_energy == pytest.approx(energy, abs=0.005)
    printed_sizes = np.abs(sent.pseudo_pilots[0]) * np.sqrt(sent.printed_energy)
    np.testing.assert_allclose(printed_sizes, size, atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_every_preamble_sends_unit_energy_and_measures_a_flat_channel(name):
    carriers = [*range(-20, 0), *range(1, 21)]
    sent = preamble(name, carriers)
    samples = burst(sent)
    assert np.sum(np.abs(samples) ** 2) == pytest.approx(len(carriers))
    cells = BANK.analyze(GAIN * samples)[:, carriers]
    np.testing.assert_allclose(sent.estimate(cells[4], cells[5]), GAIN, atol=2e-3)


def test_pop_is_the_solution_of_its_two_real_equations(rng):
    sent = preamble("pop")
    centre, after = complex_gaussian(rng, (2, 64), 1)
    estimate = sent.estimate(centre, after)
    np.testing.assert_allclose((centre / estimate).real, np.resize([1, -1], 64))
    np.testing.assert_allclose((after / estimate).real, 0, atol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_the_error_variance_is_what_noise_causes(rng, name):
    sent = preamble(name)
    samples = GAIN * burst(sent)
    cells = BANK.analyze(samples + complex_gaussian(rng, (400, len(samples)), 0.01))
    error = np.mean(np.abs(sent.estimate(cells[:, 4], cells[:, 5]) - GAIN) ** 2)
    assert error == pytest.approx(sent.error_var(0.01, 0), rel=0.05)


def test_the_intrinsic_interference_has_the_power_of_the_data():
    assert interference_power(BANK, np.ones((1, 1))) == pytest.approx(1, abs=1e-4)


def split_radix(size):
    """Count by the recursion: one FFT of half the size, two of a quarter, and their twiddles."""
    if size <= 4:
        return 0
    # A twiddle takes 3 real multiplications, except the two that take 2 and the two that are 1.
    return split_radix(size // 2) + 2 * split_radix(size // 4) + 3 * (size // 2 - 4) + 4


@pytest.mark.parametrize("size", [16, 64, 2048])
def test_multiplications(size):
    fft = split_radix(size)
    assert costs.ofdm_multiplications(size) == 2 * fft
    a_half_symbol = 2 * size + fft + 2 * len(FilterBank(subcarriers=size).prototype)
    assert costs.polyphase_multiplications(size, 4) == 2 * 2 * a_half_symbol
