"""How fast the core runs, measured with its transmitter feeding its receiver in Verilator."""

from contextlib import closing
from typing import Any, NamedTuple

from fadeloop.errors import FadeloopError
from fadeloop.hdl.core import Accessor
from fadeloop.hdl.verilog import Design
from fadeloop.systems.modem import Modem
from fadeloop.testbench import designs, verilator
from fadeloop.testbench.harness import Simulation

_FRAMES = 2
_TOP, _PACE_UNIT = "fadeloop_loopback", 1 << 24
# A radio takes and gives a sample every `pace` clocks, ready or not. At 0 there is no radio, and
# the two streams wait for each other. `stop` is high at the goal, or after too long a silence.
_LOOP = f"""
reg [63:0] phase = 0, idle = 0;
wire strobe = phase + {_PACE_UNIT} >= pace;
wire passes = m_axis_samples_tvalid && m_axis_samples_tready;
assign s_axis_samples_tdata = m_axis_samples_tvalid ? m_axis_samples_tdata : 0;
assign s_axis_samples_tvalid = pace != 0 ? strobe : m_axis_samples_tvalid;
assign m_axis_samples_tready = pace != 0 ? strobe : s_axis_samples_tready;
assign stop = samples >= goal || idle > patience;
always @(posedge aclk) begin
  phase <= phase + {_PACE_UNIT} - (strobe ? pace : 0);
  samples <= aresetn ? samples + passes : 0;
  idle <= passes ? 0 : idle + 1;
end
"""


class Loopback(NamedTuple):
    clocks_per_sample: float
    counters: dict[str, int]
    """The core's own, over the frames that were timed."""


def clocks_per_sample(modem: Modem, design: Design | None = None) -> float:
    """The fastest pace that both directions keep together, frame after frame."""
    return loop_back(modem, design or designs.core(modem)).clocks_per_sample


def loop_back(modem: Modem, design: Design, radio_pace: float = 0) -> Loopback:
    """Send the PRBS, and time some frames after one that fills the pipelines.

    With `radio_pace`, a sample passes every so many clocks whether the core is ready or not.
    """
    library = verilator.shared_library(design, {f"{_TOP}.v": _looped(design)}, _TOP)
    samples = modem.framing.preamble_samples + modem.framing.frame_samples
    with closing(Simulation(library)) as loop:
        loop["pace"], loop["patience"] = (
            round(radio_pace * _PACE_UNIT),
            100 * design.longest_silence,
        )
        loop.evaluate()
        loop.ticker("aclk")()
        for wire in "aresetn", "m_axis_records_tready", "s_axi_bready", "s_axi_rready":
            loop[wire] = 1
        loop["s_axi_wstrb"] = 0xF

        def run(frames: int) -> int:
            loop["goal"] = loop["samples"] + frames * samples
            loop.evaluate()
            clocks = loop.tick_until("aclk", "stop", 1 << 62)
            if loop["samples"] < loop["goal"]:
                raise FadeloopError("the core stopped sending in loopback; run `fadeloop verify`")
            return clocks

        core = Accessor(
            design.part.registers,
            lambda address: _transact(loop, "r", ar=address),
            lambda address, word: _transact(loop, "b", aw=address, w=word),
        )
        core.start(receive=True, transmit=True)
        run(1)
        core.snapshot(clear=True)
        return Loopback(run(_FRAMES) / (_FRAMES * samples), core.counters())


def _looped(design: Design) -> str:
    ports = ["input [63:0] pace, goal, patience", "output reg [63:0] samples", "output stop"]
    inner = []
    for name, (signal, way) in design.ports.items():
        declared = f"[{len(signal) - 1}:0] {name}"
        if name.endswith(("samples_tdata", "samples_tvalid", "samples_tready")):
            inner.append(f"wire {declared};")
        else:
            ports.append(f"{way} {declared}")
    pins = ", ".join(f".{name}({name})" for name in design.ports)
    lines = f"module {_TOP} ({', '.join(ports)});", *inner, _LOOP
    return "\n".join([*lines, f"{design.module} core ({pins});", "endmodule\n"])


def _transact(loop: Simulation, response: str, **requests: int) -> Any:
    """Offer each word on its AXI4-Lite channel, and wait for the response. Gives the read data."""
    for channel, word in requests.items():
        loop[f"s_axi_{channel}{'data' if channel == 'w' else 'addr'}"] = word
        loop[f"s_axi_{channel}valid"] = 1
    while True:
        loop.evaluate()
        taken = [channel for channel in requests if loop[f"s_axi_{channel}ready"]]
        is_done, word = loop[f"s_axi_{response}valid"], loop["s_axi_rdata"]
        loop.ticker("aclk")()
        for channel in taken:
            loop[f"s_axi_{channel}valid"] = 0
        if is_done:
            return word
