"""The user's own HDL, blocks and cocotb tests, with the files of the manual's tutorial."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from amaranth import Module, Signal

from fadeloop import blocks, hdl, testbench
from fadeloop.blocks.ports import Field
from fadeloop.cli import main
from fadeloop.errors import FadeloopError, InputError
from fadeloop.estimators import DualKalman
from fadeloop.fixed import Format

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples" / "scaler"
SCALER = runpy.run_path(str(EXAMPLES / "scaler.py"))["scaler"]
Q = Format("sample", bits=16, integer_bits=4)
VERILOG = {"sources": ["scaler_axis.sv", "scale_part.v"], "ports": "axis"}
VHDL = {"sources": ["scaler.vhd"], "ports": {"clk": "Clock", "rst": "~reset_n"}}
PROGRAMS = {"icarus": "iverilog", "ghdl": "ghdl"}
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_copy_of_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLES, tmp_path / "my project"))


@pytest.fixture(
    params=["verilator", pytest.param("icarus", marks=slow), pytest.param("ghdl", marks=slow)]
)
def by_hand(request, need):
    """The arguments of `verify` for a hand-written scaler, and its file with the arithmetic."""
    if request.param in PROGRAMS:
        need(PROGRAMS[request.param])
    design = VHDL if request.param == "ghdl" else VERILOG
    return design | {"simulator": request.param}, design["sources"][-1]


@slow
def test_a_port_of_over_64_bits_is_checked_to_its_last():
    port = blocks.Port(tuple(Field(name, 30) for name in "abc"))

    class Through(blocks.Block):
        inputs, outputs = {"i": port}, {"o": port}

        def __call__(self, streams, saturations):
            return {"o": streams["i"]}

    Path("through.v").write_text("""
        module through(input clk, rst, i_valid, o_ready, flip, input [89:0] i_data,
                       output i_ready, o_valid, output [89:0] o_data);
          assign {i_ready, o_valid} = {o_ready, i_valid};
          assign o_data = i_data ^ {flip, 89'd0};
        endmodule""")
    reports = [testbench.verify(Through(), sources="through.v", ports={"flip": n}) for n in (0, 1)]
    assert reports[0].passed
    assert reports[1].largest_error == 1 << 29


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new))


def changes(waveform, wire):
    """Each time in ns at which a wire of the bench's top changes, and its bits."""
    header, body = waveform.read_text().split("$enddefinitions")
    unit = {"ps": 1e3, "fs": 1e6}[re.search(r"\$timescale\s+1 ?(\w+)", header)[1]]
    code, found = re.search(rf"\$var \w+ +\d+ (\S+) {wire}\b", header)[1], {}
    for line in body.splitlines():
        if line.startswith("#"):
            now = int(line[1:]) / unit
        elif value := re.fullmatch(rf"(?:b(\w+) |(\w)){re.escape(code)}", line):
            found[now] = value[1] or value[2]
    return found


def before(time_ns, waveform, wire):
    return int([bits for at, bits in changes(waveform, wire).items() if at < time_ns][-1], 2)


def test_a_hand_written_block_passes(by_hand):
    report = testbench.verify(SCALER, **by_hand[0])
    assert report.passed, report.first_mismatch
    assert report.beats >= len(testbench.golden_vectors(SCALER).outputs["o"])
    assert not Path("out").exists()
    assert (report.latency, report.clocks_per_sample) == (1, 1.0)


def test_a_block_that_truncates_passes_only_with_a_tolerance(by_hand):
    design, file = by_hand
    edit(file, "+ 128", "+ 0")
    report = testbench.verify(SCALER, **design, tolerance=1)
    assert (report.passed, report.largest_error) == (True, 1)

    report = testbench.verify(SCALER, **design, tolerance={"real": 1})
    assert not report.passed
    got, due = (int(each, 16) for each in re.findall(r"0x\w+", report.first_mismatch))
    assert (due >> 16) - (got >> 16) == 1
    assert f"at {report.time_ns:.0f} ns" in report.first_mismatch
    assert before(report.time_ns, report.waveform, "scaler_o_data") == got
    assert before(report.time_ns, report.waveform, "scaler_o_expected") == due
    flag = changes(report.waveform, "scaler_mismatch")
    assert [at for at, level in flag.items() if level == "1"] == [report.time_ns]


@slow
@pytest.mark.parametrize(
    ("design", "old", "new", "found"),
    [
        (VERILOG, "y = overflow ?", "y = 0 ?", "in the full scale frame"),
        (VERILOG, "m_axis_tready || !m_axis_tvalid", "1", "changed or was withdrawn"),
        (VHDL, "maximum(-most - 1", "maximum(-most + 1", "in the full scale frame"),
        (VHDL, "reset_n = '0'", "false", "has U on its"),
    ],
    ids=["wraps", "ignores back-pressure", "saturates early", "ignores the reset"],
)
def test_a_planted_bug_fails_despite_a_tolerance(need, design, old, new, found):
    simulator = "ghdl" if design is VHDL else "icarus"
    need(PROGRAMS[simulator])
    edit(next(file for file in design["sources"] if old in Path(file).read_text()), old, new)
    report = testbench.verify(SCALER, **design, simulator=simulator, tolerance=1, patience=500)
    assert not report.passed
    assert found in report.first_mismatch


def test_a_wrong_port_is_refused_with_those_that_there_are(by_hand):
    design, _ = by_hand
    there = r"; scaler\w* has .*scale\[10\]"
    narrow = replace(SCALER, output=replace(Q, bits=8))
    with pytest.raises(InputError, match=f"output of 32 bits, .*`o_data` .* of 16 bits{there}"):
        testbench.verify(narrow, **design)
    with pytest.raises(InputError, match=f"no port is named `klok`, for the block's `clk`{there}"):
        testbench.verify(SCALER, **design | {"ports": {"clk": "klok"}})
    with pytest.raises(InputError, match=r"named scalar in .*; the top must be one of scaler"):
        testbench.verify(SCALER, **design, top="scalar")
    edit(design["sources"][0], "BITS", "@")
    with pytest.raises(InputError, match=rf": {design['sources'][0]}:\d+"):
        testbench.verify(SCALER, **design)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"ports": "axis,o_last=tlast"}, "'o_last'; it must be one of clk, rst, i_data"),
        ({"ports": "axis,saturated=flag"}, "no port is named `flag`"),
        ({"ports": "axis,i_ready=m_axis_tready"}, "is an input of 1 bit, and .* an output"),
        ({"ports": "axis,rst=aclk"}, "used only once"),
        ({"ports": "axis,enable=1"}, "no input `enable` can be tied"),
        ({"ports": "axi"}, "`axis` or NAME=PORT"),
        ({"tolerance": {"re": 1}}, "one of o.real, o.imag"),
        ({"tolerance": 0.5}, "a whole number of LSBs"),
        ({"simulator": "ghdl"}, "verilator or icarus for Verilog"),
        ({"sources": ["scaler.vhd", "scale_part.v"]}, "all Verilog or all VHDL"),
        ({"sources": "scaler.py"}, r"a \.v, \.sv"),
        ({"sources": None}, "give its sources too"),
        ({"stimulus": []}, "nothing to check"),
    ],
)
def test_a_wrong_argument_is_refused(arguments, reason):
    with pytest.raises(InputError, match=reason):
        testbench.verify(SCALER, **VERILOG | arguments)


@slow
@pytest.mark.parametrize("simulator", ["icarus", "ghdl"])
def test_parameters_are_set_and_a_spare_input_is_tied(need, simulator):
    need(PROGRAMS[simulator])
    edit("scaler_axis.sv", "aresetn,", "aresetn, enable,")
    edit("scaler_axis.sv", "!aresetn", "!aresetn || !enable")
    edit("scaler.vhd", "in  unsigned(9 downto 0)", "in work.types.factor")
    types = "package types is subtype factor is unsigned(0 to 9); end;"
    edit(
        "scaler.vhd",
        "library ieee;",
        f"library ieee; use ieee.numeric_std.all; {types} library ieee;",
    )
    edit("scaler.vhd", "reset_n :", "reset_n, enable :")
    edit("scaler.vhd", "reset_n = '0'", "reset_n = '0' or enable = '0'")
    design, ports = (VHDL, "clk=clock,rst=~reset_n") if simulator == "ghdl" else (VERILOG, "axis")
    narrow = replace(SCALER, input=replace(Q, bits=12), output=replace(Q, bits=12))
    design = design | {"simulator": simulator, "parameters": {"BITS": 12}, "patience": 500}
    assert testbench.verify(narrow, **design | {"ports": f"{ports},enable=1"}).passed
    assert "leaves out enable, held low" in testbench.verify(narrow, **design).first_mismatch
    with pytest.raises(InputError, match=r"(?i)width"):
        testbench.verify(narrow, **design | {"parameters": {"WIDTH": 12}})


@slow
def test_a_failed_assertion_in_the_design_is_quoted(need):
    need("iverilog")
    need("ghdl")
    edit("scaler_axis.sv", "endmodule", 'initial #500 $fatal(1, "too hot"); endmodule')
    alarm = "assert now < 500 ns or i_valid = '1' report \"too hot\" severity failure;"
    edit("scaler.vhd", "i_ready <=", f"{alarm} i_ready <=")
    for design in (VERILOG | {"simulator": "icarus"}, VHDL):
        with pytest.raises(FadeloopError, match=rf" {design['sources'][0]}:\d+.*too hot"):
            testbench.verify(SCALER, **design)


@slow
def test_generated_logic_starts_at_time_zero_beside_systemverilog(need):
    class Through(blocks.ComplexBlock):
        def compute(self, beats, saturations):
            return beats

    class Wires(hdl.Component[Through]):
        def elaborate(self, platform):
            m, state = Module(), Signal(2)  # which never changes, so no event starts its switch
            m.d.sync += state.eq(state << 1)
            m.d.comb += [self.o.payload.eq(self.i.payload), self.o.valid.eq(self.i.valid)]
            m.d.comb += self.i.ready.eq(self.o.ready)
            with m.Switch(state), m.Case(3):
                m.d.comb += self.saturated.eq(1)
            return m

    need("iverilog")
    Path("through.sv").write_text(hdl.to_verilog(block := Through(input=Q, output=Q)))
    report = testbench.verify(block, sources="through.sv", simulator="icarus", patience=500)
    assert report.passed, report.first_mismatch


@slow
def test_a_generated_fft_passes_inside_the_users_top(need):
    need("iverilog")
    fft = blocks.Fft(size=64, input=Q, output=Q)
    Path("my_fft.v").write_text(hdl.to_verilog(fft, name="my_fft"))
    Path("zero.hex").write_text("0\n")
    Path("top.v").write_text("""
        module top(input aclk, aresetn, s_axis_tvalid, m_axis_tready, input [31:0] s_axis_tdata,
                   output s_axis_tready, m_axis_tvalid, calm, output [31:0] m_axis_tdata);
          reg [31:0] offset [0:0];
          initial $readmemh("zero.hex", offset);
          wire saturated;
          assign calm = !saturated;
          my_fft fft(.clk(aclk), .rst(!aresetn), .saturated(saturated),
            .i_data(s_axis_tdata + offset[0]), .i_valid(s_axis_tvalid), .i_ready(s_axis_tready),
            .o_data(m_axis_tdata), .o_valid(m_axis_tvalid), .o_ready(m_axis_tready));
        endmodule""")
    ports = {"clk": "aclk", "rst": "~aresetn", "saturated": "~calm", "o": "m_axis"}
    ports |= {f"i_{end}": f"s_axis_t{end}" for end in ("data", "valid", "ready")}
    report = testbench.verify(
        fft, sources=["top.v", "my_fft.v"], top="top", simulator="icarus", ports=ports
    )
    assert report.passed, report.first_mismatch


@slow
def test_the_users_stimulus_sets_the_frames_length(need, rng):
    need("iverilog")
    tracker, observations = blocks.Tracking(DualKalman(order=1), lanes=2), rng.normal(size=(2, 5))
    stimulus = {"observations": observations, "noise_var": 0.01}
    vectors = testbench.golden_vectors(tracker, stimulus=stimulus)
    assert vectors.registers["periods"] == 5 != tracker.steps
    tracked = tracker.outputs["o"].decode(vectors.outputs["o"]).reshape(5, 2).T
    assert np.array_equal(tracked, tracker.run(**stimulus))
    report = testbench.verify(tracker, stimulus=stimulus, simulator="icarus")
    assert report.passed, report.first_mismatch


def test_one_file_adds_a_block_with_its_hardware_and_its_vectors(capsys):
    runpy.run_path("scaler.py", run_name="__main__")
    assert "beats match" in capsys.readouterr().out
    (block,) = json.loads(Path("out/scaler/vectors.json").read_text())["blocks"]
    assert (block["latency"], block["gain"], block["parameters"]["factor"]) == (3, 1, 1.3)
    scale = {"bits": 10, "value": 333, "description": "The factor.", "fraction_bits": 8}
    assert block["registers"] == {"scale": scale}
    assert "same order" in block["outputs"][0]["description"]
    given, due = (
        np.frombuffer(bytes.fromhex(Path(f"out/scaler/scaler.{port}.hex").read_text()), ">i2")
        for port in "io"
    )
    assert np.array_equal(due, np.clip(np.floor(given * (333 / 256) + 0.5), -32768, 32767))
    assert {-32768, 0, 32767} <= set(due.tolist())


def test_the_commands_take_the_users_block(capsys):
    def ask(command, *options):
        status = main([command, "--block=scaler.py:scaler", "--out=made", "--json", *options])
        printed = capsys.readouterr()
        return status, json.loads(printed.out or "null"), printed.err

    written = ask("verilog")[1]
    assert (written["top"], written["files"]) == ("fadeloop_scaler", ["made/fadeloop_scaler.v"])
    assert [each["name"] for each in ask("vectors")[1]["blocks"]] == ["scaler"]
    edit("scale_part.v", "+ 128", "+ 0")
    own = "--sources=scaler_axis.sv,scale_part.v", "--ports=axis"
    status, record, _ = ask("verify", *own, "--tolerance=1")
    assert (status, record["blocks"][0]["largest_error"]) == (0, 1)
    status, record, error = ask("verify", *own, "--tolerance=real=1")
    assert status == 1
    assert f"at {record['blocks'][0]['time_ns']:.0f} ns; the waveform is made/scaler.vcd" in error

    edit("scaler.py", "factor=1.3", "factor=1 / 0")
    status, _, error = ask("vectors")
    assert status == 2
    assert re.fullmatch(r"fadeloop: scaler\.py:\d+: ZeroDivisionError: .*\n", error)


def test_a_model_whose_values_do_not_fit_is_refused():
    class Unlimited(blocks.ComplexBlock):
        def compute(self, beats, saturations):
            return 2 * beats

    with pytest.raises(InputError, match=r"full scale frame has -65536 in `real` of `o`"):
        testbench.golden_vectors(Unlimited(input=Q, output=Q))


def test_a_scoreboard_wants_every_beat_and_no_more():
    port = blocks.Port((blocks.Field("soft", 4), blocks.Field("index", 2, signed=False)))
    scoreboard = testbench.Scoreboard(port, np.array([[-8, 3], [7, 0]]), tolerance=1)
    scoreboard.check([-7, 3])
    assert (scoreboard.passed, scoreboard.first_mismatch) == (False, "beat 1 of `o` has not come")
    scoreboard.check([7, 0])
    assert scoreboard.passed
    scoreboard.check([7, 0])
    assert "has no more" in scoreboard.first_mismatch
    # An index has no rounding, and the two ends of a range are not neighbours.
    for wrong in ([-8, 2], [7, 3], "11XXXX"):
        scoreboard = testbench.Scoreboard(port, [[-8, 3]], tolerance=1)
        scoreboard.check(wrong)
        assert "the golden model has 0x38 (soft -8, index 3)" in scoreboard.first_mismatch
    with pytest.raises(InputError, match="raw integers for soft"):
        testbench.Scoreboard(port, [0.5 + 1j])


@slow
@pytest.mark.parametrize(("rounding", "status"), [("+ 128", 0), ("+ 0", 1)])
def test_the_users_own_cocotb_test(need, rounding, status):
    need("iverilog")
    edit("scale_part.v", "+ 128", rounding)
    if not status:  # a second pass, which takes the beats without a scoreboard
        again = """
    cocotb.start_soon(source.send(golden.inputs["i"]))
    assert np.array_equal(await sink.receive(500), golden.outputs["o"])
"""
        edit("cocotb_scaler.py", "scoreboard.first_mismatch\n", f"scoreboard.first_mismatch{again}")
    # cocotb's runner behaves otherwise when it finds itself under pytest.
    outside = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
    ran = subprocess.run(
        [sys.executable, "cocotb_scaler.py"], capture_output=True, text=True, env=outside
    )
    assert ran.returncode == status, ran.stdout + ran.stderr
    assert re.search(r"the golden model has .* at \d+ ns" if status else "PASS=1", ran.stdout)


def test_the_package_loads_nothing_until_it_is_asked():
    script = "import sys, fadeloop.testbench.cache; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"cocotb", "amaranth", "numpy"} & set(loaded)
    assert all(callable(getattr(testbench, name)) for name in testbench.__all__)
