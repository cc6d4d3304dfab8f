"""Checking the firmware of a Pluto or a clone, and replacing its bitstream.

A .frm is a FIT image and then its MD5 as a line of text. A .dfu is the same FIT and then a
DFU suffix. Neither holds the boot loader, which is the way back from a bad image.
"""

import hashlib
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fadeloop.errors import InputError
from fadeloop.firmware.boards import BOARDS, DEFAULT_BOARD, Board, Firmware
from fadeloop.firmware.image import flat_tree
from fadeloop.firmware.image.bitstream import LARGEST_BYTES, Bitstream, find_bitstream
from fadeloop.firmware.image.flat_tree import Node

FLASH_BYTES = 30 << 20
"""The part of the flash that follows the boot loader and its settings."""

_MAGIC = "ITB PlutoSDR (ADALM-PLUTO)"
_TRAILER_BYTES = 33
# Any release of the device, its product and vendor numbers, DFU 1.0, and the suffix's length.
_DFU_SUFFIX = struct.pack("<4H3sB", 0xFFFF, 0xB673, 0x0456, 0x0100, b"UFD", 16)
_BOOT_MARK, _BOOT_MARK_AT = b"XNLX", 0x24
_WAY_OUT = "give the .frm of your board's firmware release, such as pluto.frm"


@dataclass(frozen=True)
class Image:
    fit: bytes
    bitstream: Bitstream
    board: Board
    firmware: Firmware

    @property
    def files(self) -> dict[str, bytes]:
        """Under the names that the board's updater looks for."""
        dfu = self.fit + _DFU_SUFFIX
        return {
            f"{self.firmware.name}.frm": self.fit + _trailer(self.fit),
            f"{self.firmware.name}.dfu": dfu + struct.pack("<I", zlib.crc32(dfu) ^ 0xFFFFFFFF),
        }


def repack(firmware: Path, bitstream: Path, board: Board | None = None) -> Image:
    """All of `firmware` but its bitstream stays as it is, so equal inputs give equal files."""
    if board and not board.firmware:
        raise InputError(f"the {board.title} has no image to pack; {board.boot}")
    with _reading(firmware, FLASH_BYTES + _TRAILER_BYTES) as data:
        root = flat_tree.parse(_fit_of(data))
        fpga = _fpga_of(root)
        board = _board_of(firmware, fpga.properties["data"], board)
    with _reading(bitstream, LARGEST_BYTES) as data:
        new = find_bitstream(bitstream.name, data)
        _check_built_for(board, new, bitstream)
    fpga.properties["data"] = new.data
    for check in _hashes(fpga):
        check.properties["value"] = _digest(check.text("algo"), new.data)
    fit = flat_tree.flatten(root)
    if len(fit) > FLASH_BYTES:
        raise InputError(
            f"the image would have {len(fit):,} bytes, and the flash has room for {FLASH_BYTES:,}; "
            "use a smaller firmware, or a compressed bitstream"
        )
    assert board.firmware
    return Image(fit, new, board, board.firmware)


@contextmanager
def _reading(path: Path, most_bytes: int) -> Iterator[bytes]:
    """Gives the file's bytes, and puts its name on any error about them."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
        if len(data) > most_bytes:
            raise InputError(f"it has more than {most_bytes:,} bytes, too many for the flash")
        yield data
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _fit_of(frm: bytes) -> bytes:
    if frm.startswith(_BOOT_MARK, _BOOT_MARK_AT):
        raise InputError(f"it is a boot loader, which fadeloop never touches; {_WAY_OUT}")
    if frm[:-4].endswith(_DFU_SUFFIX[-4:]):
        raise InputError("it is a .dfu file; give the .frm that came with it")
    if frm.startswith(b"PK"):
        raise InputError("it is a zip archive; give the .frm from inside a release's")
    if not frm.startswith(flat_tree.MAGIC):
        raise InputError(f"it is not a firmware image; {_WAY_OUT}")
    fit = frm[:-_TRAILER_BYTES]
    if frm[-_TRAILER_BYTES:] != _trailer(fit):
        raise InputError("it does not end in its own MD5, so is cut short or damaged; get it again")
    return fit


def _fpga_of(root: Node) -> Node:
    """The bitstream's node, once the whole image has been checked."""
    if root.text("magic") != _MAGIC:
        raise InputError(f"its magic is {root.text('magic')[:60]!r}, not a Pluto's; {_WAY_OUT}")
    images, configurations = (
        root.children.get(name, Node()).children for name in ("images", "configurations")
    )
    for name, node in [*images.items(), *configurations.items()]:
        if any(child.startswith("signature") for child in node.children):
            raise InputError(f"{name!r} is signed, and a new bitstream would void that; {_WAY_OUT}")
    for name, node in images.items():
        if (data := node.properties.get("data")) is None:
            raise InputError(f"{name!r} has no data of its own; {_WAY_OUT}")
        for check in _hashes(node):
            if check.properties.get("value") != _digest(check.text("algo"), data):
                raise InputError(f"{name!r} does not match its hash, so is damaged; get it again")

    found = [node for node in images.values() if node.text("type") == "fpga"]
    if len(found) != 1 or found[0].text("compression") != "none":
        raise InputError(f"it does not hold exactly one plain bitstream; {_WAY_OUT}")
    return found[0]


def _board_of(path: Path, bitstream: bytes, given: Board | None) -> Board:
    """Clones keep the Pluto's magic, so only the part and the file's name tell them apart."""
    try:
        part = Bitstream.parse(bitstream).part
    except InputError:
        part = (given or BOARDS[DEFAULT_BOARD]).bitstream_part
    images = {name: board.firmware.name for name, board in BOARDS.items() if board.firmware}
    alike = [name for name in images if BOARDS[name].bitstream_part == part]
    named = [name for name in alike if images[name] == path.stem]
    if not alike:
        raise InputError(f"it is for the part {part!r}, which no known board has; {_WAY_OUT}")
    if given and given.name not in (named or alike):
        raise InputError(
            f"it is for --board {' or '.join(named or alike)}, with the part {part!r}, and not for "
            f"the {given.title}; {_WAY_OUT}"
        )
    if not given and len(named or alike) > 1:
        raise InputError(
            f"several boards have its part, {part!r}; give --board {' or '.join(alike)}"
        )
    return given or BOARDS[(named or alike)[0]]


def _check_built_for(board: Board, bitstream: Bitstream, path: Path) -> None:
    way_out = f"build it with --board {board.name}"
    if bitstream.part != board.bitstream_part:
        raise InputError(
            f"it is for the part {bitstream.part!r}, and the firmware for the {board.title}'s "
            f"{board.bitstream_part!r}; {way_out}"
        )
    # Boards with one part differ in their pins, which a bitstream does not state.
    folder = path.resolve().parent.name
    for other in BOARDS.values():
        if folder in _result_folders(other) - _result_folders(board):
            raise InputError(
                f"it was built for the {other.title}, and the firmware is the {board.title}'s; "
                f"{way_out}"
            )


def _result_folders(board: Board) -> set[str]:
    """That of the vendor's project, and that of the project which earlier releases wrote."""
    return {f"{board.reference.project}.sdk", f"fadeloop_{board.name.replace('-', '_')}.sdk"}


def _hashes(image: Node) -> list[Node]:
    return [node for name, node in image.children.items() if name.startswith("hash")]


def _digest(algorithm: str, data: bytes) -> bytes:
    if algorithm == "crc32":
        return zlib.crc32(data).to_bytes(4)
    if algorithm not in ("md5", "sha1", "sha256", "sha384", "sha512"):
        raise InputError(f"it has a hash of the unknown kind {algorithm[:20]!r}; {_WAY_OUT}")
    return hashlib.new(algorithm, data, usedforsecurity=False).digest()


def _trailer(fit: bytes) -> bytes:
    return f"{_digest('md5', fit).hex()}\n".encode()
