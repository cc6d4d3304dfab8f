"""A cocotb test of your own, with fadeloop's drivers and scoreboard. Run it with Python."""

import sys
from pathlib import Path

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotb_tools.runner import get_results, get_runner
from scaler import scaler

from fadeloop.testbench import Scoreboard, StreamSink, StreamSource


@cocotb.test()
async def scales_a_tone(dut):
    golden = scaler.evaluate(7 * np.exp(0.1j * np.arange(500)))
    source = StreamSource(dut, "s_axis", dut.aclk, scaler.inputs["i"], pause=0.2)
    sink = StreamSink(dut, "m_axis", dut.aclk, scaler.outputs["o"], pause=0.3)
    scoreboard = Scoreboard(scaler.outputs["o"], golden.outputs["o"])

    dut.scale.value, dut.aresetn.value = golden.registers["scale"], 0
    Clock(dut.aclk, 10, "ns").start(start_high=False)
    await ClockCycles(dut.aclk, 2)
    dut.aresetn.value = 1

    cocotb.start_soon(source.send(golden.inputs["i"]))
    await sink.check(scoreboard)
    assert scoreboard.passed, scoreboard.first_mismatch


if __name__ == "__main__":
    here, runner = Path(__file__).resolve().parent, get_runner("icarus")
    sources = [here / "scaler_axis.sv", here / "scale_part.v"]
    runner.build(sources=sources, hdl_toplevel="scaler_axis", timescale=("1ns", "1ps"))
    # Otherwise cocotb rewrites the assertions of every library, which takes many seconds.
    quick = {"COCOTB_REWRITE_ASSERTION_FILES": "cocotb_scaler.py"}
    _, failures = get_results(runner.test("cocotb_scaler", "scaler_axis", extra_env=quick))
    sys.exit(failures)
