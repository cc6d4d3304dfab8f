"""The scaler's model with each of its three kinds of hardware, for `[stages]`."""

from scaler import scaler

from fadeloop import testbench

in_amaranth = scaler
in_verilog = testbench.with_verilog(scaler, ["scaler_axis.sv", "scale_part.v"], ports="axis")
in_vhdl = testbench.with_verilog(scaler, "scaler.vhd", ports="clk=clock,rst=~reset_n")
