"""The stream bench under cocotb: in Icarus, in GHDL, and for a waveform."""

from functools import partial
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import RisingEdge

from fadeloop.testbench.bench import CLOCK_NS, Bench, read_plan


@cocotb.test()
async def plays_the_plan(dut: Any) -> None:
    plan = read_plan()
    clock = dut[f"{plan['name']}_clk"]
    bench = Bench(dut, plan, RisingEdge(clock), partial(get_sim_time, "ns"))
    Clock(clock, CLOCK_NS, "ns").start(start_high=False)
    await bench.run()
