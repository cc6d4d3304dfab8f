"""The Verilog modules of a golden model."""

from fadeloop.errors import InputError
from fadeloop.hdl.board import BoardDesign
from fadeloop.hdl.core import CoreDesign
from fadeloop.hdl.verilog import Design, VerilogModule
from fadeloop.link.grid.golden import GoldenReceiver


def whole(golden: GoldenReceiver) -> Design:
    return Design("receiver", golden.chain, golden.clocks_per_period)


def all_designs(golden: GoldenReceiver) -> list[Design]:
    """Each block by itself, the transmitter, and last the receiver. Every one stands alone."""
    blocks = {stage.name: stage.block for stage in golden.chain.stages}
    if golden.link.synchroniser:
        blocks |= {
            stage.name: stage.block
            for stage in golden.transmitter.stages
            if stage.block is not blocks["fft"]
        }
        blocks["transmitter"] = golden.transmitter
    budget = golden.clocks_per_period
    return [*(Design(name, block, budget) for name, block in blocks.items()), whole(golden)]


def every_module(golden: GoldenReceiver) -> list[VerilogModule]:
    """Those, and then the core if the scenario can have one."""
    return [*all_designs(golden), *([core(golden)] if golden.link.synchroniser else [])]


def core(golden: GoldenReceiver) -> CoreDesign:
    if not golden.link.synchroniser:
        raise InputError(
            "receiver.synchronise is false; the core needs it true, to find its frames"
        )
    return CoreDesign(
        golden.chain, golden.transmitter, golden.clocks_per_period, golden.configuration_hash
    )


def board(golden: GoldenReceiver) -> BoardDesign:
    return BoardDesign(core(golden))
