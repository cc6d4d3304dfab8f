"""A routed clock rate, on a Lattice ECP5 since no open router for Xilinx parts is packaged."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fadeloop.cache import cached
from fadeloop.errors import FadeloopError
from fadeloop.synthesis import tools
from fadeloop.synthesis.netlist import SOURCE, reading
from fadeloop.synthesis.retiming import register_partial_products
from fadeloop.writing import write_file

PART = "LFE5U-85F, speed grade 6"
# The recipe's last step is left out. It names every cell after its neighbours, which takes minutes.
# ABC's usual script saves LUTs by letting every path grow as deep as the deepest, though it knows
# nothing of long wires. With -t it keeps each path as shallow as it can be.
_SCRIPT = """
{reading}
scratchpad -set abc9.script "+&scorr;&sweep;&dc2;&dch,-f,-r;&if,-W,300,-t;&mfs"
synth_ecp5 -top {top} -run :check
blackbox =A:whitebox
write_json netlist.json
"""
_OPTIONS = "--85k --speed 6 --out-of-context --freq 100 --timing-allow-fail --seed 1"
# The default placer gives a whole core twice the length of wire that the static one does. But the
# static one never converges on a small design.
_FEWEST_CELLS_FOR_STATIC = 20_000
_MOST_CLEARED_WORDS = 64


@dataclass(frozen=True)
class Routed:
    fmax_mhz: float
    path_from: str
    path_to: str
    """The two ends of the critical path."""


def route(verilog: str, top: str) -> Routed:
    """Place and route with one seed and no pins, so paths to and from the ports are not timed."""
    script = _SCRIPT.format(reading=reading(verilog), top=top)
    verilog = tools.without_long_clearing(verilog, _MOST_CLEARED_WORDS)
    yosys, nextpnr = tools.yosys(), tools.nextpnr()

    def build(folder: Path) -> None:
        write_file(folder / SOURCE, verilog)
        write_file(folder / "script.ys", script)
        yosys.run(folder, "script.ys")
        netlist = json.loads((folder / "netlist.json").read_text())
        module = netlist["modules"][top]
        register_partial_products(module)
        write_file(folder / "netlist.json", json.dumps(netlist))
        placer = "static" if len(module["cells"]) >= _FEWEST_CELLS_FOR_STATIC else "heap"
        options = f"{_OPTIONS} --placer {placer} --json netlist.json --report report.json"
        nextpnr.run(folder, *options.split())
        write_file(folder / "registers.json", json.dumps(_registers(module)))
        for name in (SOURCE, "netlist.json"):
            (folder / name).unlink()

    folder = cached("ecp5", (verilog, script, _OPTIONS, yosys.identity, nextpnr.identity), build)
    report, registers = (
        json.loads((folder / f"{n}.json").read_text()) for n in ("report", "registers")
    )
    paths = [each["path"] for each in report["critical_paths"] if each["from"] == each["to"]]
    if not report["fmax"]:
        raise FadeloopError("nextpnr found no path from one register to another")
    longest = max(paths, key=lambda steps: sum(step["delay"] for step in steps))
    cells = (step["to"]["cell"] for step in (longest[0], longest[-1]))
    return Routed(
        round(min(clock["achieved"] for clock in report["fmax"].values()), 1),
        *(registers.get(cell) or cell.partition("$")[0] or cell for cell in cells),
    )


def _registers(module: dict[str, Any]) -> dict[str, str]:
    """For each flip-flop, the innermost name of the signal that it holds. A memory has its own."""
    nets = [(name, net) for name, net in module["netnames"].items() if not net["hide_name"]]
    nets.sort(key=lambda each: (each[0].count("."), -len(each[0])))
    names = {bit: name for name, net in nets for bit in net["bits"]}
    outputs = {name: cell["connections"].get("Q") for name, cell in module["cells"].items()}
    return {cell: names[bits[0]] for cell, bits in outputs.items() if bits and bits[0] in names}
