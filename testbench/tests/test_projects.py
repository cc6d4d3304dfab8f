"""The user's HDL as a project: file lists, headers, macros, libraries and parameters."""

from pathlib import Path

import pytest

from fadeloop import testbench
from fadeloop.errors import InputError
from fadeloop.testbench.file_lists import File, Listing
from fadeloop.testbench.project import Project

from .cores import HALF, axis_core, axis_entity, check, write

pytestmark = pytest.mark.usefixtures("quick_benches")

IS_RIGHT = (
    "MODE == \"halve\" && GAIN == 0.5 && FAST && MASK == 8'hA5 && BIG == 64'd1 << 40 && LOW == -3 "
    "&& `BUS + `LANES + `DEPTH + `STAGES == 32 + 2 + 5 + 7 && seed == 9"
)
# It is right only if every one of its settings has arrived.
PROJECT = {
    "my design/all.f": "// the whole design\n+incdir+include\n+define+LANES=2\n-f lists/rtl.f\n",
    "my design/lists/rtl.f": "-y ../cells  # found by name\n${RTL}/top.v\n",
    "my design/include/dsp/sizes.vh": "`define BUS 32\n",
    "my design/cells/late.v": """`timescale 1us/1us
        module late(input logic [31:0] a, output logic [31:0] y); assign #1 y = a; endmodule""",
    "more/stages": "`define STAGES 7\n",
    "macros.vh": "`define PICK(is_right, x) ((is_right) ? halved(x) : x)\n",
    "my design/rtl/top.v": axis_core(
        before='`include "dsp/sizes.vh"\n`include "stages"',
        parameters='#(parameter MODE = "copy", parameter real GAIN = 1.0, parameter FAST = 0, '
        "parameter MASK = 0, parameter [63:0] BIG = 0, parameter LOW = 0)",
        body="""logic [31:0] x; int seed; late delay(s_axis_tdata, x);
          initial if (!$value$plusargs("seed=%d", seed)) seed = 0;""",
        data=f"`PICK({IS_RIGHT}, x)",
    ),
}


@pytest.mark.parametrize("simulator", ["icarus", pytest.param("verilator", marks=pytest.mark.slow)])
def test_a_verilog_project_gets_all_of_its_settings(simulator, monkeypatch):
    write(PROJECT)
    monkeypatch.setenv("RTL", "rtl")
    report = testbench.verify(
        HALF,
        sources="my design/all.f,macros.vh",
        ports="axis",
        simulator=simulator,
        include="more",
        define={"DEPTH": 5},
        parameters="MODE=halve,GAIN=0.5,FAST=true,MASK=8'hA5,BIG=0x10000000000,LOW=-3",
        flags="+seed=9",
    )
    assert report.passed, report.first_mismatch


@pytest.mark.slow
def test_a_vhdl_project_gets_its_libraries_generics_and_defaults():
    generics = """generic (MODE, OTHER : string := "a;b"; GAIN : real; FAST : boolean := false;
        MASK : std_logic_vector(3 downto 0) := x"0"; LEVEL : std_logic := '0');"""
    is_right = (
        'MODE = "halve" and OTHER = "a;b" and GAIN = 0.5 and FAST and MASK = "1010" '
        "and LEVEL = '1' and BITS = 32 and enable = '1' and way = down"
    )
    write(
        {
            "sizes.vhd": "package sizes is constant BITS : natural := 32;"
            "type ways is (up, down); end;",
            "top.vhd": axis_entity(
                before="library dsp; use dsp.sizes.all;",
                generics=generics,
                ports="enable : in std_logic := '1'; way : in ways;",
                is_right=is_right,
            ),
        }
    )
    design = {"sources": "dsp:sizes.vhd,cores:top.vhd", "ports": "axis", "flags": "-fexplicit"}
    parameters = {"mode": "halve", "GAIN": 0.5, "FAST": True, "MASK": "1010", "LEVEL": 1}
    report = testbench.verify(HALF, **design, parameters=parameters | {"way": "down"})
    assert report.passed, report.first_mismatch
    assert report.unchecked["enable"] == "left at its default"
    with pytest.raises(InputError, match=r"`way` is an input of type ways.*--parameters"):
        testbench.verify(HALF, **design, parameters=parameters)


def test_an_error_in_systemverilog_is_quoted_from_its_own_line():
    with pytest.raises(InputError, match=r": top\.v:10: "):
        check(axis_core(body="always_comb begin end\n wire = ;"))


def test_a_file_list_is_read_as_editors_and_other_tools_write_it():
    write({"a b/x.v": "", "rtl/y.sv": "", "inc/z.vh": ""})
    text = '/* two\n lines */ "a b/x.v"\r\n-sv\r\n-I inc -DA\r\n'
    text += '+define+B=2+C="x+y"\r\nrtl\\y.sv // last'
    Path("design.f").write_bytes(text.encode("utf-8-sig"))
    listing = Listing.of(Project.of("design.f"))
    assert listing.files == [File(Path("a b/x.v")), File(Path("rtl/y.sv"))]
    assert (listing.include, listing.defines) == ([Path("inc")], {"A": "1", "B": "2", "C": '"x+y"'})


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("absent.v", r"design\.f names absent\.v, and there is no such file"),
        ("-f design.f", "includes itself"),
        ("$NOT_SET_ANYWHERE/a.v", r"uses \$NOT_SET_ANYWHERE, which is not set"),
        ("+incdir+absent", "'absent'; it must be one that exists"),
        ("--x-assign", "give any other with --flag"),
        ("// nothing", "one file or more"),
    ],
)
def test_a_wrong_file_list_is_refused(text, reason):
    write({"design.f": text})
    with pytest.raises(InputError, match=reason):
        testbench.verify(HALF, sources="design.f")
