"""`fadeloop pluto pack`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli import console, options
from fadeloop.errors import InputError


def pack(
    bitstream: Annotated[
        Path, typer.Argument(metavar="BITSTREAM", help="A .bit file, or an .xsa that holds one.")
    ],
    firmware: Annotated[
        Path, typer.Option(metavar="FILE", help="The pluto.frm of a plutosdr-fw release.")
    ],
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Put a bitstream into a Pluto's stock firmware, giving pluto.frm and pluto.dfu.

    The kernel and the file system stay as they are, and neither file holds a boot loader.

    Example: fadeloop pluto pack system_top.xsa --firmware pluto.frm --out image
    """
    from fadeloop.firmware.image import FLASH_BYTES, repack
    from fadeloop.report.folder import write

    image = repack(firmware, bitstream)
    folder = options.output_folder(out, "pluto", "pack")
    paths = [folder / name for name in image.files]
    for given in (firmware, bitstream):
        if any(path.exists() and path.samefile(given) for path in paths):
            raise InputError(f"{given}: the output would take its place; give --out another folder")
    write(folder, image.files)

    frm, dfu = map(str, paths)
    if as_json:
        sizes = {"bytes": len(image.fit), "flash_bytes": FLASH_BYTES}
        console.print_json({"frm": frm, "dfu": dfu, "part": image.bitstream.part, **sizes})
        return
    print(f"The image takes {len(image.fit):,} of the flash's {FLASH_BYTES:,} bytes.")
    print("Try it from RAM first, which a power cycle undoes:\n")
    print("    ssh root@192.168.2.1 /usr/sbin/device_reboot ram")
    print(f"    dfu-util -d 0456:b673,0456:b674 -a firmware.dfu -D {shlex.quote(dfu)}")
    print("    dfu-util -d 0456:b673,0456:b674 -a firmware.dfu -e\n")
    print(f"To keep it, copy {frm} to the Pluto's drive and eject that.")
