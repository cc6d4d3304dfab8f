"""A Pluto in software: an iiod server whose FPGA is the Verilator model of the board wrapper."""
