"""The blocks as a user meets them: NumPy values in and out, against independent references."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline
from scipy.signal import firwin

from fadeloop import blocks
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.estimators import DualHInfinity, DualKalman, Lms, Wiener
from fadeloop.fixed import Estimates, Format
from fadeloop.waveforms import FilterBank

Q = Format("sample", bits=16, integer_bits=4)
PORTS = {"input": Q, "output": Q}
LSB = 2.0**-12


def error_db(got, expected):
    assert got.shape == expected.shape
    return 10 * np.log10(np.sum(abs(got - expected) ** 2) / np.sum(abs(expected) ** 2))


@pytest.mark.parametrize("size", [8, 16, 64, 512, 4096])
def test_the_fft_is_numpys_times_its_gain(size, rng):
    fft, samples = blocks.Fft(size=size, **PORTS), complex_gaussian(rng, (2, 3, size), 1)
    assert error_db(fft.run(samples), np.fft.fft(samples) * fft.gain) < -70
    np.testing.assert_allclose(fft.reference(samples), np.fft.fft(samples) * fft.gain)


def test_raw_integers_and_saturations_are_within_reach():
    result = blocks.Fft(size=16, **PORTS).evaluate([3] * 15 + [9])
    assert result.inputs["i"][:, 0].tolist() == [3 << 12] * 15 + [2**15 - 1]
    assert result.outputs["o"][0].tolist() == [2**15 - 1, 0]
    assert result.saturations == {"i": 1, "sample": 1}


@pytest.mark.parametrize(("subcarriers", "overlap"), [(8, 2), (32, 3), (64, 4), (2048, 4)])
@pytest.mark.parametrize("half_symbols", [1, 6, 7])
def test_the_banks_are_the_filter_bank(subcarriers, overlap, half_symbols, rng):
    sizes = {"subcarriers": subcarriers, "overlap": overlap}
    bank, grid = FilterBank(**sizes), rng.choice([-0.7, 0.7], (2, half_symbols, subcarriers))
    samples = bank.synthesize(grid)
    assert error_db(blocks.SynthesisBank(**sizes, **PORTS).run(grid), samples) < -60
    assert error_db(blocks.AnalysisBank(**sizes, **PORTS).run(samples), bank.analyze(samples)) < -60


@pytest.mark.parametrize("overlap", [2, 5, 8])
def test_the_banks_take_any_prototype(overlap, rng):
    """Against the defining sum, with taps that are not even symmetric."""
    size, count = 16, 6
    taps = firwin(overlap * size, 1 / size) * np.linspace(1, 3, overlap * size) * 40
    pulses = np.zeros((count, size, overlap * size + (count - 1) * size // 2), complex)
    for n, k in np.ndindex(count, size):
        m = n * size // 2 + np.arange(len(taps))
        carrier = 1j ** (n + k) * np.exp(2j * np.pi * k * (m - len(taps) / 2) / size)
        pulses[n, k, m] = taps / np.linalg.norm(taps) * carrier
    grid = rng.choice([-0.5, 0.5], (count, size))
    samples = np.einsum("nk,nkm->m", grid, pulses)
    given = {"subcarriers": size, "overlap": overlap, "prototype": taps, **PORTS}
    cases = (
        (blocks.SynthesisBank, grid, samples),
        (blocks.AnalysisBank, samples, pulses.conj() @ samples),
    )
    for kind, values, expected in cases:
        assert error_db(kind(**given).run(values), expected) < -60
        assert error_db(kind(**given).reference(values), expected) < -200


def leaky(k):
    tap = k.state("tap", 0j)
    error = k.signal("error", k.observation - tap)
    return Estimates(k.update(tap, tap + k.parameter("gain", 0.25) * error))


@pytest.mark.parametrize(
    ("given", "tracker", "options"),
    [
        (DualKalman(order=2), None, {}),
        (DualHInfinity(order=3), None, {"smooth": True}),
        (leaky, Lms(step=0.25), {"fixed": {"words": {"error": {"bits": 16, "integer_bits": 4}}}}),
    ],
)
def test_tracking_is_the_tracker(given, tracker, options, rng):
    channel = np.exp(1j * np.outer(rng.normal(0, 0.1, 16), np.arange(150))).reshape(2, 8, -1)
    observations = channel + complex_gaussian(rng, channel.shape, 0.01)
    block, track = (
        blocks.Tracking(given, lanes=8, **options),
        (tracker or given).track(observations, 0.01),
    )
    expected = track.smoothed if block.smooth else track.filtered
    assert error_db(block.run(observations, noise_var=0.01), expected) < -50
    np.testing.assert_allclose(block.reference(observations, noise_var=0.01), expected, atol=1e-9)
    assert block.evaluate(observations, 0.01).registers["periods"] == 150


def test_the_interpolators_are_scipys(rng):
    values = complex_gaussian(rng, (2, 5, 7), 0.3)
    in_time = blocks.TimeInterpolator(subcarriers=7, period=3, **PORTS)
    in_frequency = blocks.FrequencyInterpolator(
        pilots=range(0, 28, 4), subcarriers=range(25), method="spline", **PORTS
    )
    for block, expected in (
        (in_time, make_interp_spline(range(0, 15, 3), values, k=1, axis=1)(range(15))),
        (in_frequency, make_interp_spline(range(0, 28, 4), values, k=3, axis=2)(range(25))),
    ):
        assert error_db(block.run(values), expected) < -55
        assert error_db(block.reference(values), expected) < -200


def test_the_equaliser_divides(rng):
    sent = rng.choice([-1, 1], (3, 50)) + 1j * rng.choice([-3, 3], (3, 50))
    channel = rng.uniform(0.3, 1.5, 50) * np.exp(2j * np.pi * rng.random(50))
    block = blocks.Equaliser(**PORTS)
    assert error_db(block.run(sent * channel, channel), sent) < -55
    np.testing.assert_allclose(block.reference(sent * channel, channel), sent)


@dataclass(frozen=True, kw_only=True)
class Conjugate(blocks.ComplexBlock):
    def compute(self, beats, saturations):
        return self.output.quantize(beats * [1, -1], self.input.fraction_bits, saturations)


def test_a_chain_of_a_users_block_and_ours_is_an_inverse_transform(rng):
    flip, fft = Conjugate(**PORTS), blocks.Fft(size=8, **PORTS)
    chain = blocks.Chain(blocks.series({"before": flip, "fft": fft, "after": flip}))
    bins = complex_gaussian(rng, (8,), 1)
    expected = np.fft.ifft(bins)[[0, 4, 2, 6, 1, 5, 3, 7]] * 8 * chain.gain
    np.testing.assert_allclose(chain.run(bins), expected, atol=3 * LSB)


FFT = blocks.Fft(size=8, **PORTS)


def chain(*wires, block=FFT):
    return blocks.Chain(
        [
            blocks.Stage(f"s{n}", each, {"i": i, "o": o})
            for n, ((i, o), each) in enumerate(zip(wires, (FFT, block), strict=True))
        ]
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: blocks.Fft(size=12, **PORTS), "size is 12; it must be a power of two"),
        (lambda: blocks.Fft(size=8, input=16, output=Q), "input is 16; it must be a Format"),
        (lambda: Format("q", 0, 1), "bits is 0"),
        (lambda: Format("q", 8, 1, rounding="up"), "rounding is 'up'"),
        (lambda: FFT.run(np.ones(12)), r"shape of samples is \(12,\); it must be \(..., 8\)"),
        (lambda: FFT.run([np.nan] * 8), "must be finite"),
        (lambda: blocks.AnalysisBank(subcarriers=48, **PORTS), "subcarriers is 48"),
        (lambda: blocks.AnalysisBank(subcarriers=8, **PORTS).run([1] * 9), "at least 32"),
        (lambda: blocks.SynthesisBank(subcarriers=8, prototype=[1, 2], **PORTS), "length is 2"),
        (lambda: blocks.SynthesisBank(subcarriers=8, **PORTS).run([[1j] * 8]), "is real"),
        (lambda: blocks.Tracking(Wiener(doppler=0.1)), "a kernel's `step`"),
        (lambda: blocks.Tracking(leaky), "no format is named 'error'"),
        (lambda: blocks.Tracking(Lms(), fixed={"rounding": "up"}), "fixed.rounding is 'up'"),
        (lambda: blocks.Tracking(Lms(), lanes=2).run(np.ones((3, 9)), 1), r"\(..., 2, steps\)"),
        (lambda: blocks.Tracking(Lms()).run(np.ones(9), noise_var=0), "noise_var"),
        (lambda: blocks.FrequencyInterpolator(pilots=[3], subcarriers=[3], **PORTS), "two or more"),
        (lambda: blocks.Equaliser(**PORTS).run([1, 2], [1, 2, 3]), "must broadcast"),
        (lambda: chain("ab", "ba"), "s0 -> s1 -> s0 is a cycle"),
        (lambda: chain("ab", "cb"), "both s0 and s1 drive the wire b"),
        (
            lambda: chain("ab", "bc", block=Conjugate(input=Format("q", 16, 5), output=Q)),
            "one format",
        ),
        (lambda: blocks.Chain([blocks.Stage("s", FFT, {"i": "a"})]), "must be for i, o"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
