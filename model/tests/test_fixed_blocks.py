"""The receiver's integer blocks, each against the floating-point step that it stands for."""

from collections import Counter

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from fadeloop.blocks.demapper import Demapper
from fadeloop.blocks.equaliser import Equaliser
from fadeloop.blocks.extractor import Extractor
from fadeloop.blocks.fft import Fft, fft_gain
from fadeloop.blocks.matrix_filter import MatrixFilter
from fadeloop.blocks.polyphase import Polyphase
from fadeloop.blocks.ports import Field, Port, turned
from fadeloop.blocks.prefix_remover import PrefixRemover
from fadeloop.blocks.settings import Fixed
from fadeloop.blocks.time_interpolator import TimeInterpolator
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.fixed.format import Format
from fadeloop.scenario.loading import load_scenario
from fadeloop.waveforms import Qam

word = Fixed().format
CELL, ESTIMATE, SOFT = word("cell"), word("estimate"), word("soft")
ADC = Format("adc", 12, 1)


def small_frame(kind, **waveform):
    waveform = {"kind": kind, "subcarriers": 32, "symbols": 12} | waveform
    return load_scenario("fbmc-eva", {"waveform": waveform, "pilots.every_symbols": 3}).frame


def draw(rng, format, count, power=1.0):
    codes = format.nearest(complex_gaussian(rng, (count,), power))
    return codes, format.complex(codes)


def through(block, codes):
    saturations = Counter()
    values = block.output.complex(block({"i": codes}, saturations)["o"])
    assert not saturations
    return values


def step(format):
    return 2.0**-format.fraction_bits


def make_fft(size, **words):
    word = Fixed(words=words).format
    return Fft(input=CELL, output=CELL, size=size, inner=word("fft"), twiddle=word("twiddle"))


def reversed_order(size):
    return [int(f"{i:0{size.bit_length() - 1}b}"[::-1], 2) for i in range(size)]


@pytest.mark.parametrize("rounding", ["half-up", "half-even"])
@pytest.mark.parametrize("size", [16, 32, 64, 128, 256, 512, 1024, 2048])
def test_the_fft_equals_numpys_but_for_its_rounding(rng, size, rounding):
    codes, samples = draw(rng, CELL, 8192)
    expected = np.fft.fft(samples.reshape(-1, size))[:, reversed_order(size)] * fft_gain(size)
    error = through(make_fft(size, fft={"rounding": rounding}), codes).reshape(-1, size) - expected
    # Ties that all round up add together at DC, which carries nothing.
    scored = error[:, 1:] if rounding == "half-up" else error
    # Each pair of stages rounds once, to a quarter of a step squared at most, as does the output.
    pairs, last_stage = divmod(size.bit_length() - 1, 2)
    assert np.mean(np.abs(scored) ** 2) < (pairs * 2**last_stage + 1) * step(CELL) ** 2 / 4
    assert 0.95 < np.mean(np.abs(expected) ** 2) < 2.1


def test_a_strong_tone_saturates_the_fft_by_name():
    saturations = Counter()
    make_fft(256)({"i": np.full((256, 2), CELL.largest // 2)}, saturations)
    assert set(saturations) == {"fft", "cell"}


def test_an_fft_wider_than_a_dsp48_is_as_precise_as_its_words(rng):
    wide = Format("wide", 28, 6)
    fft = Fft(input=wide, output=wide, size=64, inner=wide, twiddle=Format("twiddle", 28, 1))
    samples = wide.complex(wide.nearest(complex_gaussian(rng, (20, 64), 1.0)))
    error = fft.run(samples) - np.fft.fft(samples) * fft_gain(64)
    assert np.abs(error).max() < 8 * step(wide)


def test_the_widest_sums_are_exact_and_wider_ones_are_refused():
    def make(bits):
        formats = {"input": Format("x", bits, 1), "weight": Format("weight", 28, 1)}
        return MatrixFilter(matrix=np.full((1, 8), 0.999 - 0.999j), output=output, **formats)

    output = Format("y", 62, 5)
    block, least = make(31), -(2**30)
    real, imag = block.weights[0, 0].tolist()
    got = block({"i": np.full((8, 2), least)}, Counter())["o"]
    assert got.tolist() == [[8 * least * (real - imag), 8 * least * (real + imag)]]
    with pytest.raises(InputError, match=r"words\.x times fixed\.words\.weight needs a 32 x 28"):
        make(32)


@pytest.mark.parametrize(("overflow", "counted"), [("saturate", {}), ("wrap", {"soft": 2})])
def test_the_equaliser_counts_what_wraps_and_not_what_it_limits(overflow, counted):
    block = Equaliser(input=CELL, output=Format("soft", 12, 3, overflow=overflow))
    assert block.evaluate([3.9 + 1j, 4.5 - 5j], 1.0).saturations == counted


@pytest.mark.parametrize("overlap", [2, 3, 4])
def test_the_polyphase_network_feeds_the_fft_as_the_filter_bank_does(rng, overlap):
    frame = small_frame("fbmc", overlap=overlap)
    network = Polyphase(
        input=ADC,
        output=CELL,
        bank=frame.bank,
        period=frame.layout.period,
        periods=frame.layout.periods,
        scale=40,
        prototype=word("prototype"),
    )
    codes, samples = draw(rng, ADC, frame.samples, power=0.02)
    cells = frame.bank.analyze(samples) * 1j ** frame.bank.quarter_turns(frame.layout.rows)
    expected = 40 * np.fft.ifft(cells).reshape(-1)
    assert np.abs(through(network, codes) - expected).max() < step(CELL)


@pytest.mark.parametrize("prefix", [0, 3, 9, 32])
def test_the_prefix_remover_feeds_the_fft_as_the_modem_does(rng, prefix):
    frame = small_frame("ofdm", prefix_samples=prefix)
    remover = PrefixRemover(
        input=ADC,
        output=CELL,
        modem=frame.modem,
        early=frame.early,
        scale=5.3,
        prototype=word("prototype"),
    )
    codes, samples = draw(rng, ADC, frame.samples, power=0.02)
    expected = 5.3 * np.fft.ifft(frame.modem.analyze(samples, early=frame.early), norm="ortho")
    assert np.abs(through(remover, codes) - expected.reshape(-1)).max() < step(CELL)


@pytest.mark.parametrize("kind", ["fbmc", "ofdm"])
def test_the_extractor_gives_back_the_sent_levels_and_unit_pilots(rng, kind):
    frame = small_frame(kind, modulation="16qam")
    layout, bits = frame.layout, rng.integers(0, 2, frame.bits)
    bins = np.zeros((layout.rows, 32), complex)
    turns = 1j ** frame.quarter_turns(layout.rows)
    bins[:, layout.carriers] = frame.demodulate(frame.modulate(bits)) * turns
    codes = CELL.nearest(bins[:, reversed_order(32)].reshape(-1))
    streams = Extractor(frame=frame, cell=CELL)({"i": codes}, Counter())
    levels = CELL.complex(streams["cells"]).real
    np.testing.assert_allclose(levels, frame.qam.map_axis(bits), atol=3e-3)
    np.testing.assert_allclose(CELL.complex(streams["pilots"]), 1, atol=0.03)


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_matrix_filter_rounds_the_exact_product_once(rng, is_complex):
    matrix = complex_gaussian(rng, (7, 11), 0.05)
    matrix = matrix if is_complex else matrix.real
    block = MatrixFilter(input=CELL, output=ESTIMATE, matrix=matrix, weight=word("weight"))
    codes, values = draw(rng, CELL, 11 * 40)
    stored = block.weight_format.complex(block.weights)
    assert np.abs(stored - matrix).max() < 1e-3 * np.abs(matrix).max()
    error = through(block, codes) - (values.reshape(-1, 11) @ stored.T).reshape(-1)
    assert np.abs(error.view(float)).max() <= step(ESTIMATE) / 2


@pytest.mark.parametrize("kind", ["fbmc", "ofdm"])
def test_the_time_interpolator_equals_scipys(rng, kind):
    frame = small_frame(kind)
    layout = frame.layout
    block = TimeInterpolator(
        input=ESTIMATE,
        output=ESTIMATE,
        subcarriers=layout.used,
        period=layout.period,
        skipped=tuple(layout.is_pilot),
        reserved_rows=layout.reserved_rows,
        axes=frame.axes,
    )
    codes, values = draw(rng, ESTIMATE, layout.periods * layout.used)
    rows, columns = np.arange(layout.rows), values.reshape(-1, layout.used).T
    grid = make_interp_spline(rows[:: layout.period], columns.T, k=1)(rows)
    expected = np.repeat(grid[layout.is_data], frame.axes)
    np.testing.assert_allclose(through(block, codes), expected, atol=1e-3)


def equalise(qam, cells, channel):
    block = Equaliser(input=CELL, estimate=ESTIMATE, output=SOFT, scale=1 / qam.unit)
    saturations = Counter()
    soft = block({"cells": cells, "channel": channel}, saturations)["o"]
    assert not saturations
    return SOFT.real(soft[:, 0])


@pytest.mark.parametrize("order", [4, 16, 64])
@pytest.mark.parametrize("power", [1, 1e-3, 1e-6])
def test_the_equaliser_divides_at_any_depth_of_fade(rng, order, power):
    qam = Qam(order)
    (cells, y), (channel, h) = draw(rng, CELL, 3000, power), draw(rng, ESTIMATE, 3000, power)
    alive = h != 0
    expected = np.clip((y[alive] / h[alive]).real / qam.unit, -16, 16)
    soft = equalise(qam, cells, channel)[alive]
    np.testing.assert_allclose(soft, expected, rtol=1e-3, atol=1.5 * step(SOFT))


def test_the_equaliser_gives_zero_for_no_channel(rng):
    assert not equalise(Qam(), draw(rng, CELL, 50)[0], np.zeros((50, 2), int)).any()


@pytest.mark.parametrize("order", [4, 16, 64])
def test_the_demapper_picks_the_nearest_level_for_every_code(order):
    qam, codes = Qam(order), np.arange(-2048, 2048)
    demapper = Demapper(qam=qam, soft=SOFT)
    decisions = demapper({"i": codes[:, None]}, Counter())["o"]
    levels = np.arange(1 - qam.levels, qam.levels, 2)
    # A floored code stands for the middle of its step.
    distances = np.abs(SOFT.real(codes + 0.5)[:, None] - levels)
    decided = qam.map_axis(demapper.bits(decisions)) / qam.unit
    np.testing.assert_allclose(decided, levels[distances.argmin(axis=1)])
    np.testing.assert_array_equal(decisions[:, 0], codes)


def test_a_soft_word_too_small_for_the_constellation_is_refused():
    with pytest.raises(InputError, match=r"soft\.integer_bits is 3; it must be from 4"):
        Demapper(qam=Qam(64), soft=Format("soft", 12, 3))


def test_a_port_packs_its_first_field_lowest():
    port = Port((Field("a", 4), Field("b", 3, signed=False), Field("c", 5)))
    words = np.array([[-8, 7, 15], [7, 0, -16], [-1, 5, -1]])
    assert port.pack(words).tolist() == [0b01111_111_1000, 0b10000_000_0111, 0b11111_101_1111]
    np.testing.assert_array_equal(port.unpack(port.pack(words)), words)


def test_quarter_turns_are_exact(rng):
    (codes, values), turns = draw(rng, CELL, 16), np.arange(-8, 8)
    np.testing.assert_allclose(CELL.complex(turned(codes, turns)), values * 1j**turns, atol=1e-12)


@pytest.mark.parametrize("bits", [12, 32, 33])
def test_a_ports_word_has_its_first_field_lowest_at_any_width(bits):
    port = Port((Field("low", bits), Field("high", bits)))
    assert port.pack(np.array([[1, -2]])).tolist() == [(2**bits - 2 << bits) + 1]
