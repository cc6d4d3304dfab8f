"""The Verilog modules of a modem."""

from fadeloop.blocks.block import Block
from fadeloop.hdl.ad936x import BoardDesign
from fadeloop.hdl.core import CoreDesign
from fadeloop.hdl.header import origin_of
from fadeloop.hdl.verilog import Design, VerilogModule
from fadeloop.systems.modem import Modem


def whole(modem: Modem) -> Design:
    return Design("receiver", modem.receiver, origin=origin_of(modem))


def all_designs(modem: Modem) -> list[Design]:
    """Each block by itself and once, the transmitter, and last the receiver."""
    blocks: dict[str, Block] = {stage.name: stage.block for stage in modem.receiver.stages}
    if modem.transmitter:
        shared = list(blocks.values())
        blocks |= {
            name: block for name, block, *_ in modem.transmitter.stages if block not in shared
        }
        blocks["transmitter"] = modem.transmitter
    origin = origin_of(modem)
    return [*(Design(name, block, origin=origin) for name, block in blocks.items()), whole(modem)]


def every_module(modem: Modem) -> list[VerilogModule]:
    """Those, and then the core if the scenario can have one."""
    return [*all_designs(modem), *([core(modem)] if modem.transmitter else [])]


def core(modem: Modem) -> CoreDesign:
    framing = modem.framing
    assert modem.transmitter
    return CoreDesign(modem.receiver, modem.transmitter, framing, origin_of(modem))


def board(modem: Modem) -> BoardDesign:
    return BoardDesign(core(modem))
