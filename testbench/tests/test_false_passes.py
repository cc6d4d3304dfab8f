"""Designs whose beats are right at first sight, and which must fail all the same."""

import json
import runpy
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from fadeloop import blocks, testbench
from fadeloop.cli import main
from fadeloop.errors import FadeloopError
from fadeloop.testbench.criteria import Criterion
from fadeloop.testbench.trials import register_trials

from .cores import HALF, HALF12, Q16, axis_core, axis_entity, check, write

pytestmark = pytest.mark.usefixtures("quick_benches")

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples" / "scaler"
SCALER = runpy.run_path(str(EXAMPLES / "scaler.py"))["scaler"]

# A file picks the fault, so that one build serves them all.
FAULTS = "none", "error", "assertion", "stop", "finish", "tlast", "tkeep"
FAULTY = axis_core(
    ports="input s_axis_tlast, spare, input [3:0] s_axis_tkeep, output reg m_axis_tlast,"
    "output [3:0] m_axis_tkeep, output m_axis_tuser,",
    data="s_axis_tkeep == 15 ? halved(s_axis_tdata) : 0",
    body="""
  reg [7:0] fault [0:0], table_ [0:3];
  initial begin $readmemh("fault.hex", fault); $readmemh("absent.hex", table_); end
  assign m_axis_tuser = table_[s_axis_tdata[1:0]][0];
  assign m_axis_tkeep = fault[0] == 6 ? 0 : 15;
  always @(posedge aclk) begin
    if (s_axis_tready) m_axis_tlast <= fault[0] == 5 ? 1'bx : s_axis_tlast;
    if (aresetn && s_axis_tvalid && s_axis_tlast) begin
      if (fault[0] == 1) $error("too hot");
      assert (fault[0] != 2);
      if (fault[0] == 3) $stop;
      if (fault[0] == 4) $finish;
    end
  end""",
)


@pytest.fixture(params=["icarus", pytest.param("verilator", marks=pytest.mark.slow)])
def faulty(request, tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.getbasetemp() / "faulty"
    folder.mkdir(exist_ok=True)
    monkeypatch.chdir(folder)

    def faulty(fault):
        write({"fault.hex": f"{FAULTS.index(fault)}\n"})
        return check(FAULTY, simulator=request.param)

    faulty.simulator = request.param
    return faulty


def test_a_sound_design_passes_with_its_warnings_and_what_went_unchecked(faulty):
    report = faulty("none")
    assert report.passed, report.first_mismatch
    assert any("absent.hex" in each for each in report.warnings)
    assert report.unchecked == {"spare": "held low", "m_axis_tuser": "not read"}
    if faulty.simulator == "verilator":
        assert 0.5 < report.toggle_coverage < 1
        assert "top.spare" in report.untoggled
        assert "top.m_axis_tdata" not in report.untoggled


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ("error", "too hot"),
        ("assertion", "top.v:18"),
        ("tlast", "on `m_axis_tlast`"),
        ("tkeep", "0000 on `m_axis_tkeep`"),
    ],
)
def test_an_error_or_a_wrong_sideband_fails(faulty, fault, named):
    report = faulty(fault)
    assert not report.passed
    assert named in report.first_mismatch


@pytest.mark.parametrize("task", ["stop", "finish"])
def test_a_design_that_ends_the_simulation_fails(faulty, task):
    with pytest.raises(FadeloopError, match=rf"\${task}"):
        faulty(task)


@pytest.mark.slow
def test_under_ghdl_an_error_and_an_unknown_sideband_fail_and_a_warning_is_shown():
    report = check(
        axis_entity(
            ports="m_axis_tlast : out std_logic;",
            body="assert aresetn /= '0' report \"too hot\";"
            'assert false report "warm" severity warning;',
        )
    )
    assert not report.passed
    assert "too hot" in report.first_mismatch
    assert "U on `m_axis_tlast`" in report.first_mismatch
    assert any(each.endswith("warm") for each in report.warnings)


@pytest.mark.parametrize(
    ("padding", "passes"), [("5{s_axis_tdata[11]}", True), ("4'd5, s_axis_tdata[11]", False)]
)
def test_the_padding_of_a_field_is_checked(padding, passes):
    data = f"{{{{5{{s_axis_tdata[31]}}}}, s_axis_tdata[27:17], {{{padding}}}, s_axis_tdata[11:1]}}"
    report = check(axis_core(data=data), HALF12)
    assert report.passed == passes
    assert passes or "the padding above `real`" in report.first_mismatch


def scaler_with(old, new, **arguments):
    files = {name: (EXAMPLES / name).read_text() for name in ("scaler_axis.sv", "scale_part.v")}
    assert any(old in text for text in files.values())
    write({name: text.replace(old, new) for name, text in files.items()})
    return testbench.verify(SCALER, sources=[*files], ports="axis", simulator="icarus", **arguments)


def test_a_register_bit_that_the_usual_value_leaves_low_is_tried():
    fault = "{1'b0, scale}", "{2'b0, scale[8:0]}"
    report = scaler_with(*fault, stimulus="random,registers")
    assert [each.name for each in report.frames if each.mismatches] == ["registers"]
    assert int(report.first_mismatch.rpartition("with scale=")[2]) >= 512


@dataclass(frozen=True, kw_only=True)
class Shaper(blocks.ComplexBlock):
    """Its registers have a value that is not defined, bits that never show, and one unread."""

    @property
    def registers(self):
        values = {"divisor": (3, 2), "offset": (6, 0), "unread": (2, 1)}
        return {name: blocks.Register(*each, "") for name, each in values.items()}

    def compute(self, beats, saturations):
        return beats // self.registers["divisor"].value + (self.registers["offset"].value & 15)


def test_the_trials_show_every_bit_that_can_be_shown_and_name_the_rest(rng):
    block = Shaper(input=Q16, output=Q16)
    frame = block.stimulus(rng)
    trials, untried = register_trials(block, frame, [*block.registers], Criterion())
    assert untried.keys() == {"offset", "unread"}
    assert untried["offset"].startswith("bits 4, 5 ")
    tried = [{"divisor": 2, "offset": 0, "unread": 1}, *(each.registers for each in trials)]
    assert all(each["divisor"] and each["unread"] == 1 for each in tried)
    for name, bits in ("divisor", 3), ("offset", 4):
        for bit in range(bits):
            assert {(each[name] >> bit) & 1 for each in tried} == {0, 1}
    for each in trials:
        due = frame["i"] // each.registers["divisor"] + each.registers["offset"] % 16
        assert np.array_equal(each.outputs["o"], due)


@dataclass(frozen=True, kw_only=True)
class Double(blocks.ComplexBlock):
    frame_beats = 32

    def compute(self, beats, saturations):
        return self.output.quantize(2 * beats, self.input.fraction_bits, saturations)


@pytest.mark.parametrize(
    ("flag", "passes"), [("over[0] || over[1]", True), ("0", False), ("over[0]", False)]
)
def test_each_kind_of_overflow_must_raise_the_flag(flag, passes):
    text = axis_core(
        ports="output saturated,",
        data="{doubled(s_axis_tdata[31:16]), doubled(s_axis_tdata[15:0])}",
        body=f"""function [15:0] doubled(input [15:0] x);
            doubled = ^x[15:14] ? {{x[15], {{15{{!x[15]}}}}}} : x << 1;
          endfunction
          wire [1:0] over = {{^s_axis_tdata[31:30], ^s_axis_tdata[15:14]}};
          assign saturated = s_axis_tvalid && ({flag});""",
    )
    report = check(text, Double(input=Q16, output=Q16))
    assert report.passed == passes
    assert passes or report.first_mismatch.startswith("`saturated` never rises")


@pytest.mark.parametrize(("value", "warns"), [("8000", True), ("8000 && 0", False)])
def test_a_flag_that_rises_late_with_no_overflow_is_reported(value, warns):
    body = f"assign saturated = s_axis_tvalid && s_axis_tdata[15:0] == 16'h{value};"
    report = check(axis_core(ports="output saturated,", body=body))
    assert any("counts no overflow" in each for each in report.warnings) == warns


def test_each_frame_must_reach_the_sqnr():
    """One LSB too much in every real part, which wraps nowhere."""
    text = axis_core(data="halved(s_axis_tdata) ^ 1")
    due = testbench.golden_vectors(HALF).frames
    sqnr = {
        name: 10 * np.log10(np.square(due[name]["o"]).sum() / 32)
        for name in ("random", "more random")
    }
    least = min(sqnr.values())
    report = check(text, min_sqnr_db=least - 0.01)
    assert report.passed, report.first_mismatch
    found = {each.name: each.sqnr_db for each in report.frames}
    assert {name: found[name] for name in sqnr} == pytest.approx(sqnr)
    assert found["zero"] == pytest.approx(sqnr["random"])
    assert (report.sqnr_db, report.largest_error) == (pytest.approx(least), 1)
    assert "SQNR below" in check(text, min_sqnr_db=least + 0.01).first_mismatch


def test_the_command_picks_the_frames_and_writes_junit(capsys):
    write(
        {
            "half.py": "from fadeloop import blocks\nfrom fadeloop.fixed import Format\n"
            "class Half(blocks.ComplexBlock):\n    def compute(self, beats, _): return beats >> 1\n"
            "half = Half(input=Format('q', 16, 4), output=Format('q', 16, 4))\n",
            "top.v": axis_core(data="s_axis_tdata[15:0] == 16'h8000 ? 0 : halved(s_axis_tdata)"),
        }
    )
    np.save("tone.npy", np.exp(0.1j * np.arange(40)))

    def ask(*options):
        usual = "--block=half.py:half", "--sources=top.v", "--ports=axis", "--simulator=icarus"
        status = main(["verify", *usual, "--json", "--out=made", *options])
        (record,) = json.loads(capsys.readouterr().out or '{"blocks": [{"frames": []}]}')["blocks"]
        (case,) = ElementTree.parse("made/junit.xml").iter("testcase")
        wrong = {each["name"]: each["mismatches"] > 0 for each in record["frames"]}
        return status, wrong, [each.tag for each in case]

    assert ask("--stimulus=tone.npy") == (0, {"given": False}, [])
    assert ask("--stimulus=zero,full-scale") == (
        1,
        {"zero": False, "full scale": True},
        ["failure"],
    )
    assert ask("--stimulus=full-scale", "--stimulus=zero", "--ports=rst=~aresetn") == (
        1,
        {"zero": False, "full scale": True},
        ["failure"],
    )
    assert ask("--parameters=ABSENT=1", "--parameters=") == (2, {}, ["error"])
    assert main(["verify", "--block=half.py:half", "--block=other.py:half"]) == 2
    assert "only other.py:half counts\n" in capsys.readouterr().err
    assert ask("--top=absent") == (2, {}, ["error"])
