"""Yosys's size of blocks from kernels, beside their stated cost and beside hand-written HDL."""

import runpy
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from amaranth import Signal
from amaranth.back import verilog
from scipy import signal

from fadeloop import blocks, hdl, synthesis, testbench
from fadeloop.cli import console
from fadeloop.fixed import Format
from fadeloop.synthesis import xilinx

_HERE = Path(__file__).parent
_SAMPLE = Format("sample", bits=16, integer_bits=3)
_PORTS: dict[str, Any] = {"input": _SAMPLE, "output": _SAMPLE}
_TAPS = signal.firwin(16, 0.3)

Peer = Callable[[blocks.Block], xilinx.Estimate]


def _short_fir(bits: int) -> blocks.Block:
    sample, tap = Format("sample", bits, 3), Format("coefficient", bits, 0)
    return blocks.Fir(_TAPS, input=sample, output=sample, coefficient=tap, clocks_per_sample=4)


def _maia(module: str, name: str, *arguments: Any, **options: Any) -> Peer:
    def size(block: blocks.Block) -> xilinx.Estimate:
        part = getattr(import_module(f"maia_hdl.{module}"), name)(*arguments, **options)
        ports = [each for each in vars(part).values() if isinstance(each, Signal)]
        platform = import_module("maia_hdl.pluto_platform").PlutoPlatform()
        text = verilog.convert(part, ports=ports, platform=platform, emit_src=False)
        return xilinx.synthesise(text, "top")

    return size


def _by_hand(name: str) -> Peer:
    """It must give the block's very bits, under stalls, or it is no fair comparison."""

    def size(block: blocks.Block) -> xilinx.Estimate:
        path = _HERE / "hand_written" / f"{name}.v"
        stimulus = block.evaluate(**_anything(block))
        report = testbench.verify(block, sources=[path], top=name, stimulus=stimulus)
        assert report.passed, report.first_mismatch
        return xilinx.synthesise(path.read_text(), name)

    return size


def _anything(block: blocks.Block) -> dict[str, Any]:
    rng = np.random.default_rng(1)
    values = {"i": rng.uniform(-4, 4, (800, 2)) @ [1, 1j], "angle": rng.uniform(-1, 1, 800)}
    return {name: values[name] for name in block.inputs}


def designs() -> dict[str, tuple[blocks.Block, Peer | None]]:
    examples = runpy.run_path(str(_HERE.parents[1] / "docs" / "examples" / "kernels.py"))
    fir = _maia("fir", "FIR2DSP", len_log2=4, decim_width=2, oper_width=4, macc_trunc=18)
    mixer = blocks.Mixer(0.1, address_bits=10, clocks_per_sample=4, **_PORTS)
    decimator = blocks.Fir(signal.firwin(64, 0.2), decimation=4, clocks_per_sample=4, **_PORTS)
    return {
        "Fir at 1": (blocks.Fir(_TAPS, **_PORTS), None),
        "Fir at 4": (blocks.Fir(_TAPS, clocks_per_sample=4, **_PORTS), None),
        "Fir at 16": (blocks.Fir(_TAPS, clocks_per_sample=16, **_PORTS), fir),
        "Fir, loadable": (blocks.Fir(_TAPS, loadable=True, clocks_per_sample=16, **_PORTS), fir),
        "Fir, 18 bits": (_short_fir(18), None),
        "Fir, 10 bits": (_short_fir(10), None),
        "Fir, decimating": (decimator, None),
        "Mixer at 1": (blocks.Mixer(0.1, **_PORTS), None),
        "Mixer at 4": (mixer, _maia("mixer", "Mixer", "fast", 16)),
        "Cic": (blocks.Cic(8, 3, **_PORTS), _by_hand("cic")),
        "Cordic, rotation": (blocks.Cordic("rotation", **_PORTS), _by_hand("cordic")),
        "Cordic, vectoring": (blocks.Cordic("vectoring", **_PORTS), None),
        **{name: (examples[name], None) for name in ("butterfly", "biquad", "pll", "kalman")},
    }


def _row(name: str, block: blocks.Block, peer: Peer | None) -> list[str]:
    console.tell(f"Synthesising {name}")
    part, estimate, theirs = hdl.component(block), synthesis.estimate(block), "-"
    try:
        if peer:
            total = peer(block).total
            theirs = f"{total.lut} ({total.dsp})"
    except ModuleNotFoundError:
        theirs = "pip install maia-hdl"
    ours, stated = estimate.total, part.cost
    return [
        name,
        f"{part.clocks_per_sample:g}",
        str(part.latency),
        f"{ours.lut} ({stated.lut:.0f})",
        f"{ours.dsp} ({stated.dsp})",
        f"{ours.bram36:g} ({stated.bram36:g})",
        f"{estimate.logic_delay_ns:.2f}",
        theirs,
    ]


if __name__ == "__main__":
    sizes = [f"{kind} (stated)" for kind in ("LUT", "DSP48", "BRAM36")]
    headings = ["block", "clocks", "latency", *sizes, "ns", "by hand, LUT (DSP48)"]
    console.print_table(headings, [[_row(name, *each) for name, each in designs().items()]])
