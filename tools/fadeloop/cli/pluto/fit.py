"""Saying that a design is too large for a board."""

from dataclasses import astuple
from typing import TYPE_CHECKING

from fadeloop.cli import console
from fadeloop.firmware.boards import BOARDS, Amounts, Board

if TYPE_CHECKING:
    from fadeloop.hdl.ad936x import BoardDesign

HEADINGS = {"lut": "LUT", "ff": "FF", "dsp": "DSP48", "bram36": "BRAM36"}


def misfit(board: Board, trim: bool, needed: Amounts, what: str) -> str:
    base = board.base_design(trim)
    lacks, free = board.lacks(base, needed), board.free(base)
    lacking = " or ".join(HEADINGS[name] for name in lacks)
    sizes = "; ".join(f"{getattr(needed, n):,g} needed, {getattr(free, n):,g} free" for n in lacks)
    larger = [name for name, b in BOARDS.items() if not b.lacks(b.base_design(b.trim), needed)]
    way_out = "make it smaller, as by fadeloop quantize"
    if not board.lacks(board.base_design(True), needed):
        way_out = "it would with --trim"
    elif larger:
        way_out += f", or take --board {larger[0]}"
    return f"{what} does not fit the {board.name} ({sizes}): not enough {lacking} left; {way_out}"


def block_misfit(board: Board, trim: bool, design: "BoardDesign") -> str | None:
    """By the components' own estimates, which take no time. Yosys sizes a block that has none."""
    from fadeloop.synthesis import xilinx

    if (cost := design.wrapper.cost).known:
        needed, basis = Amounts(round(cost.lut), 0, cost.dsp, cost.bram36), "the cost model"
    else:
        console.tell("Estimating its size with Yosys")
        total = xilinx.synthesise(design.verilog, design.module).total
        needed, basis = Amounts(*astuple(total)), "Yosys"
    if not board.lacks(board.base_design(trim), needed):
        return None
    return misfit(board, trim, needed, f"by {basis}, {design.design.name} with its wrapper")
