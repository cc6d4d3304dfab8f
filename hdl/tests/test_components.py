"""What each component states about itself is true, and its Verilog is fit to be read."""

import re
from collections import Counter

import numpy as np
import pytest

from fadeloop import blocks, hdl
from fadeloop.blocks.fallback import Fallback
from fadeloop.blocks.frequency_tracking import FrequencyTracking
from fadeloop.blocks.pilot_divider import PilotDivider
from fadeloop.blocks.selector import Selector
from fadeloop.errors import InputError
from fadeloop.estimators import Kalman, Lms
from fadeloop.fixed import Format
from fadeloop.hdl.header import check_made_for
from fadeloop.hdl.measuring import latency_in, play
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.testbench import designs

from .linter import lint

Q = Format("sample", bits=14, integer_bits=4)
PORTS = {"input": Q, "output": Q}
ALONE = {
    "fft 8": blocks.Fft(size=8, **PORTS),
    "fft 64": blocks.Fft(size=64, **PORTS),
    "analysis": blocks.AnalysisBank(subcarriers=16, overlap=3, half_symbols=5, **PORTS),
    "analysis, own taps": blocks.AnalysisBank(
        subcarriers=8, overlap=6, prototype=np.arange(48) - 9, half_symbols=1, **PORTS
    ),
    "synthesis": blocks.SynthesisBank(subcarriers=16, half_symbols=5, **PORTS),
    "synthesis, own taps": blocks.SynthesisBank(
        subcarriers=8, overlap=5, prototype=np.arange(39) - 9, half_symbols=2, **PORTS
    ),
    "lms": blocks.Tracking(Lms(), lanes=3, steps=3),
    "smoothed": blocks.Tracking(Kalman(order=1, doppler=0.01), lanes=24, steps=2, smooth=True),
    "two units": blocks.Tracking(Lms(), lanes=50, steps=2, clock_budget=330),
    "along frequency": blocks.Tracking(Lms(), lanes=3, steps=2, along_frequency=True),
    "in time": blocks.TimeInterpolator(subcarriers=5, period=3, periods=3, **PORTS),
    "in frequency": blocks.FrequencyInterpolator(
        pilots=[0, 4, 8], subcarriers=range(-1, 9), **PORTS
    ),
    "three pairs": blocks.MatrixFilter(
        matrix=np.exp(1j * np.arange(28)).reshape(4, 7), clock_budget=24, **PORTS
    ),
    "restarts": blocks.Tracking(Lms(), lanes=3, steps=3, restarts=True),
    "fallback": Fallback(format=Q, pilots=6),
    "selector": Selector(kept=np.arange(12).reshape(3, 4) % 5 == 2, **PORTS),
    "pilot divider": PilotDivider(
        sent=np.array([1, -0.9j, 1 + 1j]), pilots=2, periods=4, inverse=Q, **PORTS
    ),
    "equaliser": blocks.Equaliser(**PORTS),
    "narrow equaliser": blocks.Equaliser(estimate=Format("h", 8, 3), **PORTS),
}


def modem(estimator="ls", **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    small = {"waveform.subcarriers": 16, "waveform.symbols": 4}
    return modem_of(link_of(load_scenario("fbmc-eva", small | settings)), estimator)


def check_against_the_model(block, rng, frames=2):
    given = [block.stimulus(rng) for _ in range(frames)]
    made = [block(each, Counter()) for each in given]
    inputs = {name: np.concatenate([each[name] for each in given]) for name in block.inputs}
    expected = {
        name: port.pack(np.concatenate([each[name] for each in made])).tolist()
        for name, port in block.outputs.items()
    }
    passed = play(block, inputs, {name: len(beats) for name, beats in expected.items()})
    assert {name: passed[name].words for name in expected} == expected
    return latency_in(block, passed)


@pytest.mark.parametrize("name", ALONE)
def test_a_block_on_its_own_equals_its_model_with_the_latency_that_it_states(name, rng):
    assert check_against_the_model(ALONE[name], rng) == hdl.component(ALONE[name]).latency


@pytest.mark.parametrize("lanes", [1, 2, 4])
def test_symbols_are_tracked_alike_in_batches_of_any_size(lanes, rng):
    tracking = blocks.Tracking(Lms(), lanes=lanes, steps=2)
    block = FrequencyTracking(tracking=tracking, periods=3)
    assert 0.9 < check_against_the_model(block, rng) / hdl.component(block).latency <= 1


def check_the_finder(chosen, rng, **settings):
    """On those of its variations. Gives the words of each output."""
    each = modem("subspace-kalman", **settings)
    finder = next(s.block for s in each.receiver.stages if s.name == "window_finder")
    frames = finder.variations(rng, finder.stimulus(rng))[chosen]
    made = [finder(frame, Counter()) for frame in frames]
    expected = {
        name: port.pack(np.concatenate([frame[name] for frame in made])).tolist()
        for name, port in finder.outputs.items()
    }
    inputs = {"i": np.concatenate([frame["i"] for frame in frames])}
    passed = play(finder, inputs, {name: len(words) for name, words in expected.items()})
    assert {name: passed[name].words for name in expected} == expected
    return expected


@pytest.mark.parametrize("spacing", [3, 4])
def test_the_window_moves_as_its_model_does_through_a_long_frame(spacing, rng):
    sizes = {"waveform__subcarriers": 32, "waveform__symbols": 80}
    words = check_the_finder(slice(2), rng, **sizes, pilots__every_subcarriers=spacing)
    assert sum(words["ends"]) > 4


def test_the_finder_sees_a_path_on_or_beyond_the_border_as_its_model_does(rng):
    words = check_the_finder(slice(-3, None), rng, waveform__subcarriers=128, waveform__symbols=10)
    assert words["outside"][4::5] == [0, 1, 1]


def test_a_chain_forks_a_wire_and_waits_in_a_fifo_whatever_the_names(rng):
    """y over its own transform. The chain adds a FIFO, or the fork would wait for ever."""
    stages = [
        blocks.Stage(
            "divide",
            blocks.Equaliser(estimate=Q, **PORTS),
            {"cells": "cells", "channel": "bins", "o": "ratio"},
        ),
        blocks.Stage("fft", blocks.Fft(size=8, **PORTS), {"i": "cells", "o": "bins"}),
    ]
    chain = blocks.Chain(stages, taps=["bins"])
    assert (list(chain.inputs), list(chain.outputs)) == (["cells"], ["bins", "ratio"])
    check_against_the_model(chain, rng)


@pytest.mark.parametrize("options", [{"states": 1}, {"states": 3, "gamma": 2, "lanes": 3}])
def test_the_general_filter_equals_its_model(options, rng):
    block = blocks.KalmanFilter(**options)
    given = block.stimulus(rng)
    expected = block.outputs["o"].pack(block(given, Counter())["o"]).tolist()
    wanted = 2 * block.states * block.lanes
    assert play(block, given, {"o": wanted})["o"].words == expected[:wanted]


def test_a_block_without_a_component_is_refused():
    class Copy(blocks.ComplexBlock):
        def compute(self, beats, saturations):
            return beats

    with pytest.raises(InputError, match=r"Copy has no hardware.*Component\[Copy\]"):
        hdl.component(Copy(**PORTS))


@pytest.fixture(scope="module")
def core():
    return designs.core(modem("dual-hinf", hardware__clocks_per_sample=1000))


@pytest.mark.slow
def test_the_verilog_passes_verilators_lint(core, tmp_path):
    texts = (
        core.verilog,
        designs.core(modem(waveform__kind="ofdm")).verilog,
        hdl.to_verilog(ALONE["analysis"], name="bank"),
        hdl.to_verilog(ALONE["fft 64"]),
    )
    for text in texts:
        top, *others = re.findall(r"^module (\w+)", text, re.M)
        path, shares_a_file = tmp_path / f"{top}.v", ["-Wno-DECLFILENAME"] if others else []
        path.write_text(text)
        assert "lint_off" not in text
        assert lint(path, *shares_a_file) == ""


@pytest.mark.slow
def test_every_register_has_its_name_from_the_source(core):
    registers = re.findall(r"^ +([^\s[]+)\S* +<= ", core.verilog, re.M)
    assert len(registers) > 500
    assert [name for name in registers if not re.fullmatch(r"[a-z]\w*", name)] == []
    assert [name for name in registers if "_term" in name] == []


def test_the_header_states_the_order_the_gain_the_latency_and_the_registers():
    fft = hdl.to_verilog(blocks.Fft(size=256, **PORTS), name="my_fft").partition("module my_fft")[0]
    for text in "size: 256", "bit-reversed order", "Gain: 1/16", "Latency: 2":
        assert text in fft
    assert "step[17]: hold it at 32768, which is 0.5" in hdl.to_verilog(
        blocks.Tracking(Lms(step=0.5))
    )


def test_a_file_for_other_settings_is_told_from_one_for_another_channel():
    def fft(**settings):
        return next(each for each in designs.all_designs(modem(**settings)) if each.name == "fft")

    text = fft(fixed__words__twiddle__bits=12).verilog
    check_made_for(fft(fixed__words__twiddle__bits=12, channel__doppler_hz=5), text, "a.v")
    with pytest.raises(InputError, match=r"twiddle.bits is 12 there and the default here"):
        check_made_for(fft(), text, "a.v")


SAME_LOGIC = [
    {"waveform__symbols": 12},
    {"receiver__threshold": 20},
    {"estimator__gamma": 5},
    {"estimator__window": 7},
    {"channel__profile": "epa"},
    {"adc__backoff_db": 25},
    {"fixed__words__ar_covariance__bits": 20},
    {"waveform__prefix_samples": 3},
    {"hardware__clocks_per_sample": 999},
]
OTHER_LOGIC = [
    {"waveform__overlap": 3},
    {"waveform__kind": "ofdm"},
    {"waveform__modulation": "16qam"},
    {"waveform__used_subcarriers": 14},
    {"pilots__every_symbols": 3},
    {"pilots__every_subcarriers": 3},
    {"pilots__cancel_interference": False},
    {"receiver__preamble_repeat": 32},
    {"estimator__order": 1},
    {"estimator__smooth": False},
    {"estimator__initial_pole": 0.9},
    {"estimator__axis": "frequency"},
    {"estimator__interpolation": "low-pass"},
    {"adc__bits": 11},
    {"fixed__rounding": "half-even"},
    {"fixed__overflow": "wrap"},
    {"fixed__angle_bits": 9},
    {"fixed__reciprocal_address_bits": 11},
    {"hardware__clocks_per_sample": 3.25},
]


@pytest.mark.slow
def test_the_configuration_changes_when_the_logic_does_and_only_then(core):
    def configuration(settings):
        return designs.core(
            modem("dual-hinf", **{"hardware__clocks_per_sample": 1000} | settings)
        ).configuration

    formats = dict(load_scenario().fixed.words)
    shorter = [
        {f"fixed__words__{name}__bits": each.bits - 1}
        for name, each in formats.items()
        if each is not None and name not in ("ar_covariance", "llr", "path_metric")
    ]
    assert [each for each in SAME_LOGIC if configuration(each) != core.configuration] == []
    values = [core.configuration, *map(configuration, OTHER_LOGIC + shorter)]
    assert len(set(values)) == len(values)
