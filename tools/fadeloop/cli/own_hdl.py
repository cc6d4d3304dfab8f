"""The options that describe the user's HDL, which `verify` and `run --replace` share."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from fadeloop.errors import InputError


class Orders(StrEnum):
    MODEL = "model"
    NATURAL = "natural"


def _option(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Your own HDL")


Sources = Annotated[
    list[str] | None,
    _option(metavar="FILE,FILE", help="Verilog, SystemVerilog, [LIBRARY:]VHDL, or a .f list."),
]
Top = Annotated[str | None, _option(metavar="NAME", help="The top, if there are several.")]
Ports = Annotated[
    list[str] | None,
    _option(
        metavar="NAME=PORT,...",
        help="Its ports, such as rst=~reset_n,i_real=x,o_ready=none,ce=enable; "
        "`axis` stands for AXI4-Stream's.",
    ),
]
Parameters = Annotated[
    list[str] | None,
    _option(metavar="NAME=VALUE,...", help="Its parameters or generics, of any type."),
]
Include = Annotated[
    list[str] | None, _option(metavar="DIR", help="A folder of headers or tables; may be repeated.")
]
Define = Annotated[
    list[str] | None, _option(metavar="NAME=VALUE", help="A macro; may be repeated.")
]
Flags = Annotated[
    list[str] | None, _option("--flag", metavar="FLAG", help="For the simulator; may be repeated.")
]
Latency = Annotated[
    int | None, _option(metavar="N", help="Of a core with no valid out; by default it is found.")
]
ClocksPerSample = Annotated[
    int | None, _option(metavar="N", help="Offer a beat exactly this often, with no random gaps.")
]
Flush = Annotated[
    bool | None,
    _option(
        "--flush/--no-flush",
        help="Send more input to push the last beats out; by default, to a core with no ready.",
    ),
]
Order = Annotated[Orders | None, _option(help="natural, for an FFT that puts its bins in order.")]


def joined(lists: list[str] | None) -> str | None:
    """A repeated option's lists as one. Each is there once, where it last stood."""
    return ",".join(reversed(dict.fromkeys(filter(None, reversed(lists))))) if lists else None


def replacements(assignments: list[str], **settings: Any) -> dict[str, dict[str, Any]]:
    """For each block of `--replace`, its files and these settings, which hold for all of them."""
    files: dict[str, list[str]] = {}
    for assignment in assignments:
        block, _, names = assignment.partition("=")
        if not (block and names):
            raise InputError(f"--replace {assignment!r} must look like BLOCK=FILE[,FILE]")
        files.setdefault(block.strip(), []).append(names)
    given = {name: value for name, value in settings.items() if value is not None}
    if given and not files:
        option = next(iter(given)).replace("flags", "flag").replace("_", "-")
        raise InputError(f"--{option} is for your own HDL; give --replace BLOCK=FILE too")
    return {block: given | {"sources": names} for block, names in files.items()}
