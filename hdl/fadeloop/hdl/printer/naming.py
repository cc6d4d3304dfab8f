"""Giving the source's names to the nodes of a graph.

Of several names for the same bits, one is kept. A name for a part of a node, or for several nodes
together, becomes a copy that the readers of those bits then read.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from fadeloop.hdl.printer.graph import (
    Bit,
    Bits,
    Drive,
    Graph,
    Instance,
    Memory,
    Node,
    Operand,
    Run,
    Signal,
    constant,
    runs,
    shortened,
    value_of,
    whole,
)
from fadeloop.hdl.printer.words import Names, is_identifier, plain

_ANONYMOUS = re.compile(r"port\$\d+\$\d+|\$.*")
_OWN, _SHARED, _MEMBER = range(3)


class Port(NamedTuple):
    node: Node
    direction: str


def name_nodes(graph: Graph, names: Names, order: Sequence[str] | None) -> dict[str, Port]:
    """Gives the ports, in order and by their names in RTLIL. A top module's `order` is given."""
    signals = [each for each in graph.signals if value_of(each.value.bits) is None]
    signals = sorted((each for each in signals if not _ANONYMOUS.fullmatch(each.name)), key=_rank)
    port_names = _port_names(graph, signals, names, order)
    for node in graph.nodes:
        if isinstance(node, Instance | Memory):
            node.name = names.new(plain(node.name), is_instance=isinstance(node, Instance))
    echoes = {(plain(port_names[port.name]), port.value.bits) for port in graph.ports}
    signals = [each for each in signals if (plain(each.name), each.value.bits) not in echoes]

    # A top module's outputs keep the names that they have within it, where those say more.
    ranks = (_OWN, _SHARED) if order is not None else ()
    with_own_names = {each.value.bits for each in signals if _rank(each) in ranks}
    ports = {}
    for port in sorted(graph.ports, key=lambda port: port.direction == "output"):
        if port.name in port_names:
            is_named = port.value.bits in with_own_names
            node = _port_node(graph, port, port_names[port.name], is_named=is_named)
            ports[port.name] = Port(node, port.direction)

    _name_whole_nodes([each for each in signals if _rank(each) == _OWN], names)
    for instance in (node for node in graph.nodes if isinstance(node, Instance)):
        for name, pin in instance.pins.items():
            if name in instance.outputs and (net := whole(pin.bits)) and not net.name:
                ending = "term" if _ANONYMOUS.fullmatch(name) else plain(name)
                net.name = names.new(f"{instance.name}_{ending}")
    _name_whole_nodes(signals, names)
    for node in graph.nodes:
        if node.kind in ("register", "choice", "net") and not node.name:
            node.name = names.new(node.kind, numbered=True)
    _Copies(graph, signals, names).insert()
    return {name: ports[name] for name in port_names if name in ports}


def _rank(signal: Signal) -> int:
    """Amaranth numbers a name that is used twice, and joins a member's name to its owner's."""
    if re.search(r"__|[.\[]", signal.name):
        return _MEMBER
    return _SHARED if "$" in signal.name else _OWN


def _port_names(
    graph: Graph, signals: list[Signal], names: Names, order: Sequence[str] | None
) -> dict[str, str]:
    if order is not None:
        places = {name: place for place, name in enumerate(order)}
        ports = sorted(graph.ports, key=lambda port: places.get(port.name, len(places)))
        for port in ports:
            names.reserve(port.name)
        return {
            port.name: port.name if is_identifier(port.name) else names.new(plain(port.name))
            for port in ports
        }

    def stem(port: Signal) -> str:
        if not _ANONYMOUS.fullmatch(port.name):
            return plain(port.name)
        bits = port.value.bits
        same = (plain(each.name) for each in signals if each.value.bits == bits)
        wider = (f"{plain(each.name)}_part" for each in signals if bits[0] in each.value.bits)
        return next(same, None) or next(wider, "term")

    def place(port: Signal) -> tuple[bool, bool, bool, str]:
        name = stems[port.name]
        return not name.endswith("clk"), not name.endswith("rst"), port.direction != "input", name

    graph.ports = [port for port in graph.ports if port.value.bits]
    stems = {port.name: stem(port) for port in graph.ports}
    return {port.name: names.new(stems[port.name]) for port in sorted(graph.ports, key=place)}


def _port_node(graph: Graph, port: Signal, name: str, *, is_named: bool) -> Node:
    """An output is the node that drives it, unless that has or will have another name."""
    node = whole(port.value.bits)
    is_copy = port.direction == "output" and (not node or bool(node.name) or is_named)
    if is_copy or not node:
        node = Node("net", max(len(port.value.bits), 1))  # Verilog has no port of no bits
        graph.add(node)
    else:
        node.attributes |= port.attributes
    if is_copy:
        value = Operand(port.value.bits or constant(0, 1))
        graph.add(Drive("drive", 0, [value], target=node.bits))
    node.name, node.declared_signed = name, port.signed
    return node


def _name_whole_nodes(signals: list[Signal], names: Names) -> None:
    for signal in signals:
        if node := whole(signal.value.bits):
            node.attributes = signal.attributes | node.attributes
            if not node.name:
                node.name, node.declared_signed = names.new(plain(signal.name)), signal.signed


class _Copies:
    def __init__(self, graph: Graph, signals: list[Signal], names: Names) -> None:
        self._graph, self._names = graph, names
        self._made: dict[Bits, Node] = {}
        self._by_bits: dict[Bits, Signal] = {}
        self._slices: dict[Node, list[tuple[range, Signal]]] = defaultdict(list)
        self._signals = [each for each in signals if not whole(each.value.bits)]
        for signal in sorted(self._signals, key=lambda each: not each.attributes):
            self._offer(signal)

    def insert(self) -> None:
        operands = {operand: None for node in self._graph.nodes for operand in node.inputs()}
        for operand in operands:
            operand.bits = self._renamed(operand.bits)
        for signal in self._signals:
            if signal.attributes:
                self._copy(signal)

    def _offer(self, signal: Signal) -> None:
        """A copy of several nodes is read only as a whole, lest it seem to close a loop."""
        bits = signal.value.bits
        first, *others = runs(bits)
        only_extended = all(run.extends or value_of(run.bits) == 0 for run in others)
        if first.node and not first.repeats and only_extended:
            if signal.attributes or not (first.node.name and whole(first.bits)):
                places = range(first.bits[0][1], first.bits[-1][1] + 1)
                self._slices[first.node].append((places, signal))
        elif signal.attributes or _rank(signal) == _OWN:
            for form in bits, shortened(bits, signed=True), shortened(bits, signed=False):
                self._by_bits.setdefault(form, signal)

    def _renamed(self, bits: Bits) -> Bits:
        result: list[Bit] = []
        for form in bits, shortened(bits, signed=True), shortened(bits, signed=False):
            if len(form) > 1 and (signal := self._by_bits.get(form)):
                result += self._matching(signal, 0, bits)
                break
        while (done := len(result)) < len(bits):
            if done and bits[done][0] and bits[done] == bits[done - 1]:
                result.append(result[-1])
                continue
            run = next(runs(bits[done:]))
            if found := self._slice_for(run):
                places, signal = found
                result += self._matching(signal, run.bits[0][1] - places.start, bits[done:])
            else:
                result += run.bits
        return tuple(result)

    def _matching(self, signal: Signal, start: int, bits: Bits) -> Bits:
        """The copy's bits from `start`, for as long as they are those that are given."""
        pairs = zip(signal.value.bits[start:], bits, strict=False)
        count = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
        return self._copy(signal).bits[start : start + count]

    def _slice_for(self, run: Run) -> tuple[range, Signal] | None:
        """The narrowest that holds the run. A node's own name yields only to an exact one."""
        if not run.node or run.node not in self._slices:
            return None
        low, high = run.bits[0][1], run.bits[-1][1]
        fitting = [
            (places, signal)
            for places, signal in self._slices[run.node]
            if low in places
            and high in places
            and (not run.node.name or signal.attributes or len(places) == high + 1 - low)
        ]
        return min(fitting, key=lambda each: len(each[0]), default=None)

    def _copy(self, signal: Signal) -> Node:
        bits = signal.value.bits
        if bits not in self._made:
            node = self._made[bits] = Node("copy", len(bits), [Operand(bits)])
            node.name, node.declared_signed = self._names.new(plain(signal.name)), signal.signed
            node.attributes = signal.attributes
            self._graph.add(node)
        return self._made[bits]
