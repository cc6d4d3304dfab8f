"""Each receiver component's `saturated` output, against the golden model's count of overflows."""

from collections import Counter
from functools import cache

import numpy as np
import pytest
from amaranth.sim import Simulator

from fadeloop.cli.hardware import load_modem
from fadeloop.hdl.base import component

WIDE_INPUT = "fixed.words.polyphase.integer_bits=5"
CRAMPED = [
    "receiver.synchronise=false",
    "waveform.subcarriers=16",
    "estimator.interpolation=spline",
    "fixed.words.polyphase.integer_bits=2",
    "fixed.words.innovation.integer_bits=3",
]


@cache
def receiver(*settings):
    return load_modem("fbmc-eva", [*CRAMPED, *settings], "lms", periods=2)


def pulses(block, inputs, outputs, rng):
    """The clocks on which `saturated` is high, while the outputs are taken in fits and starts."""
    part, count = component(block), 0

    async def bench(context):
        nonlocal count
        for name, setting in block.registers.items():
            context.set(getattr(part, name), setting.value)
        waiting = {name: port.pack(inputs[name]).tolist() for name, port in block.inputs.items()}
        due, tail = sum(map(len, outputs.values())), 40
        while tail:
            for name, words in waiting.items():
                sink = getattr(part, name)
                context.set(sink.valid, bool(words))
                # What lies on an idle input must not count.
                context.set(sink.payload.as_value(), words[0] if words else 0x8000_8000)
            sources = [getattr(part, name) for name in outputs]
            for source in sources:
                context.set(source.ready, int(rng.random() < 0.6))
            due -= sum(context.get(source.valid & source.ready) for source in sources)
            for name, words in waiting.items():
                if words and context.get(getattr(part, name).ready):
                    words.pop(0)
            count += context.get(part.saturated)
            tail -= not due
            await context.tick()

    simulator = Simulator(part)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return count


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("polyphase", ()),
        ("prefix", ("waveform.kind=ofdm",)),
        ("fft", (WIDE_INPUT,)),
        ("fft", (WIDE_INPUT, "fixed.overflow=wrap")),
        ("extractor", ()),
        ("tracker", ()),
        ("tracker", ("fixed.overflow=wrap",)),
        ("frequency_interpolator", ()),
        ("equaliser", ("fixed.words.soft.overflow=wrap", "fixed.words.soft.integer_bits=2")),
    ],
)
def test_saturated_pulses_just_when_the_model_counts(name, settings, rng):
    modem = receiver(*settings)
    _, block, wires, _ = next(stage for stage in modem.receiver.stages if stage.name == name)
    streams, _ = modem.trace(modem.link.transmit(20, rng))
    counts = []
    for quieter in (0, 7):
        inputs = {}
        for port, form in block.inputs.items():
            half = 1 << form.fields[0].bits - 1
            inputs[port] = rng.choice([-half, half - 1], streams[wires[port]].shape) >> quieter
        if name == "equaliser":  # it divides, so only a strong channel makes its output quiet
            inputs["channel"] = np.full_like(inputs["channel"], 1000)
        if "noise" in inputs:
            inputs["noise"] = streams["noise"]
        saturations = Counter()
        got = pulses(block, inputs, block(inputs, saturations), rng)
        counts.append(saturations.total())
        # One pulse stands for both parts of a word, and in the FFT for both of its roundings.
        at_once = {"tracker": 1, "equaliser": 1, "fft": 4}.get(name, 2)
        assert counts[-1] / at_once <= got <= counts[-1]
    assert counts[0] > counts[1] == 0
