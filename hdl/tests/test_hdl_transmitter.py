"""The transmitter's components and the shared FFT, in Amaranth's simulator."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from amaranth import ClockDomain, Module, Signal
from amaranth.lib import wiring
from amaranth.sim import Simulator

from fadeloop.blocks.chain import Chain
from fadeloop.blocks.fft import Fft
from fadeloop.fixed.format import Format
from fadeloop.hdl.base import component
from fadeloop.hdl.core.sharing import Shared
from fadeloop.systems.grid.config import GridScenario
from fadeloop.systems.grid.transmitter import transmission
from fadeloop.waveforms.golay import GolayPreamble

CLOCKS_PER_SAMPLE = 3.25
QUIET_CLOCKS = 400
SHORT_WORDS = {"polyphase": {"bits": 7}, "cell": {"bits": 7}, "prototype": {"bits": 4}}
SLOW = pytest.mark.slow

CASES = {
    "fbmc": {},
    "ofdm": {"waveform": {"kind": "ofdm", "modulation": "16qam"}},
    "overlap-2-dense": {
        "waveform": {"overlap": 2, "used_subcarriers": 14, "modulation": "64qam"},
        "pilots": {"every_subcarriers": 2},
    },
    "overlap-3-sparse": {
        "waveform": {"overlap": 3, "modulation": "16qam", "symbols": 6},
        "pilots": {"every_subcarriers": 5, "every_symbols": 3},
    },
    "two-far-pilots": {"waveform": {"used_subcarriers": 14}, "pilots": {"every_subcarriers": 14}},
    "two-near-pilots": {"waveform": {"used_subcarriers": 4}, "pilots": {"every_subcarriers": 2}},
    "no-cancelling": {"waveform": {"subcarriers": 64}, "pilots": {"cancel_interference": False}},
    "no-prefix": {
        "waveform": {"kind": "ofdm", "prefix_samples": 0, "used_subcarriers": 4},
        "pilots": {"every_subcarriers": 2, "every_symbols": 1},
    },
    "short-words": {"fixed": {"words": SHORT_WORDS, "rounding": "half-even", "overflow": "wrap"}},
}


def modem(waveform=None, **tables):
    scenario = GridScenario(waveform={"subcarriers": 16, "symbols": 4} | (waveform or {}), **tables)
    frame, word = scenario.frame, scenario.fixed.format
    fft = Fft(
        input=word("polyphase"),
        output=word("cell"),
        size=frame.subcarriers,
        inner=word("fft"),
        twiddle=word("twiddle"),
    )
    preamble = GolayPreamble(length=2, band=1, power=frame.power)
    dac, gain = Format("dac", 12, integer_bits=1), 0.2 / frame.power**0.5
    return frame, Chain(transmission(frame, scenario.fixed, "labels", dac, gain, preamble, fft))


def any_words(rng, port, count):
    return port.unpack(rng.integers(0, 1 << port.bits, count, np.uint64))


def any_labels(rng, frame):
    return rng.integers(0, frame.qam.levels, (frame.bits // frame.qam.bits_per_axis, 1))


def vectors(block, frames):
    """The packed words that enter and leave a block with one input and one output."""
    ((into, entering),), ((out_of, leaving),) = block.inputs.items(), block.outputs.items()
    made = [block({into: words}, Counter())[out_of] for words in frames]
    return entering.pack(np.concatenate(frames)).tolist(), leaving.pack(
        np.concatenate(made)
    ).tolist()


class Lane:
    """Feeds a stream and drains another, on the clocks that `offers` and `takes` allow."""

    def __init__(self, sink, source, words, offers=lambda clock: True, takes=lambda clock: True):
        self.sink, self.source, self.words = sink, source, words
        self.offers, self.takes = offers, takes
        self.given, self.taken, self.clocks = 0, [], []

    async def run(self, ctx):
        sink, source, offered = self.sink, self.source, False
        for clock in range(1 << 30):
            offered = self.given < len(self.words) and (offered or self.offers(clock))
            taking = self.takes(clock)
            ctx.set(sink.valid, offered)
            ctx.set(sink.payload.as_value(), self.words[self.given] if offered else clock)
            ctx.set(source.ready, taking)
            _, reset, ready, valid, word = await ctx.tick().sample(
                sink.ready, source.valid, source.payload.as_value()
            )
            if reset:
                self.given, self.taken, self.clocks, offered = 0, [], [], False
                continue
            if offered and ready:
                self.given, offered = self.given + 1, False
            if taking and valid:
                self.taken.append(word)
                self.clocks.append(clock)


def simulate(m, lanes, reset_after=None, probe=0):
    """Run until nothing has moved for a while, and give the probe's last value.

    A reset comes once the first lane has given `reset_after` words.
    """
    m.domains.sync = sync = ClockDomain()
    probed = []

    async def watch(ctx):
        if reset_after:
            for _ in range(100 * reset_after):
                if lanes[0].given < reset_after:
                    await ctx.tick()
            assert lanes[0].given >= reset_after
            ctx.set(sync.rst, 1)
            await ctx.tick()
            ctx.set(sync.rst, 0)
        before = None
        while before != (moved := [(lane.given, len(lane.taken)) for lane in lanes]):
            assert all(
                taken < 100 * len(lane.words) for lane, (_, taken) in zip(lanes, moved, strict=True)
            )
            before = moved
            await ctx.tick().repeat(QUIET_CLOCKS)
        probed.append(ctx.get(probe))

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    for lane in lanes:
        simulator.add_testbench(lane.run, background=True)
    simulator.add_testbench(watch)
    simulator.run()
    return probed[0]


def built(m, block):
    m.submodules += (part := component(block))
    m.d.comb += [getattr(part, name).eq(each.value) for name, each in block.registers.items()]
    return part


def fitful(rng):
    """Spells of every clock, of most clocks, and of few."""
    chances = rng.choice([1, 1, 0.7, 0.15], 101).tolist()
    return lambda clock: rng.random() < chances[clock // 37 % len(chances)]


def check(block, frames, rng):
    m = Module()
    part, (words, expected) = built(m, block), vectors(block, frames)
    ends = (getattr(part, name) for name in block.inputs | block.outputs)
    lane = Lane(*ends, words, fitful(rng), fitful(rng))
    simulate(m, [lane], reset_after=len(frames[0]) * 7 // 8)
    assert lane.taken == expected


def cases(*quick):
    return [pytest.param(case, marks=() if case in quick else SLOW) for case in CASES]


@pytest.mark.parametrize("case", cases("fbmc", "ofdm"))
def test_each_component_matches_its_model_through_stalls_and_a_reset(case, rng):
    frame, chain = modem(**CASES[case])
    streams = chain.trace({"labels": any_labels(rng, frame)}, Counter())
    for name, block, wires, _ in chain.stages:
        if name != "tx_fft":
            usual, port = streams[wires["i"]], block.inputs["i"]
            extreme = [
                -(1 << each.bits - 1) if each.signed else (1 << each.bits) - 1
                for each in port.fields
            ]
            frames = [any_words(rng, port, len(usual)), 0 * usual + extreme, 0 * usual, usual]
            check(block, frames, rng)


@pytest.mark.parametrize("case", cases("fbmc"))
def test_the_chain_matches_its_model_through_stalls_and_a_reset(case, rng):
    frame, chain = modem(**CASES[case])
    labels = any_labels(rng, frame)
    check(chain, [labels, 0 * labels, any_labels(rng, frame)], rng)


@pytest.mark.parametrize("case", ["fbmc", "ofdm"])
def test_each_clipped_sample_is_reported_once(case, rng):
    frame, chain = modem(**CASES[case])
    m, block, pulses = Module(), chain.stages[3].block, Signal(16)
    part, length = built(m, block), frame.layout.rows * frame.axes // 2 * frame.subcarriers
    bins = any_words(rng, block.inputs["i"], length) >> 2
    words, _ = vectors(block, [bins])
    m.d.sync += pulses.eq(pulses + part.saturated)
    # With bits to spare, the same sums show which samples were too large.
    wide = replace(block, output=replace(block.output, bits=24, integer_bits=13))
    samples = wide({"i": bins}, Counter())["o"]
    clipped = np.sum(((samples < -2048) | (samples > 2047)).any(axis=1))
    assert 0 < clipped < len(samples)
    assert simulate(m, [Lane(part.i, part.o, words, takes=fitful(rng))], probe=pulses) == clipped


def paced(clocks_per_word):
    return lambda clock: clock // clocks_per_word != (clock + 1) // clocks_per_word


def beside_a_receiver(frame, chain, rng, frames):
    """The clocks on which a DAC gets its samples, and the lag of each received transform."""
    m, fft = Module(), chain.find(Fft)
    transmitter = built(m, Chain(tuple(s for s in chain.stages if s.name != "tx_fft")))
    m.submodules.fft = shared = Shared(fft)
    wiring.connect(m, transmitter.tx_cells, shared.tx_i)
    wiring.connect(m, shared.tx_o, transmitter.tx_bins)
    labels, samples = vectors(chain, [any_labels(rng, frame) for _ in range(frames)])
    rows = len(samples) // frame.hop
    windows, bins = vectors(fft, [any_words(rng, fft.inputs["i"], rows * fft.size)])
    pace = CLOCKS_PER_SAMPLE * frame.hop / fft.size
    dac = Lane(transmitter.labels, transmitter.dac, labels, takes=paced(CLOCKS_PER_SAMPLE))
    receiver = Lane(shared.rx_i, shared.rx_o, windows, offers=paced(pace))
    simulate(m, [dac, receiver])
    assert dac.taken == samples
    assert receiver.taken == bins
    lags = receiver.clocks - pace * np.arange(len(bins))
    return np.array(dac.clocks), lags[:: fft.size]


@pytest.mark.parametrize(
    "waveform",
    [
        pytest.param({"symbols": 12}, id="fbmc"),
        pytest.param({"kind": "ofdm", "prefix_samples": 0}, id="ofdm", marks=SLOW),
        pytest.param({"overlap": 2, "subcarriers": 64, "symbols": 8}, id="overlap-2", marks=SLOW),
    ],
)
def test_the_dac_never_waits_while_the_receiver_shares_the_fft(waveform, rng):
    frame, chain = modem(waveform)
    clocks, lags = beside_a_receiver(frame, chain, rng, frames=2)
    assert np.diff(clocks).max() <= np.ceil(CLOCKS_PER_SAMPLE)
    assert np.ptp(lags) <= frame.subcarriers + 1


@pytest.mark.parametrize("stuck", ["rx", "tx"])
@pytest.mark.parametrize("fault", ["never reads", "stops within a transform"])
def test_one_side_cannot_hold_up_the_other(stuck, fault, rng):
    m, fft = Module(), modem()[1].find(Fft)
    m.submodules.fft = shared = Shared(fft)
    ends = {"rx": (shared.rx_i, shared.rx_o), "tx": (shared.tx_i, shared.tx_o)}
    words, expected = vectors(fft, [any_words(rng, fft.inputs["i"], 20 * fft.size)])
    if fault == "never reads":
        other = Lane(*ends.pop(stuck), words[::-1], takes=lambda clock: False)
    else:
        other = Lane(*ends.pop(stuck), words[: -fft.size * 3 // 2 : -1])
    lane = Lane(*ends.popitem()[1], words, fitful(rng), fitful(rng))
    simulate(m, [lane, other], reset_after=5 * fft.size // 2)
    assert lane.taken == expected
    assert len(other.taken) == (0 if fault == "never reads" else fft.size)
