"""The graph read in integers.

Every value is a left-justified mantissa and an exponent; a fixed-point word is one whose exponent
never moves. An operation forms the full product, aligns it and the addend to whichever has the
greater exponent, floors the other to the product's width as an accumulator would, adds, and rounds
once to the result's format.

The graph becomes a table that one compiled loop interprets, so a new kernel or word length needs
no compilation.
"""

import numba
import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from fadeloop.arrays import Integers
from fadeloop.fixed.format import ROUNDINGS, Saturations, shift_and_round, wrap_around
from fadeloop.fixed.graph.nodes import Graph, Node, Op

BAD_DIVISOR = "divisor not positive"
"""Counted among the saturations. In an H-infinity kernel it means that gamma is infeasible."""


class Lanes:
    """Independent copies of a graph. They keep their state from one `run` to the next."""

    def __init__(self, graph: Graph, count: int) -> None:
        self._graph = graph
        self._index = {node: i for i, node in enumerate(graph.nodes)}
        mantissas, exponents = np.zeros((2, len(graph.nodes), count), np.int64)
        for node in graph.nodes_of(Op.CONSTANT, Op.PORT):
            row = self._index[node]
            mantissas[row], exponents[row] = graph.word(node, node.value)
        self._registers = mantissas, exponents
        self._start = self._table(list(graph.updates))
        self._step = self._table(graph.arithmetic)

    def run(
        self, observations: Integers, noise: Integers, watch: list[Node], saturations: Saturations
    ) -> Integers:
        """Run (steps, lanes, 2) observation codes and (steps,) noise codes.

        Gives the mantissa codes of the watched nodes, (steps, lanes, nodes).
        """
        graph = self._graph
        watched, overflows, bad_divisors = _run(
            self._registers,
            (graph.wide, graph.narrow, graph.table.address_bits),
            graph.table.entries << graph.wide - graph.table.entry.bits,
            self._start,
            self._step,
            (self._rows(list(graph.updates)), self._rows(list(graph.updates.values()))),
            self._rows([*graph.observation, graph.noise]),
            np.ascontiguousarray(observations << self._justification(graph.observation[0])),
            noise << self._justification(graph.noise),
            self._rows(watch),
        )
        self._start = self._table([])
        for position in np.flatnonzero(overflows):
            saturations[graph.nodes[position].format.name] += int(overflows[position])
        if bad_divisors:
            saturations[BAD_DIVISOR] += bad_divisors
        return watched >> np.array([self._justification(node) for node in watch])

    def _table(self, nodes: list[Node]) -> Integers:
        rows = [
            (
                node.op,
                self._index[node],
                *(self._index[operand] for operand in node.operands),
                -1 if node.subtract else 1,
                node.format.bits,
                *node.format.exponents,
                ROUNDINGS.index(node.format.rounding),
                node.format.overflow == "wrap",
            )
            for node in nodes
        ]
        return np.array(rows, np.int64).reshape(-1, 11)

    def _rows(self, nodes: list[Node]) -> Integers:
        return np.array([self._index[node] for node in nodes], np.int64)

    def _justification(self, node: Node) -> int:
        return self._graph.wide - node.format.bits


def run_bit_true(
    graph: Graph,
    observations: Integers,
    noise: Integers,
    watch: list[Node],
    saturations: Saturations,
) -> Integers:
    """`Lanes.run`, from a fresh start."""
    return Lanes(graph, observations.shape[1]).run(observations, noise, watch, saturations)


@numba.njit(cache=True)
def _run(
    registers: tuple[Integers, Integers],
    widths: tuple[int, int, int],
    reciprocals: Integers,
    first_step: Integers,
    each_step: Integers,
    moves: tuple[Integers, Integers],
    ports: Integers,
    observations: Integers,
    noise: Integers,
    watch: Integers,
) -> tuple[Integers, Integers, int]:
    mantissas, exponents = registers
    states, updates = moves
    steps, lanes, _ = observations.shape
    watched = np.empty((steps, lanes, len(watch)), np.int64)
    overflows = np.zeros(len(mantissas), np.int64)
    bad_divisors = _execute(first_step, registers, widths, reciprocals, overflows)
    carried = np.empty((2, len(states), lanes), np.int64)
    for step in range(steps):
        for lane in range(lanes):
            mantissas[ports[0], lane] = observations[step, lane, 0]
            mantissas[ports[1], lane] = observations[step, lane, 1]
            mantissas[ports[2], lane] = noise[step]
        bad_divisors += _execute(each_step, registers, widths, reciprocals, overflows)
        for lane in range(lanes):
            for i in range(len(watch)):
                watched[step, lane, i] = mantissas[watch[i], lane]
            for i in range(len(states)):
                carried[0, i, lane] = mantissas[updates[i], lane]
                carried[1, i, lane] = exponents[updates[i], lane]
            for i in range(len(states)):
                mantissas[states[i], lane] = carried[0, i, lane]
                exponents[states[i], lane] = carried[1, i, lane]
    return watched, overflows, bad_divisors


@numba.njit(cache=True)
def _execute(
    table: Integers,
    registers: tuple[Integers, Integers],
    widths: tuple[int, int, int],
    reciprocals: Integers,
    overflows: Integers,
) -> int:
    mantissas, exponents = registers
    wide, narrow, address_bits = widths
    point = wide + narrow - 2  # the fraction bits of a product, and so of a sum
    lanes = mantissas.shape[1]
    sums, tops = np.empty(lanes, np.int64), np.empty(lanes, np.int64)
    bad_divisors = 0
    for row in range(len(table)):
        op, result, a, b, c, sign, bits, least, greatest, rounding, wrap = table[row]
        if op == Op.RECIPROCAL:
            for lane in range(lanes):
                address = (mantissas[a, lane] << address_bits >> wide - 2) - len(reciprocals)
                sums[lane] = reciprocals[address & len(reciprocals) - 1] << narrow - 1
                # A divisor too small to be normalised, or not positive, overflows.
                tops[lane] = 1 - exponents[a, lane] if address >= 0 else greatest + 1
                bad_divisors += mantissas[a, lane] <= 0
        elif op == Op.SELECT:
            for lane in range(lanes):
                chosen = a if mantissas[b, lane] < 0 else c
                sums[lane] = mantissas[chosen, lane] << narrow - 1
                tops[lane] = exponents[chosen, lane]
        else:
            for lane in range(lanes):
                product = sign * mantissas[a, lane] * (mantissas[b, lane] >> wide - narrow)
                product_exponent = exponents[a, lane] + exponents[b, lane]
                top = max(product_exponent, exponents[c, lane])
                addend = mantissas[c, lane] << narrow - 1 >> min(top - exponents[c, lane], 63)
                sums[lane] = (product >> min(top - product_exponent, 63)) + addend
                tops[lane] = top

        largest = (1 << bits - 1) - 1
        overflowed = 0
        for lane in range(lanes):
            total = sums[lane]
            length = 64 - leading_zeros(total ^ total >> 63)
            needed = tops[lane] - point + length if total else least
            exponent = min(max(needed, least), greatest)
            code = shift_and_round(total, point + exponent - tops[lane] - bits + 1, rounding)
            overflow = needed > greatest or (code > largest and exponent == greatest)
            if overflow and wrap:
                code = wrap_around(code, bits)
            elif overflow or code > largest:  # below the top exponent, only by rounding up
                code = largest ^ total >> 63
            overflowed += overflow
            mantissas[result, lane] = code << wide - bits
            exponents[result, lane] = exponent
        overflows[result] += overflowed
    return bad_divisors
