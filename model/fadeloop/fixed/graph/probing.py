"""Every node of a tracker's graph, in integers and in float64 side by side."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.graph.bit_true import Lanes
from fadeloop.fixed.graph.nodes import Graph, Node, Op
from fadeloop.fixed.probe import Paired, Probe, parts

_STEPS_AT_ONCE = 32


def probe_graph(
    graph: Graph, probe: Probe, steps: Paired, levels: Paired, *, shared_noise: bool
) -> Paired:
    """(2, steps, lanes). Lanes that do not share their noise level run one by one in integers."""
    lanes = steps.shape[2]
    groups = [slice(0, lanes)] if shared_noise else [slice(i, i + 1) for i in range(lanes)]
    machines = [(Lanes(graph, group.stop - group.start), group) for group in groups]
    raw = graph.observation[0].format.encode(steps[0])
    noise = graph.noise.format.encode(levels[0])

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
        # A register's format has its own name, and its length is set under `tuning`.
        word = node.format if node.op is Op.CONSTANT else replace(node.format, name="tuning")
        probe.signal(word, table=True).add(exact, held, exact, 0)
        given[node] = parts(np.stack([held, exact]))
    return given


def _stored(format: Format, values: Real) -> Real:
    mantissa, exponent = format.encode_floating(float(values[0]))
    return np.full_like(values, mantissa * 2.0 ** (exponent + 1 - format.bits))
