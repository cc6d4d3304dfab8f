"""Sums of products on shared multipliers, against NumPy, under gaps and back-pressure."""

import numpy as np
import pytest
from amaranth import Module, signed
from amaranth.lib import data, stream
from amaranth.sim import Simulator

from fadeloop.hdl.lib.folding import Folded, Folding, Sum
from fadeloop.hdl.lib.pipeline import Pipeline

BITS, BEATS, START = 5, 12, 3


@pytest.mark.parametrize("terms", [1, 2, 3, 5])
def test_the_sums_are_exact_at_every_number_of_clocks(terms, rng):
    for clocks in range(1, 2 * terms + 1):
        operands = rng.integers(-16, 16, (BEATS, 3, terms))
        operands[0] = -16  # which gives the greatest sums
        x, y, taps = operands.swapaxes(0, 1)
        expected = np.stack([(x * taps).sum(1) + START, (y * taps).sum(1) + x[:, 0]], axis=1)
        assert sums_of(operands, clocks, rng) == expected.tolist()


def sums_of(operands, clocks, rng):
    m, terms = Module(), operands.shape[2]
    sink = stream.Signature(data.ArrayLayout(signed(BITS), 3 * terms)).create()
    source = stream.Signature(data.ArrayLayout(signed(16), 2)).create()
    folded = Folded(m, clocks)
    m.d.comb += sink.ready.eq(folded.advance)
    p = Pipeline(m, folded.advance, valid=sink.valid)
    names = [f"{row}_{n}" for row in ("x", "y", "tap") for n in range(terms)]
    p.clock(**dict(zip(names, sink.payload, strict=True)))
    first, second = ([(f"{row}_{n}", f"tap_{n}") for n in range(terms)] for row in "xy")
    folded.multiply(p, first=Sum(first, START), second=Sum(second, "x_0"))
    p.clock(**{name: (p[name] + (1 << 16))[:16] for name in ("first", "second")})
    folded.drive(p, source, ("first", "second"))
    given, got = operands.reshape(BEATS, -1).tolist(), []

    async def bench(context):
        offered = False
        for _ in range(40 * clocks + 200):
            offered = bool(given and (offered or rng.random() < 0.6))
            context.set(sink.valid, offered)
            context.set(sink.payload, given[0] if offered else [7] * 3 * terms)
            context.set(source.ready, bool(rng.random() < 0.4))
            if offered and context.get(sink.ready):
                given.pop(0)
                offered = False
            if context.get(source.valid & source.ready):
                got.append([context.get(each) for each in source.payload])
            await context.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return got


def test_no_more_clocks_are_taken_than_save_a_multiplier():
    foldings = [Folding.within(clocks, (5, 5)) for clocks in (0.5, 2, 4.9, 9, 100)]
    found = [(each.clocks, len(each.turns)) for each in foldings]
    assert found == [(1, 10), (2, 6), (3, 4), (5, 2), (10, 1)]
