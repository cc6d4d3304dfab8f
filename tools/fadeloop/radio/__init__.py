"""A radio with the core in its FPGA: the `pluto` back end, and an emulator of the board."""
