"""The graph read in integers.

Every value is a left-justified mantissa and an exponent; a fixed-point word is one whose exponent
never moves. An operation forms the full product, aligns it and the addend to whichever has the
greater exponent, floors the other to the product's width as an accumulator would, adds, and rounds
once to the result's format.

The graph becomes a table that one compiled loop interprets, so a new kernel or word length needs
no compilation. The innermost loops run over lanes and have no branch, so they become vector code.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numba
import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from fadeloop.arrays import Integers
from fadeloop.fixed.format import ROUNDINGS, Saturations, shift_and_round, wrap_around
from fadeloop.fixed.graph.nodes import Graph, Node, Op

BAD_DIVISOR = "divisor not positive"
"""Counted among the saturations. In an H-infinity kernel it means that gamma is infeasible."""

_LANES_AT_ONCE = 64  # so that their registers stay in the processor's cache


class Lanes:
    """Independent copies of a graph. They keep their state from one `run` to the next."""

    def __init__(self, graph: Graph, count: int) -> None:
        self._graph, self._started = graph, False
        self._program, self._rows, words = _compile(graph)
        self._groups = {
            first: np.repeat(words[..., None], min(count - first, _LANES_AT_ONCE), axis=2)
            for first in range(0, count, _LANES_AT_ONCE)
        }

    def run(
        self, observations: Integers, noise: Integers, watch: list[Node], saturations: Saturations
    ) -> Integers:
        """Run (steps, lanes, 2) observation codes and (steps,) noise codes.

        Gives the mantissa codes of the watched nodes, (steps, lanes, nodes).
        """
        graph, program = self._graph, self._program
        given = np.ascontiguousarray(observations, np.int64), np.ascontiguousarray(noise, np.int64)
        rows = np.array([self._rows[node] for node in watch], np.int64)
        watched = np.empty((*observations.shape[:2], len(watch)), np.int64)
        overflows, bad_divisors = np.zeros(len(graph.nodes), np.int64), 0
        for first, registers in self._groups.items():
            if not self._started:
                _execute(program.first_step, program, registers, overflows)
            bad_divisors += _run(program, registers, first, *given, rows, watched, overflows)
        self._started = True
        for row in np.flatnonzero(overflows):
            saturations[graph.nodes[row].format.name] += int(overflows[row])
        if bad_divisors:
            saturations[BAD_DIVISOR] += bad_divisors
        return watched


def run_bit_true(
    graph: Graph,
    observations: Integers,
    noise: Integers,
    watch: list[Node],
    saturations: Saturations,
) -> Integers:
    """`Lanes.run`, from a fresh start."""
    return Lanes(graph, observations.shape[1]).run(observations, noise, watch, saturations)


class _Program(NamedTuple):
    """A graph as arrays. Each node has a row of the registers."""

    first_step: Integers
    each_step: Integers
    ports: Integers
    states: Integers
    updates: Integers
    spare_bits: Integers
    """For each row, those to the right of its mantissa."""
    reciprocals: Integers
    widths: tuple[int, int, int]


@lru_cache(maxsize=16)
def _compile(graph: Graph) -> tuple[_Program, dict[Node, int], Integers]:
    """The program, each node's row, and the mantissas and exponents that a lane begins with."""
    row_of = {node: row for row, node in enumerate(graph.nodes)}

    def rows(nodes: Iterable[Node]) -> Integers:
        return np.array([row_of[node] for node in nodes], np.int64)

    def table(nodes: Iterable[Node]) -> Integers:
        instructions = [
            (
                node.op,
                *rows([node, *node.operands]),
                -1 if node.subtract else 1,
                node.format.bits,
                *node.format.exponents,
                ROUNDINGS.index(node.format.rounding),
                node.format.overflow == "wrap",
            )
            for node in nodes
        ]
        return np.array(instructions, np.int64).reshape(-1, 11)

    program = _Program(
        first_step=table(graph.updates),
        each_step=table(graph.arithmetic),
        ports=rows([*graph.observation, graph.noise]),
        states=rows(graph.updates),
        updates=rows(graph.updates.values()),
        spare_bits=np.array([graph.wide - node.format.bits for node in graph.nodes], np.int64),
        reciprocals=graph.table.entries << graph.wide - graph.table.entry.bits,
        widths=(graph.wide, graph.narrow, graph.table.address_bits),
    )
    words = np.zeros((2, len(graph.nodes)), np.int64)
    for node in graph.nodes_of(Op.CONSTANT, Op.PORT):
        words[:, row_of[node]] = graph.word(node, node.value)
    return program, row_of, words


@numba.njit(cache=True)
def _run(
    program: _Program,
    registers: Integers,
    first: int,
    observations: Integers,
    noise: Integers,
    watch: Integers,
    watched: Integers,
    overflows: Integers,
) -> int:
    """Take one group of lanes, from the `first` on, through every step."""
    mantissas, spare, lanes = registers[0], program.spare_bits, registers.shape[2]
    real, imag, level = program.ports
    bad_divisors = 0
    carried = np.empty((len(program.states), lanes), np.int64)
    for step in range(len(observations)):
        given, shown = observations[step, first:], watched[step, first:]
        for lane in range(lanes):
            mantissas[real, lane] = given[lane, 0] << spare[real]
            mantissas[imag, lane] = given[lane, 1] << spare[imag]
            mantissas[level, lane] = noise[step] << spare[level]
        bad_divisors += _execute(program.each_step, program, registers, overflows)
        for i, row in enumerate(watch):
            for lane in range(lanes):
                shown[lane, i] = mantissas[row, lane] >> spare[row]
        # By way of a copy, since one state may be the next value of another.
        for half in range(2):
            for i, row in enumerate(program.updates):
                for lane in range(lanes):
                    carried[i, lane] = registers[half, row, lane]
            for i, row in enumerate(program.states):
                for lane in range(lanes):
                    registers[half, row, lane] = carried[i, lane]
    return bad_divisors


@numba.njit(cache=True)
def _execute(table: Integers, program: _Program, registers: Integers, overflows: Integers) -> int:
    mantissas, exponents, reciprocals = registers[0], registers[1], program.reciprocals
    wide, narrow, address_bits = program.widths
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
            overflow = (needed > greatest) | (code > largest) & (exponent == greatest)
            # Below the top exponent, a code can pass the largest only by rounding up.
            limited = largest ^ total >> 63 if overflow | (code > largest) else code
            code = wrap_around(code, bits) if overflow & (wrap != 0) else limited
            overflowed += overflow
            mantissas[result, lane] = code << wide - bits
            exponents[result, lane] = exponent
        overflows[result] += overflowed
    return bad_divisors
