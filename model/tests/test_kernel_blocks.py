"""Blocks from kernels, against SciPy, NumPy and closed forms."""

import pickle
import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from fadeloop import blocks
from fadeloop.errors import InputError
from fadeloop.fixed import Estimates, Format

Q = Format("sample", bits=16, integer_bits=3)
PORTS = {"input": Q, "output": Q}
LSB = 2.0**-Q.fraction_bits
WIDE = Format("wide", 24, 8)
FLOATING = Format("floating", 18, 8, exponent_bits=5)


@pytest.fixture(scope="module")
def examples():
    return runpy.run_path(Path(__file__).parents[2] / "docs" / "examples" / "kernels.py")


@pytest.fixture
def samples(rng):
    """Values that the input holds exactly."""
    return np.round(rng.normal(0, 0.5, (600, 2)) / LSB) @ [LSB, 1j * LSB]


def assert_reads(block, expected, lsbs, *values):
    """The float reading is the textbook's, and the integers are within so many LSBs of it."""
    np.testing.assert_allclose(block.reference(*values), expected, atol=1e-9)
    error = block.run(*values) - expected
    assert max(abs(error.real).max(), abs(error.imag).max()) <= lsbs * LSB + 1e-12


@pytest.mark.parametrize("decimation", [1, 3])
@pytest.mark.parametrize("turn", [0, 0.1])
def test_fir_is_scipys(samples, decimation, turn):
    taps = signal.firwin(21, 0.25)
    taps = taps * np.exp(2j * np.pi * turn * np.arange(21)) if turn else taps
    expected = signal.lfilter(taps, 1, samples)[::decimation]
    assert_reads(blocks.Fir(taps, decimation=decimation, **PORTS), expected, 0.75, samples)


def test_loaded_taps_take_effect(samples):
    fir = blocks.Fir([0.25, -0.5, 0.125], loadable=True, **PORTS)
    assert fir.registers["tap_1"].number == -0.5
    assert_reads(fir, signal.lfilter([0.25, -0.5, 0.125], 1, samples), 0.5, samples)
    loaded = fir.with_registers({"tap_0": -(1 << 16), "tap_2": 0})
    assert_reads(loaded, signal.lfilter([-0.5, -0.5], 1, samples), 0.5, samples)
    shorter = loaded.with_formats({"coefficient": Format("coefficient", 4, 1)})
    assert_reads(shorter, signal.lfilter([-0.5, -0.5], 1, samples), 0.5, samples)
    assert_reads(fir, signal.lfilter([0.25, -0.5, 0.125], 1, samples), 0.5, samples)


@pytest.mark.parametrize(("frequency", "address_bits"), [(0.013, 12), (-0.31, 8), (0.1234, 10)])
def test_mixer_has_the_sqnr_of_its_table(samples, frequency, address_bits):
    mixer = blocks.Mixer(frequency, address_bits=address_bits, **PORTS)
    expected = samples * np.exp(2j * np.pi * frequency * np.arange(len(samples)))
    np.testing.assert_allclose(mixer.reference(samples), expected, atol=1e-9)
    result = mixer.evaluate(samples)
    sqnr_db = 20 * np.log10(np.linalg.norm(expected) / np.linalg.norm(result.values - expected))
    uniform_phase_error = np.pi / 2**address_bits / np.sqrt(3)
    assert sqnr_db == pytest.approx(-20 * np.log10(uniform_phase_error), abs=0.7)
    assert not result.saturations


@pytest.mark.parametrize(("decimation", "stages", "delay"), [(8, 3, 1), (5, 4, 2), (1, 2, 3)])
def test_cic_is_a_cascade_of_moving_sums(samples, decimation, stages, delay):
    cic, expected = blocks.Cic(decimation, stages, delay=delay, **PORTS), samples + 1.5
    for _ in range(stages):
        expected = signal.lfilter(np.ones(decimation * delay), decimation * delay, expected)
    assert 0.5 < cic.gain <= 1
    assert_reads(cic, cic.gain * expected[::decimation], 0.5, samples + 1.5)
    assert not cic.evaluate(samples + 1.5).saturations


def test_cordic_gives_the_magnitude_and_the_angle(samples):
    samples = np.concatenate([samples[abs(samples) > 0.25], [-1, 1, 1j, -1j, -2.8 - 2.8j]])
    result = blocks.Cordic(**PORTS).evaluate(samples)
    assert abs(result.values["magnitude"] - abs(samples)).max() <= 1.5 * LSB
    turned_back = samples * np.exp(-2j * np.pi * result.values["angle"])
    assert abs(np.angle(turned_back)).max() <= 2 * np.pi * 2.0**-15
    assert not result.saturations


def test_cordic_rotates_by_any_angle(samples, rng):
    angles = np.round(rng.uniform(-1, 1, len(samples)) * 2**15) / 2**15
    angles[:8] = np.arange(-4, 4) / 4
    result = blocks.Cordic("rotation", **PORTS).evaluate(samples, angles)
    assert abs(result.values - samples * np.exp(2j * np.pi * angles)).max() <= 2 * LSB
    assert not result.saturations


def test_the_butterfly(examples, samples):
    a, b = samples.reshape(2, -1)
    turned = b * np.exp(-2j * np.pi * (np.arange(len(b)) % 8) / 16)
    for read in examples["butterfly"].reference, examples["butterfly"].run:
        made = read(a, b)
        np.testing.assert_allclose(made["sum"], (a + turned) / 2, atol=1.2 * LSB)
        np.testing.assert_allclose(made["difference"], (a - turned) / 2, atol=1.2 * LSB)


def test_the_biquad_is_scipys_on_each_lane(examples, samples):
    lanes = blocks.from_kernel(examples["biquad_step"], lanes=4, **PORTS)
    columns = samples.reshape(-1, 4)
    assert_reads(lanes, signal.lfilter(*signal.butter(2, 0.2), columns, axis=0), 1.2, columns)
    assert (examples["biquad"].clocks_per_sample, lanes.clocks_per_sample) == (4, 1)
    with pytest.raises(InputError, match=r"\(steps, 4\)"):
        lanes.run(columns.T)


def test_the_pll_locks(examples):
    result = examples["pll"].evaluate(np.exp(2j * np.pi * (0.004 * np.arange(1500) + 0.3)))
    assert abs(result.values[-300:] - 1).max() < 3e-3
    assert not result.saturations


def test_the_kalman_filter_is_the_textbooks(examples, rng):
    positions = np.round((np.sin(np.arange(200) / 15) + rng.normal(0, 0.2, 200)) / LSB) * LSB
    f, x, p, expected = examples["TRANSITION"], np.zeros(4), np.eye(4), []
    for position in positions:
        x, p = f @ x, f @ p @ f.T + examples["PROCESS_NOISE"]
        gain = p[:, 0] / (p[0, 0] + examples["NOISE_VAR"])
        x, p = x + gain * (position - x[0]), p - np.outer(gain, p[0])
        expected.extend(x)
    assert_reads(examples["kalman"], expected, 4, positions)


@pytest.mark.parametrize("bits", [6, 12, 13, 18, 22])
def test_a_reciprocal_is_good_to_its_last_bits(bits):
    inverse = Format("inverse", bits, 2)
    block = blocks.from_kernel(
        lambda k, x: k.reciprocal(inverse, x), input=Q, output=inverse, real=True
    )
    values = np.arange(4200, Q.largest) * LSB
    error = abs(block.run(values) - np.minimum(1 / values, inverse.real(inverse.largest)))
    assert error.max() <= 2.5 * 2.0**-inverse.fraction_bits
    assert block.evaluate([1.0, 0.0, -1.0]).saturations["divisor not positive"] == 2


def test_matrices_follow_numpy(samples, rng):
    matrix = np.round(rng.normal(0, 0.3, (2, 3, 2)) * 256) @ [1, 1j] / 256

    def kernel(k, x):
        m = k.constant(Format("matrix", 12, 2), matrix)
        product = k.signal(WIDE, m @ k.history(x, 3))
        back = k.signal(WIDE, m.conj().T @ product)
        return np.concatenate([back[::2].real, k.array([product.power().sum() / 8, 0.5])])

    windows = np.stack([np.concatenate([np.zeros(n), samples[: 600 - n]]) for n in range(3)])
    product = matrix @ windows
    rows = [*(matrix.conj().T @ product)[::2].real, (abs(product) ** 2).sum(0) / 8, [0.5] * 600]
    assert_reads(blocks.from_kernel(kernel, **PORTS), np.transpose(rows).ravel(), 0.75, samples)


def test_numpys_functions_keep_the_parts_of_their_results(samples):
    block = blocks.from_kernel(
        lambda k, x: np.outer(k.history(x, 2), [1, 0.5]).imag.sum(axis=0), **PORTS
    )
    total = signal.lfilter([1, 1], 1, samples.imag)
    assert_reads(block, np.outer(total, [1, 0.5]).ravel(), 0.5, samples)


def test_numpy_knows_a_signal_for_complex(samples):
    def kernel(k, x):
        past = k.history(x, 2)
        assert np.iscomplexobj(x)
        assert np.iscomplexobj(past)
        assert np.isrealobj(past.real)
        return np.correlate(past, past)[0] / 4

    expected = signal.lfilter([0.25, 0.25], 1, abs(samples) ** 2)
    assert_reads(blocks.from_kernel(kernel, **PORTS), expected, 0.5, samples)


def test_the_parts_of_a_plain_array_are_warned_of():
    with pytest.warns(UserWarning, match="make it with `k.array`"):
        blocks.from_kernel(lambda k, x: x + np.array([x]).imag[0], **PORTS)
    plain = blocks.from_kernel(lambda k, x: np.array([x, k.delay(x)]) @ [0.5, 0.25], **PORTS)
    assert plain.run([1j, 1]).tolist() == [0.5j, 0.5 + 0.25j]


def test_a_designs_tiny_taps_are_zeros(samples):
    taps = signal.firwin(11, 0.5)
    block = blocks.from_kernel(lambda k, x: taps @ k.history(x, 11), **PORTS)
    assert_reads(block, signal.lfilter(taps, 1, samples), 0.75, samples)
    assert "with 14 multipliers" in block.architecture


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (lambda k, x: x, lambda x: x),
        (lambda k, x: 1j * x.imag, lambda x: 1j * x.imag),
        (lambda k, x: 0.5, lambda x: np.full(len(x), 0.5)),
        (lambda k, x: k.decimate(k.delay(x, 3), 4), lambda x: np.append([0] * 3, x[:-3])[::4]),
    ],
)
def test_a_kernel_with_no_arithmetic(kernel, expected, samples):
    assert_reads(blocks.from_kernel(kernel, **PORTS), expected(samples), 0, samples)


def test_only_an_accumulators_wrap_goes_uncounted():
    narrow = Format("narrow", 10, 1, overflow="wrap")

    def accumulating(k, x):
        total = k.state(narrow, 0.0)
        return k.update(total, total + x)

    def leaking(k, x):
        total = k.state(narrow, 0.0)
        return k.update(total, total / 2 + x)

    meant, unmeant = (blocks.from_kernel(f, real=True, **PORTS) for f in (accumulating, leaking))
    assert_reads(meant, [0.75, -0.5, 0.25], 0, [0.75] * 3)
    assert not meant.evaluate([0.75] * 3).saturations
    assert unmeant.reference([0.75] * 2).tolist() == [0.75, 1.125]
    assert unmeant.evaluate([0.75] * 2).saturations == {"narrow": 1}


def test_ranges_name_the_format_that_overflows(samples):
    def kernel(k, x):
        return k.signal(Format("power", 16, 1), x.power())

    block = blocks.from_kernel(kernel, **PORTS)
    ranges, power = block.ranges(samples), abs(samples) ** 2
    assert list(ranges) == ["input", "power", "output"]
    assert ranges["power"].greatest == pytest.approx(power.max())
    assert ranges["power"].saturations == np.count_nonzero(power >= 1 - 2.0**-16) > 0
    assert ranges["power"].integer_bits_needed == 1 + np.ceil(np.log2(power.max()))


def test_a_floating_format_takes_a_kernel_to_the_processor(samples):
    def kernel(k, x):
        return x * k.reciprocal(FLOATING, k.signal(FLOATING, x.power() + k.delay(x).power() + 1))

    block = blocks.from_kernel(kernel, **PORTS)
    line = kernel.__code__.co_firstlineno + 1
    assert (
        f"processor, since the format floating at test_kernel_blocks.py:{line}"
        in block.architecture
    )
    before = np.concatenate([[0], samples[:-1]])
    assert_reads(block, samples / (abs(samples) ** 2 + abs(before) ** 2 + 1), 0.75, samples)
    assert "static datapath with 2 mul" in blocks.Fir([0.3], **PORTS).architecture


def test_a_tracker_takes_vectors_formats_and_delays(rng):
    weights = np.array([0.5, 0.3, 0.2])

    def step(k):
        past = k.history(k.signal("tap", k.observation), 3)
        return Estimates(k.constant(Format("weight", 16, 1), weights) @ past)

    observations = rng.normal(0, 0.5, (2, 40, 2)) @ [1, 1j]
    tracked = blocks.Tracking(step, lanes=2).run(observations, noise_var=0.1)
    np.testing.assert_allclose(tracked, signal.lfilter(weights, 1, observations), atol=2e-3)


def test_a_library_block_can_be_sent_to_a_worker(samples):
    fir = blocks.Fir([0.3, 0.2, 0.1], clocks_per_sample=2, **PORTS)
    streams = fir.evaluate(samples).inputs
    copy = pickle.loads(pickle.dumps(fir))
    np.testing.assert_array_equal(copy(streams, Counter())["o"], fir(streams, Counter())["o"])


def recursion(k, x):
    y = k.state(WIDE, 0j)
    return k.update(y, 0.9 * y + x)


def never_updated(k, x):
    return x + k.state(Q, 0.0)


@pytest.mark.parametrize(
    ("kernel", "options", "told"),
    [
        (lambda k, x: x if x.real > 0 else -x, {}, "cannot branch on a signal"),
        (lambda k, x: k.history(x, 2)[x.real], {}, "IndexError"),
        (lambda k, x: np.ones(3) @ k.history(x, 4), {}, r"shapes \(3,\) and \(4,\)"),
        (lambda k, x: k.history(x, 3) + k.history(x, 4), {}, r"shapes \(3,\) \(4,\)"),
        (lambda k, x: k.history(x, 3) @ x, {}, "one side is a scalar"),
        (lambda k, x: k.update(k.state(Q, [0j, 0]), k.history(x, 3)), {}, r"shape \(2,\) cannot"),
        (lambda k, x: k.select(Q, k.history(x.real, 2), k.history(x, 3), 0), {}, "do not match"),
        (lambda k, x: k.history(x + 1, 3), {}, "needs a format to be delayed"),
        (lambda k, x: k.signal(x * x), {}, "needs a format first"),
        (lambda k, x: k.state(0.0), {}, "needs a format first"),
        (lambda k, x: k.signal("tap", x), {}, "no format is named 'tap'"),
        (lambda k, x: x * k.parameter("mu", 2e-5), {}, "would be 1.53e-05"),
        (lambda k, x: x * x * x, {}, "three factors"),
        (lambda k, x: x * k.constant(Q, 5), {}, "5 is outside the format sample"),
        (lambda k, x: x + k.update(k.state(Q, 9.0), 1) + k.delay(x, -1), {}, "a delay is -1"),
        (lambda k, x: None, {}, "returns nothing"),
        (lambda k, x: (x, x), {"output": {"a": Q}}, "returns 2 streams"),
        (lambda k, x: [x, x, x], {"clocks_per_sample": 2}, "try clocks_per_sample=3"),
        (lambda k, x: [x, x], {"lanes": 2}, "takes lanes=1"),
        (lambda k, x: k.decimate(x, 2) + k.decimate(x, 3), {}, "one factor of decimation"),
        (lambda k, x: k.decimate(k.signal(WIDE, k.decimate(x, 2)), 2), {}, "decimated already"),
        (lambda k, x: x * x * 2.0**-40 + x, {}, "before it is rounded"),
        (lambda k, x: k.table(FLOATING, [0, 1], x.real), {}, "the processor has no tables"),
        (lambda k, x: k.phasor(Q, k.signal(FLOATING, x.real)), {}, "turns must be in fixed point"),
        (lambda k, a, b: k.signal(FLOATING, a * b), {}, "one input and one output"),
        (lambda x: x, {}, "takes `k`, and then"),
    ],
)
def test_a_mistake_is_refused_with_its_file_and_line(kernel, options, told):
    line = kernel.__code__.co_firstlineno
    with pytest.raises(InputError, match=f"test_kernel_blocks.py:{line}: .*{told}"):
        blocks.from_kernel(kernel, **PORTS | options)


def test_a_state_that_is_never_updated_is_named():
    line = never_updated.__code__.co_firstlineno + 1
    with pytest.raises(InputError, match=f":{line}: a state in sample is never updated"):
        blocks.from_kernel(never_updated, **PORTS)


def test_a_tight_loop_is_named_with_the_rate_and_the_lanes_that_do():
    line = recursion.__code__.co_firstlineno + 2
    loop = rf"the loop y_\w+ \(line {line}\) -> y_\w+ \(line {line}\) takes 4 clocks"
    with pytest.raises(InputError, match=f":{line}: {loop}.* try clocks_per_sample=4, or lanes=2"):
        blocks.from_kernel(recursion, clocks_per_sample=3, **PORTS)
    for options in {"clocks_per_sample": 4}, {"clocks_per_sample": 3, "lanes": 2}:
        assert blocks.from_kernel(recursion, **options, **PORTS).run([1, 0])[0] == 1


@pytest.mark.parametrize(
    ("make", "told"),
    [
        (lambda: blocks.Fir([], **PORTS), "taps is"),
        (lambda: blocks.Fir([1, np.nan], **PORTS), "taps is"),
        (lambda: blocks.Fir([0.5], clocks_per_sample=2.5, **PORTS), "clocks_per_sample is 2.5"),
        (lambda: blocks.Fir([0.5], input=FLOATING, output=Q), "no exponent_bits"),
        (lambda: blocks.Fir([0.5], formats={"taps": Q}, **PORTS), "no format is named 'taps'"),
        (lambda: blocks.Mixer(0.7, **PORTS), "frequency is 0.7"),
        (lambda: blocks.Cic(4096, 6, **PORTS), "fewer stages"),
        (lambda: blocks.Cordic("polar", **PORTS), "vectoring or rotation"),
        (lambda: blocks.Cordic("rotation", **PORTS).run([1, 2], [0]), "the shape of `angle`"),
        (lambda: blocks.Fir([0.5], real=True, **PORTS).reference([1j]), "are complex"),
    ],
)
def test_a_bad_argument_is_named(make, told):
    with pytest.raises(InputError, match=told):
        make()
