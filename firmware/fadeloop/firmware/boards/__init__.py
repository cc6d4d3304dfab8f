"""The boards that the core is built for. Each is a folder here, and pluto/board.toml has the keys.

A board that is `like` another takes from it every key that it leaves out, and its
wiring.tcl if it has none of its own.
"""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from fadeloop.errors import InputError

DEFAULT_BOARD = "pluto"
ROUTING_MARGIN = 0.2
"""The share of a part's LUTs and flip-flops that is left empty, so that the design routes.

OpenResearchInstitute/pluto_msk routed with 80 % of an XC7Z010's LUTs, and records a build that
fitted and did not route.
"""


class Amounts(NamedTuple):
    lut: int
    ff: int
    dsp: int
    bram36: float


@dataclass(frozen=True)
class BaseDesign:
    """What shares the FPGA with the core."""

    name: str
    used: Amounts
    basis: str


@dataclass(frozen=True)
class Patch:
    """A vendor's changes to ADI's HDL, as a file in the vendor's repository."""

    repository: str
    commit: str
    file: str


@dataclass(frozen=True)
class Reference:
    """The vendor's design, into which the core goes."""

    repository: str
    commit: str
    vivado: str
    folder: str
    project: str
    export: str
    patch: Patch | None

    @property
    def result(self) -> str:
        """The export of a build that met timing, from the project's folder."""
        return f"{self.project}.sdk/{self.export}"


@dataclass(frozen=True)
class Firmware:
    name: str
    release: str
    dfu: bool
    address: str
    note: str


@dataclass(frozen=True)
class Board:
    name: str
    title: str
    part: str
    trim: bool
    capacity: Amounts
    base_designs: dict[str, BaseDesign]
    reference: Reference
    wiring: Path
    firmware: Firmware | None = None
    """None for a board that boots from a BOOT.BIN, which `boot` then says how to make."""
    boot: str = ""

    @property
    def device(self) -> str:
        """Such as XC7Z010."""
        return self.part[: len("xc7z010")].upper()

    @property
    def bitstream_part(self) -> str:
        """The part as a bitstream's header has it, such as 7z010clg225."""
        return self.part.removeprefix("xc").partition("-")[0]

    def trims(self, asked: bool | None) -> bool:
        return self.trim if asked is None else asked

    def base_design(self, trim: bool) -> BaseDesign:
        return self.base_designs["trimmed" if trim else "untrimmed"]

    def free(self, base: BaseDesign) -> Amounts:
        """What is left for the core, after the routing margin."""
        lut, ff, dsp, bram36 = self.capacity
        usable = round(lut * (1 - ROUTING_MARGIN)), round(ff * (1 - ROUTING_MARGIN)), dsp, bram36
        return Amounts._make(max(a - b, 0) for a, b in zip(usable, base.used, strict=True))

    def lacks(self, base: BaseDesign, needed: Amounts) -> list[str]:
        """The resources of which too few are free."""
        rows = zip(Amounts._fields, needed, self.free(base), strict=True)
        return [name for name, need, free in rows if need > free]


def read_boards(folder: Path) -> dict[str, Board]:
    names = sorted(path.parent.name for path in folder.glob("*/board.toml"))
    return {name: _board(name, _declaration(folder / name)) for name in names}


def find_board(name: str) -> Board:
    try:
        return BOARDS[name.strip().lower()]
    except KeyError:
        raise InputError(f"no board is named {name!r}; they are {', '.join(BOARDS)}") from None


def _declaration(folder: Path) -> dict[str, Any]:
    own = tomllib.loads((folder / "board.toml").read_text(encoding="utf-8"))
    if (wiring := folder / "wiring.tcl").exists():
        own["wiring"] = wiring
    return _merged(_declaration(folder.with_name(own.pop("like"))), own) if "like" in own else own


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    return old | {
        key: _merged(old.get(key, {}), value) if isinstance(value, dict) else value
        for key, value in new.items()
    }


def _board(name: str, keys: dict[str, Any]) -> Board:
    patch = keys["reference"].get("patch")
    parsed: dict[str, Any] = {
        "capacity": Amounts(**keys["capacity"]),
        "base_designs": {
            key: BaseDesign(**base | {"used": Amounts(**base["used"])})
            for key, base in keys["base_designs"].items()
        },
        "reference": Reference(**keys["reference"] | {"patch": patch and Patch(**patch)}),
        "firmware": Firmware(**keys["firmware"]) if "firmware" in keys else None,
    }
    return Board(name, **keys | parsed)


BOARDS = read_boards(Path(__file__).parent)
