"""From the core's Verilog to a board: the Vivado project, the firmware image and the C driver."""
