"""The graph read in float64, with no rounding: the kernel's algebra alone."""

from collections.abc import Iterator

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.fixed.graph.nodes import PHASOR, Graph, Node, Op


class FloatLanes:
    """Independent copies of a graph, stepped by the caller."""

    def __init__(self, graph: Graph, count: int) -> None:
        self._graph, self._ones = graph, np.ones(count)
        given = graph.nodes_of(Op.CONSTANT, Op.PORT)
        self._given: dict[Node, Real] = {node: node.value * self._ones for node in given}
        self._states = {node: self._given[node.operands[2]] for node in graph.updates}

    def step(self, observation: Complex, noise: float | Real) -> dict[Node, Real]:
        """Every node's value, (lanes,). `noise` is the root mean square."""
        graph = self._graph
        values = self._given | self._states | {graph.noise: noise * self._ones}
        values.update(zip(graph.observation, (observation.real, observation.imag), strict=True))
        for node in graph.arithmetic:
            a, b, c = (values[operand] for operand in node.operands)
            if node.op is Op.RECIPROCAL:
                values[node] = 1 / a
            elif node.op is Op.SELECT:
                values[node] = np.where(b < 0, a, c)
            elif node.op in PHASOR:
                values[node] = turned(node.op, a)
            else:
                values[node] = c - a * b if node.subtract else c + a * b
        self._states = {node: values[update] for node, update in graph.updates.items()}
        return values


def turned(op: Op, turns: Real) -> Real:
    """The cosine or the sine."""
    return (np.cos if op is Op.COSINE else np.sin)(2 * np.pi * turns)


def run_in_float(graph: Graph, observations: Complex, noise: float) -> Iterator[dict[Node, Real]]:
    """Every node's value at each step of (steps, lanes) observations."""
    lanes = FloatLanes(graph, observations.shape[1])
    return (lanes.step(observation, noise) for observation in observations)
