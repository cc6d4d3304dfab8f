"""Counters whose length is set at run time."""

import pytest
from amaranth import Module, Signal
from amaranth.sim import Simulator

from fadeloop.hdl.lib.counters import first_and_last


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_every_length_gives_runs_of_that_length_and_zero_the_longest(bits, rng):
    m, length, step = Module(), Signal(bits), Signal()
    first, last = first_and_last(m, "count", length, step)
    lengths, found = [*range(1 << bits)] * 2, []

    async def bench(context):
        for each in lengths:
            context.set(length, each)
            context.set(step, 0)
            await context.tick()
            run = []
            while not (run and run[-1][1]) and len(run) < 20:
                context.set(step, steps := int(rng.integers(2)))
                run += [(context.get(first), context.get(last))] * steps
                await context.tick()
            found.append(run)

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    sizes = [each or 1 << bits for each in lengths]
    assert found == [[(n == 0, n == size - 1) for n in range(size)] for size in sizes]
