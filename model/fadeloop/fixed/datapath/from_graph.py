"""From a traced graph to a signal-flow graph: states become taps, and like terms merge."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fadeloop.fixed.datapath.flow import Flow, Output, Signal, Sum, Tap, Term
from fadeloop.fixed.datapath.loops import loops
from fadeloop.fixed.format import NARROW_PORT, stored
from fadeloop.fixed.graph import nodes
from fadeloop.fixed.graph.nodes import STEP, Graph, Node, Op, is_power_of_two
from fadeloop.fixed.graph.origins import Origin, refusal

_GUARD_BITS = 16
"""A number keeps no bit whose product lies further than this below the result's last."""
_NUMBER_POINT = 24
"""The fraction bits of a number that stands alone, with no format to take them from."""
_ASSIGNED = re.compile(r"([A-Za-z]\w*)(?:\[.*?\])? *=|.*\.update\(([A-Za-z]\w*)", re.ASCII)
_DECIMATED_TWICE = "this value is decimated already; use one factor, or join two blocks in a chain"


def flow_of(
    graph: Graph,
    inputs: Mapping[str, Sequence[Node]],
    outputs: Mapping[str, Sequence[Sequence[Node]]],
    lanes: int,
    end: Origin,
) -> Flow:
    """Less whatever no output depends on. An output is the parts of each of its beats."""
    builder, flow = _Builder(graph), Flow(lanes=lanes)
    for name, parts in inputs.items():
        flow.inputs[name] = [builder.signal(node) for node in parts]
    sampled = {}
    for name, beats in outputs.items():
        found = [builder.tap(node, name) for beat in beats for node in beat]
        flow.outputs[name] = Output([tap for tap, _ in found], len(beats[0]), False, end)
        sampled[name] = any(is_sampled for _, is_sampled in found)
    flow.signals = builder.finish()
    flow.constants = list(builder.constants)
    _spread_decimation(flow.signals)
    flow.decimation = _decimation(builder.decimations)
    for name, output in flow.outputs.items():
        decimated = sampled[name] or any(tap.signal.decimated for tap in output.taps)
        flow.outputs[name] = output._replace(decimated=decimated)
    for signal, loop in loops(flow.signals, lambda x: (tap.signal for tap in x.taps)).items():
        signal.loop = loop
    _find_accumulators(flow.signals)
    return flow


class _Builder:
    """Makes the signal of each node that is asked for, and of all that those need."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._updates = graph, graph.routines[STEP].updates
        self._first = _first_of_equals(graph.nodes)
        self._signals: dict[Node, Signal] = {}
        self._taps: dict[Node, Tap] = {}
        self._copies: list[Signal] = []
        self._waiting: list[tuple[Signal, tuple[nodes.Sum, ...]]] = []
        self._names = Counter[str]()
        self.constants: dict[Node, None] = {}
        self.decimations: dict[Node, Tap] = {}

    def signal(self, node: Node, name: str = "") -> Signal:
        if node not in self._signals:
            parameter = self._graph.parameters.get(node)
            name = parameter.register if parameter else name or _name_of(node)
            op = Op.SUM if node.op in (Op.CONSTANT, Op.WRAP) else node.op
            signal = Signal(op, node.format, self._unique(name), node.origin, (), node.entries)
            signal.parameter, signal.value = parameter, node.value
            signal.modular = node.op is Op.WRAP
            self._signals[node] = signal
            sums = (nodes.alone(node),) if node.op is Op.CONSTANT else node.sums
            self._waiting.append((signal, sums))
        return self._signals[node]

    def tap(self, node: Node, name: str = "") -> tuple[Tap, bool]:
        """Where a node's value is found, and whether only its kept steps are taken."""
        node = self._first[node]
        if node.op is Op.DECIMATE:
            source, twice = self.tap(self._source(node))
            if twice:
                raise refusal(node.origin, _DECIMATED_TWICE)
            self.decimations[node] = source
            return source, True
        if node.op in (Op.STATE, Op.DELAY):
            return self._looking_back(node), False
        is_returned = name and not node.name and not _ASSIGNED.match(node.origin.text)
        return Tap(self.signal(node, f"{name}_value{node.part}" if is_returned else "")), False

    def finish(self) -> list[Signal]:
        while self._waiting:
            signal, sums = self._waiting.pop()
            signal.sums = tuple(self._sum(signal, n, terms) for n, terms in enumerate(sums))
        made = [self._signals[node] for node in self._graph.nodes if node in self._signals]
        return made + self._copies

    def _source(self, node: Node) -> Node:
        given = self._updates[node] if node.op is Op.STATE else node.sums[0][0].signals[0]
        return self._first[given]

    def _looking_back(self, node: Node) -> Tap:
        """A state or a delay. A row of them that start alike are taps of one signal."""
        row: dict[Node, None] = {}
        source = node
        while source.op in (Op.STATE, Op.DELAY) and source not in self._taps and source not in row:
            row[source], source = None, self._source(source)
        for each in reversed(row):
            steps, initial = (1, each.value) if each.op is Op.STATE else (int(each.value), 0.0)
            is_plain = source.op not in (Op.STATE, Op.DELAY, Op.DECIMATE, Op.CONSTANT)
            tap = Tap(self.signal(source)) if is_plain else self._taps.get(source)
            if tap is None or tap.signal.parameter or tap.signal.initial not in (None, initial):
                tap = Tap(self._copy(source, each))
            try:
                stored(each.format, initial)
            except ValueError:
                reason = f"{initial:g} is outside the format {each.format.name}"
                raise refusal(each.origin, reason) from None
            tap.signal.initial = initial
            self._taps[each], source = Tap(tap.signal, tap.steps + steps), each
        return self._taps[node]

    def _copy(self, source: Node, like: Node) -> Signal:
        signal = Signal(Op.SUM, like.format, self._unique(_name_of(like)), like.origin)
        self._copies.append(signal)
        self._waiting.append((signal, (nodes.alone(source),)))
        return signal

    def _sum(self, signal: Signal, place: int, terms: nodes.Sum) -> Sum:
        """Like terms are merged, and each number is given its word length."""
        like: dict[object, _Like] = {}
        for scale, factors in terms:
            constants, taps = [], Counter[Tap]()
            for node in factors:
                while node.op is Op.DECIMATE and self._source(node).op is Op.CONSTANT:
                    node = self._source(node)
                if node.op is Op.CONSTANT:
                    constants.append(node)
                    self.constants[node] = None
                else:
                    tap, is_sampled = self.tap(node)
                    taps[tap] += 1
                    signal.decimated |= is_sampled
            key = frozenset(taps.items()), tuple(constants)
            like.setdefault(key, _Like(tuple(taps.elements()), constants, [])).scales.append(scale)

        is_rounded = signal.op is Op.SUM or (signal.op is Op.SELECT and place != 1)
        finest = signal.format.fraction_bits
        if not is_rounded:
            tapped = (tap.signal.format for each in like.values() for tap in each.taps)
            finest = max((each.fraction_bits for each in tapped), default=0) + _GUARD_BITS
        made, exact_addend, addend = [], 0.0, 0.0
        for of, constants, scales in like.values():
            value = math.prod(node.value for node in constants)
            held = math.prod(stored(node.format, node.value) for node in constants)
            if not of:
                exact_addend += sum(scales) * value
                addend += sum(scales) * held
                continue
            for scale in _merged(scales, factors=len(constants) + len(of)):
                made.append(Term(scale * value, _held(scale, of, finest) * held, of))
        if exact_addend:
            points = [term.point for term in made if term.held]
            if is_rounded:
                points.append(signal.format.fraction_bits)
            point = max(points, default=_NUMBER_POINT)
            made.append(
                Term(exact_addend, math.ldexp(round(math.ldexp(addend, point)), -point), ())
            )
        return tuple(made)

    def _unique(self, name: str) -> str:
        self._names[name] += 1
        return name if self._names[name] == 1 else self._unique(f"{name}_v{self._names[name]}")


class _Like(NamedTuple):
    """Terms that differ only in their scales."""

    taps: tuple[Tap, ...]
    constants: list[Node]
    scales: list[float]


def _first_of_equals(traced: Sequence[Node]) -> dict[Node, Node]:
    """For each node, the first that is computed in the same way."""
    first: dict[Node, Node] = {}
    seen: dict[object, Node] = {}
    for node in traced:
        sums = tuple(
            tuple((scale, tuple(first[each] for each in factors)) for scale, factors in terms)
            for terms in node.sums
        )
        key = node.op, node.format, node.value, sums, node.entries
        first[node] = node if node.op in (Op.STATE, Op.PORT) else seen.setdefault(key, node)
    return first


def _merged(scales: list[float], factors: int) -> list[float]:
    """One scale in the place of several, unless it would need a multiplier where they need none."""
    total = math.fsum(scales)
    if total == 0:
        return []
    multiplies = factors < 2 and not all(map(is_power_of_two, scales))
    return [total] if is_power_of_two(total) or multiplies else scales


def _held(number: float, taps: tuple[Tap, ...], result_point: int) -> float:
    """A factor with no format of its own gets the bits of a multiplier's narrow port.

    It has none that are far too small to reach the result, so that 1e-17 from a design is zero.
    """
    if is_power_of_two(number):
        return number
    useful = result_point + _GUARD_BITS + sum(tap.signal.format.integer_bits for tap in taps)
    point = min(NARROW_PORT - 1 - math.frexp(number)[1], useful)
    return math.ldexp(round(math.ldexp(number, point)), -point)


def _name_of(node: Node) -> str:
    """The variable that its line assigns or updates, or else its format."""
    if node.name:
        return node.name + node.part
    found = _ASSIGNED.match(node.origin.text)
    name = (found[1] or found[2]) if found else re.sub(r"\W+", "_", node.format.name, flags=re.A)
    return (name if name[:1].isalpha() else f"signal_{name}") + node.part


def _spread_decimation(signals: list[Signal]) -> None:
    readers: dict[Signal, list[Signal]] = {signal: [] for signal in signals}
    for signal in signals:
        for tap in signal.taps:
            readers[tap.signal].append(signal)
    pending = [signal for signal in signals if signal.decimated]
    while pending:
        for reader in readers[pending.pop()]:
            if not reader.decimated:
                reader.decimated = True
                pending.append(reader)


def _decimation(sources: Mapping[Node, Tap]) -> int:
    factor = None
    for node, tap in sources.items():
        if tap.signal.decimated:
            raise refusal(node.origin, _DECIMATED_TWICE)
        if factor not in (None, node.value):
            reason = (
                f"a kernel has one factor of decimation, and this has {factor} and {node.value}"
            )
            raise refusal(node.origin, reason)
        factor = node.value
    return int(factor or 1)


def _find_accumulators(signals: list[Signal]) -> None:
    modular = {
        each.format for each in signals if each.format.overflow == "wrap" and each.accumulates
    }
    for signal in signals:
        signal.modular |= signal.format in modular
