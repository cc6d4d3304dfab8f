"""The blocks that follow the clock's drift, under stalls, through frames long enough to move."""

from collections import Counter

import numpy as np
import pytest
from amaranth.sim import Simulator

from fadeloop import hdl
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of, modem_of


def block_of(name, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    modem = modem_of(
        link_of(load_scenario("fbmc-eva", {"waveform.subcarriers": 16} | settings)), "ls"
    )
    return next(stage.block for stage in modem.receiver.stages if stage.name == name)


def check(block, frames, rng):
    """Gives the model's beats, once the component has given the same."""
    part, got = hdl.component(block), []
    made = np.concatenate([block(frame, Counter())["o"] for frame in frames])

    def source(name, chance):
        async def feed(context):
            sink = getattr(part, name)
            for beat in block.inputs[name].pack(np.concatenate([each[name] for each in frames])):
                while rng.random() > chance:
                    await context.tick()
                context.set(sink.payload.as_value(), int(beat))
                context.set(sink.valid, 1)
                await context.tick().until(sink.ready)
                context.set(sink.valid, 0)

        return feed

    async def drain(context):
        for clock in range(100_000):
            # Long pauses fill the buffers.
            context.set(part.o.ready, ready := bool(clock % 512 > 128 and rng.random() < 0.9))
            *_, valid, beat = await context.tick().sample(part.o.valid, part.o.payload.as_value())
            got.extend([beat] * (ready and valid))
            if len(got) == len(made):
                return

    simulator = Simulator(part)
    simulator.add_clock(1e-8)
    for name in block.inputs:
        simulator.add_testbench(source(name, 0.9 if name == "i" else 0.001), background=True)
    simulator.add_testbench(drain)
    simulator.run()
    assert got == block.outputs["o"].pack(made).tolist()
    return made


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("polyphase", {"waveform__overlap": 2, "waveform__symbols": 68}),
        ("prefix", {"waveform__prefix_samples": 5, "waveform__symbols": 64}),
        ("prefix", {"waveform__prefix_samples": 16, "waveform__symbols": 17}),
    ],
)
def test_the_front_takes_each_timing_when_its_model_does(name, settings, rng):
    if name == "prefix":
        settings |= {"waveform__kind": "ofdm", "pilots__every_symbols": 1}
    block = block_of(name, **settings)
    frames = [block.stimulus(rng) for _ in range(2)]
    for frame, extreme in zip(frames, (7, -8), strict=True):
        frame["timing"][-2] = extreme
    check(block, frames, rng)


@pytest.mark.parametrize(("kind", "spacing"), [("fbmc", 2), ("ofdm", 3)])
def test_the_detector_steps_to_both_limits_as_its_model_does(kind, spacing, rng):
    pilots = {"pilots__every_subcarriers": spacing, "pilots__every_symbols": 12}
    block = block_of("timing_detector", waveform__kind=kind, waveform__symbols=12 * 179, **pilots)
    loop, frames = block.loop, []
    periods, places = np.divmod(np.arange(block.frame_beats), loop.window.bins)
    for sign in 1, -1:  # a path that stays a step ahead of the timing
        ahead = np.minimum(periods // 16, loop.reach + (sign < 0))
        path = sign * ahead * loop.bins_a_symbol // 16 % loop.window.bins
        frames.append({"i": rng.integers(-9, 9, (len(path), 2)) + 900 * (places == path)[:, None]})
    timings = check(block, [*frames, block.variations(rng, frames[0])[0]], rng)
    assert (timings.min(), timings.max()) == (-8, 7)
