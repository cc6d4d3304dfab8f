"""The 802.11a receiver, on real captures and on frames from a transmitter of the tests' own."""

import tracemalloc
from itertools import chain, repeat

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeloop.dot11a import ESTIMATORS, Receiver
from fadeloop.errors import InputError

from . import dot11a_transmitter as tx

CARRIERS = np.r_[-26:0, 1:27]

backends = pytest.mark.parametrize("backend", ["float", "fixed"])
estimators = pytest.mark.parametrize("estimator", ESTIMATORS)


def payload(rng, length=100):
    return tx.with_fcs(rng.bytes(length - 4))


def good(adc, backend="float", estimator=None):
    return [each.payload for each in Receiver(backend, estimator).frames([adc]) if each.fcs_ok]


def echo(samples, gains):
    """Through paths of those gains, by delay."""
    response = np.zeros(max(gains) + 1, complex)
    response[list(gains)] = list(gains.values())
    return np.convolve(samples, response / np.linalg.norm(response))


def test_the_transmitter_gives_the_standards_worked_example():
    """Tables G.9, G.21 and G.24 of 802.11a, and the FCS as later editions correct it."""
    message = tx.with_fcs(
        bytes.fromhex("0402002e006008cd37a60020d6013cf1006008ad3baf0000")
        + b"Joy, bright spark of divinity,\nDaughter of Elysium,\nFire-insired we trea"
    )
    assert message[-4:].hex() == "673321b6"
    assert np.packbits(tx.signal_bits(36, 100)).tobytes().hex() == "94d014832494"
    first_symbol = np.packbits(tx.data_bits(message, 36, 0b1011101)[0]).tobytes()
    assert first_symbol.hex() == "77f0efc47300bf11109a1d126e38f5691b6b9843000db36d"
    samples = tx.frame(message, 36) * 52**0.5 / 64
    table = {
        1: -0.132 + 0.002j,
        3: 0.143 - 0.013j,
        161: 0.012 - 0.098j,
        194: 0.040 - 0.111j,
        321: 0.033 - 0.044j,
        358: 0.089 + 0.209j,
        401: 0.004 + 0.014j,
        407: 0.173 - 0.140j,
        418: -0.021 + 0.228j,
    }
    assert len(samples) == 880
    np.testing.assert_allclose(samples[list(table)], list(table.values()), atol=8e-4)


@backends
@pytest.mark.parametrize(
    "estimator", [None, *(pytest.param(name, marks=pytest.mark.slow) for name in ESTIMATORS)]
)
def test_every_frame_of_the_real_captures_is_found_in_order(captures, backend, estimator):
    for path, expected in captures.items():
        raw = np.loadtxt(path) if path.suffix == ".txt" else np.fromfile(path, "<i2")
        receiver = Receiver(backend, estimator)
        frames = list(receiver.frames([np.rint(raw / 16).astype(int).reshape(-1, 2)]))
        found = [{key: getattr(each, key) for key in expected[0]} for each in frames]
        assert found == expected
        assert all(each.fcs_ok for each in frames)
        assert not receiver.saturations


@backends
def test_all_eight_rates_back_to_back_from_the_first_sample_to_the_last(backend, rng):
    sent = [payload(rng, 14 + 37 * n) for n in range(8)]
    parts = [tx.frame(*each, seed=1 + each[1]) for each in zip(sent, tx.RATES, strict=True)]
    receiver = Receiver(backend)
    frames = list(receiver.frames([tx.record(np.concatenate(parts), rng)]))
    assert [each.payload for each in frames] == sent
    assert [each.rate_mbps for each in frames] == list(tx.RATES)
    assert [each.position for each in frames] == np.cumsum([0, *map(len, parts[:-1])]).tolist()
    assert not receiver.skipped
    assert not receiver.saturations


@settings(max_examples=25)
@given(
    backend=st.sampled_from(["float", "fixed"]),
    mbps=st.sampled_from(list(tx.RATES)),
    body=st.binary(min_size=1, max_size=120),
    seed=st.integers(1, 127),
    offset_hz=st.floats(-230e3, 230e3),
    idle=st.integers(0, 200),
)
def test_any_frame_comes_through(backend, mbps, body, seed, offset_hz, idle):
    sent = tx.with_fcs(body)
    samples = np.pad(tx.frame(sent, mbps, seed=seed), idle)
    adc = tx.record(samples, np.random.default_rng(seed), offset_hz=offset_hz)
    assert good(adc, backend) == [sent]


@backends
@pytest.mark.parametrize("offset_hz", [-230e3, 0, 156.25e3, 230e3])
def test_a_frame_reports_its_offset_channel_and_evm(backend, offset_hz, rng):
    sent, gains = payload(rng, 1500), {0: 1, 5: 0.4j}
    samples = np.pad(echo(tx.frame(sent, 24), gains), 70)
    adc = tx.record(samples, rng, snr_db=25, offset_hz=offset_hz)
    (frame,) = Receiver(backend).frames([adc])
    assert (frame.position, frame.length, frame.fcs) == (70, 1500, sent[-4:].hex())
    assert frame.offset_hz == pytest.approx(offset_hz, abs=100)

    truth = np.fft.fft(echo([1], gains), 64)[CARRIERS]
    turn = np.exp(1j * np.angle(np.vdot(truth, frame.channel)))
    assert np.mean(np.abs(frame.channel - turn * truth) ** 2) < 10**-2.7
    zero_forcing_db = 10 * np.log10(np.mean(np.abs(truth) ** -2.0) * 52 / 64) - 25
    assert frame.evm_db == pytest.approx(zero_forcing_db + 0.2, abs=0.5)


def _tone(samples, level, carrier):
    return samples + level * np.exp(2j * np.pi * carrier / 64 * np.arange(len(samples)))


def _phase_noise(samples):
    steps = np.random.default_rng(1).normal(0, 0.06 / 80**0.5, len(samples))
    return samples * np.exp(1j * np.cumsum(steps))


IMPAIRMENTS = {
    "dc above the signal": (54, lambda x: x, {"dc": 2 - 1j, "offset_hz": 220e3}),
    "dc and no carrier offset": (54, lambda x: x, {"dc": 2 - 1j}),
    "carrier leak": (54, lambda x: x + 0.18, {"offset_hz": -200e3}),
    "clipping": (24, lambda x: x, {"level": 2000}),
    "hard limiting": (6, lambda x: x, {"level": 50_000}),
    "three steps rms": (24, lambda x: x, {"level": 3}),
    "late echo": (54, lambda x: echo(x, {0: 1, 15: 0.5j}), {}),
    "early echo": (54, lambda x: echo(x, {0: 0.5, 15: -1}), {}),
    "spectral nulls": (24, lambda x: echo(x, {0: 1, 16: 1j}), {}),
    "spur": (24, lambda x: _tone(x, 0.1, 5.3), {}),
    "spur on a pilot": (12, lambda x: _tone(x, 0.3, 7), {}),
    "phase noise": (54, _phase_noise, {}),
    "late agc": (54, lambda x: x * np.where(np.arange(len(x)) < 390, 8, 1), {}),
}


@backends
@pytest.mark.parametrize("name", IMPAIRMENTS)
def test_what_real_radios_do_to_a_frame(backend, name, rng):
    mbps, impair, recorder = IMPAIRMENTS[name]
    sent = payload(rng, 300)
    receiver = Receiver(backend)
    adc = tx.record(impair(np.pad(tx.frame(sent, mbps), 300)), rng, **recorder)
    assert [each.payload for each in receiver.frames([adc])] == [sent]
    assert not receiver.skipped


@backends
def test_frames_40_db_apart_with_no_gap(backend, rng):
    sent = [payload(rng) for _ in range(4)]
    samples = np.concatenate([tx.frame(p, 18) * 0.01 ** (n % 2) for n, p in enumerate(sent)])
    assert good(tx.record(samples, rng, snr_db=60, level=500), backend) == sent


@backends
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_complex_samples_may_have_any_level_and_frames_90_db_apart(backend, scale, rng):
    sent = [payload(rng, 14) for _ in range(4)]
    parts = [np.pad(tx.frame(p, 54), 5) * 10 ** (-4.5 * (n % 2)) for n, p in enumerate(sent)]
    assert good(np.pad(np.concatenate(parts), 999) * scale + scale, backend) == sent


@pytest.mark.parametrize("short_training", [0, 32, 64])
def test_a_clipped_preamble_just_after_a_louder_frame(short_training, rng):
    sent = [payload(rng, 14) for _ in range(24)]
    for offset_hz, louder_db in (-230e3, 11), (0, 40), (160e3, 0):
        parts = [
            np.pad(tx.frame(each, 24)[160 - short_training :], (rng.integers(40), 0))
            if n % 2
            else tx.frame(each, 24) * 10 ** (louder_db / 20)
            for n, each in enumerate(sent)
        ]
        receiver = Receiver("float")
        samples = tx.record(np.concatenate(parts), rng, snr_db=20, offset_hz=offset_hz, level=8)
        assert [each.payload for each in receiver.frames([samples])] == sent
        assert not receiver.skipped


@pytest.mark.parametrize(("bandwidth_hz", "mbps"), [(10e6, 4.5), (5e6, 2.25)])
def test_a_narrow_channel_scales_the_rate_and_the_offset(bandwidth_hz, mbps, rng):
    samples = tx.record(tx.frame(payload(rng), 9), rng, offset_hz=50e3 * 20e6 / bandwidth_hz)
    (frame,) = Receiver("float", bandwidth_hz=bandwidth_hz).frames([samples])
    assert (frame.rate_mbps, frame.offset_hz) == (mbps, pytest.approx(50e3, abs=100))


@backends
@pytest.mark.parametrize(("mbps", "ppm"), [(6, 40), (6, -40), (54, 40), (54, -40)])
def test_the_longest_frame_with_the_worst_clock(backend, mbps, ppm, rng):
    """The echo leaves the window no room, so at 6 Mb/s it must move with the 4 samples' drift."""
    sent = payload(rng, 4095)
    samples = echo(tx.frame(sent, mbps, ppm=ppm), {0: 1, 14: 0.5})
    (frame,) = Receiver(backend).frames([tx.record(samples, rng, offset_hz=5800 * ppm)])
    assert frame.payload == sent
    assert frame.evm_db < -31


@backends
@pytest.mark.parametrize("step_db", [-6, -2, 2, 6])
def test_a_step_in_gain_at_any_sample_is_undone(backend, step_db, rng):
    for mbps in (24, 48, 54):
        sent = payload(rng, 600)
        samples = echo(tx.frame(sent, mbps), {0: 1, 3: 0.4j})
        samples[rng.integers(600, len(samples) - 400) :] *= 10 ** (step_db / 20)
        assert good(tx.record(samples / samples.std(), rng, offset_hz=50e3), backend) == [sent]


@backends
@estimators
def test_trackers_follow_a_channel_that_leaves_the_preamble_behind(backend, estimator, rng):
    """An echo turns by 60 degrees, which moves 16-QAM's outer points past their neighbours."""
    sent = payload(rng, 3000)
    clean = np.pad(tx.frame(sent, 36), (0, 3))
    gain = 0.5 * np.exp(1j * np.linspace(0, np.pi / 3, len(clean)))
    adc = tx.record(clean + gain * np.roll(clean, 3), rng, snr_db=30)
    (frame,) = Receiver(backend, estimator).frames([adc])
    assert frame.payload == sent
    first, last = (np.fft.fft([1, 0, 0, each], 64)[CARRIERS] for each in gain[[0, -1]])
    likeness = [abs(np.vdot(each, frame.channel)) / np.linalg.norm(each) for each in (first, last)]
    assert likeness[0] < 0.95 * np.linalg.norm(frame.channel)
    assert likeness[1] > 0.99 * np.linalg.norm(frame.channel)


@estimators
def test_fixed_is_close_to_float_and_is_not_float(estimator, rng):
    adc = tx.record(echo(tx.frame(payload(rng, 600), 54), {0: 1, 2: 0.3j}), rng, snr_db=28)
    floating, fixed = (next(Receiver(b, estimator).frames([adc])) for b in ("float", "fixed"))
    assert fixed.evm_db == pytest.approx(floating.evm_db, abs=0.1)
    assert 1e-5 < np.abs(fixed.channel - floating.channel).max() < 1e-2


@backends
@estimators
def test_a_false_length_hides_nothing_even_if_far_stronger_frames_follow(backend, estimator, rng):
    sent = [payload(rng, 200) for _ in range(3)]
    liar = 0.001 * tx.frame(payload(rng, 20), 6, claimed_length=150)
    samples = np.concatenate([liar, *(tx.frame(each, 12) for each in sent)])
    receiver = Receiver(backend, estimator)
    false, *rest = receiver.frames([tx.record(samples, rng, snr_db=80, level=1000)])
    assert (false.length, false.fcs_ok) == (150, False)
    assert [each.payload for each in rest] == sent
    assert bool(receiver.saturations) == (backend == "fixed")


@backends
def test_what_is_skipped_is_counted_and_hides_nothing(backend, rng):
    sent = [payload(rng) for _ in range(5)]
    odd_parity = tx.coded_bits([1, 1, 0, 1, 0, *[1] * 12, 0, *[0] * 6], 6)
    others = [
        tx.high_throughput_frame(rng, turned=[0, 1]),
        tx.high_throughput_frame(rng, turned=[1]),
        tx.waveform(tx.points(odd_parity)),
        tx.frame(bytes(4), 6),  # the CRC of nothing is zero, so this would pass for good
        tx.frame(payload(rng), 6, claimed_length=4000),
    ]
    parts = chain(*zip(others, (tx.frame(each, 6) for each in sent), strict=True))
    receiver = Receiver(backend)
    adc = tx.record(np.concatenate(list(parts)), rng, snr_db=12, offset_hz=90e3)
    assert [each.payload for each in receiver.frames([adc])] == sent
    assert receiver.skipped == {"802.11n or ac": 2, "bad SIGNAL field": 2, "cut off by the end": 1}


def test_a_recording_may_begin_inside_the_short_training(rng):
    sent = payload(rng)
    (frame,) = Receiver("float").frames([tx.record(tx.frame(sent, 54)[100:], rng, dc=1)])
    assert (frame.position, frame.payload) == (-100, sent)


@backends
def test_a_recording_cut_anywhere_gives_no_wrong_frame(backend, rng):
    adc, receiver = tx.record(tx.frame(payload(rng), 54), rng), Receiver(backend)
    for stop in range(0, len(adc) - 30, 23):
        assert not list(receiver.frames([adc[:stop]]))
    assert receiver.skipped["cut off by the end"] >= 16


def test_wrong_bits_give_a_frame_with_a_bad_fcs(rng):
    sent = payload(rng)
    damaged = bytes([sent[0] ^ 1]) + sent[1:]
    (frame,) = Receiver("float").frames([tx.record(tx.frame(damaged, 12), rng)])
    assert (frame.payload, frame.fcs_ok) == (damaged, False)


def test_how_the_input_is_cut_changes_nothing(rng):
    parts = [np.pad(tx.frame(payload(rng, 900), 6), (n, 0)) for n in (5, 0, 900, 33)]
    adc = tx.record(np.concatenate(parts), rng, snr_db=8)

    def result(chunks):
        frames = Receiver("fixed").frames(chunks)
        return [{**vars(each), "channel": each.channel.tolist()} for each in frames]

    whole = result([adc])
    assert len(whole) == 4
    assert result(np.split(adc, np.sort(rng.integers(len(adc), size=300)))) == whole
    assert result(np.split(adc.astype(np.int64), [0, 0, 1, 2, 65_535, 65_537])) == whole


def test_a_frame_is_found_once_wherever_it_meets_a_boundary_of_the_scan(rng):
    sent = payload(rng, 14)
    adc = tx.record(np.pad(tx.frame(sent, 24), (1 << 16, 0)), rng, snr_db=20)
    for early in range(0, 500, 13):
        assert good(adc[early:]) == [sent]


@backends
def test_noise_silence_and_narrow_signals_give_nothing(backend, rng):
    count = 100_000
    white = rng.standard_normal(2 * count).view(complex)
    bursts = np.arange(count) // 700 % 2
    signals = [white, np.convolve(white, np.ones(20) / 6), bursts * _tone(0 * white, 1, 3.7)]
    chunks = [tx.record(each, rng) for each in signals]
    chunks += [tx.record(white, rng, level=0.25), np.full((count, 2), 2047), 0 * chunks[0]]
    receiver = Receiver(backend)
    assert not list(receiver.frames(chunks))
    assert not receiver.skipped


def test_frames_stream_out_of_an_endless_recording_in_bounded_memory(rng):
    sent = payload(rng)
    idle, burst = (tx.record(each, rng) for each in (np.zeros(50_000), tx.frame(sent, 24)))
    assert good(burst) == [sent]  # and compilation is over before memory is measured
    tracemalloc.start()
    frame = next(Receiver("float").frames(chain(repeat(idle, 200), [burst], repeat(idle))))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (frame.position, frame.payload) == (10_000_000, sent)
    assert peak < 4e6  # a tenth of what has gone by


@pytest.mark.parametrize(
    ("arguments", "chunk", "message"),
    [
        (("rtl",), None, "'rtl'; it must be float or fixed"),
        (("float", "wiener"), None, "'wiener'; it must be one of ls, lms"),
        (("float",), np.zeros(8, int), r"shape is \(8,\)"),
        (("float",), np.zeros((8, 2)), "'float64'; it must be an integer type"),
        (("float",), np.full(8, np.nan + 0j), "it must be finite"),
        (("fixed",), np.full((8, 2), 2048), "2048; it must be scaled to 12 bits"),
    ],
)
def test_bad_input_is_named(arguments, chunk, message):
    with pytest.raises(InputError, match=message):
        list(Receiver(*arguments).frames([chunk]))


@pytest.mark.slow
@backends
@pytest.mark.parametrize(
    ("mbps", "snr_db"), list(zip(tx.RATES, [1, 2.5, 4.5, 6.5, 10, 13, 18, 19], strict=True))
)
def test_the_documented_sensitivity(backend, mbps, snr_db, rng):
    """A decibel above the SNR for 10 % of frames lost, few are; 2 dB below it, most are."""

    def lost(snr_db, count):
        sent = [payload(rng, 1000) for _ in range(count)]
        samples = np.concatenate([np.pad(tx.frame(each, mbps), 100) for each in sent])
        return count - len(good(tx.record(samples, rng, snr_db=snr_db, offset_hz=1e5), backend))

    assert lost(snr_db + 1, 20) <= 2
    assert lost(snr_db - 2, 6) >= 4


@pytest.mark.slow
def test_a_hundred_million_samples_of_noise_give_no_frame(rng):
    noise = (rng.standard_normal(2_000_000, np.float32).view(np.complex64) for _ in range(100))
    assert not list(Receiver("float").frames(noise))
