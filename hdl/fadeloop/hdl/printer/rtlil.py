"""A parser for as much of RTLIL as Amaranth writes. Values and connections stay as their text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fadeloop.errors import InputError

_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
_FIRST_SIGNAL = re.compile(r"(\{.*?\}|\S+(?: \[[\d:]+\])?) (.*)")


class Wire(NamedTuple):
    width: int
    signed: bool
    direction: str
    """Empty unless it is a port."""
    attributes: dict[str, str]


class Memory(NamedTuple):
    width: int
    depth: int
    attributes: dict[str, str]


class Assignment(NamedTuple):
    target: str
    value: str


class Switch(NamedTuple):
    subject: str
    cases: list[tuple[list[str], list["Assignment | Switch"]]]
    """Each with its patterns, highest bit first. The default has none."""


@dataclass
class Cell:
    kind: str
    name: str
    attributes: dict[str, str]
    parameters: dict[str, str] = field(default_factory=dict)
    """A value may begin with the word `signed` or `real`."""
    ports: dict[str, str] = field(default_factory=dict)


@dataclass
class Module:
    wires: dict[str, Wire] = field(default_factory=dict)
    memories: dict[str, Memory] = field(default_factory=dict)
    contents: list[Cell | list[Assignment | Switch]] = field(default_factory=list)
    """Cells and processes, in their order."""
    connections: list[Assignment] = field(default_factory=list)


def parse(text: str) -> dict[str, Module]:
    lines = filter(None, (line.strip(" ") for line in text.split("\n")))
    return {line.split()[1]: _module(lines) for line in lines if line.startswith("module ")}


def string(value: str) -> str:
    """The text of a value in quotes."""
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), value[1:-1])


def number(value: str) -> int:
    """Of a decimal, or of a width and its binary digits."""
    _, sized, digits = value.partition("'")
    return int(digits or "0", 2) if sized else int(value)


def _module(lines: Iterator[str]) -> Module:
    module, attributes = Module(), dict[str, str]()
    while (line := next(lines)) != "end":
        keyword, _, rest = line.partition(" ")
        if keyword == "attribute":
            name, _, value = rest.partition(" ")
            attributes[name[1:]] = value
            continue
        words = rest.split()
        if keyword == "wire":
            direction = words[2] if words[2] in ("input", "output", "inout") else ""
            module.wires[words[-1]] = Wire(int(words[1]), "signed" in words, direction, attributes)
        elif keyword == "memory":
            module.memories[words[-1]] = Memory(int(words[1]), int(words[3]), attributes)
        elif keyword == "cell":
            module.contents.append(_filled(Cell(words[0], words[1], attributes), lines))
        elif keyword == "process":
            module.contents.append(_body(lines)[0])
        elif keyword == "connect":
            module.connections.append(_assignment(rest))
        else:
            raise InputError(f"the RTLIL statement `{keyword}` cannot be written as Verilog")
        attributes = {}
    return module


def _filled(cell: Cell, lines: Iterator[str]) -> Cell:
    while (line := next(lines)) != "end":
        keywords, _, rest = line.partition(" \\")
        name, _, value = rest.partition(" ")
        if keywords == "connect":
            cell.ports[name] = value
        else:
            cell.parameters[name] = f"{keywords.removeprefix('parameter')} {value}".lstrip()
    return cell


def _body(lines: Iterator[str]) -> tuple[list[Assignment | Switch], str]:
    """The statements, and the line that follows them."""
    body: list[Assignment | Switch] = []
    while True:
        keyword, _, rest = (line := next(lines)).partition(" ")
        if keyword == "assign":
            body.append(_assignment(rest))
        elif keyword == "switch":
            body.append(switch := Switch(rest, []))
            line = next(lines)
            while line != "end":
                patterns = re.findall(r"'([01-]*)", line)
                statements, line = _body(lines)
                switch.cases.append((patterns, statements))
        else:
            return body, line


def _assignment(text: str) -> Assignment:
    return Assignment(*_FIRST_SIGNAL.findall(text)[0])
