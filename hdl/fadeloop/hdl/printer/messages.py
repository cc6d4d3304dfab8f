"""Amaranth's Print, Assert, Assume and Cover as calls of Verilog's system tasks."""

import re

from fadeloop.hdl.printer.graph import Bits, Graph, Operand
from fadeloop.hdl.printer.processes import Body, Task, when

_PIECE = re.compile(
    r"\{(?P<bits>\d+):(?:U|(?P<align>[<>=])(?P<fill>.)(?P<width>\d*)(?P<base>[bodhHc])"
    r"(?P<sign>[-+ ]?)(?P<prefix>#?)_?(?P<signed>[su]?))\}|\{\{|\}\}|.",
    re.S,
)
_PREFIXES = {"b": "0b", "o": "0o", "h": "0x", "H": "0X"}


def message(format: str, arguments: Bits) -> Body:
    """Verilog has fewer ways to pad a number than Python, so only the digits are sure to match."""
    text, values = "", []
    for piece in _PIECE.finditer(format):
        if piece["bits"] is None:
            text += piece[0][0].replace("%", "%%")
            continue
        width = int(piece["bits"])
        value, arguments = arguments[:width], arguments[width:]
        if not value:
            text += "0" if piece["base"] not in (None, "c") else ""
            continue
        if piece["base"] is None:
            value = value[:8]
        text += _specifier(piece)
        values.append((Operand(value), piece["signed"] == "s"))
    return [Task("$write", text, tuple(values))] if text else []


def check(graph: Graph, flavour: str, holds: Bits, words: Body) -> Body:
    if flavour == "cover":
        return [when(holds, *words, Task("$display"))] if words else []
    opening = Task("$write", f"{flavour.capitalize()} failed{': ' if words else ''}")
    return [when(graph.operate("~", holds), opening, *words, Task("$display"), Task("$stop"))]


def _specifier(piece: re.Match[str]) -> str:
    base = piece["base"]
    if base in (None, "c"):
        return "%0s" if base else "%c"
    prefix = _PREFIXES.get(base, "") if piece["prefix"] else ""
    if not piece["width"]:
        return f"{prefix}%0{base.lower()}"
    flag = "-" if piece["align"] == "<" else "0" if piece["fill"] == "0" else ""
    return f"{prefix}%{flag}{max(int(piece['width']) - len(prefix), 1)}{base.lower()}"
