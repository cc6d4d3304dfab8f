"""`fadeloop pluto build`."""

from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli import blocks, console, hardware, options
from fadeloop.cli.pluto import fit
from fadeloop.cli.subject import load_subject
from fadeloop.errors import FadeloopError, InputError
from fadeloop.firmware.boards import BOARDS, DEFAULT_BOARD, find_board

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
            help="Your checkout of the vendor's HDL, so that the steps name its paths.",
        ),
    ] = None,
    trim: Trim = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Write the files that put the core into a vendor's Vivado project, and a C driver.

    With --block, or for a paper's system, a block goes between the two DMAs in the core's place.

    It does not start Vivado. BUILD.md, among the files, says how to build the vendor's project.
    A block that is too large for the board makes the exit status 1.

    Example: fadeloop pluto build fbmc-eva --estimator subspace-kalman --board pluto
    """
    from fadeloop.firmware.driver import driver_files, packet_files, tester_files
    from fadeloop.firmware.vivado.project import PAGE, SOURCE_LINE, project_files, retired_files
    from fadeloop.report.folder import set_aside, write
    from fadeloop.testbench import designs

    target = find_board(board)
    trim, reference = target.trims(trim), target.reference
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
    files, misfit = project_files(target, design, trim=trim), None
    if design.core:
        assert modem
        files |= driver_files(design.registers) | packet_files(design) | tester_files(design)
        hardware.warn_if_slow(modem)
    else:
        misfit = fit.block_misfit(target, trim, design)
    set_aside(folder, retired_files(folder))
    write(folder, files)
    if misfit:
        raise FadeloopError(f"{misfit}. Its files are in {folder}")

    console.tell(
        f"`pluto build` does not start Vivado. To make the bitstream, follow {folder / PAGE}."
    )
    if as_json:
        console.print_json(
            {
                "board": target.name,
                "trim": trim,
                "vivado": reference.vivado,
                "estimator": modem and modem.estimator,
                "block": None if design.core else design.design.name,
                "configuration": f"0x{design.configuration:08x}",
                "adi_hdl_commit": reference.commit,
                "files": [str(folder / name) for name in files],
                "instructions": str(folder / PAGE),
                **dict.fromkeys(["command", "timing", "xsa"]),
            }
        )
        return
    what = "and the C driver are" if design.core else "are"
    print(f"The design's files {what} in {folder}")
    if trim:
        print("axi_ad9361 is trimmed of its tones, TDD and corrections; --no-trim keeps them.")
    project = (checkout or Path()) / reference.folder
    parent = folder.resolve().parent
    if folder.resolve().name == "fadeloop" and parent.match(reference.folder):
        project = folder.parent if folder.name == "fadeloop" else parent
    else:
        print(f"Copy that folder to {project / 'fadeloop'} in the vendor's HDL.")
    print(f"End {project / 'system_bd.tcl'} with this line:\n\n    {SOURCE_LINE}\n")
    print(f"Then build that project with Vivado {reference.vivado}.")
    print("If it has been built before, run `make clean` there first.")
    print(f"{folder / PAGE} names the vendor's release, and has every step.")
