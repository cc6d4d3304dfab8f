"""The top that a bench drives: each design under test, with the block's names on its wires."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fadeloop.hdl.verilog import Design
from fadeloop.testbench import verilator
from fadeloop.testbench.holding import holding_top
from fadeloop.testbench.simulators import TOP, Simulator, Wire
from fadeloop.testbench.sources import Sources
from fadeloop.testbench.wiring import Ports, Wiring, block_wires, connect

_DIRECT, _HARNESS = "fadeloop_direct", Path(__file__).with_name("direct.cpp")


@dataclass(frozen=True)
class Dut:
    design: Design
    """The generated module that it is, or that it stands for."""
    sources: Sources
    wiring: Wiring

    @classmethod
    def generated(cls, design: Design, edited: str | None = None) -> "Dut":
        texts = {f"{design.module}.v": design.verilog if edited is None else edited}
        return cls(design, Sources(texts, design.module), Wiring.generated(design.block))

    @classmethod
    def own(cls, design: Design, sources: Sources, ports: Ports, simulator: Simulator) -> "Dut":
        found, any_case = sources.wires(simulator), sources.is_vhdl
        wiring = connect(design.block, sources.top, found, ports, any_case=any_case)
        return cls(design, sources, wiring)

    @property
    def wires(self) -> dict[str, Wire]:
        """The top's, less the design's name. The last few are only there for a waveform."""
        block = self.design.block
        due = {f"{name}_expected": Wire("input", port.bits) for name, port in block.outputs.items()}
        return block_wires(block) | due | {"mismatch": Wire("input", 1)}

    @property
    def lacks_saturated(self) -> bool:
        return not {"saturated", "~saturated"} & set(self.wiring.joined.values())


def with_top(duts: Sequence[Dut]) -> dict[str, str]:
    """All the files of a build."""
    texts = {name: text for dut in duts for name, text in dut.sources.texts.items()}
    if duts[0].sources.is_vhdl:
        return texts | {f"{TOP}.vhd": _entity(*duts)}
    return texts | {f"{TOP}.v": _module(duts)}


def direct_model(duts: Sequence[Dut]) -> Path:
    """The library that `direct.py` clocks: that top, with each design's inputs on its own clock."""
    wires, edges = {}, {}
    for dut in duts:
        name = dut.design.name
        for key, (direction, bits, _) in dut.wires.items():
            wires[f"{name}_{key}"] = direction, bits
            if direction == "input" and key != "clk":
                edges[f"{name}_{key}"] = f"posedge {name}_clk"
    outer = holding_top(_DIRECT, TOP, wires, edges, [f"{dut.design.name}_rst" for dut in duts])
    listed = (f'X("{n}", {n.replace("__", "___05F")}, {bits})' for n, (_, bits) in wires.items())
    header = f"#define WIRES(X) {' '.join(listed)}\n"
    return verilator.bench_library(
        _DIRECT, with_top(duts) | {f"{_DIRECT}.v": outer}, _HARNESS, header
    )


def _module(duts: Sequence[Dut]) -> str:
    """The designs side by side, each with a clock of its own so that the others cost nothing."""
    ports, lines = [], []
    for dut in duts:
        name, wiring = dut.design.name, dut.wiring
        for key, (direction, bits, _) in dut.wires.items():
            ports.append(f"{direction} wire{f' [{bits - 1}:0]' * (bits > 1)} {name}_{key}")
        pins = {pin: f"{wiring.wires[pin].bits}'d{value}" for pin, value in wiring.tied.items()}
        for pin, key in wiring.joined.items():
            pins[pin] = wire = f"{name}_{key.lstrip('~')}"
            if key.startswith("~"):
                pins[pin] = inverse = f"{wire}_inverted"
                ends = (
                    (inverse, wire) if wiring.wires[pin].direction == "input" else (wire, inverse)
                )
                lines.append(f"wire [{wiring.wires[pin].bits - 1}:0] {inverse};")
                lines.append("assign {} = ~{};".format(*ends))
        if dut.lacks_saturated:
            lines.append(f"assign {name}_saturated = 1'b0;")
        parameters = ", ".join(f".{n}({value:d})" for n, value in dut.sources.parameters.items())
        connections = ", ".join(f".{pin}({wire})" for pin, wire in pins.items())
        lines.append(
            f"{dut.sources.top} {parameters and f'#({parameters}) '}dut_{name} ({connections});"
        )
    return "\n".join([f"module {TOP} (", ",\n".join(ports), ");", *lines, "endmodule\n"])


def _entity(dut: Dut) -> str:
    """Ports are joined bit by bit, which suits any array of `std_logic`, such as `signed`."""
    name, wiring = dut.design.name, dut.wiring

    def kind(bits: int) -> str:
        return f"std_logic_vector({bits - 1} downto 0)" if bits > 1 else "std_logic"

    ports = [f"{name}_{n} : {w.direction[:-3]} {kind(w.bits)}" for n, w in dut.wires.items()]
    signals, lines, pins = [], [f"{name}_saturated <= '0';"] * dut.lacks_saturated, []
    for pin, (direction, bits, indices) in wiring.wires.items():
        if pin in wiring.tied:
            actuals = [f"'{wiring.tied[pin] >> bit & 1}'" for bit in range(bits)]
        elif key := wiring.joined.get(pin):
            wire = f"{name}_{key.lstrip('~')}"
            if key.startswith("~"):
                inverse = f"{wire}_inverted"
                ends = (inverse, wire) if direction == "input" else (wire, inverse)
                signals.append(f"signal {inverse} : {kind(bits)};")
                lines.append("{} <= not {};".format(*ends))
                wire = inverse
            actuals = [f"{wire}({bit})" for bit in range(bits)] if bits > 1 else [wire]
        else:
            continue
        formals = [f"{pin}({index})" for index in indices] or [pin]
        pins += [f"{formal} => {actual}" for formal, actual in zip(formals, actuals, strict=True)]
    generics = ", ".join(f"{n} => {value}" for n, value in dut.sources.parameters.items())
    return "\n".join(
        [
            "library ieee; use ieee.std_logic_1164.all;",
            f"entity {TOP} is port ({'; '.join(ports)}); end;",
            f"architecture wires of {TOP} is",
            *signals,
            "begin",
            *lines,
            f"dut_{name} : entity work.{dut.sources.top}",
            generics and f"generic map ({generics})",
            f"port map ({', '.join(pins)});",
            "end;\n",
        ]
    )
