"""`fadeloop pluto pack`."""

import shlex
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli import console, options
from fadeloop.errors import InputError
from fadeloop.firmware.boards import find_board

# One command to the shell, or ssh would take the pasted lines after it for the password. The radio
# makes a new host key at each boot, and takes about 7 s to reach DFU mode.
_FROM_RAM = """\
(
  ssh -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null \\
    root@192.168.2.1 /usr/sbin/device_reboot ram
  for second in $(seq 30); do
    dfu-util -d 0456:b673,0456:b674 -l | grep -q firmware.dfu && break
    sleep 1
  done
  dfu-util -d 0456:b673,0456:b674 -a firmware.dfu -D {dfu} &&
    dfu-util -d 0456:b673,0456:b674 -a firmware.dfu -e
)
"""
_BY_SSH = """\
ssh -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null root@{address} \\
  'cat > /tmp/{name} && /sbin/update_frm.sh /tmp/{name}' < {frm}
"""


def pack(
    bitstream: Annotated[
        Path,
        typer.Argument(
            metavar="BITSTREAM",
            help="The folder of a finished build, its .xsa or .hdf, or a .bit file.",
        ),
    ],
    firmware: Annotated[
        Path, typer.Option(metavar="FILE", help="The .frm of the board's firmware release.")
    ],
    board: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="By default the firmware's part and file name tell."),
    ] = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Put a bitstream into a radio's stock firmware, giving a .frm and a .dfu file.

    The kernel and the file system stay as they are, and neither file holds a boot loader. Given a
    folder, it first checks the build as `fadeloop pluto check` does.

    Example: fadeloop pluto pack hdl/projects/pluto --firmware pluto.frm --out image
    """
    from fadeloop.firmware.image import FLASH_BYTES, repack
    from fadeloop.firmware.vivado.outcome import read_outcome
    from fadeloop.report.folder import write

    if bitstream.is_dir():
        outcome = read_outcome(bitstream)
        if outcome.warning:
            console.tell(outcome.warning)
        bitstream = outcome.usable_export()
    image = repack(firmware, bitstream, None if board is None else find_board(board))
    folder = options.output_folder(out, "pluto", "pack")
    paths = [folder / name for name in image.files]
    for given in (firmware, bitstream):
        if any(path.exists() and path.samefile(given) for path in paths):
            raise InputError(f"{given}: the output would take its place; give --out another folder")
    write(folder, image.files)

    frm, dfu = map(str, paths)
    if as_json:
        sizes = {"bytes": len(image.fit), "flash_bytes": FLASH_BYTES}
        target = {"board": image.board.name, "part": image.bitstream.part}
        console.print_json({"frm": frm, "dfu": dfu, **target, **sizes})
        return
    print(f"The image takes {len(image.fit):,} of the flash's {FLASH_BYTES:,} bytes.")
    if image.firmware.dfu:
        print("Try it from RAM first, which a power cycle undoes. The password is analog.\n")
        print(textwrap.indent(_FROM_RAM.format(dfu=shlex.quote(dfu)), "    "))
    else:
        print("This board cannot try it from RAM, so keep an SD card that boots, as the way back.")
    if address := image.firmware.address:
        print(f"The {image.board.title} has no USB drive. Flash it by ssh, wait for `Done`, and")
        print("restart it. The password is analog.\n")
        command = _BY_SSH.format(address=address, name=paths[0].name, frm=shlex.quote(frm))
        print(textwrap.indent(command, "    "))
    else:
        print(f"To flash it, copy {frm} to the {image.board.title}'s drive and eject that.")
    if image.firmware.note:
        print(image.firmware.note)
