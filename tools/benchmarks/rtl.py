"""The `rtl` back end, against cocotb driving the same design in Verilator clock by clock."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.measuring import Result, check, fastest, installed
from fadeloop.hdl.verilog import Design
from fadeloop.link import load_scenario
from fadeloop.link.grid.link import GridBlock
from fadeloop.link.system import block_rng
from fadeloop.studies.backends import golden_receiver
from fadeloop.testbench import simulators
from fadeloop.testbench.designs import whole
from fadeloop.testbench.rtl import RtlReceiver, compiled
from fadeloop.testbench.verification import _top

_SNR_DB, _REPEATS = 20, 3
_MOST_CLOCKS_A_SAMPLE = 20  # after which the design has hung


def measure() -> Result:
    peer_version = installed("cocotb")
    simulators.check_installed("verilator")
    link = load_scenario("fbmc-eva").link()
    golden = golden_receiver(link, "dual-kalman")
    block = link.transmit(_SNR_DB, block_rng(1, _SNR_DB, 0))
    assert isinstance(block, GridBlock)
    chain, design = golden.chain, whole(golden)
    receiver, command = RtlReceiver(golden, compiled(golden)), _for_cocotb(design)
    check(receiver(block).mismatches == 0, "the rtl back end differs from the golden model")
    expected = chain.outputs["decisions"].pack(golden.trace(block)[0]["decisions"]).tolist()
    plan = {
        "settings": {name: setting.value for name, setting in chain.settings.items()},
        "samples": chain.inputs["samples"].pack(block.codes).tolist(),
        "decisions": len(expected),
        "most_clocks": _MOST_CLOCKS_A_SAMPLE * len(block.codes),
    }
    ours, theirs = [], []
    for _ in range(_REPEATS):
        # A block remembers the golden model's work, which is part of what the back end costs.
        ours += fastest(lambda: receiver(replace(block, golden={})), repeats=3)
        outcome = _simulate(command, plan)
        check(outcome["decisions"] == expected, "cocotb's words differ from the golden model's")
        theirs.append(outcome["seconds"])
    return Result(
        ours=outcome["clocks"] / min(ours),
        theirs=outcome["clocks"] / min(theirs),
        unit="clocks/s",
        details={"peer": f"cocotb {peer_version}", "clocks": outcome["clocks"]},
    )


def _for_cocotb(design: Design) -> list[str]:
    sources = {f"{design.module}.v": design.verilog, f"{simulators.TOP}.v": _top([design])}
    return simulators.build("verilator", sources)


def _simulate(command: list[str], plan: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory(prefix="fadeloop-") as scratch:
        folder = Path(scratch)
        (folder / "plan.json").write_text(json.dumps(plan))
        log = simulators.simulate(command, "benchmarks.cocotb_peer", folder)
        check((folder / "outcome.json").exists(), f"cocotb did not finish:\n{log}")
        return json.loads((folder / "outcome.json").read_text())
