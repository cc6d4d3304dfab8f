"""The boards that the core is meant for, and how much of each FPGA is left for it."""

import operator
from dataclasses import dataclass
from typing import NamedTuple

from fadeloop.errors import InputError


class Amounts(NamedTuple):
    lut: int
    ff: int
    dsp: int
    bram36: float


@dataclass(frozen=True)
class Shell:
    """What shares the FPGA with the core."""

    name: str
    used: Amounts
    basis: str


@dataclass(frozen=True)
class Board:
    name: str
    part: str
    capacity: Amounts
    shells: tuple[Shell, ...]
    """From the least changed to the most."""

    def room(self, shell: Shell) -> Amounts:
        return Amounts(*map(operator.sub, self.capacity, shell.used))

    def lacks(self, shell: Shell, needed: Amounts) -> list[str]:
        """The resources of which too few are left beside this shell."""
        rows = zip(Amounts._fields, needed, self.room(shell), strict=True)
        return [name for name, need, free in rows if need > free]


# The routed figures are those published by osqzss/pluto-crpa. The trimmed axi_ad9361 is that of
# OpenResearchInstitute/pluto_msk, at the larger of its two reports.
_ROUTED = "routed in Vivado 2025.1 by a third party"
_PLUTO = Board(
    "pluto",
    "XC7Z010",
    Amounts(17_600, 35_200, 80, 60),
    (
        Shell("the stock design", Amounts(12_693, 22_208, 72, 2), _ROUTED),
        Shell("the stock design less its FIR filters", Amounts(11_470, 18_985, 28, 2), _ROUTED),
        Shell(
            "a trimmed axi_ad9361 and no FIR filters",
            Amounts(5_060, 7_310, 0, 2),
            "summed from two projects' reports, and untried under the stock kernel",
        ),
    ),
)
_ZEDBOARD = Board(
    "zedboard",
    "XC7Z020",
    Amounts(53_200, 106_400, 220, 140),
    (Shell("nothing else", Amounts(0, 0, 0, 0), "the size of the FMCOMMS2 design is not known"),),
)
BOARDS = {board.name: board for board in (_PLUTO, _ZEDBOARD)}


def find_board(name: str) -> Board:
    try:
        return BOARDS[name.strip().lower()]
    except KeyError:
        raise InputError(f"no board is named {name!r}; they are {', '.join(BOARDS)}") from None
