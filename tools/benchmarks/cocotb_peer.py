"""The least that cocotb must do to drive the receiver clock by clock.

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
    for name, value in plan["settings"].items():
        dut[f"receiver_{name}"].value = value
    dut.receiver_rst.value = 1
    Clock(dut.receiver_clk, 10, "ns", impl="gpi").start(start_high=False)
    await ClockCycles(dut.receiver_clk, 2)
    dut.receiver_rst.value = 0

    sample, taken = dut.receiver_samples_data, dut.receiver_samples_ready
    decision, given = dut.receiver_decisions_data, dut.receiver_decisions_valid
    waiting, edge = iter(plan["samples"]), RisingEdge(dut.receiver_clk)
    dut.receiver_decisions_ready.value = dut.receiver_detections_ready.value = 1
    dut.receiver_samples_valid.value, sample.value = 1, next(waiting)
    decisions: list[int] = []
    clocks, start = 0, time.process_time()
    while len(decisions) < plan["decisions"] and clocks < plan["most_clocks"]:
        await edge
        clocks += 1
        if taken.value:
            if (word := next(waiting, None)) is None:
                dut.receiver_samples_valid.value = 0
            else:
                sample.value = word
        if given.value:
            decisions.append(int(decision.value))
    outcome = {"seconds": time.process_time() - start, "clocks": clocks, "decisions": decisions}
    Path("outcome.json").write_text(json.dumps(outcome))
