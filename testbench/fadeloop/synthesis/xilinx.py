"""Resources and logic delay on a Xilinx 7-series part, by Yosys."""

import gzip
import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from fadeloop.cache import cached
from fadeloop.errors import FadeloopError
from fadeloop.synthesis import tools
from fadeloop.synthesis.netlist import SOURCE, Netlist, Resources, reading
from fadeloop.writing import write_file

# The cell library is read afresh for the timing. What synthesis leaves of it has no delays for
# flip-flops, and `sta` would then pass over every path that starts or ends at one.
_SCRIPT = """
{reading}
synth_xilinx -family xc7 -flatten -abc9 -noiopad -top {top}
tee -o cells.txt stat -tech xilinx
write_json netlist.json
design -stash mapped
design -copy-from mapped {top}
read_verilog -lib -specify +/xilinx/cells_sim.v
hierarchy -top {top}
tee -o timing.txt sta
"""


@dataclass(frozen=True)
class Estimate:
    """What Yosys estimates for a design."""

    total: Resources
    """The `Resources` of the whole design."""
    blocks: dict[str, Resources]
    """Each instance's `Resources`, by its path. The top's own logic is under the empty name."""
    logic_delay_ns: float
    """The longest path, from the clock's pin to the end of setup, with no time for routing."""
    path_from: str
    """Where that path starts."""
    path_to: str
    """Where it ends."""
    reports: dict[str, str]
    """Yosys's own cell counts and critical path, by file name."""
    route_through_lut: int = 0
    """Those of the total's LUTs that only pass a signal to a carry chain."""
    tool: str = ""
    """The version and build of Yosys that gave these figures."""


def synthesise(verilog: str, top: str, *, opened: Collection[str] = ()) -> Estimate:
    """One flattened run, which is cached. Instances named in `opened` are listed part by part."""
    script, verilog = (
        _SCRIPT.format(reading=reading(verilog), top=top),
        tools.without_long_clearing(verilog),
    )
    yosys = tools.yosys()

    def build(folder: Path) -> None:
        write_file(folder / SOURCE, verilog)
        write_file(folder / "script.ys", script)
        yosys.run(folder, "script.ys")
        module = json.loads((folder / "netlist.json").read_text())["modules"][top]
        write_file(folder / "netlist.json.gz", gzip.compress(json.dumps(module).encode(), 1))
        for name in (SOURCE, "netlist.json"):
            (folder / name).unlink()

    folder = cached("xc7", (verilog, script, yosys.identity), build)
    module = json.loads(gzip.decompress((folder / "netlist.json.gz").read_bytes()))
    netlist = Netlist(module, verilog)
    reports = {name: (folder / name).read_text() for name in ("cells.txt", "timing.txt")}
    if not netlist.cells:  # it is only wires
        return Estimate(Resources(), {}, 0.0, "input", "output", reports, tool=str(yosys))
    delay_ns, cells = critical_path(reports["timing.txt"])
    path = [name for name in cells if netlist.cells[name]["type"] != "BUFG"]
    blocks = netlist.blocks(opened)
    return Estimate(
        total=sum(blocks.values(), Resources()),
        blocks=blocks,
        logic_delay_ns=delay_ns,
        path_from=netlist.describe(path[0]),
        path_to=netlist.describe(path[-1]),
        reports=reports,
        route_through_lut=netlist.route_throughs.total(),
        tool=str(yosys),
    )


def critical_path(report: str) -> tuple[float, list[str]]:
    """The delay in nanoseconds, and the cells from first to last, in a report of `sta`."""
    if untimed := re.search(r"Module '(\w+)' has no timing arcs", report):
        raise FadeloopError(f"Yosys has no delays for {untimed[1]}, so it would miss some paths")
    latest = re.search(r"Latest arrival time in '.*' is (\d+)", report)
    cells = re.findall(r"^ +\d+ (\S+) \(\w+\.\S+\)$", report, re.MULTILINE)
    if not latest or not cells:
        raise FadeloopError("Yosys found no path to time: the design has no logic")
    return int(latest[1]) / 1000, cells[::-1]
