"""Counting and timing, against a design whose cost is known."""

import pytest

from fadeloop.errors import FadeloopError
from fadeloop.synthesis.ecp5 import route
from fadeloop.synthesis.netlist import Resources, cost
from fadeloop.synthesis.tools import yosys
from fadeloop.synthesis.xilinx import critical_path, synthesise

# The modules are named and ordered as generated ones are.
KNOWN = """
module top(input clk, input we, input [5:0] w, r, input [31:0] x, output [31:0] total,
           output [2:0] word, output [1:0] late, output [31:0] product, output inverse,
           output reg [7:0] count);
  assign inverse = ~we;
  always @(posedge clk) count <= count + 1;
  top__adder adder(clk, x, total);
  top__group group(clk, we, w, r, x, word, late, product);
endmodule
module top__adder (input clk, input [31:0] x, output reg [31:0] total);
  always @(posedge clk) total <= total + x;
endmodule
module top__group (input clk, input we, input [5:0] w, r, input [31:0] x,
                   output [2:0] word, output [1:0] late, output [31:0] product);
  top__group__stores stores(clk, we, w, r, x[2:0], word, late);
  top__group__multiplier multiplier(clk, x, product);
endmodule
module top__group__stores (input clk, input we, input [5:0] w, r, input [2:0] x,
                          output [2:0] word, output [1:0] late);
  reg [2:0] words [0:63];
  reg [15:0] first, second;
  always @(posedge clk) begin
    if (we) words[w] <= x;
    first <= {first, x[0]};
    second <= {second, x[1]};
  end
  assign word = words[r], late = {first[15], second[15]};
endmodule
module top__group__multiplier (input clk, input [31:0] x, output reg [31:0] product);
  reg signed [15:0] a, b;
  always @(posedge clk) begin
    {a, b} <= x;
    product <= a * b;
  end
endmodule
"""


@pytest.mark.slow
def test_a_known_design_is_counted_block_by_block():
    estimate = synthesise(KNOWN, "top", opened=["group"])
    assert estimate.blocks == {
        "": Resources(lut=1 + 8, ff=8),
        "adder": Resources(lut=32, ff=32),
        "group.stores": Resources(lut=4 + 2),
        "group.multiplier": Resources(dsp=1),
    }
    assert estimate.total == Resources(lut=47, ff=40, dsp=1)
    assert estimate.route_through_lut == 7  # only the counter's lowest bit has logic
    assert synthesise(KNOWN, "top").blocks["group"] == Resources(lut=6, dsp=1)

    # The longest path joins two flip-flops: through a LUT, and then eight cells of carry.
    assert estimate.path_from == estimate.path_to == "adder.total (FDRE)"
    assert estimate.reports["timing.txt"].count("CARRY4") == 8
    assert 1.8 < estimate.logic_delay_ns < 2.5


@pytest.mark.slow
def test_a_known_design_is_routed():
    routed = route(KNOWN, "top")
    assert 80 < routed.fmax_mhz < 250
    assert routed.path_from.startswith(("group.multiplier", "x"))


@pytest.mark.slow
def test_a_failure_of_yosys_is_quoted(tmp_path):
    (tmp_path / "broken.v").write_text("module broken(;")
    with pytest.raises(FadeloopError, match=r"yosys failed: broken\.v:1: ERROR: syntax error"):
        yosys().run(tmp_path, "broken.v")


def test_block_ram_is_counted_in_halves_and_an_unknown_cell_is_refused():
    assert cost(["RAMB36E1", "RAMB18E1", "CARRY4"]) == Resources(bram36=1.5)
    with pytest.raises(FadeloopError, match="LDCE cell, of unknown cost"):
        cost(["LUT2", "LDCE"])


@pytest.mark.parametrize(
    ("report", "error"),
    [
        ("Warning: Module 'FDRE' has no timing arcs!", "no delays for FDRE"),
        ("No timing paths found.", "no path to time"),
    ],
)
def test_a_timing_report_with_gaps_is_refused(report, error):
    with pytest.raises(FadeloopError, match=error):
        critical_path(report)
