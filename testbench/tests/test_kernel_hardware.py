"""The hardware that kernels compile to."""

import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from fadeloop import blocks, hdl, synthesis, testbench
from fadeloop.errors import InputError
from fadeloop.fixed import Format
from fadeloop.fixed.datapath.flow import Tap
from fadeloop.fixed.datapath.model import Model

from .random_streams import faults_in, random_block

Q = Format("sample", bits=16, integer_bits=3)
PORTS = {"input": Q, "output": Q}
TAPS = signal.firwin(16, 0.3)
EXAMPLES = Path(__file__).parents[2] / "docs" / "examples" / "kernels.py"


def library():
    return {
        "fir": blocks.Fir(TAPS, clocks_per_sample=4, **PORTS),
        "fir_in_ram": blocks.Fir(TAPS, clocks_per_sample=16, loadable=True, **PORTS),
        "decimator": blocks.Fir(signal.firwin(24, 0.2), decimation=4, clocks_per_sample=3, **PORTS),
        "mixer": blocks.Mixer(0.013, address_bits=8, **PORTS),
        "cic": blocks.Cic(5, 2, **PORTS),
        "vectoring": blocks.Cordic(iterations=6, **PORTS),
        "rotation": blocks.Cordic("rotation", iterations=6, **PORTS),
    }


def normalise(k, x):
    floating = Format("floating", 18, 8, exponent_bits=5)
    level = k.state(floating, 1.0)
    rate = k.parameter("rate", -0.25, format=Format("rate", 8, 1))
    level = k.update(level, level + rate * level + x.power() + 0.1)
    return x * k.reciprocal(floating, level)


def restarting(k, x):
    """One sum goes back to its initial value on a negative test, and one on any other."""
    wrapping = Format("wrapping", 18, 5, overflow="wrap")
    up, down = k.state(wrapping, 0.75), k.state(wrapping, -2.0)
    up = k.update(up, k.select(wrapping, x.real, 0.75, up + x.imag))
    down = k.update(down, k.select(wrapping, x.imag, down - x.real, -2.0))
    return up + 1j * down


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 7, 11])
def test_a_random_kernels_own_loop_equals_the_interpreter(seed, rng):
    flow = random_block(seed, reciprocals=False)[1].flow
    formats = [part.format for parts in flow.inputs.values() for part in parts]
    given = np.column_stack([rng.integers(-x.largest - 1, x.largest + 1, 400) for x in formats])
    results = []
    for unrolled in (False, True):
        model, overflows = Model(flow, [*map(Tap, flow.signals)], {}, unrolled=unrolled), Counter()
        pieces = [model.run(piece, overflows).values for piece in np.split(given, [7, 99])]
        results.append((np.concatenate(pieces).tolist(), overflows))
    assert flow.decimation == 1  # or both would be the interpreter
    assert results[0] == results[1]


@pytest.mark.parametrize("seed", range(24))
def test_the_model_of_a_random_kernel_equals_exact_fractions(seed, rng):
    program, block = random_block(seed, reciprocals=False)
    lanes, streams = program.lanes, {}
    for name, format in program.inputs.items():
        anything = rng.integers(-format.largest - 1, format.largest + 1, (80 * lanes, 2))
        streams[name] = anything >> rng.integers(0, 4, (len(anything), 1))
    made, lane = block(streams, Counter()), seed % lanes
    for name, beats in program.exactly({n: x[lane::lanes] for n, x in streams.items()}).items():
        np.testing.assert_array_equal(made[name][lane::lanes], beats)


@pytest.mark.slow
def test_random_kernels_equal_their_models_at_their_stated_rates(tmp_path):
    # In the last, a decimated reader's RAM lies beside a delay line that has every beat.
    drawn = {f"seed_{seed}": random_block(seed)[1] for seed in (0, 1, 2, 3, 202)}
    assert faults_in(drawn, tmp_path, thorough=False) == {}


@pytest.mark.slow
def test_the_library_and_the_examples_equal_their_models_at_their_stated_rates(tmp_path):
    examples = runpy.run_path(EXAMPLES)
    named = library() | {name: examples[name] for name in ("butterfly", "biquad", "pll", "kalman")}
    named["lanes"] = blocks.from_kernel(examples["biquad_step"], lanes=5, **PORTS)
    named["restarting"] = blocks.from_kernel(restarting, **PORTS)
    named["restarting_lanes"] = blocks.from_kernel(restarting, lanes=3, **PORTS)
    assert faults_in(named, tmp_path, thorough=False) == {}
    rates = {name: named[name].clocks_per_sample for name in list(named)[3:]}
    assert rates == dict.fromkeys(rates, 1) | {"biquad": 4, "pll": 14, "kalman": 26}


def test_a_chain_has_the_latency_that_it_states(tmp_path):
    stages = {
        "same": blocks.from_kernel(lambda k, x: x, **PORTS),
        "fir": blocks.Fir([0.3, 0.2], clocks_per_sample=5, **PORTS),
    }
    chain = blocks.Chain(blocks.series(stages))
    report = testbench.verify(chain, simulator="icarus", stimulus=np.ones(20), out=tmp_path)
    assert report.latency == hdl.component(chain).latency is not None


@pytest.mark.slow
def test_a_floating_kernel_runs_on_the_processor(tmp_path):
    block = blocks.from_kernel(normalise, lanes=3, real=True, **PORTS)
    report = testbench.verify(block, out=tmp_path)
    assert report.passed, report.first_mismatch
    assert "processor, since the format floating" in report.architecture
    stated = hdl.component(block)
    assert report.latency == stated.latency
    assert report.clocks_per_sample == pytest.approx(stated.clocks_per_sample)


def test_a_rate_that_the_processor_cannot_keep_is_refused():
    block = blocks.from_kernel(normalise, clocks_per_sample=4, **PORTS)
    with pytest.raises(InputError, match=r"hardware.py:\d+: clocks_per_sample is 4, and .* needs"):
        hdl.component(block)


@pytest.mark.parametrize(("clocks", "multipliers"), [(1, 32), (3, 11), (4, 8), (16, 2), (40, 1)])
def test_products_share_as_few_multipliers_as_the_rate_allows(clocks, multipliers):
    fir = blocks.Fir(TAPS, clocks_per_sample=clocks, **PORTS)
    assert hdl.component(fir).cost.dsp == multipliers


def test_taps_and_rates_change_the_hash_and_a_register_does_not():
    def hashed(taps, **options):
        return hdl.component(blocks.Fir(taps, **PORTS, **options)).configuration

    assert (
        len({hashed([0.3, 0.2]), hashed([0.3, 0.21]), hashed([0.3, 0.2], clocks_per_sample=2)}) == 3
    )
    assert hashed([0.3, 0.2], loadable=True) == hashed([0.3, 0.21], loadable=True)


def test_the_verilog_has_the_kernels_names_and_lines():
    examples = runpy.run_path(EXAMPLES)
    text, lines = hdl.to_verilog(examples["pll"]), EXAMPLES.read_text().splitlines()
    line = next(n for n, each in enumerate(lines, 1) if each.startswith("    y = k.signal(q"))
    assert f" y_imag;  // kernels.py:{line}  {lines[line - 1].strip()}\n" in text
    assert "module fadeloop_pll_step(" in text
    assert str(EXAMPLES.parent) not in text


@pytest.mark.slow
def test_a_shorter_fir_takes_fewer_luts_as_stated():
    sizes = []
    for bits in (18, 10):
        sample, coefficient = Format("sample", bits, 3), Format("coefficient", bits, 0)
        fir = blocks.Fir(
            TAPS, input=sample, output=sample, coefficient=coefficient, clocks_per_sample=4
        )
        estimate, stated = synthesis.estimate(fir), hdl.component(fir).cost
        assert estimate.total.dsp == stated.dsp == 8
        assert stated.lut == pytest.approx(estimate.total.lut, rel=0.15)
        assert estimate.logic_delay_ns < 4.5
        sizes.append(estimate.total.lut)
    assert sizes[1] <= 0.7 * sizes[0]
