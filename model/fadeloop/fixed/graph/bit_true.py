"""The graph read in integers.

Every value is a left-justified mantissa and an exponent; a fixed-point format is one whose exponent
never moves. An operation forms the full product, aligns it and the addend to whichever has the
greater exponent, floors the other to the product's width as an accumulator would, adds, and rounds
once to the result's format.

The graph becomes a table that one compiled loop interprets, so a new kernel or word length needs
no compilation. The innermost loops run over lanes and have no branch, so they become vector code.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Integers, Real
from fadeloop.fixed.format import (
    HALF_EVEN,
    HALF_UP,
    ROUNDINGS,
    Saturations,
    bit_length,
    shift_and_round,
    wrap_around,
)
from fadeloop.fixed.graph.nodes import Dataflow, Graph, Node, Op

BAD_DIVISOR = "divisor not positive"
"""Counted among the saturations. In an H-infinity kernel it means that gamma is infeasible."""

_LANES_AT_ONCE = 256  # so that their registers stay in the processor's cache
_FIELDS = "op result a b c sign bits least greatest rounding wrap fixed_point"
_INSTRUCTION = np.dtype([(name, np.int64) for name in _FIELDS.split()])
_Table = NDArray[np.void]


class Lanes:
    """Independent copies of a graph. They keep their state from one `run` to the next."""

    def __init__(self, graph: Dataflow, count: int) -> None:
        self._graph, self._started = graph, False
        self._programs, self._rows, words = _compile(graph)
        self._groups = {
            first: np.repeat(words[..., None], min(count - first, _LANES_AT_ONCE), axis=2)
            for first in range(0, count, _LANES_AT_ONCE)
        }

    def restart(self) -> None:
        self._started = False

    def run(
        self,
        inputs: Integers,
        shared: Integers,
        watch: Sequence[Node],
        saturations: Saturations,
        routine: str = "step",
    ) -> Integers:
        """Run a routine once a step, on raw integers: (steps, lanes, inputs) and (steps, ...).

        Gives the mantissas of the watched nodes, (steps, lanes, nodes).
        """
        graph, program = self._graph, self._programs[routine]
        shared = np.reshape(shared, (len(inputs), len(graph.shared)))
        given = np.ascontiguousarray(inputs, np.int64), np.ascontiguousarray(shared, np.int64)
        rows = np.array([self._rows[node] for node in watch], np.int64)
        watched = np.empty((*inputs.shape[:2], len(watch)), np.int64)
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

    @property
    def values(self) -> Real:
        """What every node holds now, (nodes, lanes). A state holds its next value."""
        mantissas, exponents = np.concatenate(list(self._groups.values()), axis=2)
        return np.ldexp(mantissas.astype(float), exponents + 1 - self._graph.wide)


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
    """A routine as arrays. Each node has a row of the registers."""

    first_step: _Table
    each_step: _Table
    ports: Integers
    shared: Integers
    states: Integers
    updates: Integers
    spare_bits: Integers
    """For each row, those to the right of its mantissa."""
    reciprocals: Integers
    widths: tuple[int, int, int]


@lru_cache(maxsize=16)
def _compile(graph: Dataflow) -> tuple[dict[str, _Program], dict[Node, int], Integers]:
    """Each routine's program, each node's row, and a lane's first mantissas and exponents."""
    row_of = {node: row for row, node in enumerate(graph.nodes)}

    def rows(nodes: Iterable[Node]) -> Integers:
        return np.array([row_of[node] for node in nodes], np.int64)

    def table(nodes: Iterable[Node]) -> _Table:
        instructions = [
            (
                node.op,
                *rows([node, *node.operands]),
                -1 if node.subtract else 1,
                node.format.bits,
                *node.format.exponents,
                ROUNDINGS.index(node.format.rounding),
                node.format.overflow == "wrap",
                not any(_floats(each) for each in (node, *node.operands)),
            )
            for node in nodes
        ]
        return np.array(instructions, _INSTRUCTION)

    first_step = table(graph.states)
    spare_bits = np.array([graph.wide - node.format.bits for node in graph.nodes], np.int64)
    programs = {
        name: _Program(
            first_step=first_step,
            each_step=table(routine.arithmetic),
            ports=rows(routine.inputs),
            shared=rows(graph.shared),
            states=rows(routine.updates),
            updates=rows(routine.updates.values()),
            spare_bits=spare_bits,
            reciprocals=graph.table.entries << graph.wide - graph.table.entry.bits,
            widths=(graph.wide, graph.narrow, graph.table.address_bits),
        )
        for name, routine in graph.routines.items()
    }
    words = np.zeros((2, len(graph.nodes)), np.int64)
    for row, node in enumerate(graph.nodes):
        words[:, row] = graph.word(node, node.value)
    return programs, row_of, words


def _floats(node: Node) -> bool:
    """Whether its exponent may differ from one lane to the next."""
    return node.format.exponent_bits > 0 and node.op is not Op.CONSTANT


@numba.njit(cache=True)
def _run(
    program: _Program,
    registers: Integers,
    first: int,
    observations: Integers,
    shared: Integers,
    watch: Integers,
    watched: Integers,
    overflows: Integers,
) -> int:
    """Take one group of lanes, from the `first` on, through every step."""
    mantissas, spare, lanes = registers[0], program.spare_bits, registers.shape[2]
    bad_divisors = 0
    carried = np.empty((len(program.states), lanes), np.int64)
    for step in range(len(observations)):
        given, shown = observations[step, first:], watched[step, first:]
        for i, row in enumerate(program.ports):
            for lane in range(lanes):
                mantissas[row, lane] = given[lane, i] << spare[row]
        for i, row in enumerate(program.shared):
            mantissas[row] = shared[step, i] << spare[row]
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
def _execute(table: _Table, program: _Program, registers: Integers, overflows: Integers) -> int:
    mantissas, exponents, reciprocals = registers[0], registers[1], program.reciprocals
    wide, narrow, address_bits = program.widths
    lanes = mantissas.shape[1]
    sums, tops = np.empty(lanes, np.int64), np.empty(lanes, np.int64)
    bad_divisors = 0
    for row in range(len(table)):
        instruction = table[row]
        a, b, c, sign = instruction.a, instruction.b, instruction.c, instruction.sign
        if instruction.op == Op.RECIPROCAL:
            overflowing = instruction.greatest + 1
            for lane in range(lanes):
                address = (mantissas[a, lane] << address_bits >> wide - 2) - len(reciprocals)
                sums[lane] = reciprocals[address & len(reciprocals) - 1] << narrow - 1
                # A divisor too small to be normalised, or not positive, overflows.
                tops[lane] = 1 - exponents[a, lane] if address >= 0 else overflowing
                bad_divisors += mantissas[a, lane] <= 0
        elif instruction.op == Op.SELECT:
            for lane in range(lanes):
                first = mantissas[a, lane], exponents[a, lane]
                second = mantissas[c, lane], exponents[c, lane]
                mantissa, tops[lane] = first if mantissas[b, lane] < 0 else second
                sums[lane] = mantissa << narrow - 1
        elif instruction.fixed_point and _shortcut(instruction, mantissas, exponents, wide, narrow):
            continue
        else:
            for lane in range(lanes):
                product = sign * mantissas[a, lane] * (mantissas[b, lane] >> wide - narrow)
                product_exponent = exponents[a, lane] + exponents[b, lane]
                top = max(product_exponent, exponents[c, lane])
                addend = mantissas[c, lane] << narrow - 1 >> min(top - exponents[c, lane], 63)
                sums[lane] = (product >> min(top - product_exponent, 63)) + addend
                tops[lane] = top

        result, bits = instruction.result, instruction.bits
        least, greatest = instruction.least, instruction.greatest
        rounding, wrap = instruction.rounding, instruction.wrap != 0
        point = wide + narrow - 2  # the fraction bits of a product, and so of a sum
        largest = (1 << bits - 1) - 1
        overflowed = 0
        for lane in range(lanes):
            total = sums[lane]
            length = bit_length(total ^ total >> 63)
            needed = tops[lane] - point + length if total else least
            exponent = min(max(needed, least), greatest)
            raw = shift_and_round(total, point + exponent - tops[lane] - bits + 1, rounding)
            overflow = (needed > greatest) | (raw > largest) & (exponent == greatest)
            # Below the top exponent, a value can pass the largest only by rounding up.
            limited = largest ^ total >> 63 if overflow | (raw > largest) else raw
            raw = wrap_around(raw, bits) if overflow & wrap else limited
            overflowed += overflow
            mantissas[result, lane] = raw << wide - bits
            exponents[result, lane] = exponent
        overflows[result] += overflowed
    return bad_divisors


@numba.njit(cache=True, inline="always")
def _shortcut(
    instruction: Any, mantissas: Integers, exponents: Integers, wide: int, narrow: int
) -> bool:
    """A multiply-add in which nothing floats, so that all lanes shift alike.

    Gives False, and leaves the work to be done in full, unless every result is well in range.
    """
    a, b, c, sign = instruction.a, instruction.b, instruction.c, instruction.sign
    result, bits = instruction.result, instruction.bits
    product_exponent = exponents[a, 0] + exponents[b, 0]
    top = max(product_exponent, exponents[c, 0])
    shift = wide + narrow - 2 + instruction.greatest - top - bits + 1
    if instruction.rounding == HALF_EVEN or not 0 < shift < 62:
        return False
    product_shift = min(wide - narrow + top - product_exponent, 63)
    addend_shift = min(top - exponents[c, 0], 63)
    bias = 1 << shift - 1 if instruction.rounding == HALF_UP else 0
    peak = 0
    for lane in range(mantissas.shape[1]):
        product = sign * mantissas[a, lane] * mantissas[b, lane] >> product_shift
        addend = mantissas[c, lane] << narrow - 1 >> addend_shift
        raw = product + addend + bias >> shift
        mantissas[result, lane] = raw << wide - bits
        peak = max(peak, abs(raw))
    return peak < 1 << bits - 1
