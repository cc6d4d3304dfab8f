"""Planting faults in Verilog, and finding out without the benches whether one changes behaviour.

Behaviour is what a user of the ports can see at the scenario's settings, clock by clock: every
output wire, except a stream's data while it is not valid.
"""

import random
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fadeloop.hdl.verilog import Design
from fadeloop.testbench import verilator
from fadeloop.testbench.frames import Frames
from fadeloop.testbench.harness import Simulation

from . import prover

KINDS = ("operator", "constant", "condition", "stuck bit")
SOAK_CLOCKS = 2_000_000
_LONGEST_TO_PROVE = 12_000  # characters of Verilog; the prover takes minutes over the larger blocks
_SHORT_BUT_SLOW = ("frame_finder",)

_SWAPS = {"+": "-", "-": "+", "*": "+", "&": "|", "|": "&", "^": "|", "==": "!=", "!=": "=="}
_SWAPS |= {"<": "<=", "<=": "<", ">": ">=", ">=": ">"}
_REGISTER = re.compile(r"\breg (?:signed )?(?:\[(\d+):0\] )?(\w+)[;,\n ](?!\[)")
_CONDITION = re.compile(r"^ +(?:end else )?if \((.*)\) begin$", re.M)
_VALUE = re.compile(r"^(?! +(?:end else )?if |.* unused\w* =)[^=\n/]* <?=\s+([^;]*);", re.M)
_INITIAL = re.compile(r"^  initial begin$", re.M)
_OPERATOR = re.compile(r"(?<= )([-+*&|^<>]|[=!<>]=)(?=\s)")
_CONSTANT = re.compile(r"\b(\d+)'(s?)([bdh])([0-9a-f]+)\b")
_BASES = {"b": 2, "d": 10, "h": 16}


class Fault(NamedTuple):
    kind: str
    edits: list[tuple[int, int, str]]
    """In order: where each begins and ends in the text, and what goes there."""

    def plant(self, verilog: str) -> str:
        for start, end, text in reversed(self.edits):
            verilog = verilog[:start] + text + verilog[end:]
        return verilog

    def place(self, verilog: str) -> str:
        """The first line that it changes, with its number."""
        number = verilog.count("\n", 0, self.edits[0][0])
        return f"line {number + 1}: {self.plant(verilog).splitlines()[number].strip()[:90]}"


def faults(verilog: str, count: int, chance: random.Random) -> list[Fault]:
    """The kinds in turn, each at a place drawn evenly from all that it has."""
    every = list(_every_fault(verilog, chance))
    drawn = {kind: [fault for fault in every if fault.kind == kind] for kind in KINDS}
    for places in drawn.values():
        chance.shuffle(places)
    return [drawn[KINDS[i % len(KINDS)]].pop() for i in range(count)]


def stuck_bit(verilog: str, module: tuple[int, int], register: str, bit: int, level: int) -> Fault:
    """In every assignment to a register, the reset's among them. `module` is a span of the text."""
    width = _widths(verilog, module)[register]
    assignment = re.compile(rf" {register}(?:\[(\d+)(?::(\d+))?\])? <=\s+([^;]*);")
    edits = []
    for found in assignment.finditer(verilog, *module):
        high, low = int(found[1] or width - 1), int(found[2] or found[1] or 0)
        if low <= bit <= high:
            # A signed mask leaves the value as signed or as unsigned as it was.
            mask = f"{high - low + 1}'sh{1 << (bit - low):x}"
            edits.append((*found.span(3), f"({found[3]}) {'| ' if level else '& ~'}{mask}"))
    return Fault("stuck bit", edits)


def _widths(verilog: str, module: tuple[int, int]) -> dict[str, int]:
    return {name: int(high or 0) + 1 for high, name in _REGISTER.findall(verilog, *module)}


def _every_fault(verilog: str, chance: random.Random) -> Iterator[Fault]:
    for module in re.finditer(r"^module .*?^endmodule", verilog, re.M | re.S):
        # Initial values and memories' contents come last, and are left alone.
        initial = _INITIAL.search(verilog, *module.span())
        logic = module.start(), initial.start() if initial else module.end()
        for register, width in _widths(verilog, logic).items():
            fault = stuck_bit(
                verilog, logic, register, chance.randrange(width), chance.randrange(2)
            )
            if fault.edits:
                yield fault
        for found in _CONDITION.finditer(verilog, *logic):
            yield Fault("condition", [(*found.span(1), f"!({found[1]})")])
            yield from _in_a_value(verilog, found.span(1), chance)
        for found in _VALUE.finditer(verilog, *logic):
            yield from _in_a_value(verilog, found.span(1), chance)


def _in_a_value(verilog: str, span: tuple[int, int], chance: random.Random) -> Iterator[Fault]:
    for found in re.compile(r"\?").finditer(verilog, *span):
        yield Fault("condition", [(*found.span(), "== 1'b0 ?")])
    for found in _OPERATOR.finditer(verilog, *span):
        yield Fault("operator", [(*found.span(), _SWAPS[found[0]])])
    for found in _CONSTANT.finditer(verilog, *span):
        value = int(found[4], _BASES[found[3]]) ^ (1 << chance.randrange(int(found[1])))
        yield Fault("constant", [(*found.span(), f"{found[1]}'{found[2]}h{value:x}")])


def equivalence(
    design: Design, faulty: str, folder: Path, *, any_settings: bool = False
) -> prover.Outcome:
    """Of the two designs, for all inputs and runs of any length."""
    with_short_tables = re.sub(r"^    \w+\[\d+\] = \d+'\w+;$", "a row", faulty, flags=re.M)
    if len(with_short_tables) > _LONGEST_TO_PROVE or design.name in _SHORT_BUT_SLOW:
        return "undecided"
    engine = "scorr -C 300; pdr -T 2"
    same_start = "memory_collect; memory_map; setundef -zero -init; opt_merge"
    return prover.check(
        folder, _pair(design, faulty, any_settings=any_settings), engine=engine, prepare=same_start
    )


def first_difference(
    design: Design, faulty: str, frames: list[Frames], folder: Path, *, any_settings: bool = False
) -> int | None:
    """The clock at which the designs part, on these frames under random stalls and resets."""
    lines, wires = ["reg rst = 0; reg [31:0] weather = ~0;"], [".rst(rst)"]
    for name, port in design.block.inputs.items():
        words = port.pack(np.concatenate([f[name] for each in frames for f in each.values()]))
        (folder / f"{name}.hex").write_text("".join(f"{word:x}\n" for word in words.tolist()))
        lines += [
            f"reg [{port.bits - 1}:0] {name}_words [0:{len(words) - 1}]; integer {name}_at = 0;",
            f'initial $readmemh("{folder / name}.hex", {name}_words); wire {name}_passes;',
            f"always @(posedge clk) if (rst) {name}_at <= weather[31:24] % {len(frames)}",
            f"  * {len(words) // len(frames)};",
            f"  else if ({name}_passes) {name}_at <= ({name}_at + 1) % {len(words)};",
        ]
        wires += [f".{name}_word({name}_words[{name}_at]), .{name}_passes({name}_passes)"]
    for i, name in enumerate([*design.block.inputs, *design.block.outputs]):
        lines += [
            f"reg {name}_willing = 0;",
            f"always @(posedge clk) {name}_willing <= ($random & 7) <= weather[{4 * i} +: 4];",
        ]
        wires += [f".{name}_willing({name}_willing)"]
    for name in design.block.registers if any_settings else ():
        value = design.block.registers[name].value
        lines += [
            f"reg [63:0] {name}_next = {value};",
            f"always @(posedge clk) {name}_next <= $random & 1 ? {value} : {{$random, $random}};",
        ]
        wires += [f".{name}_next({name}_next)"]
    lines += [
        "always @(posedge clk) rst <= ($random & 32'h7fff) == 0;",
        "always @(posedge clk) if (($random & 1023) == 0) weather <= $random;",
        f"top top(.clk(clk), .differs(differs), {', '.join(wires)});",
    ]
    soak = "\n".join(["module soak(input clk, output differs);", *lines, "endmodule\n"])
    sources = _pair(design, faulty, observed=True, any_settings=any_settings) | {"soak.v": soak}
    with closing(Simulation(verilator.bench_library("soak", sources))) as simulation:
        simulation.evaluate()
        clock = simulation.tick_until("clk", "differs", SOAK_CLOCKS)
    return clock if clock < SOAK_CLOCKS else None


def _pair(
    design: Design, faulty: str, *, observed: bool = False, any_settings: bool = False
) -> dict[str, str]:
    """Both designs on the same inputs, which keep to the handshake.

    With `any_settings`, each reset may bring other values of the registers.
    """
    block, ports, lines = design.block, ["input clk, rst", "output differs"], []
    for name, setting in block.registers.items():
        word = f"[{setting.bits - 1}:0]"
        lines += [f"reg {word} {name} = {setting.value};"]
        if any_settings:
            ports += [f"input {word} {name}_next"]
            lines += [f"always @(posedge clk) if (rst) {name} <= {name}_next;"]
    for name, port in block.inputs.items():
        word = f"[{port.bits - 1}:0]"
        ports += [f"input {name}_willing", f"input {word} {name}_word"]
        lines += [
            f"reg {name}_waits = 0; reg {word} {name}_last = 0;",
            f"wire {name}_valid = {name}_waits | {name}_willing;",
            f"wire {word} {name}_data = {name}_waits ? {name}_last : {name}_word;",
            f"always @(posedge clk) {name}_waits <= {name}_valid & ~sound_{name}_ready & ~rst;",
            f"always @(posedge clk) {name}_last <= {name}_data;",
        ]
        if observed:
            ports += [f"output {name}_passes"]
            lines += [f"assign {name}_passes = {name}_valid & sound_{name}_ready;"]
    for name in block.outputs:
        ports += [f"input {name}_willing"]
        lines += [f"wire {name}_ready = {name}_willing;"]

    outputs = {name: len(wire) for name, (wire, way) in design.ports.items() if way == "output"}
    for copy in ("sound", "faulty"):
        lines[:0] = [f"wire [{bits - 1}:0] {copy}_{name};" for name, bits in outputs.items()]
        wires = (
            f".{n}({f'{copy}_{n}' if n in outputs else n})" for n in ("clk", "rst", *design.ports)
        )
        lines += [f"{copy} {copy}({', '.join(wires)});"]
    counts_when = {f"{name}_data": f"sound_{name}_valid" for name in block.outputs}
    differences = (f"{counts_when.get(n, 1)} && sound_{n} != faulty_{n}" for n in outputs)
    lines += [f"assign differs = {' || '.join(differences)};"]
    return {
        "sound.v": design.verilog.replace(design.module, "sound"),
        "faulty.v": faulty.replace(design.module, "faulty"),
        "top.v": "\n".join([f"module top({', '.join(ports)});", *lines, "endmodule\n"]),
    }
