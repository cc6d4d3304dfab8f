"""A chain cuts the path of `ready` between two blocks that both pass it on."""

from collections import Counter

from amaranth.sim import Simulator

from fadeloop import blocks, hdl
from fadeloop.fixed import Format

from .ready_paths import follower

Q = Format("sample", bits=12, integer_bits=3)


def three_in_series():
    filters = {name: blocks.Fir([0.5, 0.25], input=Q, output=Q) for name in "abc"}
    return blocks.Chain(blocks.series(filters))


def test_in_a_chain_a_ready_crosses_one_block_and_no_more():
    chain = hdl.component(three_in_series())
    follows, parts = follower(chain), list(chain.parts.values())
    crossed = [[follows(early.i.ready, late.o.ready) for late in parts] for early in parts]
    assert crossed == [[True, False, False], [False, True, False], [False, False, True]]


def test_the_skid_buffers_lose_no_beat_under_gaps_and_back_pressure(rng):
    block = three_in_series()
    chain, beats = hdl.component(block), rng.integers(-500, 500, (100, 2))
    given, got = block.inputs["i"].pack(beats).tolist(), []

    async def bench(context):
        offered = False
        for _ in range(500):
            offered = bool(given and (offered or rng.random() < 0.7))
            context.set(chain.i.valid, offered)
            context.set(chain.i.payload.as_value(), given[0] if offered else 0)
            context.set(chain.o.ready, bool(rng.random() < 0.5))
            if offered and context.get(chain.i.ready):
                given.pop(0)
                offered = False
            if context.get(chain.o.valid & chain.o.ready):
                got.append(context.get(chain.o.payload.as_value()))
            await context.tick()

    simulator = Simulator(chain)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert got == block.outputs["o"].pack(block({"i": beats}, Counter())["o"]).tolist()
