"""Each component's stated latency and rate against simulation, and what is computed from them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from amaranth import Instance, Module, Signal

from fadeloop import blocks, hdl
from fadeloop.errors import InputError
from fadeloop.fixed import Format
from fadeloop.hdl.measuring import latency_in, play, timing_of
from fadeloop.hdl.pace import check_pace, shortfall, stage_loads
from fadeloop.hdl.waiting import fifo_depths
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.testbench import designs

from .ready_paths import passes_ready

Q = Format("sample", bits=12, integer_bits=3)
PORTS = {"input": Q, "output": Q}
SMALL = {"waveform.subcarriers": 16, "waveform.symbols": 16, "receiver.preamble_repeat": 32}
QAM = {"waveform.modulation": "16qam"}
DENSE = {"waveform.overlap": 2, "pilots.every_subcarriers": 2}
SLOW = {"hardware.clocks_per_sample": 26}
PACKETS = {"coding.packet_periods": 2, "coding.traceback": 12}
# A scenario, its settings, and the stages that differ from those of the modems before it.
MODEMS = {
    "fbmc": ("fbmc-eva", {}, ""),
    "ofdm": ("ofdm-eva", QAM, "prefix extractor time_interpolator tx_mapper tx_levels tx_prefix"),
    "slow": (
        "fbmc-eva",
        SLOW,
        "correlator derotator polyphase restoring equaliser tx_synthesis",
    ),
    "slow ofdm": ("ofdm-eva", SLOW, "prefix time_interpolator tx_prefix"),
    "slow coded": ("fbmc-coded", SLOW | QAM | PACKETS, "llr"),
    "dense": ("fbmc-eva", DENSE, "polyphase centring tx_auxiliary tx_synthesis"),
    "coded": (
        "fbmc-coded",
        QAM | PACKETS,
        "llr deinterleaver decoder depacketiser tx_packetiser tx_encoder tx_interleaver",
    ),
}


def modem(name="fbmc", estimator="ls", **settings):
    scenario, own, _ = MODEMS[name]
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return modem_of(link_of(load_scenario(scenario, SMALL | own | settings)), estimator)


def streams_of(each, rng):
    streams = each.trace(each.link.transmit(30, rng))[0]
    wire, beats = each.transmitter.frame
    return streams | each.transmitter.trace({wire: rng.integers(0, 2, (beats, 1))}, Counter())


def measured(block, streams):
    """The latency, and the clocks for a beat of the first input, over whole rounds in mid-frame."""
    beats, first = block.port_beats, next(iter(block.inputs))
    port = max(block.outputs, key=beats.get)  # an output shows the pace behind any buffer
    port = port if beats[port] >= 1 else first
    size = int(beats[port])
    start = min(len(streams[port]) // size, max(4, 256 // size)) // 4
    wanted = {first: 1, next(iter(block.outputs)): 1, port: 3 * start * size + 1}
    passed = play(block, streams, wanted)
    for name, output in block.outputs.items():
        words = passed[name].words
        assert words == output.pack(streams[name][: len(words)]).tolist()
    clocks = passed[port].clocks[3 * start * size] - passed[port].clocks[start * size]
    return latency_in(block, passed), clocks / (2 * start * beats[first])


@pytest.mark.parametrize("name", MODEMS)
def test_every_stage_of_a_modem_has_the_latency_and_the_rate_that_it_states(name, rng):
    each, names = modem(name), MODEMS[name][2].split()
    streams, stated, found = streams_of(each, rng), {}, {}
    for stage, block, wires, _ in (*each.receiver.stages, *each.transmitter.stages):
        if stage in names or not names:
            part = hdl.component(block)
            stated[stage] = part.latency, pytest.approx(part.clocks_per_sample)
            found[stage] = measured(block, {port: streams[wire] for port, wire in wires.items()})
    assert len(found) == len(names) or len(found) > 20
    if "frame_finder" in found:  # whose latency is the time to the first frame
        found["frame_finder"] = None, found["frame_finder"][1]
    assert found == stated


@pytest.mark.slow
@pytest.mark.parametrize("name", MODEMS)
@pytest.mark.sample(name=["fbmc"])
def test_every_stage_of_a_modem_says_whether_it_passes_ready(name):
    each, names = modem(name), MODEMS[name][2].split()
    stages = (*each.receiver.stages, *each.transmitter.stages)
    parts = {x.name: hdl.component(x.block) for x in stages if x.name in names or not names}
    stated = {stage: part.passes_ready for stage, part in parts.items()}
    assert stated == {stage: passes_ready(part) for stage, part in parts.items()}


@pytest.mark.parametrize("name", ["fbmc", "ofdm", "dense", "coded"])
def test_the_rates_are_the_beats_that_a_longer_frame_adds(name, rng):
    short, long = (modem(name, waveform__symbols=symbols) for symbols in (64, 128))
    few, many = streams_of(short, rng), streams_of(long, rng)
    samples = long.link.frame.samples - short.link.frame.samples
    rates = long.rates(long.receiver) | long.rates(long.transmitter)
    before_the_frame_is_found = {"samples": 1, "centred": 1, "correlated": 1}
    added = {wire: (len(many[wire]) - len(few[wire])) / samples for wire in rates}
    assert rates == pytest.approx(added | before_the_frame_is_found)


@dataclass(frozen=True, eq=False, kw_only=True)
class Late(blocks.ComplexBlock):
    """Gives each beat once `behind` more have come, and takes one in every `clocks`."""

    behind: int = 0
    clocks: int = 1
    continuous = True

    def compute(self, beats, saturations):
        return beats[: len(beats) - self.behind]


class LateHardware(hdl.Component[Late]):
    def elaborate(self, platform):
        m, block = Module(), self.block
        rest, count = Signal(range(block.clocks)), Signal(range(block.behind + 1))
        line = [self.i.payload, *(Signal.like(self.i.payload) for _ in range(block.behind))]
        m.d.comb += self.i.ready.eq((rest == 0) & (self.o.ready | ~self.o.valid))
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += [b.eq(a) for a, b in zip(line, [*line[1:], self.o.payload], strict=True)]
            m.d.sync += [rest.eq(block.clocks - 1), self.o.valid.eq(count == block.behind)]
            m.d.sync += count.eq(count + (count != block.behind))
        with m.Elif(rest != 0):
            m.d.sync += rest.eq(rest - 1)
        return m


class Held(Late):
    """A link's stage must give every beat in the end."""

    def compute(self, beats, saturations):
        return beats


class InVerilog(Late):
    pass


class InVerilogHardware(hdl.Component[InVerilog]):
    def elaborate(self, platform):
        m = Module()
        m.submodules.core = Instance("core", o_valid=self.o.valid)
        return m


def test_a_component_that_states_nothing_is_measured():
    assert timing_of(hdl.component(Late(behind=5, clocks=3, **PORTS))) == (16, 3)


@pytest.mark.parametrize(
    "slow",
    [
        Late(behind=40, **PORTS),
        blocks.Fir(np.hanning(12), clocks_per_sample=2, **PORTS),
        blocks.MatrixFilter(matrix=np.eye(20)[::-1], **PORTS),
    ],
    ids=["late", "kernel", "columns"],
)
def test_where_two_paths_meet_the_quick_one_never_slows_the_other(slow, rng):
    wires = {"cells": "y", "channel": "h", "o": "o"}
    stages = [
        blocks.Stage("slow", slow, {"i": "y", "o": "h"}),
        blocks.Stage("divide", blocks.Equaliser(estimate=Q, **PORTS), wires),
    ]
    chain, beats = blocks.Chain(stages), rng.integers(-500, 500, (200, 2))
    alone = play(slow, {"i": beats}, {"o": 120})["i"].clocks
    together = play(chain, {"y": beats}, {"o": 120})
    assert together["y"].clocks[: len(alone)] == alone
    expected = chain.outputs["o"].pack(chain({"y": beats}, Counter())["o"])
    assert together["o"].words == expected[:120].tolist()


def test_a_stated_lookahead_of_zero_shortens_the_other_paths_fifo():
    def depth(stated):
        class Slow(Late):
            pass

        class SlowHardware(hdl.Component[Slow]):
            latency, clocks_per_sample, lookahead_beats = 200, 8, stated

        wires = {"cells": "y", "channel": "h", "o": "o"}
        slow = blocks.Stage("slow", Slow(**PORTS), {"i": "y", "o": "h"})
        divide = blocks.Stage("divide", blocks.Equaliser(estimate=Q, **PORTS), wires)
        chain = blocks.Chain([slow, divide])
        return fifo_depths(chain, hdl.component(chain).parts)["divide", "cells"]

    assert 200 / 8 <= depth(0) < 32
    assert depth(None) >= 200


def test_a_stage_that_takes_beats_on_certain_clocks_does_not_slow_a_slower_source(rng):
    matrix = blocks.MatrixFilter(matrix=np.ones((8, 4)), **PORTS)
    fir = blocks.Fir([0.3, 0.2], clocks_per_sample=3, **PORTS)
    chain = blocks.Chain(blocks.series({"matrix": matrix, "fir": fir}))
    clocks = play(chain, {"i": rng.integers(-9, 9, (40, 2))}, {"o": 60})["o"].clocks
    assert (clocks[58] - clocks[10]) / 48 == 4


def depths(each):
    return hdl.component(each.receiver)._depths


def test_a_late_block_after_the_tracker_deepens_the_fifos_beside_it():
    layout = modem().link.frame.layout
    late = modem(stages__after__tracker=Held(behind=12 * len(layout.pilot_carriers), **PORTS))
    before, after = depths(modem()), depths(late)
    more = after["equaliser", "cells"] - before["equaliser", "cells"]
    assert 12 <= more / late.link.frame.period_axes < 14
    assert before["restoring", "centres"] < 12 < after["restoring", "centres"]


def test_a_slow_block_gets_a_fifo_for_the_trackers_burst_and_a_quick_one_does_not():
    slow, quick = (modem(stages__after__tracker=Late(clocks=n, **PORTS)) for n in (2, 1))
    assert depths(slow)["late", "i"] == len(slow.link.frame.layout.pilot_carriers)
    assert ("late", "i") not in depths(quick)


def test_a_block_in_a_stages_place_has_that_stages_rates():
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Repeater(blocks.ComplexBlock):
        def compute(self, beats, saturations):
            return beats.repeat(3, axis=0)

    built_in, own = modem(), modem(stages__replace__frequency_interpolator=Repeater(**PORTS))
    assert own.rates(own.receiver)["channel"] == built_in.rates(built_in.receiver)["channel"]


def test_a_slow_stage_is_refused_by_name_with_the_rate_that_would_do():
    def slow(**settings):
        return modem(stages__after__polyphase=Late(clocks=5, **PORTS), **settings)

    each = slow()
    assert stage_loads(each, each.receiver)["late"] == 10
    for design in designs.whole, designs.core:
        with pytest.raises(InputError, match=r"late needs 10 clocks.*is 3.25.*_per_sample=10 or"):
            design(each)
    check_pace(slow(hardware__clocks_per_sample=10))


def test_a_small_link_may_miss_the_default_rate_but_not_one_that_was_asked_for():
    check_pace(modem(estimator="dual-kalman"))
    assert "The stage tracker needs" in shortfall(modem(estimator="dual-kalman"))
    with pytest.raises(InputError, match="the stage tracker needs"):
        check_pace(modem(estimator="dual-kalman", hardware__clocks_per_sample=8))


def test_a_stage_in_verilog_that_states_nothing_is_named_in_a_warning(capsys):
    check_pace(modem(stages__after__dc_blocker=InVerilog(**PORTS)))
    assert "The stage in_verilog states no clocks_per_sample" in capsys.readouterr().err
