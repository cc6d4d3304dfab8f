"""Any block between the two DMAs of an emulated radio."""

from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from fadeloop.blocks.block import noise
from fadeloop.emulator.fpga import Fpga
from fadeloop.hdl.ad936x import BoardDesign
from fadeloop.hdl.ad936x.beats import Exchange
from fadeloop.hdl.ad936x.mailbox import COMMAND
from fadeloop.hdl.verilog import Design
from fadeloop.radio.block import running
from fadeloop.radio.device import Device
from fadeloop.testbench import golden_vectors

from . import own_blocks
from .own_blocks import repeater
from .radios import SETS, assert_given_back, state
from .test_papers_in_hardware import SMALL, options

OWN = f"--block={own_blocks.__file__}"
DESIGN = BoardDesign(Design("repeater", repeater))


@pytest.fixture
def own_radio(radio_with):
    return lambda *faults: radio_with(Fpga(DESIGN, lambda text: None), *faults)


def beats(rng, count):
    return {name: noise(rng, port, count) for name, port in repeater.inputs.items()}


def assert_equal(got, expected):
    assert got.keys() == expected.keys()
    assert all(np.array_equal(got[name], expected[name]) for name in got)


def test_a_users_block_is_verified_and_the_radio_given_back(own_radio, ask):
    before = state(radio := own_radio())
    (report,) = ask("verify", f"{OWN}:repeater", "--uri", radio.uri)["blocks"]
    assert (report["name"], report["mismatches"]) == ("repeater", 0)
    assert report["words"] == sum(map(len, golden_vectors(repeater).outputs.values()))
    assert_given_back(radio, before)
    assert ask("pluto", "probe", "--uri", radio.uri)["block"]


def test_no_beat_is_lost_with_the_buffers_and_none_reaches_the_dac(own_radio, rng, monkeypatch):
    """Many times what the queues hold, so every count wraps. The second run starts afresh."""
    radio, sent = own_radio(*(f"drop:{n}" for n in (1, 2, 5, 9, 10, 11, 30))), []
    to_chip = radio.board.interface.to_chip
    monkeypatch.setattr(radio.board.interface, "to_chip", lambda x: sent.append(x) or to_chip(x))
    with closing(Device(radio.uri)) as device, running(device, DESIGN) as block:
        block(beats(rng, 2000), {"o": 1, "counts": 1}, 0)
        expected = repeater(inputs := beats(rng, 5000), Counter())
        assert_equal(
            block(inputs, {name: len(each) for name, each in expected.items()}, 9), expected
        )
        assert len(block(beats(rng, 30), {"o": 0, "counts": 25}, 99)["counts"]) == 30
    assert not np.concatenate(sent).any()


@pytest.mark.parametrize(
    ("name", "faults", "first"),
    [
        ("wrong", [], "of `o`, in the full scale frame, is 0x"),
        ("hangs", [], "of `o`, in the full scale frame, has not come"),
        ("repeater", ["corrupt:97"], "and the golden model has"),
    ],
)
def test_a_planted_fault_is_caught(own_radio, outcome, name, faults, first):
    record, _ = outcome("verify", f"{OWN}:{name}", "--uri", own_radio(*faults).uri, status=1)
    assert first in record["blocks"][0]["first"]


@pytest.mark.slow
def test_another_design_is_refused(own_radio, radio, outcome):
    def error(*arguments):
        return outcome(*arguments, status=1)[1]

    uri = own_radio().uri
    paper = "run", "ofdm-prefix", *options(SMALL["ofdm-prefix"]), "--uri"
    assert "holds another design" in error("verify", f"{OWN}:twin", "--uri", uri)
    assert "not a core" in error("run", *SETS, "--uri", uri)
    assert "stock bitstream" in error(*paper, radio(stock=True).uri)
    assert "core, not a block" in error("verify", f"{OWN}:repeater", "--uri", radio().uri)


def test_sparse_strobes_on_an_unrelated_clock_carry_each_word_once(rng):
    """As with two channels, or a ZedBoard's FIFOs. The emulator has a strobe on every clock."""
    m, inputs = Module(), beats(rng, 12)
    m.submodules.board = board = BoardDesign(DESIGN.design)._component
    m.domains.system, m.domains.strobes = system, strobes = (
        ClockDomain("system"),
        ClockDomain("strobes"),
    )
    m.d.comb += [board.aclk.eq(system.clk), board.l_clk.eq(strobes.clk), board.aresetn.eq(1)]
    m.d.comb += board.adc_gpio_out.eq(COMMAND.const({"records": 1, "transmitter": 1}))
    exchange, received = Exchange(repeater, inputs), []

    async def converters(ctx):
        for word in exchange.to_send()[:350].tolist():
            for wire in board.adc_valid, board.dac_valid:
                ctx.set(wire, 1)
            *_, i, q = await ctx.tick("strobes").sample(board.rx_data_i, board.rx_data_q)
            received.append(q << 16 | i)
            for wire, value in (board.tx_data_i, word % 65536), (board.tx_data_q, word >> 16):
                ctx.set(wire, value)
            for wire in board.adc_valid, board.dac_valid:
                ctx.set(wire, 0)
            for _ in range(rng.integers(3)):
                await ctx.tick("strobes")

    simulator = Simulator(m)
    simulator.add_clock(10e-9, domain="system")
    simulator.add_clock(16.276e-9, domain="strobes")
    simulator.add_testbench(converters)
    simulator.run()
    exchange.take(np.array(received, np.uint32))
    assert_equal(exchange.outputs, repeater(inputs, Counter()))


def test_a_block_gets_a_project_and_no_driver(ask, outcome):
    record = ask("pluto", "build", *SETS, "--block=fft", "--out=fft")
    assert record["block"] == "fft"
    assert record["configuration"] in Path("fft/fadeloop_board.v").read_text()
    assert not Path("fft/fadeloop.c").exists()
    assert "one block" in outcome("pluto", "build", "--block=fft,tracker", status=2)[1]


@pytest.mark.slow
def test_a_design_that_is_too_large_is_said_to_be(outcome):
    _, error = outcome("pluto", "build", "ofdm-fast", "--set=estimator.order=3", status=1)
    assert "does not fit the pluto" in error
    assert "not enough BRAM36 left" in error
    assert "--board antsdr" in error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "estimator"),
    [
        ("ofdm-jakes", "dual-hinf"),
        ("ofdm-prefix", "cp-dual-kalman"),
        ("ofdma-uplink", "cfo-hinf"),
        ("ofdm-fast", "bem-kalman"),
        ("fbmc-comb", "dual-kalman"),
    ],
)
def test_a_papers_system_gives_what_fixed_does(libiio, emulator, ask, outcome, name, estimator):
    design = (
        name,
        f"--estimator={estimator}",
        *options(SMALL.get(name, {"waveform.subcarriers": 32})),
    )
    uri = emulator(*design).uri
    assert ask("pluto", "probe", *design, "--uri", uri)["estimator"] == estimator
    if name == "ofdm-prefix":
        other = "run", *design, "--uri", uri
        assert "use --estimator" in outcome(*other, "--estimator=cp-kalman", status=1)[1]
        assert "holds another design" in outcome(*other, "--set=channel.taps=2", status=1)[1]
    short = "--snr=5", "--bits=1", "--jobs=1"
    record = ask("run", *design, "--backend=fixed,pluto", *short, "--uri", uri)
    fixed, pluto = record["points"]
    assert (pluto["mismatches"], pluto["errors"]) == (0, fixed["errors"])
    assert fixed["errors"] > 0
    assert "replayed" in " ".join(record["notes"])
