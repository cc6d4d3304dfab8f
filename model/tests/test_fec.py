"""The code against libfec, the LLRs against their definition, and packets against zlib."""

import ctypes
import ctypes.util
import zlib

import numpy as np
import pytest

from fadeloop.errors import InputError
from fadeloop.fec.convolutional import FREE_DISTANCE, PUNCTURING, TAIL_BITS, decode, encode, sent
from fadeloop.fec.llr import max_log
from fadeloop.fec.packets import PacketFormat, seal, unseal
from fadeloop.waveforms.qam import Qam

HALF = PUNCTURING["1/2"]


def through_awgn(rng, coded, rate, ebn0_db):
    """The LLRs of BPSK."""
    variance = 10 ** (-ebn0_db / 10) / (2 * rate)
    return 2 * (2.0 * coded - 1 + rng.normal(0, variance**0.5, coded.shape)) / variance


@pytest.fixture(scope="module")
def libfec():
    """Phil Karn's decoder, on (steps, 2) symbols from 0 to 255."""
    if not (name := ctypes.util.find_library("fec")):
        pytest.skip("libfec-dev is not installed")
    library = ctypes.CDLL(name)
    library.create_viterbi27_port.restype = ctypes.c_void_p
    library.set_viterbi27_polynomial_port((ctypes.c_int * 2)(0x6D, 0x4F))  # 133 and 171, reversed

    def run(symbols):
        bits = len(symbols) - TAIL_BITS
        decoder = ctypes.c_void_p(library.create_viterbi27_port(bits))
        symbols, packed = np.ascontiguousarray(symbols, np.uint8), np.zeros(bits // 8, np.uint8)
        library.init_viterbi27_port(decoder, 0)
        library.update_viterbi27_blk_port(decoder, symbols.ctypes, len(symbols))
        library.chainback_viterbi27_port(decoder, packed.ctypes, bits, 0)
        library.delete_viterbi27_port(decoder)
        return np.unpackbits(packed)

    return run


@pytest.mark.parametrize(("rate", "ebn0_db"), [("1/2", 1.5), ("2/3", 2), ("3/4", 2.5)])
def test_the_decisions_are_libfecs_or_as_likely(libfec, rng, rate, ebn0_db):
    pattern = PUNCTURING[rate]
    bits = rng.integers(0, 2, (40, 1000), np.uint8)
    coded = encode(bits, pattern)
    llrs = through_awgn(rng, coded, bits.size / coded.size, ebn0_db)
    # libfec cannot say "erased": 128 leans by half a step. It only prefers to start in state 0.
    symbols = np.full((len(bits), 1000 + TAIL_BITS, 2), 128)
    symbols[:, sent(pattern, 1000 + TAIL_BITS)] = np.clip(np.floor(8 * llrs) + 128, 0, 255)
    symbols[:, :TAIL_BITS] = 255 * encode(bits, HALF).reshape(symbols.shape)[:, :TAIL_BITS]
    same_input = symbols.reshape(len(bits), -1) - 127.5

    ours, theirs = decode(same_input, HALF, 1000), np.array([libfec(each) for each in symbols])
    assert (ours != bits).sum() > 100
    assert (ours != theirs).any(axis=1).sum() <= 4
    likelihoods = [(encode(each, HALF) * same_input).sum(axis=1) for each in (ours, theirs)]
    assert np.array_equal(*likelihoods)
    punctured = (decode(llrs, pattern, 1000) != bits).sum()
    assert punctured == pytest.approx((theirs != bits).sum(), rel=0.25)


def test_the_encoder_gives_the_signal_field_of_the_standards_example():
    """IEEE 802.11-2012, tables L-7 and L-8."""
    bits = np.array(list("101100010011000000"), np.uint8)
    assert "".join(map(str, encode(bits, HALF))) == (
        "110100011010000100000010001111100111000000000000"
    )
    assert encode(np.ones(1, np.uint8), HALF).sum() == FREE_DISTANCE


def test_rate_one_half_has_its_known_ber_at_3_db(rng):
    bits = rng.integers(0, 2, (200, 10_000), np.uint8)
    llrs = through_awgn(rng, encode(bits, HALF), 0.5, 3)
    assert (decode(llrs, HALF, 10_000) != bits).mean() == pytest.approx(3.5e-4, rel=0.3)


@pytest.mark.parametrize("order", [4, 16, 64])
def test_an_llr_is_the_difference_of_the_two_least_distances(order, rng):
    qam, noise_var = Qam(order), 0.3
    width = qam.bits_per_axis
    labels = (np.arange(qam.levels)[:, None] >> np.arange(width) & 1).astype(np.uint8)
    y, h = rng.normal(size=(2, 500, 2)) @ [1, 1j]
    distances = abs(y[:, None] - h[:, None] * qam.map_axis(labels.ravel())) ** 2 / noise_var
    expected = [
        distances[:, bit == 0].min(axis=1) - distances[:, bit == 1].min(axis=1) for bit in labels.T
    ]
    scale = 4 * qam.unit / noise_var
    llrs = max_log(scale * (y * h.conj()).real, scale * qam.unit * abs(h) ** 2, width)
    np.testing.assert_allclose(llrs.T, expected, atol=1e-9)


def test_a_sealed_packet_has_zlibs_crc_and_any_flipped_bit_fails_it(rng):
    body = rng.integers(0, 256, (1, 10), np.uint8)
    bits = seal(body)
    scrambler = "0000111011110010110010010000001000100110"  # as the standard prints it
    assert "".join(map(str, seal(0 * body)[0, :40])) == scrambler
    clear = np.packbits(bits ^ seal(np.zeros((1, 14), np.uint8))[:, :112], bitorder="little")
    assert clear.tobytes() == body.tobytes() + zlib.crc32(body.tobytes()).to_bytes(4, "little")
    assert unseal(bits)[1].all()
    assert not unseal(bits ^ np.eye(112, dtype=np.uint8))[1].any()


@pytest.mark.parametrize("rate", PUNCTURING)
@pytest.mark.parametrize(("period_bits", "periods"), [(700, 8), (126, 2), (350, 1)])
def test_payloads_survive_a_fade_over_a_tenth_of_the_band(rate, period_bits, periods, rng):
    format = PacketFormat(rate=rate, period_bits=period_bits, rows=2, periods=periods)
    payloads = [b"", b"\0", rng.bytes(format.payload_bytes)]
    rows = 2.0 * format.encode(format.bodies(payloads)).reshape(-1, period_bits // 2) - 1
    rows[:, : period_bits // 20] = 0
    bodies, good = format.decode(rows)
    assert good.all()
    assert format.payloads(bodies, good) == tuple(payloads)
    assert 0 <= format.interleaving.size - format.interleaving.coded_bits < 36
    with pytest.raises(InputError, match="a payload's length"):
        format.bodies([payloads[2] + b"!"])
    assert format.payloads(bodies | 255, good) == format.payloads(bodies, ~good) == (None,) * 3
