"""The transmit DMA's marked samples as a coded core's words, with unrelated clocks."""

from types import SimpleNamespace

import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from fadeloop.hdl.ad936x.packets import HIGH_HALF, LOW_HALF, WORD_SAMPLES, WordQueue


@pytest.mark.parametrize("every", [1, 2])
def test_each_word_arrives_once_at_the_highest_sample_rate(every, rng):
    """With two channels the strobe is on every other clock. An underflow may part two halves."""
    m = Module()
    m.domains.sync, m.domains.radio = ClockDomain("sync"), ClockDomain("radio")
    m.submodules.queue = queue = WordQueue(SimpleNamespace(most_waiting=100))
    words, got = [0, 0, *rng.integers(0, 1 << 32, 60).tolist()], []

    async def dma(ctx):
        ctx.set(queue.enable, 1)
        for word in words:
            halves = word % 65536 | LOW_HALF, *[0] * rng.integers(2), word >> 16 | HIGH_HALF
            for sample in *halves, *[0] * (WORD_SAMPLES - 2):
                ctx.set(queue.sample, sample)
                for clock in range(every):
                    ctx.set(queue.strobe, clock == every - 1)
                    await ctx.tick("radio")

    async def core(ctx):
        for clock in range(700):
            ctx.set(queue.words.tready, ready := int(clock > 200 and rng.integers(2)))
            *_, valid, word = await ctx.tick().sample(queue.words.tvalid, queue.words.tdata)
            got.extend([word] * (valid & ready))

    simulator = Simulator(m)
    simulator.add_clock(10e-9)
    simulator.add_clock(16.276e-9 / every, domain="radio")
    simulator.add_testbench(dma)
    simulator.add_testbench(core)
    simulator.run()
    assert got == words
