"""The least that cocotb must do to drive a design clock by clock.

It runs inside the simulator. It reads plan.json from its folder, and leaves outcome.json there.
"""

import json
import time
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge


@cocotb.test()
async def streams_a_frame(dut: Any) -> None:
    plan = json.loads(Path("plan.json").read_text())

    def wire(name: str) -> Any:
        return dut[f"{plan['design']}_{name}"]

    for name, value in plan["settings"].items():
        wire(name).value = value
    wire("rst").value = 1
    Clock(wire("clk"), 10, "ns", impl="gpi").start(start_high=False)
    await ClockCycles(wire("clk"), 2)
    wire("rst").value = 0

    source, offered, taken = (wire(f"{plan['input']}_{end}") for end in ("data", "valid", "ready"))
    sink, given = (wire(f"{plan['output']}_{end}") for end in ("data", "valid"))
    for name in plan["outputs"]:
        wire(f"{name}_ready").value = 1
    waiting, edge = iter(plan["beats"]), RisingEdge(wire("clk"))
    offered.value, source.value = 1, next(waiting)
    beats: list[int] = []
    wanted, most_clocks = plan["wanted"], plan["most_clocks"]
    clocks, start = 0, time.process_time()
    while len(beats) < wanted and clocks < most_clocks:
        await edge
        clocks += 1
        if taken.value:
            if (beat := next(waiting, None)) is None:
                offered.value = 0
            else:
                source.value = beat
        if given.value:
            beats.append(int(sink.value))
    outcome = {"seconds": time.process_time() - start, "clocks": clocks, "beats": beats}
    Path("outcome.json").write_text(json.dumps(outcome))
