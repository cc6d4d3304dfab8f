"""The Verilog modules of a golden receiver."""

from fadeloop.hdl.verilog import Design
from fadeloop.link.grid.golden import GoldenReceiver


def whole(golden: GoldenReceiver) -> Design:
    return Design("receiver", golden.chain, golden.clocks_per_period)


def all_designs(golden: GoldenReceiver) -> list[Design]:
    """Each block by itself, and then the whole receiver. Every one stands alone."""
    blocks = [
        Design(name, block, golden.clocks_per_period) for name, block, _ in golden.chain.stages
    ]
    return [*blocks, whole(golden)]
