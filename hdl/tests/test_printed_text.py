"""How the Verilog reads, and the constructs that random logic does not reach."""

import re

import pytest
from amaranth import (
    Assert,
    ClockDomain,
    Const,
    Format,
    Instance,
    IOBufferInstance,
    IOPort,
    Module,
    Print,
    Signal,
    signed,
)
from amaranth.asserts import AnyConst
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from fadeloop import blocks, fixed, hdl
from fadeloop.errors import InputError
from fadeloop.hdl.linking import Elaborated
from fadeloop.testbench import programs

from .linter import lint


def verilog(build, **members):
    """Of a module with the inputs `a` and `b` and the output `y`, unless others are given."""

    class Part(wiring.Component):
        def elaborate(self, platform):
            build(m := Module(), self)
            return m

    members = members or {"a": In(signed(8)), "b": In(signed(8)), "y": Out(signed(17))}
    return Elaborated(Part(members)).verilog("part")


@pytest.fixture
def warnings_on(tmp_path):
    def of(text, name="part"):
        (tmp_path / f"{name}.v").write_text(text)
        return lint(tmp_path / f"{name}.v")

    return of


@pytest.fixture
def simulate(need, tmp_path):
    def run(text, bench, standard="-g2005"):
        need("iverilog")
        (tmp_path / "all.v").write_text(f"{text}\nmodule bench;\n{bench}\nendmodule\n")
        assert not programs.run(["iverilog", standard, "-o", "all", "all.v"], tmp_path)
        return programs.run(["vvp", "-n", "all"], tmp_path).splitlines()

    return run


def test_a_blocks_ports_are_in_order_and_its_modules_have_plain_names():
    q = fixed.Format("sample", bits=12, integer_bits=2)
    text = hdl.to_verilog(blocks.AnalysisBank(subcarriers=8, overlap=2, input=q, output=q))
    ports = re.findall(r"^  \w+put .* (\w+),?$", text.partition("\n);")[0], re.M)
    streams = [f"{stream}_{wire}" for stream in "io" for wire in ("data", "valid", "ready")]
    assert ports == ["clk", "rst", *streams, "periods", "saturated"]
    assert "\nmodule fadeloop_analysis_bank__fft(\n" in text
    assert "\\" not in text
    assert "[-1:0]" not in text


def test_a_register_has_its_reset_its_enable_and_its_arithmetic_in_one_place(warnings_on):
    def build(m, part):
        total = Signal(signed(17), init=-3, attrs={"comment": "fir.py:3  y = taps @ x"})
        alias = Signal.like(total)
        with m.If(part.a[0] & ~part.b[0]):
            m.d.sync += total.eq((part.a * part.b) + alias)
        m.d.comb += [alias.eq(total), part.y.eq(alias)]

    text = verilog(build)
    (name,) = re.findall(r"reg signed \[16:0\] (\w+);  // fir.py:3  y = taps @ x\n", text)
    assert name == "total"
    assert (
        "  always @(posedge clk) begin\n"
        "    if (rst) begin\n"
        "      total <= -17'sd3;\n"
        "    end else if (a[0] & ~b[0]) begin\n"
        "      total <= (a * b) + total;\n"
        "    end\n"
        "  end\n"
    ) in text
    assert "\n  wire " not in text
    assert warnings_on(text) == ""


@pytest.mark.parametrize(
    "words",
    [
        "verilator lint_off WIDTH",
        " Verilator likes this",
        "synopsys translate_off",
        "one\nwire oops;\rtwo\u2028three",
        "a path that ends in \\",
        '`define "quoted" /* open',
    ],
)
def test_a_comment_is_one_harmless_line(warnings_on, words):
    def build(m, part):
        high = Signal(signed(12), attrs={"comment": words})
        m.d.comb += [high.eq((part.a * part.b) >> 4), part.y.eq(high + 1)]

    text = verilog(build)
    (line,) = (each for each in text.splitlines() if " high = " in each)
    assert re.findall(r"[a-zA-Z]+", line.partition("//")[2]) == re.findall(r"[a-zA-Z]+", words)
    assert not re.search(r"// *(verilator|synopsys)|translate_off|\\$", line, re.I)
    assert warnings_on(text) == ""


def test_attributes_stay_and_so_does_a_signal_that_is_to_be_kept(warnings_on):
    def build(m, part):
        attrs = {"rom_style": "block"}
        m.submodules.words = words = Memory(shape=8, depth=256, init=[7, 9], attrs=attrs)
        port, watched = words.read_port(), Signal(8, attrs={"keep": 1})
        m.d.comb += [port.addr.eq(part.a), part.y.eq(port.data)]
        m.d.sync += watched.eq(part.b)

    text = verilog(build)
    assert '(* rom_style = "block" *) reg [7:0] words [0:255];' in text
    assert "(* keep = 1 *) reg [7:0] watched;" in text
    assert warnings_on(text) == ""


def test_an_instance_keeps_its_names_and_its_parameters(simulate):
    def build(m, part):
        settings = {"p_GAIN": -3, "p_MASK": Const(5, 3), "p_NAME": 'a "b"', "p_RATE": 0.5}
        m.submodules.own = Instance("own.cell", i_input=part.a + 1, o_q=part.y, **settings)

    own = r"""
        module \own.cell #(parameter GAIN = 0, MASK = 0, NAME = "", RATE = 0.0)
          (input signed [8:0] \input , output [16:0] q);
          assign q = \input * GAIN;
          initial $display("%b %s %.1f", MASK, NAME, RATE);
        endmodule"""
    bench = """wire signed [16:0] y; part part(.a(8'd127), .b(8'd0), .y(y));
        initial #1 $display("%0d", y);"""
    assert simulate(verilog(build) + own, bench) == ['101 a "b" 0.5', "-384"]


def test_an_instance_may_be_of_a_module_named_top():
    def build(m, part):
        m.submodules.own = Instance("top", i_a=part.a, o_y=part.y)

    assert "\n  top own (\n    .a(a),\n    .y(y)\n  );\n" in verilog(build)


def test_a_pin_is_driven_only_while_it_is_enabled(simulate):
    def build(m, part):
        pin = IOPort(2, name="pin")
        m.submodules.pad = inner = Module()
        inner.submodules += IOBufferInstance(pin, i=part.y, o=part.a, oe=part.enable)

    text = verilog(build, a=In(2), enable=In(1), y=Out(2))
    bench = """wire [1:0] y, pin; reg enable = 1; assign pin = enable ? 2'bz : 2'd1;
        part part(.a(2'd2), .enable(enable), .y(y), .pin(pin));
        initial begin #1 $display("%b", y); enable = 0; #1 $display("%b", y); end"""
    assert simulate(text, bench) == ["10", "01"]


def test_print_and_assert_speak_in_a_simulator(simulate, warnings_on):
    def build(m, part):
        m.d.sync += Print(Format("{{a}} is {} or {:#04x}, 100%", part.a, part.a.as_unsigned()))
        m.d.sync += Assert(part.a != part.b, Format("both are {}", part.b))

    bench = """reg clk = 0; reg [7:0] a = -2; part part(.clk(clk), .rst(1'b0), .a(a), .b(8'd5));
        initial begin #1 clk = 1; #1 clk = 0; a = 5; #1 clk = 1; #1 $display("went on"); end"""
    printed = simulate(text := verilog(build), bench)
    lines = ["{a} is -2 or 0xfe, 100%", "{a} is 5 or 0x05, 100%", "Assert failed: both are 5"]
    assert printed[:3] == lines
    assert "went on" not in printed
    assert warnings_on(text) == ""


@pytest.mark.parametrize("standard", ["-g2005", "-g2012"])
def test_a_switch_whose_inputs_never_change_is_right_from_time_zero(simulate, standard):
    def build(m, part):
        state = Signal(2, init=2)
        m.d.sync += state.eq(state + 1)
        for subject, target in (state, part.y), (part.a, part.z):
            with m.Switch(subject):
                for case in range(3):
                    with m.Case(case):
                        m.d.comb += target.eq(case + 4)

    text = verilog(build, a=In(2), y=Out(3), z=Out(3))
    assert text.count("always @*") == 2
    bench = """wire [2:0] y, z; part part(.clk(1'b0), .rst(1'b0), .a(2'd1), .y(y), .z(z));
        initial #1 $display("%d %d", y, z);"""
    assert simulate(text, bench, standard) == ["6 5"]


def test_a_long_table_in_a_switch_and_a_long_sum_are_printed(simulate):
    def build(m, part):
        total = part.a
        for _ in range(150):
            total = (total + part.a)[:11]
        with m.Switch(total):
            for case in range(2000):
                with m.Case(case):
                    m.d.comb += part.y.eq(case * 3)

    bench = """wire [12:0] y; part part(.a(4'd7), .y(y)); initial #1 $display("%0d", y);"""
    assert simulate(verilog(build, a=In(4), y=Out(13)), bench) == [str(151 * 7 * 3)]


def test_odd_ports_and_a_second_clock_are_clean(warnings_on):
    def build(m, part):
        m.domains.slow = slow = ClockDomain(async_reset=True)
        m.d.comb += [slow.clk.eq(part.pair[0]), slow.rst.eq(~part.pair[1])]
        same_as_the_module = Signal(name="part")
        m.d.slow += [same_as_the_module.eq(part.input), part.y.eq(same_as_the_module)]

    text = verilog(build, pair=In(2), input=In(1), empty=In(0), nothing=Out(0), y=Out(1))
    assert "input  wire input_1," in text
    assert warnings_on(text) == ""


def test_what_verilog_lacks_is_refused_in_one_line():
    with pytest.raises(InputError, match=r"^the component has a \$anyconst cell, which .*proofs$"):
        verilog(lambda m, part: m.d.comb.__iadd__(part.y.eq(AnyConst(4))))
