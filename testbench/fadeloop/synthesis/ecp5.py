"""A routed clock rate, on a Lattice ECP5 since no open router for Xilinx parts is packaged."""

import json
from dataclasses import dataclass
from pathlib import Path

from fadeloop.errors import FadeloopError
from fadeloop.synthesis.netlist import SOURCE, reading
from fadeloop.synthesis.tools import NEXTPNR, YOSYS
from fadeloop.testbench.cache import cached

PART = "LFE5U-85F, speed grade 6"
_OPTIONS = "--85k --speed 6 --out-of-context --freq 100 --timing-allow-fail --seed 1"


@dataclass(frozen=True)
class Routed:
    mhz: float
    path_from: str
    path_to: str


def route(verilog: str, top: str) -> Routed:
    """Place and route with one seed and no pins, so paths to and from the ports are not timed."""
    script = f"{reading(verilog)}; synth_ecp5 -top {top} -json netlist.json"

    def build(folder: Path) -> None:
        (folder / SOURCE).write_text(verilog)
        YOSYS.run(folder, "-p", script)
        NEXTPNR.run(folder, *_OPTIONS.split(), "--json", "netlist.json", "--report", "report.json")
        for name in (SOURCE, "netlist.json"):
            (folder / name).unlink()

    folder = cached("ecp5", (verilog, script, _OPTIONS, YOSYS.version, NEXTPNR.version), build)
    report = json.loads((folder / "report.json").read_text())
    paths = [each["path"] for each in report["critical_paths"] if each["from"] == each["to"]]
    if not report["fmax"]:
        raise FadeloopError("nextpnr found no path from one register to another")
    longest = max(paths, key=lambda steps: sum(step["delay"] for step in steps))
    return Routed(
        mhz=round(min(clock["achieved"] for clock in report["fmax"].values()), 1),
        path_from=_signal(longest[0]["to"]["cell"]),
        path_to=_signal(longest[-1]["to"]["cell"]),
    )


def _signal(cell: str) -> str:
    """Yosys names a cell after a signal nearby, and then the cells in between."""
    for mark in ("$", "_TRELLIS", "_LUT4", "_CCU2C", "_MULT18", "_PFUMX", "_L6MUX"):
        cell = cell.partition(mark)[0] or cell
    return cell
