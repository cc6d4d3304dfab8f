"""The top that a bench drives: each design under test, with the block's names on its wires."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fadeloop.errors import InputError
from fadeloop.hdl.verilog import Design
from fadeloop.testbench import simulators, verilator
from fadeloop.testbench.holding import OPENING, holding_top
from fadeloop.testbench.project import Project
from fadeloop.testbench.simulators import TOP, Simulator, Wire
from fadeloop.testbench.sources import Sources
from fadeloop.testbench.suggestions import advice
from fadeloop.testbench.wiring import PIN, Bit, Unfit, Wiring, block_wires, connect

_DIRECT = "fadeloop_direct"


@dataclass(frozen=True)
class Dut:
    design: Design
    """The generated module that it is, or that it stands for."""
    sources: Sources
    wiring: Wiring
    project: Project | None = None
    """If it is the user's own."""
    warnings: tuple[str, ...] = ()
    """The compiler's."""
    simulator: Simulator = "verilator"
    """The one that has read the user's files."""

    @classmethod
    def generated(cls, design: Design, edited: str | None = None) -> "Dut":
        texts = {f"{design.module}.v": design.verilog if edited is None else edited}
        wiring = connect(design.block, block_wires(design.block), None)
        return cls(design, Sources(texts, design.module), wiring)

    @classmethod
    def own(cls, design: Design, project: Project, sources: Sources, simulator: Simulator) -> "Dut":
        sources, found, warnings = sources.elaborated(simulator)
        block, ports, any_case = design.block, project.ports, sources.is_vhdl
        try:
            wiring = connect(block, found, ports, any_case=any_case)
        except Unfit as error:
            raise InputError(
                advice(error, block, sources.top, found, ports, any_case=any_case)
            ) from None
        return cls(design, sources, wiring, project, warnings, simulator)

    @property
    def wires(self) -> dict[str, Wire]:
        """The top's, less the design's name. The last few are only there for a waveform."""
        block = self.design.block
        wires = block_wires(block)
        for name, port in (block.inputs | block.outputs).items():
            data = wires[f"{name}_data"]
            wires[f"{name}_data"] = data._replace(bits=self.wiring.width(name, port))
        due = {f"{name}_expected": Wire("input", port.bits) for name, port in block.outputs.items()}
        return wires | due | {"mismatch": Wire("input", 1)}

    @property
    def output_pins(self) -> dict[str, int]:
        """The widths of the top's outputs that something reads."""
        read = {bit.wire for bits in self.wiring.driven.values() for bit in bits}
        return {PIN + n: wire.bits for n, wire in self.wiring.wires.items() if PIN + n in read}


def with_top(duts: Sequence[Dut], top: str = TOP) -> dict[str, str]:
    """All the files of a build."""
    texts = {name: text for dut in duts for name, text in dut.sources.texts.items()}
    if duts[0].sources.is_vhdl:
        return texts | {f"{top}.vhd": _entity(top, *duts)}
    return texts | {f"{top}.v": _module(top, duts)}


def direct_model(duts: Sequence[Dut], *, coverage: bool) -> Path:
    """The library that `direct.py` clocks: that top, with each design's inputs on its own clock."""
    wires, edges = {}, {}
    for dut in duts:
        name = dut.design.name
        for key, wire in dut.wires.items():
            wires[f"{name}_{key}"] = wire.direction, wire.bits
            if wire.direction == "input" and key != "clk":
                edges[f"{name}_{key}"] = f"posedge {name}_clk"
    outer = holding_top(_DIRECT, TOP, wires, edges, [f"{dut.design.name}_rst" for dut in duts])
    texts = with_top(duts) | {f"{_DIRECT}.v": outer}
    return verilator.bench_library(_DIRECT, texts, duts[0].sources.flags, coverage=coverage)


def _module(top: str, duts: Sequence[Dut]) -> str:
    """The designs side by side, each with a clock of its own so that the others cost nothing."""
    ports, lines = [], []
    for dut in duts:
        name, sources = dut.design.name, dut.sources
        widths = {key: wire.bits for key, wire in dut.wires.items()} | dut.output_pins
        for key, (direction, bits, *_) in dut.wires.items():
            ports.append(f"{direction} wire{f' [{bits - 1}:0]' * (bits > 1)} {name}_{key}")
        pins = {}
        for pin, bits in dut.output_pins.items():
            lines.append(f"wire [{bits - 1}:0] {name}_{pin};")
            pins[pin] = f"{name}_{pin}"
        for target, driven in dut.wiring.driven.items():
            slices = [_slice(name, first, bits, widths) for first, bits in _runs(driven)]
            value = slices[0] if len(slices) == 1 else f"{{{', '.join(reversed(slices))}}}"
            if target.startswith(PIN):
                pins[target] = value
            else:
                lines.append(f"assign {name}_{target} = {value};")
        parameters = ", ".join(f".{key}({value})" for key, value in sources.parameters.items())
        connections = ", ".join(f".{pin.removeprefix(PIN)}({wire})" for pin, wire in pins.items())
        lines.append(
            f"{sources.top} {parameters and f'#({parameters}) '}dut_{name} ({connections});"
        )
    return "\n".join([*OPENING, f"module {top} (", ",\n".join(ports), ");", *lines, "endmodule\n"])


def _runs(bits: Sequence[Bit]) -> Iterator[tuple[Bit, int]]:
    """The first bit and the length of each stretch that is one slice of a wire."""
    first, length = bits[0], 0
    for bit in bits:
        if length and not (bit.wire and bit == first._replace(place=first.place + length)):
            yield first, length
            first, length = bit, 0
        length += 1
    yield first, length


def _slice(name: str, first: Bit, bits: int, widths: dict[str, int]) -> str:
    if not first.wire:
        return f"1'b{first.place ^ first.inverted:d}"
    part = "" if bits == widths[first.wire] else f"[{first.place + bits - 1}:{first.place}]"
    return f"{'~' * first.inverted}{name}_{first.wire}{part}"


def _entity(top: str, dut: Dut) -> str:
    """Ports are joined bit by bit, which suits any array of `std_logic`, such as `signed`."""
    name, wiring, sources = dut.design.name, dut.wiring, dut.sources
    widths = {key: wire.bits for key, wire in dut.wires.items()} | dut.output_pins

    def kind(bits: int) -> str:
        return f"std_logic_vector({bits - 1} downto 0)" if bits > 1 else "std_logic"

    def value(bit: Bit) -> str:
        if not bit.wire:
            return f"'{bit.place ^ bit.inverted:d}'"
        place = f"({bit.place})" * (widths[bit.wire] > 1)
        return f"{'not ' * bit.inverted}{name}_{bit.wire}{place}"

    ports = [f"{name}_{n} : {w.direction[:-3]} {kind(w.bits)}" for n, w in dut.wires.items()]
    signals, lines, pins = dict(dut.output_pins), [], []
    joined = {pin: [Bit(pin, place) for place in range(bits)] for pin, bits in signals.items()}
    for target, bits in wiring.driven.items():
        if target.startswith(PIN) and not any(bit.inverted for bit in bits):
            joined[target] = bits  # a signal between would delay the clock by a delta cycle
            continue
        own = [Bit(target, place) for place in range(len(bits))]
        if target.startswith(PIN):
            joined[target], signals[target], widths[target] = own, len(bits), len(bits)
        lines += [f"{value(to)} <= {value(bit)};" for to, bit in zip(own, bits, strict=True)]
    for target, bits in joined.items():
        pin = target.removeprefix(PIN)
        formals = [f"{pin}({index})" for index in wiring.wires[pin].indices] or [pin]
        pins += [f"{formal} => {value(bit)}" for formal, bit in zip(formals, bits, strict=True)]
    library = simulators.library_of(simulators.home_of(sources.texts, sources.top))
    return "\n".join(
        [
            f"library ieee, {library}; use ieee.std_logic_1164.all;",
            f"entity {top} is port ({'; '.join(ports)}); end;",
            f"architecture wires of {top} is",
            *(f"signal {name}_{signal} : {kind(bits)};" for signal, bits in signals.items()),
            "begin",
            *lines,
            f"dut_{name} : entity {library}.{sources.top} port map ({', '.join(pins)});",
            "end;\n",
        ]
    )
