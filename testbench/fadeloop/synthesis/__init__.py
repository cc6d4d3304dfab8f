"""Size and speed by open tools. These are estimates, and not what Vivado would report."""

from fadeloop.blocks.block import Block
from fadeloop.hdl.verilog import Design, default_name
from fadeloop.synthesis import xilinx
from fadeloop.synthesis.netlist import Resources
from fadeloop.synthesis.xilinx import Estimate

__all__ = ["Estimate", "Resources", "estimate"]


def estimate(block: Block) -> Estimate:
    """Have Yosys estimate the size and logic delay of a `block` on a Xilinx 7-series part.

    It takes any block that has a component. The result is cached, by the block's Verilog.
    """
    design = Design(default_name(block), block)
    return xilinx.synthesise(design.verilog, design.module)
