"""Whole modules as Verilog."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from fadeloop.hdl.printer import rtlil
from fadeloop.hdl.printer.blocks import always_blocks
from fadeloop.hdl.printer.expressions import Expressions, selection
from fadeloop.hdl.printer.graph import Bits, Drive, Graph, Instance, Memory, Node, runs
from fadeloop.hdl.printer.layout import indented, listed, wrapped
from fadeloop.hdl.printer.naming import name_nodes
from fadeloop.hdl.printer.processes import Process
from fadeloop.hdl.printer.reading import graph_of
from fadeloop.hdl.printer.simplifying import simplify
from fadeloop.hdl.printer.words import Names, attributed, comment, escaped, literal, setting

_OWN_NAME = "\0"
_VARIABLES = ("register", "choice")
_SHORTEST_LOOP = 4
_LONGEST_LOOP = 1 << 15  # synthesis tools limit the loops that they unroll


@dataclass(frozen=True)
class Printed:
    """A module that has yet to be given its name."""

    text: str
    ports: dict[str, str]
    """Their names in Verilog, in order, by those in RTLIL."""
    instances: dict[str, "Printed"]

    def verilog(self, name: str) -> str:
        """Every instance has a module of its own, named by its path: `top__fft__twiddles`."""
        inner = (self.instances[each].verilog(f"{name}__{each}") for each in sorted(self.instances))
        return "\n".join([self.text.replace(_OWN_NAME, name), *inner])


def printed(
    text: str, order: Sequence[str], parts: Mapping[str, Printed], avoid: str = ""
) -> Printed:
    """The first module of some RTLIL, with its ports in that order.

    `parts` are modules that it has instances of, and that are printed already. None of its own
    signals is given the name `avoid`.
    """
    modules = rtlil.parse(text)
    top = modules.pop(next(iter(modules)))  # an instance of that name is someone else's

    def inner(name: str) -> Printed | None:
        if name in modules:
            return _Module(graph_of(modules[name], modules), None, inner).printed()
        return parts.get(name[1:])

    return _Module(graph_of(top, modules), order, inner, avoid).printed()


class _Module:
    def __init__(
        self,
        graph: Graph,
        order: Sequence[str] | None,
        inner: Callable[[str], Printed | None],
        avoid: str = "",
    ) -> None:
        simplify(graph)
        self._names, self._inner = Names(), inner
        self._names.reserve(avoid)
        self._ports = name_nodes(graph, self._names, order)
        self._port_nodes = {port.node for port in self._ports.values()}
        self._nodes, self._expressions = graph.nodes, Expressions(graph, self._names)
        self._instances: dict[str, Printed] = {}

    def printed(self) -> Printed:
        nodes, expressions = self._nodes, self._expressions
        declared = [node for node in nodes if node.kind in (*_VARIABLES, "net")]
        memories = [node for node in nodes if isinstance(node, Memory)]
        processes = [node for node in nodes if isinstance(node, Process)]
        for node in [node for node in nodes if node.name and node.operands]:
            expressions.define(node)
        blocks = list(always_blocks(processes, expressions))
        instances = [self._instance(node) for node in nodes if isinstance(node, Instance)]
        drives = [line for node in nodes if isinstance(node, Drive) for line in self._drive(node)]
        expressions.define_terms()

        sections = [
            [self._declaration(node) for node in declared if node not in self._port_nodes],
            [self._declaration(memory) for memory in memories],
            list(self._wires()),
            *blocks,
            *instances,
            drives,
            self._unused([*declared, *expressions.definitions]),
            _initial_values([each for each in processes if each.kind == "register"]),
            *(self._contents(memory) for memory in memories),
        ]
        body = "\n\n".join("\n".join(indented(lines)) for lines in sections if lines)
        text = "\n".join([f"module {_OWN_NAME}(", *indented(self._header()), ");", body])
        ports = {name: port.node.name for name, port in self._ports.items()}
        return Printed(f"{text}\nendmodule\n", ports, self._instances)

    def _header(self) -> list[str]:
        ports = self._ports.values()
        lines = listed([_declared(node, f"{direction:6} ") for node, direction in ports])
        return [line + _remark(port.node) for line, port in zip(lines, ports, strict=True)]

    def _declaration(self, node: Node) -> str:
        rows = f" [0:{len(node.contents) - 1}]" if isinstance(node, Memory) else ""
        return f"{_declared(node)}{rows};{_remark(node)}"

    def _wires(self) -> Iterator[str]:
        """Each after those that it reads. Where bits of a word feed each other, none can be."""
        definitions = self._expressions.definitions
        begun, done, declared = set[Node](), set[Node](), set(self._port_nodes)
        waiting = [(node, False) for node in reversed(definitions)]
        while waiting:
            node, is_ready = waiting.pop()
            if is_ready:
                done.add(node)
                value = f"{definitions[node].text};"
                if node in declared:
                    yield from wrapped(f"assign {node.name} =", value)
                else:
                    first, *rest = wrapped(f"{_declared(node)} =", value)
                    yield from (first + _remark(node), *rest)
            elif node not in begun:
                begun.add(node)
                reads = [each for each in definitions[node].reads if each in definitions]
                waiting += [(node, True), *((each, False) for each in reversed(reads))]
            elif node not in done and node not in declared:
                declared.add(node)
                yield self._declaration(node)

    def _instance(self, instance: Instance) -> list[str]:
        names = {name: escaped(name) for name in instance.pins}
        module = escaped(instance.module[1:])
        if inner := self._inner(instance.module):
            self._instances[instance.name] = inner
            names, module = inner.ports, f"{_OWN_NAME}__{instance.name}"
        pins = []
        for name, written in names.items():
            self._expressions.stem = re.sub(r"\W", "", f"{instance.name}_{written}", flags=re.A)
            if name not in instance.pins:
                value = ""
            elif name in instance.outputs:
                value = _target(instance.pins[name].bits)
            else:
                value = self._expressions.exact(instance.pins[name].bits)
            self._expressions.define_terms()
            pins.append(f".{written}({value})")
        opening = [f"{attributed(instance.attributes)}{module}"]
        if instance.parameters:
            values = [f".{escaped(n)}({setting(v)})" for n, v in instance.parameters.items()]
            opening = [f"{opening[0]} #(", *indented(listed(values)), ")"]
        opening[-1] += f" {instance.name} ({_remark(instance)}"
        return [*opening, *indented(listed(pins)), ");"]

    def _drive(self, drive: Drive) -> list[str]:
        expressions, (value, *enable) = self._expressions, drive.operands
        expressions.stem = next(node.name for node, _ in drive.target if node)
        if enable:
            test, given = (expressions.simple(each.bits) for each in (enable[0], value))
            text = f"{test} ? {given} : {len(value.bits)}'bz"
        else:
            text = expressions.assigned(value.bits)
        expressions.define_terms()
        return wrapped(f"assign {_target(drive.target)} =", f"{text};")

    def _unused(self, nodes: list[Node]) -> list[str]:
        """Linters pass over a wire of this name, and so over whatever it reads."""
        outputs = {node for node, direction in self._ports.values() if direction != "input"}
        slices = []
        for node in (each for each in nodes if each not in outputs):
            read = self._expressions.places_read[node]
            for is_read, group in groupby(range(node.width), read.__contains__):
                if not is_read:
                    places = list(group)
                    slices.append(node.name + selection(places[0], len(places), node.width))
        if not slices:
            return []
        value = ", ".join(["1'b0", *slices])
        lines = wrapped(f"wire {self._names.new('unused')} =", f"&{{{value}}};")
        return [comment("Bits that nothing needs."), *lines]

    def _contents(self, memory: Memory) -> list[str]:
        words, depth = list(memory.contents), len(memory.contents)
        while words and not words[-1]:
            words.pop()
        if depth - len(words) < _SHORTEST_LOOP:
            words = memory.contents
        values = (literal(word, memory.width) for word in words)
        lines = _initial([f"{memory.name}[{row}] = {value};" for row, value in enumerate(values)])
        if len(words) == depth:
            return lines
        row, zero, loops = self._names.new(f"{memory.name}_row"), literal(0, memory.width), []
        for start in range(len(words), depth, _LONGEST_LOOP):
            end = min(start + _LONGEST_LOOP, depth)
            loops.append(f"for ({row} = {start}; {row} < {end}; {row} = {row} + 1)")
            loops.append(f"  {memory.name}[{row}] = {zero};")
        return [*lines, f"integer {row};", *_initial(loops)]


def _initial_values(registers: list[Process]) -> list[str]:
    """Not in their declarations, where SystemVerilog would give them without waking any block."""
    return _initial([f"{each.name} = {literal(each.initial, each.width)};" for each in registers])


def _initial(lines: list[str]) -> list[str]:
    return ["initial begin", *indented(lines), "end"] if lines else []


def _declared(node: Node, direction: str = "") -> str:
    kind = "reg" if node.kind in (*_VARIABLES, "memory") else "wire"
    sign = " signed" if node.declared_signed else ""
    size = f" [{node.width - 1}:0]" if node.width > 1 else ""
    return f"{attributed(node.attributes)}{direction}{kind}{sign}{size} {node.name}"


def _remark(node: Node) -> str:
    text = node.attributes.get("comment")
    if text is None:
        return ""
    return "  " + comment(rtlil.string(text) if text.startswith('"') else text)


def _target(bits: Bits) -> str:
    parts = [
        run.node.name + selection(run.bits[0][1], len(run.bits), run.node.width)
        for run in runs(bits)
        if run.node
    ]
    return parts[0] if len(parts) == 1 else f"{{{', '.join(reversed(parts))}}}"
