"""The graph read in integers.

Every value is a mantissa and an exponent; a fixed-point format is one whose exponent never moves.
An operation forms the full product, aligns it and the addend to whichever has the greater exponent,
floors the other to the product's width as an accumulator would, adds, and rounds once to the
result's format. With few guard bits that width is less, and the product too is floored to it.

The graph becomes a table that one compiled loop interprets, so a new kernel or word length needs
no compilation. The innermost loops run over lanes and have no branch, so they become vector code.
They hold the integers in doubles, for which vector units are far better equipped. No sum has more
than 44 bits and every scale is a power of two, so all of it is exact.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from fadeloop.arrays import Integers, Real
from fadeloop.compiling import compiled
from fadeloop.fixed.format import FLOOR, HALF_EVEN, HALF_UP, ROUNDINGS, Saturations, round_real
from fadeloop.fixed.graph.nodes import PHASOR, Graph, Node, Op

BAD_DIVISOR = "divisor not positive"
"""Counted among the saturations. In an H-infinity kernel it means that gamma is infeasible."""

_LANES_AT_ONCE = 256  # so that their registers stay in the processor's cache
_VECTOR = 8  # lanes beyond a multiple of this would be taken one at a time
_INSTRUCTION = np.dtype(
    [(name, np.int64) for name in ("op", "result", "a", "b", "c", "rounding", "wrap")]
    + [(name, np.int64) for name in ("first_entry", "entries")]
    + [(name, float) for name in ("sign", "full_scale", "least", "greatest", "entry_scale")]
)
_Table = NDArray[np.void]


class Lanes:
    """Independent copies of a graph. They keep their state from one `run` to the next."""

    def __init__(self, graph: Graph, count: int) -> None:
        self._graph, self._count, self._started = graph, count, False
        self._programs, self._rows, words = _compile(graph)
        padded = count + -count % _VECTOR
        self._groups = {
            first: _registers(words, min(padded - first, _LANES_AT_ONCE))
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
                live = min(self._count - first, _LANES_AT_ONCE)
                _execute(program.first_step, program, registers, live, overflows)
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
        return np.hstack([values for values, _ in self._groups.values()])[:, : self._count]


def run_bit_true(
    graph: Graph,
    observations: Integers,
    noise: Integers,
    watch: list[Node],
    saturations: Saturations,
) -> Integers:
    """`Lanes.run`, from a fresh start."""
    return Lanes(graph, observations.shape[1]).run(observations, noise, watch, saturations)


def _registers(words: Real, lanes: int) -> Real:
    """On the boundary of a vector, or each load and store would touch two cache lines."""
    memory = np.empty(words.size * lanes + _VECTOR)
    aligned = memory[-memory.ctypes.data // memory.itemsize % _VECTOR :][: words.size * lanes]
    registers = aligned.reshape(*words.shape, lanes)
    registers[:] = words[..., None]
    return registers


class _Program(NamedTuple):
    """A routine as arrays. Each node has a row of the registers."""

    first_step: _Table
    each_step: _Table
    ports: Integers
    shared: Integers
    states: Integers
    updates: Integers
    full_scales: Real
    """For each row, the raw integer that a mantissa of 1 would be."""
    reciprocals: Real
    """The table's entries, as sums."""
    entries: Real
    """Of the phasors' tables, one after another."""
    unit: float
    """One count of a product, and so of a sum, whose exponent is zero."""


@lru_cache(maxsize=16)
def _compile(graph: Graph) -> tuple[dict[str, _Program], dict[Node, int], Real]:
    """Each routine's program, each node's row, and a lane's first registers.

    Those are each row's value, and its scale: 2 to its exponent.
    """
    row_of = {node: row for row, node in enumerate(graph.nodes)}

    phasors = graph.nodes_of(*PHASOR)
    tables = [node.table.real(node.table.nearest(node.entries)) for node in phasors]
    firsts = dict(zip(phasors, accumulate(map(len, tables), initial=0), strict=False))
    entries = np.concatenate([np.zeros(0), *tables])

    def rows(nodes: Iterable[Node]) -> Integers:
        return np.array([row_of[node] for node in nodes], np.int64)

    def table(nodes: Iterable[Node]) -> _Table:
        instructions = [
            (
                node.op,
                *rows([node, *node.operands]),
                ROUNDINGS.index(node.format.rounding),
                node.format.overflow == "wrap",
                firsts.get(node, 0),
                len(node.entries),
                -1 if node.subtract else 1,
                node.format.largest + 1,
                *(2.0**exponent for exponent in node.format.exponents),
                2.0 ** node.table.exponents[1] if node.entries else 0,
            )
            for node in nodes
        ]
        return np.array(instructions, _INSTRUCTION)

    first_step = table(graph.states)
    full_scales = np.array([node.format.largest + 1 for node in graph.nodes], float)
    sum_scale = 2.0**graph.sum_fraction_bits
    programs = {
        name: _Program(
            first_step=first_step,
            each_step=table(routine.arithmetic),
            ports=rows(routine.inputs),
            shared=rows(graph.shared),
            states=rows(routine.updates),
            updates=rows(routine.updates.values()),
            full_scales=full_scales,
            reciprocals=graph.table.entries * sum_scale / (graph.table.entry.largest + 1),
            entries=entries,
            unit=1 / sum_scale,
        )
        for name, routine in graph.routines.items()
    }
    words = [graph.word(node, node.value) for node in graph.nodes]
    mantissas, exponents = np.array(words, float).T
    values = mantissas * 2 ** (exponents + 1 - graph.wide)
    return programs, row_of, np.array([values, 2**exponents])


@compiled(error_model="numpy")
def _run(
    program: _Program,
    registers: Real,
    first: int,
    observations: Integers,
    shared: Integers,
    watch: Integers,
    watched: Integers,
    overflows: Integers,
) -> int:
    """Take one group of lanes, from the `first` on, through every step."""
    values, scales, full_scales = registers[0], registers[1], program.full_scales
    live, bad_divisors = min(observations.shape[1] - first, registers.shape[2]), 0
    lanes = values.shape[1] // _VECTOR * _VECTOR
    carried = np.empty((len(program.states), 2, lanes))
    for step in range(len(observations)):
        given, shown = observations[step, first:], watched[step, first:]
        for i, row in enumerate(program.ports):
            unit = scales[row, 0] / full_scales[row]
            for lane in range(live):
                values[row, lane] = given[lane, i] * unit
        for i, row in enumerate(program.shared):
            value = shared[step, i] * scales[row, 0] / full_scales[row]
            for lane in range(lanes):
                values[row, lane] = value
        bad_divisors += _execute(program.each_step, program, registers, live, overflows)
        for i, row in enumerate(watch):
            for lane in range(live):
                shown[lane, i] = values[row, lane] * _inverse(scales[row, lane]) * full_scales[row]
        # By way of a copy, since one state may be the next value of another.
        for i, row in enumerate(program.updates):
            for lane in range(lanes):
                carried[i, 0, lane], carried[i, 1, lane] = values[row, lane], scales[row, lane]
        for i, row in enumerate(program.states):
            for lane in range(lanes):
                values[row, lane], scales[row, lane] = carried[i, 0, lane], carried[i, 1, lane]
    return bad_divisors


@compiled(error_model="numpy", fastmath={"nnan", "nsz"})
def _execute(
    table: _Table, program: _Program, registers: Real, live: int, overflows: Integers
) -> int:
    values, scales, reciprocals = registers[0], registers[1], program.reciprocals
    lanes, unit = values.shape[1] // _VECTOR * _VECTOR, program.unit
    sums, units = _on_stack(), _on_stack()
    bad_divisors = 0
    for row in range(len(table)):
        instruction = table[row]
        a, b, c = np.uint64(instruction.a), np.uint64(instruction.b), np.uint64(instruction.c)
        if instruction.op == Op.RECIPROCAL:
            size, beyond = len(reciprocals), instruction.greatest
            for lane in range(lanes):
                inverse = _inverse(scales[a, lane])
                sums[lane] = address = np.floor(values[a, lane] * inverse * (2 * size))
                # A divisor too small to be normalised, or not positive, overflows.
                units[lane] = (inverse if address >= size else beyond) * 2 * unit
                bad_divisors += (values[a, lane] <= 0) & (lane < live)
            for lane in range(lanes):
                sums[lane] = reciprocals[np.uint64(np.int64(sums[lane]) & size - 1)]
        elif instruction.op == Op.SELECT:
            for lane in range(lanes):
                first = 1.0 * (values[b, lane] < 0)  # a branch would not become vector code
                units[lane] = (first * scales[a, lane] + (1 - first) * scales[c, lane]) * unit
                chosen = first * values[a, lane] + (1 - first) * values[c, lane]
                sums[lane] = chosen * _inverse(units[lane])
        elif instruction.entries:
            size, count = instruction.entries, instruction.entry_scale * 2 * unit
            for lane in range(lanes):
                entry = instruction.first_entry + (
                    np.int64(np.floor(values[a, lane] * size)) & size - 1
                )
                sums[lane], units[lane] = program.entries[entry] * _inverse(count), count
        else:
            sign = instruction.sign
            for lane in range(lanes):
                count = max(scales[a, lane] * scales[b, lane], scales[c, lane]) * unit
                product, addend = sign * values[a, lane] * values[b, lane], values[c, lane]
                sums[lane] = np.floor(product * _inverse(count)) + np.floor(
                    addend * _inverse(count)
                )
                units[lane] = count

        result, overflowed = np.uint64(instruction.result), 0
        word = instruction.full_scale, instruction.least, instruction.greatest
        rounding, wrap = instruction.rounding, instruction.wrap != 0
        bias = 0.5 if rounding == HALF_UP else 0.0
        if rounding > HALF_EVEN:
            for lane in range(lanes):
                value, scale, overflow = _round(sums[lane], units[lane], word, bias, rounding, wrap)
                values[result, lane], scales[result, lane] = value, scale
                overflowed += overflow & (lane < live)
        elif rounding == HALF_EVEN or wrap:  # the same, compiled for fewer modes
            mode = HALF_EVEN if rounding == HALF_EVEN else FLOOR
            for lane in range(lanes):
                value, scale, overflow = _round(sums[lane], units[lane], word, bias, mode, wrap)
                values[result, lane], scales[result, lane] = value, scale
                overflowed += overflow & (lane < live)
        else:  # and for the usual case
            for lane in range(lanes):
                value, scale, overflow = _round(sums[lane], units[lane], word, bias, FLOOR, False)
                values[result, lane], scales[result, lane] = value, scale
                overflowed += overflow & (lane < live)
        overflows[result] += overflowed
    return bad_divisors


@compiled(inline="always")
def _round(
    total: float, unit: float, word: tuple[float, float, float], bias: float, mode: int, wrap: bool
) -> tuple[float, float, bool]:
    """Bring so many units into a format. Gives the value, its scale, and whether it overflowed."""
    full_scale, least, greatest = word
    # The leading bit of total + 1/2 is that of a two's complement number of either sign.
    leading = np.int64(np.float64(2 * total + 1).view(np.int64) & 0x7FF << 52).view(np.float64)
    scale = min(max(leading * unit if total else 0.0, least), greatest)
    exact = total * unit * full_scale * _inverse(scale)
    raw = round_real(exact + bias, mode)
    # Below the top exponent, a value can pass the largest only by rounding up.
    overflow = (exact < -full_scale) | (raw >= full_scale) & (scale == greatest)
    limited = min(max(raw, -full_scale), full_scale - 1)
    if wrap & overflow:
        limited = raw - 2 * full_scale * np.floor(raw * _inverse(2 * full_scale) + 0.5)
    return limited * scale * _inverse(full_scale), scale, overflow


@compiled(inline="always")
def _inverse(power_of_two: float) -> float:
    return np.int64((2046 << 52) - np.float64(power_of_two).view(np.int64)).view(np.float64)


@intrinsic
def _on_stack(context: Any) -> Any:
    """A double for each lane. The compiler need not check whether these overlap an array."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = builder.alloca(context.get_value_type(numba.float64), _LANES_AT_ONCE)
        memory.align = 8 * _VECTOR
        return memory

    return numba.types.CPointer(numba.float64)(), lower
