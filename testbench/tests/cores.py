"""Small cores in the styles that people write, and their golden models."""

from dataclasses import dataclass
from pathlib import Path

from fadeloop import blocks, testbench
from fadeloop.fixed import Format

Q16, Q12 = Format("sample", 16, 4), Format("sample", 12, 1)
PROGRAMS = {"icarus": "iverilog", "ghdl": "ghdl"}


@dataclass(frozen=True, kw_only=True)
class Half(blocks.ComplexBlock):
    frame_beats = 32

    def compute(self, beats, saturations):
        return beats >> 1


HALF, HALF12 = Half(input=Q16, output=Q16), Half(input=Q12, output=Q12)

HALVED = """function [31:0] halved(input [31:0] x);
    halved = {x[31], x[31:17], x[15], x[15:1]};
  endfunction"""


def axis_core(*, data="halved(s_axis_tdata)", ports="", body="", parameters="", before=""):
    return f"""{before}
module top {parameters} (
  input aclk, aresetn, s_axis_tvalid, m_axis_tready, input [31:0] s_axis_tdata, {ports}
  output s_axis_tready, output reg m_axis_tvalid, output reg [31:0] m_axis_tdata
);
  {HALVED}
  {body}
  assign s_axis_tready = m_axis_tready || !m_axis_tvalid;
  always @(posedge aclk) begin
    if (s_axis_tready) m_axis_tvalid <= s_axis_tvalid;
    if (s_axis_tready) m_axis_tdata <= {data};
    if (!aresetn) m_axis_tvalid <= 0;
  end
endmodule
"""


def axis_entity(*, generics="", ports="", body="", before="", is_right="true"):
    return f"""library ieee; use ieee.std_logic_1164.all; use ieee.numeric_std.all; {before}
entity top is {generics} port (
  aclk, aresetn, s_axis_tvalid, m_axis_tready : in std_logic; {ports}
  s_axis_tdata : in std_logic_vector(31 downto 0); -- a comment; with ( marks
  s_axis_tready, m_axis_tvalid : out std_logic; m_axis_tdata : out std_logic_vector(31 downto 0));
end;
architecture rtl of top is
  alias x is s_axis_tdata;
  function halved(part : std_logic_vector) return std_logic_vector is
  begin return std_logic_vector(shift_right(signed(part), 1)); end;
begin
  {body}
  s_axis_tready <= m_axis_tready or not m_axis_tvalid;
  process (aclk) begin
    if rising_edge(aclk) then
      if s_axis_tready then
        m_axis_tvalid <= s_axis_tvalid;
        m_axis_tdata <= halved(x(31 downto 16)) & halved(x(15 downto 0)) when {is_right} else x;
      end if;
      if not aresetn then m_axis_tvalid <= '0'; end if;
    end if;
  end process;
end;
"""


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def check(text, block=HALF, **arguments):
    """Of one file, under Icarus or GHDL unless the arguments say otherwise."""
    name = "top.vhd" if "architecture" in text else "top.v"
    write({name: text})
    usual = {"ports": "axis", "simulator": "icarus" if name == "top.v" else "ghdl", "patience": 600}
    return testbench.verify(block, sources=name, **usual | arguments)
