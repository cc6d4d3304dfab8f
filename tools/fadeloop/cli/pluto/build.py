"""`fadeloop pluto build`."""

import shlex
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli import blocks, console, hardware, options
from fadeloop.cli.pluto import fit
from fadeloop.cli.subject import load_subject
from fadeloop.errors import FadeloopError, InputError
from fadeloop.firmware.boards import BOARDS, DEFAULT_BOARD, find_board

if TYPE_CHECKING:
    from fadeloop.firmware.vivado.building import Timing
    from fadeloop.firmware.vivado.project import Project

BoardName = Annotated[str, typer.Option(metavar="NAME", help=f"{', '.join(BOARDS)}.")]
Trim = Annotated[
    bool | None,
    typer.Option(
        "--trim/--no-trim",
        help="Drop axi_ad9361's tones, TDD and corrections. This is the default for "
        f"{' and '.join(name for name, board in BOARDS.items() if board.trim)}.",
        show_default=False,
    ),
]


def build(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: hardware.Estimator = None,
    block: blocks.OneBlock = None,
    board: BoardName = DEFAULT_BOARD,
    checkout: Annotated[
        Path | None,
        typer.Option(
            "--adi-hdl",
            metavar="DIR",
            help="A checkout of ADI's HDL. A clone needs one, with its patch.",
        ),
    ] = None,
    trim: Trim = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Write a Vivado project that puts the core into a board's design, and a C driver.

    With --block, or for a paper's system, a block goes between the two DMAs in the core's place.

    Where Vivado is on the PATH this builds the project. Elsewhere it prints the command to run.
    Missed timing, or a block that is too large for the board, makes the exit status 1.

    Example: fadeloop pluto build fbmc-eva --estimator subspace-kalman --board pluto
    """
    from fadeloop.firmware.driver import driver_files, packet_files
    from fadeloop.firmware.vivado import building
    from fadeloop.firmware.vivado.project import Project
    from fadeloop.hdl.ad936x import BoardDesign
    from fadeloop.report.folder import set_aside, write
    from fadeloop.testbench import designs

    target = find_board(board)
    project, reference = Project(target, target.trims(trim)), target.reference
    if checkout and not (checkout / reference.folder / "system_bd.tcl").is_file():
        raise InputError(
            f"{checkout}: it has no {reference.folder}/system_bd.tcl; --adi-hdl takes the top "
            "folder of a checkout of analogdevicesinc/hdl"
            + (f", with the patch of {reference.patch.repository}" if reference.patch else "")
        )
    subject = load_subject(block, source, assignments, estimator)
    modem = subject.modem
    design = designs.shipped(modem) if modem and block is None else subject.block_board(block)
    folder = options.output_folder(out, subject.name, target.name)
    if checkout and folder.samefile(checkout / reference.folder):
        raise InputError(f"{folder}: it holds ADI's own design; give --out another folder")
    files, misfit = project.files(design), None
    if isinstance(design, BoardDesign):
        assert modem
        files |= driver_files(design.core.registers) | packet_files(design)
        hardware.warn_if_slow(modem, design.slowest_block / modem.period_samples)
    else:
        misfit = fit.block_misfit(target, project.trim, design)
    write(folder, files)
    if misfit:
        raise FadeloopError(f"{misfit}. The project is in {folder}, but was not built")
    command = building.command(folder, checkout)
    if any(shlex.quote(word) != word for word in command):
        console.tell("Vivado and ADI's scripts may fail on paths with spaces or other such marks.")

    timing = None
    if shutil.which("vivado"):
        set_aside(folder, [log := folder / building.LOG])
        console.tell(f"Building in Vivado, which takes many minutes; the log is {log}")
        timing = building.run(project, folder, checkout, console.tell)

    if as_json:
        console.print_json(
            {
                "board": target.name,
                "trim": project.trim,
                "vivado": reference.vivado,
                "estimator": modem and modem.estimator,
                "block": None if isinstance(design, BoardDesign) else design.design.name,
                "configuration": f"0x{design.configuration:08x}",
                "adi_hdl_commit": reference.commit,
                "files": [str(folder / name) for name in files],
                "command": shlex.join(command),
                "timing": asdict(timing) if timing else None,
                "xsa": str(folder / project.result) if timing and timing.met else None,
            }
        )
    else:
        what = "and the C driver are" if isinstance(design, BoardDesign) else "is"
        print(f"The project {what} in {folder}")
        if project.trim:
            print("axi_ad9361 is trimmed of its tones, TDD and corrections; --no-trim keeps them.")
        if timing:
            _print_timing(timing)
        else:
            print(f"Vivado is not on the PATH. Where Vivado {reference.vivado} is, run")
            print(f"\n    {shlex.join(command)}\n")
        if not timing or timing.met:
            _print_next_step(project, folder)
    if timing and not timing.met:
        raise FadeloopError(
            f"the design misses timing; see {folder / building.TIMING_REPORT}, and {project.advice}"
        )


def _print_timing(timing: "Timing") -> None:
    print(
        f"Vivado's worst slack: setup {timing.setup_slack_ns:.3f} ns, hold "
        f"{timing.hold_slack_ns:.3f} ns, pulse width {timing.pulse_width_slack_ns:.3f} ns"
    )


def _print_next_step(project: "Project", folder: Path) -> None:
    board, result = project.board, str((folder / project.result).absolute())
    if firmware := board.firmware:
        print(f"Then put the bitstream into the firmware of {firmware.release}:")
        print(f"\n    fadeloop pluto pack {shlex.quote(result)} --firmware {firmware.name}.frm")
    else:
        print(f"The result is {result}\nThen {board.boot}.")
