"""The `rtl` back end counts every way in which the Verilog can differ from the golden model."""

import re

import numpy as np
import pytest

import fadeloop
from fadeloop.blocks.demapper import Demapper
from fadeloop.cache import folder_for
from fadeloop.cli import main
from fadeloop.errors import FadeloopError, InputError
from fadeloop.hdl import component, to_verilog
from fadeloop.hdl.linking import Elaborated, share_equal_stages
from fadeloop.hdl.verilog import Design
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.testbench import verilator
from fadeloop.testbench.cache import source_digest
from fadeloop.testbench.rtl import RtlReceiver, as_replaced, compiled

from .cases import DRIFTING_FBMC, DRIFTING_OFDM, SMALL, Case

WEAK_LONG_ECHO = "channel.delays_ns=[0,8000] channel.powers_db=[0,-24]"


@pytest.mark.parametrize(
    ("spoil", "mismatches"),
    [
        (lambda words: words, 0),
        (lambda words: words ^ (np.arange(len(words)) == 7)[:, None], 1),
        (lambda words: words[:-3], 3),
        (lambda words: np.concatenate([words, words[:2]]), 2),
    ],
    ids=["sound", "a wrong word", "words too many", "words missing"],
)
def test_a_difference_is_counted(rng, spoil, mismatches):
    modem = SMALL.modem()
    block = modem.link.transmit(20, rng)
    streams, _ = modem.trace(block)
    streams["decisions"] = spoil(streams["decisions"])
    assert RtlReceiver(modem, compiled(modem))(block).mismatches == mismatches


@pytest.mark.slow
@pytest.mark.parametrize("case", [DRIFTING_FBMC, DRIFTING_OFDM], ids=["fbmc", "ofdm"])
def test_the_timing_loop_closes_in_the_verilog_as_in_the_model(case, rng):
    modem = case.modem()
    trial = modem.link.transmit(30, rng)
    assert np.ptp(modem.trace(trial)[0]["timing"]) >= 2
    assert RtlReceiver(modem, compiled(modem))(trial).mismatches == 0


@pytest.mark.slow
def test_the_verilog_falls_back_and_returns_as_the_model_does(rng):
    modem = Case("subspace-kalman", WEAK_LONG_ECHO, periods=96).modem()
    trial = modem.link.transmit(20, rng)
    assert set(np.diff(modem.trace(trial)[0]["outside"][:, 0])) == {-1, 0, 1}
    assert RtlReceiver(modem, compiled(modem))(trial).mismatches == 0


def test_verilog_says_when_the_throughput_is_missed(tmp_path, capsys):
    for clocks, warns in ((3.25, True), (1000, False)):
        pace = f"--set=hardware.clocks_per_sample={clocks}"
        assert (
            main(
                ["verilog", *SMALL.options, "--estimator=dual-kalman", pace, "--out", str(tmp_path)]
            )
            == 0
        )
        assert ("misses hardware.clocks_per_sample" in capsys.readouterr().err) == warns


# Goes around the generated block, with AXI4-Stream's names.
AROUND = """
`include "limit.vh"
`ifndef CHATTER
`define CHATTER ""
`endif
module mine(
  input aclk, aresetn, s_axis_tvalid, m_axis_tready, input [{bits_in}:0] s_axis_tdata,
  output s_axis_tready, m_axis_tvalid, output [{bits_out}:0] m_axis_tdata
);
  reg [31:0] sent;
  wire valid, alive = sent < `LIMIT;
  always @(posedge aclk) sent <= aresetn ? sent + (m_axis_tvalid & m_axis_tready) : 0;
  reg [1:0] ending [0:0];
  initial begin $display(`CHATTER); $readmemh("ending.hex", ending); end
  always @(posedge aclk) if (sent == 5) case (ending[0])
    1: $stop;
    2: $finish;
    3: $error("too hot");
  endcase
  fadeloop_inner inner(
    .clk(aclk), .rst(!aresetn), .i_valid(s_axis_tvalid), .i_ready(s_axis_tready),
    .i_data(s_axis_tdata), .o_valid(valid), .o_ready(m_axis_tready & alive), .o_data(m_axis_tdata)
  );
  assign m_axis_tvalid = valid & alive;
endmodule
"""


@pytest.fixture
def demapper(tmp_path):
    """The files of a user's demapper, which hangs after so many beats."""
    block = SMALL.modem().receiver.find(Demapper)
    bits = {"bits_in": block.inputs["i"].bits - 1, "bits_out": block.outputs["o"].bits - 1}
    (tmp_path / "inner.v").write_text(to_verilog(block, name="fadeloop_inner"))
    (tmp_path / "mine.v").write_text(AROUND.format(**bits))
    (tmp_path / "ending.hex").write_text("0\n")

    def files(limit=1 << 30):
        (tmp_path / "limit.vh").write_text(f"`define LIMIT {limit}\n")
        return [tmp_path / "mine.v", tmp_path / "inner.v"]

    return files


def test_the_users_block_takes_its_place_and_may_hang(demapper, rng, capfd, tmp_path):
    modem = SMALL.modem()
    trial = modem.link.transmit(20, rng)
    (tmp_path / "mine.f").write_text("\n".join(each.name for each in demapper()))
    own = {"demapper": {"sources": str(tmp_path / "mine.f"), "define": 'CHATTER="chatter"'}}
    sound = RtlReceiver(as_replaced(modem, own), compiled(modem, own))(trial)
    assert sound.mismatches == 0
    assert np.array_equal(sound.channel, modem(trial).channel)
    assert np.array_equal(sound.bits, modem(trial).bits)

    for ending, said in (1, "$stop"), (2, "$finish"), (3, "too hot"):
        (tmp_path / "ending.hex").write_text(f"{ending}\n")
        with pytest.raises(FadeloopError, match=rf"mine\.v:\d+: .*{re.escape(said)}"):
            RtlReceiver(as_replaced(modem, own), compiled(modem, own))(trial)
    (tmp_path / "ending.hex").write_text("0\n")

    demapper(10)  # only the included file changes
    hung = RtlReceiver(as_replaced(modem, own), compiled(modem, own))(trial)
    assert hung.mismatches == len(modem.trace(trial)[0]["decisions"]) - 10
    assert hung.lost_frames == 1
    assert "stopped giving beats" in hung.loss_cause
    printed = capfd.readouterr()
    assert "chatter" in printed.err
    assert not printed.out


def test_a_wrong_replacement_is_refused(demapper, tmp_path):
    modem, (mine, inner) = SMALL.modem(), demapper()
    (empty := tmp_path / "empty.v").write_text("// module fadeloop_demapper\n")
    for replace, reason in (
        ({"demaper": [mine, inner]}, "no block named 'demaper'; it has .*demapper"),
        ({"demapper": [empty]}, "no module is named fadeloop_demapper"),
        ({"demapper": [mine]}, r": mine\.v:\d+.*fadeloop_inner"),
        ({"fft": [mine, inner]}, r"`s_axis_tdata` is an input of \d+ bits, and .*mine has aclk"),
        ({"fft": [tmp_path / "absent.v"]}, "No such file"),
    ):
        with pytest.raises(InputError, match=reason):
            compiled(modem, replace)


def test_a_model_is_built_again_when_the_printer_changes(tmp_path, monkeypatch):
    """Its key is the logic before it is printed, so the printer's source must be there too."""
    (printer := tmp_path / "hdl" / "printer").mkdir(parents=True)
    design, keys = Design("demapper", SMALL.modem().receiver.stages[-1].block), set()
    monkeypatch.setattr(fadeloop, "__path__", [*fadeloop.__path__, str(tmp_path)])
    monkeypatch.setattr(verilator, "source_digest", source_digest.__wrapped__)
    monkeypatch.setattr(verilator, "cached", lambda *request: folder_for(*request[:2]))
    for text in ("one = 1", "one = 2", "one = 1"):
        (printer / "further.py").write_text(text)
        keys.add(verilator.shared_library(design))
    assert len(keys) == 2


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["fbmc-eva", "ofdm-eva"])
def test_receivers_that_share_their_equal_stages_have_the_same_logic(scenario):
    def receivers():
        link = link_of(load_scenario(scenario, {"waveform.subcarriers": 32}))
        return [modem_of(link, name).receiver for name in ("ls", "subspace-kalman")]

    together = receivers()
    share_equal_stages(together)
    first, second = (Elaborated.of(component(each)) for each in together)
    assert 5 < len({*first.parts} & {*second.parts}) < len(second.parts)
    assert second.digest == Elaborated.of(component(receivers()[1])).digest
