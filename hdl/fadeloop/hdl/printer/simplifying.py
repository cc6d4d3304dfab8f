"""Taking out of a graph what is constant, what is there twice, and what nothing reads."""

from collections.abc import Hashable

from fadeloop.hdl.printer.folding import folded
from fadeloop.hdl.printer.graph import (
    ARITHMETIC,
    BITWISE,
    OPERATORS,
    Bits,
    Graph,
    Instance,
    Memory,
    Node,
    Operand,
    Read,
    constant,
    resolved,
    value_of,
)
from fadeloop.hdl.printer.processes import Case, Process, as_value, prioritised, walk

# The low bits of these need only the low bits of their operands.
_NARROWABLE = frozenset((*ARITHMETIC, *BITWISE, "~", "?", "<<"))
_WITH_EFFECTS = ("instance", "drive", "message")


def simplify(graph: Graph) -> None:
    _drop_unread(graph, narrow=False)
    while _replace_some(graph):
        pass
    for node in graph.nodes:
        if isinstance(node, Process):
            node.body = prioritised(node.body, node.width)
    _drop_unread(graph, narrow=True)


def _replace_some(graph: Graph) -> bool:
    """One pass, which also meets the nodes that it adds."""
    known: dict[Hashable, Node] = {}
    for node in graph.nodes:
        for operand in node.inputs():
            operand.bits = resolved(operand.bits)
        if node.kind in OPERATORS:
            node.replacement = folded(graph, node)
            if node.replacement is None:
                key = node.kind, node.signed, *(each.bits for each in node.operands)
                if (first := known.setdefault(key, node)) is not node:
                    node.replacement = first.bits
        elif isinstance(node, Process) and node.kind == "choice" and not _suits_a_block(node):
            node.replacement = as_value(graph, node.body, constant(0, node.width))
    count = len(graph.nodes)
    graph.nodes = [node for node in graph.nodes if node.replacement is None]
    return len(graph.nodes) < count


def _suits_a_block(choice: Process) -> bool:
    """Only a `case` needs an `always @*`, which does not wake for a constant or its own output."""
    cases = (
        each for each in walk(prioritised(choice.body, choice.width)) if isinstance(each, Case)
    )
    if all(value_of(case.subject.bits) is not None for case in cases):
        return False
    seen: set[Node] = set()
    waiting: list[Node] = [choice]
    while waiting:
        read = {node for each in waiting.pop().inputs() for node, _ in resolved(each.bits) if node}
        waiting += [node for node in read - seen if node.kind != "register"]
        seen |= read
    return choice not in seen


def _drop_unread(graph: Graph, *, narrow: bool) -> None:
    """An operator may also be narrowed to the bits that are read, or that have a name."""
    for signal in (*graph.ports, *graph.signals):
        signal.value.bits = resolved(signal.value.bits)
    widths = _widths_read(graph, narrow=narrow)
    graph.nodes = [node for node in graph.nodes if node in widths]
    for node in graph.nodes:
        if narrow and node.kind in _NARROWABLE:
            node.width = widths[node]
            for operand in _following_the_width(node):
                operand.bits = operand.bits[: node.width]
    graph.signals = [
        signal
        for signal in graph.signals
        if all(not node or place < widths.get(node, 0) for node, place in signal.value.bits)
    ]


def _widths_read(graph: Graph, *, narrow: bool) -> dict[Node, int]:
    widths: dict[Node, int] = {}
    waiting: list[Node] = []
    named = _widths_named(graph)

    def keep(node: Node, width: int) -> None:
        if widths.get(node, -1) < width:
            narrows = narrow and node.kind in _NARROWABLE
            widths[node] = max(width, named.get(node, 0)) if narrows else node.width
            waiting.append(node)

    def read(bits: Bits) -> None:
        for node, place in reversed(bits):
            if node:
                keep(node, place + 1)

    for node in graph.nodes:
        if node.kind in _WITH_EFFECTS:
            keep(node, 0)
        if isinstance(node, Instance):
            for pin in node.pins.values():
                read(resolved(pin.bits))
    for signal in (*graph.ports, *graph.signals):
        if signal.direction or signal.attributes.keys() - {"comment"}:
            read(signal.value.bits)
    while waiting:
        node = waiting.pop()
        narrowed = _following_the_width(node) if node.kind in _NARROWABLE else []
        for operand in node.inputs():
            operand.bits = resolved(operand.bits)
            read(operand.bits[: widths[node]] if operand in narrowed else operand.bits)
        if isinstance(node, Read):
            keep(node.memory, 0)
        elif isinstance(node, Memory):
            for write in node.writes:
                keep(write, 0)
    return widths


def _widths_named(graph: Graph) -> dict[Node, int]:
    """How far up each node there is a name for bits that are its alone."""
    widths: dict[Node, int] = {}
    for signal in graph.signals:
        nodes = {node for node, _ in signal.value.bits if node}
        if len(nodes) == 1:
            node, top = nodes.pop(), max(place for each, place in signal.value.bits if each)
            widths[node] = max(widths.get(node, 0), top + 1)
    return widths


def _following_the_width(node: Node) -> list[Operand]:
    return {"?": node.operands[1:], "<<": node.operands[:1]}.get(node.kind, node.operands)
