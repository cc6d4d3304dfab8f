"""A flattened 7-series netlist: what its cells cost, and which block each came from."""

import re
from bisect import bisect
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import astuple, dataclass
from itertools import takewhile
from typing import Any

from fadeloop.errors import FadeloopError
from fadeloop.hdl.linking import has_system_verilog

SOURCE = "design.v"


@dataclass(frozen=True)
class Resources:
    """Counts of an FPGA's cells."""

    lut: int = 0
    """LUTs, including inverters, LUT RAM, shift registers, and those that feed a carry chain."""
    ff: int = 0
    """Flip-flops."""
    dsp: int = 0
    """DSP48 slices."""
    bram36: float = 0.0
    """Block RAMs of 36 kilobits. One of 18 kilobits counts as a half."""

    def __add__(self, other: "Resources") -> "Resources":
        return Resources(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


_ONE_LUT = "LUT1 LUT2 LUT3 LUT4 LUT5 LUT6 INV SRL16E SRLC32E RAM32X1S RAM64X1S"
_CELLS = {
    _ONE_LUT: Resources(lut=1),
    "RAM32X1D RAM64X1D RAM128X1S": Resources(lut=2),
    "RAM32M RAM64M RAM128X1D RAM256X1S": Resources(lut=4),
    "FDRE FDSE FDCE FDPE": Resources(ff=1),
    "DSP48E1": Resources(dsp=1),
    "RAMB18E1": Resources(bram36=0.5),
    "RAMB36E1": Resources(bram36=1.0),
    "CARRY4 MUXF7 MUXF8 BUFG": Resources(),
}
_COSTS = {kind: cost for kinds, cost in _CELLS.items() for kind in kinds.split()}


def cost(kinds: Iterable[str]) -> Resources:
    try:
        return sum((_COSTS[kind] for kind in kinds), Resources())
    except KeyError as error:
        raise FadeloopError(f"the netlist has a {error.args[0]} cell, of unknown cost") from None


class Netlist:
    """The top module of Yosys's JSON, and the Verilog that it was made from.

    Flattening leaves registers, adders and multipliers their source lines, and memories their
    names. Any other cell is charged to the block of the nearest such cell that it feeds, or if
    it feeds only ports, to the block that names its output.
    """

    def __init__(self, module: dict[str, Any], verilog: str) -> None:
        self.cells = {
            name: cell for name, cell in module["cells"].items() if cell["type"] != "$scopeinfo"
        }
        self._nets = module["netnames"]
        self._modules = _paths(verilog)
        self.owners = self._owners()
        """Each cell's instance, as a dotted path. The top's is empty."""
        self.route_throughs = self._route_throughs()
        """For each carry cell, the LUTs that only feed it, and that Yosys does not list."""

    def blocks(self, opened: Collection[str]) -> dict[str, Resources]:
        """The cost of the top's instances, and of those within the ones that are `opened`."""
        kinds: dict[str, list[str]] = defaultdict(list)
        for name, cell in self.cells.items():
            path = self.owners[name].split(".")
            depth = len(list(takewhile(opened.__contains__, path))) + 1
            kinds[".".join(path[:depth])] += [cell["type"], *["LUT1"] * self.route_throughs[name]]
        return {path: cost(kinds[path]) for _, path in self._modules if path in kinds}

    def describe(self, name: str) -> str:
        """A cell by its type and, if it has one, the name of the signal that it drives."""
        cell, owner = self.cells[name], self.owners[name]
        driven = set(_bits(cell, "output"))
        signals = (
            net
            for net, about in self._nets.items()
            if not about["hide_name"]
            and net.rpartition(".")[0] == owner
            and not net.rpartition(".")[2].startswith("_")
            and driven.intersection(about["bits"])
        )
        return f"{next(signals, owner or 'top').partition('$')[0]} ({cell['type']})"

    def _route_throughs(self) -> Counter[str]:
        # A select input can come only from the LUT beside it. Any other signal must pass through
        # that LUT, and so must the output of a LUT that is already beside another carry cell.
        unplaced = {
            bit
            for cell in self.cells.values()
            if cell["type"] in _ONE_LUT.split()
            for bit in _bits(cell, "output")
        }
        feeds: Counter[str] = Counter()
        for name, cell in self.cells.items():
            for bit in cell["connections"]["S"] if cell["type"] == "CARRY4" else ():
                constant = isinstance(bit, str)
                feeds[name] += not constant and bit not in unplaced
                unplaced.discard(bit)
        return feeds

    def _owners(self) -> dict[str, str]:
        drivers = {bit: name for name, cell in self.cells.items() for bit in _bits(cell, "output")}
        owners = {name: path for name in self.cells if (path := self._origin(name)) is not None}
        queue = deque(owners)
        while queue:
            name = queue.popleft()
            for bit in _bits(self.cells[name], "input"):
                if (driver := drivers.get(bit)) and driver not in owners:
                    owners[driver] = owners[name]
                    queue.append(driver)
        named = defaultdict(set)
        for net, about in self._nets.items():
            for bit in about["bits"]:
                if bit in drivers and drivers[bit] not in owners:
                    named[drivers[bit]].add(self._instance(net))
        return {name: max(named[name], default="") for name in self.cells} | owners

    def _origin(self, name: str) -> str | None:
        source = self.cells[name]["attributes"].get("src", "")
        # An instance's own line comes with those of its contents, and is earlier in the file.
        if lines := re.findall(rf"{re.escape(SOURCE)}:(\d+)", source):
            place = bisect(self._modules, max(map(int, lines)), key=lambda module: module[0])
            return self._modules[place - 1][1]
        return None if name.startswith("$") else self._instance(name)

    def _instance(self, name: str) -> str:
        return max((path for _, path in self._modules if name.startswith(f"{path}.")), default="")


def _paths(verilog: str) -> list[tuple[int, str]]:
    """The line at which each module begins, and the dotted path of its one instance.

    The top is first, and an instance's module is named `OWNER__INSTANCE`.
    """
    modules = [
        (number, match[1])
        for number, line in enumerate(verilog.splitlines(), 1)
        if (match := re.match(r"module \\?([^\s(]+)", line))
    ]
    top = modules[0][1]
    return [
        (number, name.removeprefix(top).removeprefix("__").replace("__", "."))
        for number, name in modules
    ]


def _bits(cell: dict[str, Any], direction: str) -> Iterator[int]:
    for port, bits in cell["connections"].items():
        if cell["port_directions"][port] == direction:
            yield from bits


def reading(verilog: str) -> str:
    """Yosys's command for that text, once it is in the file SOURCE."""
    return f"read_verilog {'-sv ' * has_system_verilog(verilog)}{SOURCE}"
