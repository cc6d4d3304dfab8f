"""Cores that have less than valid and ready, or other ports than the generated ones."""

import re
from dataclasses import dataclass, replace

import pytest

from fadeloop import blocks
from fadeloop.blocks.fft import bit_reversed
from fadeloop.cli import main
from fadeloop.errors import FadeloopError, InputError
from fadeloop.hdl.verilog import Design
from fadeloop.testbench import golden_vectors
from fadeloop.testbench.project import Project
from fadeloop.testbench.replacement import replaced
from fadeloop.testbench.simulators import Wire
from fadeloop.testbench.suggestions import advice
from fadeloop.testbench.verification import Verification, own_dut
from fadeloop.testbench.wiring import Unfit, connect
from fadeloop.testbench.wrappers import Dut

from . import cores
from .cores import HALF, HALF12, HALVED, Q16, axis_core, axis_entity, check, write

pytestmark = pytest.mark.usefixtures("quick_benches")

NO_READY = "i_ready=none,o_ready=none"
FIELDS = "i_real=a,i_imag=b,o_real=y[31:16],o_imag=y[15:0]"


def pipeline(moves, *, last_moves=None, valid="v[2]", also="", shows="z"):
    """Three stages. It has a port for each input field, and the real part high in its output."""
    return f"""
module top (input clk, rst, ce, dv, input [15:0] a, b, output [31:0] y, output done);
  {HALVED}
  reg [31:0] x, w, z;
  reg [2:0] v = 0;
  {also}
  always @(posedge clk) begin
    if ({moves}) {{x, w, v}} <= {{halved({{a, b}}), x, v[1:0], dv}};
    if ({last_moves or moves}) z <= w;
    if (rst) v <= 0;
  end
  assign {{done, y}} = {{{valid}, {shows}}};
endmodule"""


VALID = f"{FIELDS},{NO_READY},i_valid=dv,o_valid=done"
SECOND = "reg [9:0] n; always @(posedge clk) n <= rst ? 0 : n + v[2];"
NOTHING = f"{FIELDS},{NO_READY},i_valid=none,o_valid=none"


@pytest.mark.parametrize(
    ("text", "ports"),
    [
        (pipeline("1"), VALID),
        (pipeline("ce"), f"{FIELDS},ce=ce"),
        (pipeline("ce"), f"{FIELDS},ce=ce,i_valid=dv,o_valid=done"),
        (pipeline("1"), f"{NOTHING},rst=none"),
    ],
    ids=["valid alone", "an enable", "an enable and valid", "no handshake and no reset"],
)
def test_a_sound_pipeline_passes_and_its_latency_is_found(text, ports):
    report = check(text, ports=ports)
    assert report.passed, report.first_mismatch
    assert (report.latency, report.clocks_per_sample) == (3, 1)
    assert report.beats >= 4 * HALF.frame_beats
    assert not report.warnings


@pytest.mark.parametrize(
    ("text", "arguments", "found"),
    [
        (pipeline("ce", last_moves="1"), {"ports": f"{FIELDS},ce=ce"}, "the golden model has"),
        (pipeline("1", valid="v[1]"), {"ports": VALID}, "beat 0 of `o`"),
        (pipeline("1", valid="v[2] | dv"), {"ports": VALID}, "beat 0 of `o`"),
        (pipeline("1"), {"ports": VALID, "latency": 2}, "the latency is 3 clocks, and not 2"),
    ],
    ids=["a stage ignores the enable", "valid is early", "beats too many", "another latency"],
)
def test_a_broken_pipeline_fails(text, arguments, found):
    assert found in check(text, **arguments).first_mismatch


def test_a_wrong_latency_fails_with_the_right_one(traces):
    report = check(pipeline("ce"), ports=f"{FIELDS},ce=ce", latency=4)
    assert "with --latency 3" in report.first_mismatch


@pytest.mark.parametrize(
    ("text", "ports", "hint"),
    [
        (pipeline("1"), f"{VALID},rst=~rst", "as active low; if it is not, give rst=rst"),
        (pipeline("1").replace("if (rst) v <= 0;", ""), VALID, "what the reset at"),
        (pipeline("1", also=SECOND, valid="v[2] && n != 2"), VALID, "one may have been lost"),
    ],
    ids=["the reset's polarity", "an ignored reset", "beats lost"],
)
def test_a_failure_names_its_likely_cause(traces, text, ports, hint):
    assert hint in check(text, ports=ports).first_mismatch


def test_a_missing_header_or_library_says_how_to_give_it():
    with pytest.raises(FadeloopError, match="--include"):
        check(axis_core(before='`include "absent.vh"'))
    with pytest.raises(FadeloopError, match="LIBRARY:FILE"):
        check(axis_entity(before="library dsp;"))


def test_short_names_of_a_valid_are_suggested():
    text = pipeline("1").replace("dv", "vin").replace("done", "vout").replace("ce, ", "")
    with pytest.raises(InputError, match=r"i_valid=vin,.*o_valid=vout"):
        check(text, ports=FIELDS)


def test_a_core_that_moves_only_with_its_input_is_flushed():
    text = pipeline("dv", valid="v[2] && dv")
    report = check(text, ports=VALID)
    assert report.passed, report.first_mismatch
    assert report.warnings == ("the core gives its last beats only when more input follows",)
    refused = check(text, ports=VALID, flush=False)
    assert re.match("beat 125 of `o`.* never passed", refused.first_mismatch)


def test_a_core_that_needs_gaps_gets_them():
    also = "reg [2:0] busy = 0; always @(posedge clk) busy <= rst ? 0 : {busy, dv};"
    text = pipeline("1", also=also, shows="z ^ (&busy[2:1] || &busy[1:0])")
    report = check(text, ports=VALID, clocks_per_sample=4)
    assert (report.passed, report.clocks_per_sample) == (True, 4.0)
    assert not check(text, ports=VALID).passed


@pytest.mark.parametrize(
    ("option", "core"),
    [
        (
            "--define=FLIP=0",
            {"also": "`ifndef FLIP\n`define FLIP 1\n`endif", "shows": "z ^ |`FLIP"},
        ),
        (
            "--clocks-per-sample=2",
            {"also": "reg busy; always @(posedge clk) busy <= dv;", "shows": "z ^ (busy && dv)"},
        ),
        (
            "--reset-clocks=8",
            {
                "also": "reg [7:0] held = 0; reg ok = 0; always @(posedge clk) begin "
                "held <= {held, rst}; if (rst) ok <= &held[6:0]; end",
                "shows": "z ^ !ok",
            },
        ),
    ],
)
def test_the_commands_option_is_what_makes_a_core_pass(option, core):
    assert (command(pipeline("1", **core)), command(pipeline("1", **core), option)) == (1, 0)


def test_the_command_can_be_told_not_to_flush():
    text = pipeline("dv", valid="v[2] && dv")
    assert (command(text, "--flush"), command(text, "--no-flush")) == (0, 1)


def command(text, *options):
    write({"top.v": text, "half.py": f"from {cores.__name__} import HALF"})
    usual = "--sources=top.v", f"--ports={VALID}", "--simulator=icarus", "--patience=600"
    return main(["verify", "--block=half.py:HALF", *usual, *options])


@dataclass(frozen=True, kw_only=True)
class Shuffled(blocks.Fft):
    """Stands for a transform, with none of its arithmetic."""

    def compute(self, beats, saturations):
        return (beats >> 1).reshape(-1, self.size, 2)[:, bit_reversed(self.size)]


SHUFFLED = Shuffled(size=8, input=Q16, output=Q16)
COUNTS = """reg [4:0] n;
  always @(posedge aclk) n <= aresetn ? n + (s_axis_tvalid && s_axis_tready) : 0;"""
FRAMED = "s_axis_tlast == (n == 31) ? halved(s_axis_tdata) : 0"


def test_a_natural_order_passes_only_when_it_is_asked_for(traces):
    block, ports = SHUFFLED, f"{FIELDS},ce=ce,o_sync=done"
    also = "reg [2:0] n; always @(posedge clk) n <= rst ? 0 : n + ce;"
    text = pipeline("ce", also=also, valid="n == 3")
    report = check(text, block, ports=ports, order="natural")
    assert report.passed, report.first_mismatch
    assert "with --order natural" in check(text, block, ports=ports).first_mismatch


@pytest.mark.slow
@pytest.mark.parametrize(
    ("block", "text", "settings"),
    [
        (HALF, pipeline("dv", valid="v[2] && dv"), {"ports": VALID, "clocks_per_sample": 2}),
        (HALF, pipeline("1"), {"ports": NOTHING, "latency": 3}),
        (SHUFFLED, pipeline("ce"), {"ports": f"{FIELDS},ce=ce", "order": "natural"}),
        (HALF, axis_core(ports="input s_axis_tlast,", body=COUNTS, data=FRAMED), {"ports": "axis"}),
        (HALF, axis_entity(), {"ports": "axis"}),
    ],
    ids=["valid alone", "no handshake", "an enable and a natural order", "TLAST", "VHDL"],
)
def test_in_a_blocks_place_a_core_gets_the_whole_handshake(block, text, settings, tmp_path):
    """As `--replace` wraps it, it must pass the bench as the generated module would."""
    write({(file := "top.vhd" if "architecture" in text else "top.v"): text})
    project, vectors = Project.of(settings | {"sources": file}), golden_vectors(block)
    dut, _ = own_dut(Design("core", block), project, None if file == "top.vhd" else "icarus")
    wrapped = replaced(dut, lambda: vectors)
    design = Design("whole", wrapped)
    whole = Dut.generated(design, design.verilog)
    whole = replace(
        whole, sources=replace(whole.sources, texts=wrapped.texts | whole.sources.texts)
    )
    bench = Verification(
        duts=[whole],
        vectors={"whole": vectors},
        simulator="icarus",
        waveforms=tmp_path,
        patience=600,
    )
    (report,) = bench.run()
    assert report.passed, report.first_mismatch


@pytest.mark.slow
def test_vhdl_that_synthesis_changes_does_not_take_a_blocks_place():
    hidden = "\n-- synthesis translate_off\nand false\n-- synthesis translate_on\n"
    write({"top.vhd": axis_entity(is_right=f"(true {hidden})")})
    dut, _ = own_dut(
        Design("core", HALF), Project.of({"sources": "top.vhd", "ports": "axis"}), None
    )
    with pytest.raises(FadeloopError, match="gives other beats than its VHDL"):
        replaced(dut, lambda: golden_vectors(HALF))


def ports_of(text):
    """From a list like "a[16] >y[16]", where `>` marks an output."""
    found = re.findall(r"(>?)(\w+)(?:\[(\d+)\])?", text)
    return {name: Wire("output" if out else "input", int(bits or 1)) for out, name, bits in found}


@pytest.mark.parametrize(
    ("block", "ports", "given", "said"),
    [
        (
            HALF,
            "clock reset_n s_axis_tdata[32] s_axis_tvalid >m_axis_tdata[32] >m_axis_tvalid",
            "axis",
            "the nearest is `clock`; "
            "try --ports 'axis,clk=clock,rst=~reset_n,i_ready=none,o_ready=none'",
        ),
        (
            HALF,
            "clk i_ce din_q[16] din_i[16] >dout[32]",
            None,
            "try --ports 'rst=none,i_real=din_i,i_imag=din_q,ce=i_ce,o_data=dout'",
        ),
        (
            HALF12,
            "clk rst i_data[40] i_valid >i_ready >o_data[24] >o_valid o_ready",
            None,
            "try --ports 'i_real=i_data[11:0],i_imag=i_data[31:20]'",
        ),
        (
            HALF,
            "clk rst i_data[24] i_valid >i_ready >o_data[32] >o_valid o_ready",
            None,
            "change the block's format, or the top's width with --parameters",
        ),
    ],
    ids=["other names", "an enable and a port for each field", "too wide", "too narrow"],
)
def test_a_port_that_does_not_fit_comes_with_a_mapping_that_does(block, ports, given, said):
    with pytest.raises(Unfit) as caught:
        connect(block, ports_of(ports), given)
    assert advice(caught.value, block, "top", ports_of(ports), given, any_case=False).endswith(said)


@pytest.mark.parametrize(
    ("ports", "reason"),
    [
        (f"{VALID},o_real=y[32:17]", "reaches beyond an output of 32 bits"),
        (f"{VALID},o_real=y[23:8]", "used only once"),
        (f"{VALID},o_real=y[0:15]", r"like NAME, ~NAME or NAME\[15:0\]"),
        (f"{FIELDS},ce=ce,o_valid=done", "give i_valid=ce and no `ce`"),
        (f"{FIELDS},ce=ce,o_ready=dv", "tie this one's with ce=1"),
    ],
)
def test_a_mapping_that_makes_no_sense_is_refused(ports, reason):
    with pytest.raises(InputError, match=reason):
        connect(HALF, ports_of("clk rst ce dv a[16] b[16] >y[32] >done"), ports)
