"""VHDL as Verilog, for a model that Verilator compiles. GHDL's synthesis translates it."""

import re
from dataclasses import replace

from fadeloop.errors import FadeloopError
from fadeloop.testbench import simulators
from fadeloop.testbench.plans import Plan
from fadeloop.testbench.sources import Sources
from fadeloop.testbench.verification import recording
from fadeloop.testbench.wiring import PIN, Bit
from fadeloop.testbench.wrappers import with_top

# GHDL 2.0 writes an arithmetic shift as a logical one.
_SIGNED_SHIFT = re.compile(r"(\$signed\(\w+\)) >> ")


def translated(plan: Plan, module: str, latency: int) -> dict[str, str]:
    """The file of that module around the top, once it has given the beats that the VHDL gives."""
    dut, name = plan.dut, plan.dut.design.name
    text = simulators.vhdl_as_verilog(with_top([dut], module), module, dut.sources.flags)
    texts = {f"{module}.sv": _SIGNED_SHIFT.sub(r"\1 >>> ", text)}

    driven = {}
    for key, wire in dut.wires.items():
        pin = f"{PIN}{name}_{key}"
        target, source = (pin, key) if wire.direction == "input" else (key, pin)
        driven[target] = [Bit(source, place) for place in range(wire.bits)]
    wires = {f"{name}_{key}": wire for key, wire in dut.wires.items()}
    wiring = replace(dut.wiring, wires=wires, driven=driven)
    copy = replace(dut, sources=Sources(texts, module), wiring=wiring, simulator="verilator")

    original, translation = (recording(replace(plan, dut=each))[latency:] for each in (dut, copy))
    pairs = zip(original, translation, strict=False)
    if len(original) != len(translation) or any(one and one != other for one, other in pairs):
        raise FadeloopError(
            f"GHDL's Verilog for your {name} gives other beats than its VHDL does; "
            "try a later GHDL, or give Verilog"
        )
    return texts
