"""The graph read in float64, with no rounding: the kernel's algebra alone."""

from collections.abc import Iterator

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.fixed.graph.nodes import Graph, Node, Op


def run_in_float(graph: Graph, observations: Complex, noise: float) -> Iterator[dict[Node, Real]]:
    """Every node's value, (lanes,), at each step of (steps, lanes) observations."""
    ones = np.ones(observations.shape[1])
    given = {node: node.value * ones for node in graph.nodes_of(Op.CONSTANT, Op.PORT)}
    given[graph.noise] = noise * ones
    states: dict[Node, Real] = {node: given[node.operands[2]] for node in graph.updates}
    for observation in observations:
        values: dict[Node, Real] = {**given, **states}
        values.update(zip(graph.observation, (observation.real, observation.imag), strict=True))
        for node in graph.arithmetic:
            a, b, c = (values[operand] for operand in node.operands)
            if node.op is Op.RECIPROCAL:
                values[node] = 1 / a
            elif node.op is Op.SELECT:
                values[node] = np.where(b < 0, a, c)
            else:
                values[node] = c - a * b if node.subtract else c + a * b
        yield values
        states = {node: values[update] for node, update in graph.updates.items()}
