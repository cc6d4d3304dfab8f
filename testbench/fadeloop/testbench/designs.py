"""The Verilog modules of a modem."""

from collections.abc import Callable, Sequence
from pathlib import Path

from fadeloop.blocks.block import Block
from fadeloop.cache import cached
from fadeloop.hdl.ad936x import BoardDesign
from fadeloop.hdl.core import Core
from fadeloop.hdl.core.tester import TesterCore
from fadeloop.hdl.header import origin_of
from fadeloop.hdl.pace import check_pace
from fadeloop.hdl.verilog import Design, VerilogModule, verilog_of
from fadeloop.systems.modem import Modem
from fadeloop.testbench.cache import recipe_of
from fadeloop.writing import write_file


def whole(modem: Modem) -> Design:
    check_pace(modem, transmits=False)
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


def core(modem: Modem) -> Design:
    check_pace(modem)
    kind = TesterCore if modem.has_tester else Core
    return Design("core", kind(modem), origin=origin_of(modem))


def board(modem: Modem) -> BoardDesign:
    return BoardDesign(core(modem))


def shipped(modem: Modem) -> BoardDesign:
    """What a radio holds for this modem."""
    return board(modem) if modem.has_core else BoardDesign(whole(modem))


def kept_verilog(
    modem: Modem, modules: Sequence[VerilogModule], advance: Callable[[], object]
) -> list[str]:
    """Of those modules of the modem's, from the cache if this code has written it before."""

    def write(folder: Path) -> None:
        for module, text in zip(modules, verilog_of(modules, advance), strict=True):
            write_file(folder / module.name, text)

    folder = cached("verilog", (*recipe_of(modem), *(each.name for each in modules)), write)
    return [(folder / each.name).read_text() for each in modules]
