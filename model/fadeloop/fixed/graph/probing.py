"""Every node of a tracker's graph, in integers and in float64 side by side."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.compiling import compiled
from fadeloop.fixed.format import Format, Saturations, stored
from fadeloop.fixed.graph.bit_true import Lanes
from fadeloop.fixed.graph.floating import turned
from fadeloop.fixed.graph.nodes import PHASOR, START, Graph, Node, Op, Routine
from fadeloop.fixed.probe import Paired, Probe, parts

_STEPS_AT_ONCE, _ROWS_AT_ONCE = 32, 3000


def probe_graph(
    graph: Graph, probe: Probe, steps: Paired, levels: Paired, *, shared_noise: bool
) -> Paired:
    """(2, steps, lanes). Lanes that do not share their noise level run one by one in integers."""
    lanes = steps.shape[2]
    groups = [slice(0, lanes)] if shared_noise else [slice(i, i + 1) for i in range(lanes)]
    machines = [(Lanes(graph, group.stop - group.start), group) for group in groups]
    raw = graph.observation[0].format.nearest(steps[0])
    noise = graph.noise.format.nearest(levels[0])

    values = {node: np.tile(pair[:, None], lanes) for node, pair in _given(graph, probe).items()}
    for state in graph.updates:
        start = state.operands[2]
        values[state] = np.stack([_stored(state.format, values[start][0]), values[start][1]])
    estimates = np.empty_like(steps)
    for first in range(0, steps.shape[1], _STEPS_AT_ONCE):
        at, overflows = slice(first, first + _STEPS_AT_ONCE), Counter[str]()
        watched = [
            machine.run(raw[at, group], noise[at, group.start], graph.arithmetic, overflows)
            for machine, group in machines
        ]
        seen: dict[Format, list[Real]] = defaultdict(list)
        for n, mantissas in enumerate(np.concatenate(watched, axis=1), start=first):
            ports = steps[:, n].real, steps[:, n].imag, levels[:, n]
            values.update(zip((*graph.observation, graph.noise), ports, strict=True))
            _step(graph, values, mantissas.T, seen)
            estimates[:, n] = values[graph.filtered[0]] + 1j * values[graph.filtered[1]]
            if graph.smoothed and n:
                estimates[:, n - 1] = values[graph.smoothed[0]] + 1j * values[graph.smoothed[1]]
            values.update({state: values[update] for state, update in graph.updates.items()})
        _record(probe, seen, overflows)
    return estimates


def _step(
    graph: Graph, values: dict[Node, Paired], mantissas: Integers, seen: dict[Format, list[Real]]
) -> None:
    for node, mantissa in zip(graph.arithmetic, mantissas, strict=True):
        a, b, c = (values[operand] for operand in node.operands)
        if node.op is Op.RECIPROCAL:
            # A divisor of zero overflows; any value beyond the format's range stands for that.
            paired = 1 / np.where(a == 0, 2.0**-node.format.integer_bits, a)
        elif node.op is Op.SELECT:
            paired = np.where(b < 0, a, c)
        elif node.op in PHASOR:
            paired = np.array(turned(node.op, a), float)
        else:
            paired = c - a * b if node.subtract else c + a * b
        exact = paired[0].copy()
        paired[0] = _held(node.format, mantissa, exact)
        values[node] = paired
        seen[node.format] += [exact, *paired]


def _held(format: Format, mantissas: Integers, exact: Real) -> Real:
    """A watched node shows only its mantissa. Its exponent is the one that fits the exact value."""
    if not format.exponent_bits:
        return format.real(mantissas)
    least, greatest = format.exponents
    fractions = mantissas * 2.0 ** (1 - format.bits)
    ratios = np.abs(exact / np.where(mantissas, fractions, 1))
    nearest = np.frexp(np.maximum(ratios, 2.0**least) * 0.5**0.5)[1]
    return np.ldexp(fractions, np.minimum(nearest, greatest))


def _record(probe: Probe, seen: dict[Format, list[Real]], overflows: Saturations) -> None:
    for format, rows in seen.items():
        exact, held, in_float = (np.concatenate(rows[i::3]) for i in range(3))
        probe.signal(format).add(exact, held, in_float, overflows.pop(format.name, 0))


def _given(graph: Graph, probe: Probe) -> dict[Node, Paired]:
    """The constants and the registers."""
    given = {}
    for node in (*graph.nodes_of(Op.CONSTANT), *graph.parameters):
        exact = np.array([node.value], float)
        held = _stored(node.format, exact)
        # A register with no format of its own has its length set under `tuning`.
        has_own = node.op is Op.CONSTANT or graph.parameters[node].signed
        word = node.format if has_own else replace(node.format, name="tuning")
        probe.signal(word, table=True).add(exact, held, exact, 0)
        given[node] = parts(np.stack([held, exact]))
    return given


def _stored(format: Format, values: Real) -> Real:
    return np.full_like(values, stored(format, float(values[0])))


class ProbedLanes:
    """The same for a kernel of several routines, which may have many thousands of nodes."""

    def __init__(self, graph: Graph, count: int, probe: Probe) -> None:
        self._graph, self._probe, self._lanes = graph, probe, Lanes(graph, count)
        self._rows = {node: row for row, node in enumerate(graph.nodes)}
        self._tables = {name: self._table(each) for name, each in graph.routines.items()}
        self._overflows: Saturations = Counter()
        self._seen: dict[Format, list[Real]] = defaultdict(list)
        self._in_float = np.zeros((len(graph.nodes), count))
        for node, pair in _given(graph, probe).items():
            self._in_float[self._rows[node]] = pair[1]
        if graph.inverts:
            graph.table.probe(probe)

    def run(self, name: str, inputs: Integers) -> None:
        graph, routine, in_float = self._graph, self._graph.routines[name], self._in_float
        if name == START:
            self._lanes.restart()
            self._lanes.run(
                np.zeros((0, len(inputs), 0), np.int64), inputs[:0], (), self._overflows, name
            )
            in_float[self._at(graph.states)] = in_float[
                self._at(node.operands[2] for node in graph.states)
            ]
            return
        table, by_format, states, updates = self._tables[name]
        before = self._lanes.values[states]
        self._lanes.run(inputs[None], inputs[:0], (), self._overflows, name)
        held = self._lanes.values
        held[states] = before
        ports = self._at(routine.inputs)
        in_float[ports] = held[ports]
        exact = np.empty_like(held)
        _evaluate(table, held, exact)
        _evaluate(table, in_float, in_float)
        for format, rows in by_format.items():
            self._seen[format] += [each[rows].ravel() for each in (exact, held, in_float)]
        in_float[states] = in_float[updates]
        if sum(map(len, self._seen.values())) > _ROWS_AT_ONCE:
            self.finish()

    def finish(self) -> None:
        _record(self._probe, self._seen, self._overflows)
        self._seen.clear()

    def _at(self, nodes: Iterable[Node]) -> Integers:
        return np.array([self._rows[node] for node in nodes], np.int64)

    def _table(
        self, routine: Routine
    ) -> tuple[Integers, dict[Format, Integers], Integers, Integers]:
        steps = [
            (node.op, node.subtract, *self._at([node, *node.operands]))
            for node in routine.arithmetic
        ]
        formats = dict.fromkeys(node.format for node in routine.arithmetic)
        by_format = {
            each: self._at(node for node in routine.arithmetic if node.format == each)
            for each in formats
        }
        return (
            np.array(steps, np.int64).reshape(-1, 6),
            by_format,
            self._at(routine.updates),
            self._at(routine.updates.values()),
        )


@compiled(error_model="numpy")
def _evaluate(table: Integers, values: Real, results: Real) -> None:
    for op, subtract, result, a, b, c in table:
        for lane in range(values.shape[1]):
            x, y, z = values[a, lane], values[b, lane], values[c, lane]
            if op == Op.RECIPROCAL:
                results[result, lane] = 1 / x if x else 2.0**64
            elif op == Op.SELECT:
                results[result, lane] = x if y < 0 else z
            elif op == Op.COSINE:
                results[result, lane] = np.cos(2 * np.pi * x)
            elif op == Op.SINE:
                results[result, lane] = np.sin(2 * np.pi * x)
            else:
                results[result, lane] = z - x * y if subtract else z + x * y
