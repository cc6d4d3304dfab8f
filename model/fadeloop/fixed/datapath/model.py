"""A signal-flow graph read in integers, and in float64.

The graph becomes tables that one compiled loop interprets, so a new kernel or word length needs no
compilation. Each signal has a ring of its last values. Every sum is exact until it is rounded.
"""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Integers, Real
from fadeloop.compiling import compiled
from fadeloop.fixed.datapath.division import Division
from fadeloop.fixed.datapath.flow import Flow, Signal, Sum, Tap, Term, odd_part, raw
from fadeloop.fixed.datapath.tables import index_bits, raw_entries
from fadeloop.fixed.datapath.unrolling import own_loop
from fadeloop.fixed.format import ROUNDINGS, Saturations, bit_length, quantized
from fadeloop.fixed.graph.bit_true import BAD_DIVISOR
from fadeloop.fixed.graph.nodes import Op
from fadeloop.fixed.graph.origins import refusal

MOST_BITS = 62

_RING = [(name, np.int64) for name in ("start", "mask", "back", "decimated")]
_TAP = np.dtype(_RING)
_STEP = np.dtype(
    _RING
    + [(name, np.int64) for name in ("op", "a", "b", "c", "end", "table", "entries")]
    + [(name, np.int64) for name in ("shift", "bits", "rounding", "wrap", "modular")]
    + [(name, np.int64) for name in ("index_shift", "between")]
    + [("span", float)]
)
_Table = NDArray[np.void]


class _Program(NamedTuple):
    steps: _Table
    """One for each signal that is computed. Its sums' terms begin at a, b and c."""
    coefficients: NDArray[Any]
    left: _Table
    right: _Table
    """Each term's two factors. The first ring holds a one, for a factor that is missing."""
    entries: NDArray[Any]
    inputs: _Table
    watched: _Table
    lanes: int
    decimation: int


class Readings(NamedTuple):
    """A row for each beat in."""

    values: NDArray[Any]
    """Of the watched taps."""
    kept: NDArray[np.bool_]
    """Whether a decimation keeps that beat."""
    exact: Real
    """If asked for, each computed signal before it was rounded, in counts of its format."""


class Model:
    """The graph after a reset. It keeps its state from one `run` to the next.

    `tuned` has other values for some of the parameters. If `unrolled`, the integers come from a
    loop that is compiled for this very graph.
    """

    def __init__(
        self,
        flow: Flow,
        watch: Sequence[Tap],
        tuned: Mapping[str, float],
        *,
        floating: bool = False,
        unrolled: bool = False,
    ) -> None:
        self.computed = [signal for signal in flow.signals if signal.op is not Op.PORT]
        self._flow, self._floating, self._beats = flow, floating, 0
        self._rings = self._lay_out(watch)
        self._program = self._compile(watch)
        self._loop = own_loop(self._program) if unrolled and not floating else None
        self._memory = np.ones(sum(size for _, size in self._rings.values()) + 1, self._kind)
        for signal, (start, size) in self._rings.items():
            value = signal.initial or 0.0
            if signal.parameter:
                value = tuned.get(signal.parameter.register, signal.value)
            self._memory[start : start + size] = value if floating else raw(signal.format, value)

    def run(self, inputs: NDArray[Any], saturations: Saturations, exact: bool = False) -> Readings:
        """Take (beats, parts of all the inputs)."""
        program, beats = self._program, self._beats + np.arange(len(inputs))
        values = np.zeros((len(inputs), len(program.watched)), self._kind)
        unrounded = np.zeros((len(inputs) * exact, len(self.computed)))
        overflows = np.zeros(len(self.computed) + 1, np.int64)
        given = np.ascontiguousarray(inputs, self._kind)
        if self._floating:
            _run_in_float(program, self._memory, self._beats, given, values)
        elif self._loop and not exact:
            self._loop(program.entries, self._memory, self._beats, given, values, overflows)
        else:
            _run(program, self._memory, self._beats, given, values, unrounded, overflows)
        self._beats += len(inputs)
        names = [signal.format.name for signal in self.computed] + [BAD_DIVISOR]
        for index in np.flatnonzero(overflows):
            saturations[names[index]] += int(overflows[index])
        return Readings(values, (beats // program.lanes) % program.decimation == 0, unrounded)

    def copy(self) -> "Model":
        """In the same state, and from now on by itself."""
        other = copy(self)
        other._memory = self._memory.copy()
        return other

    @property
    def _kind(self) -> np.dtype[Any]:
        return np.dtype(np.float64 if self._floating else np.int64)

    def _lay_out(self, watch: Sequence[Tap]) -> dict[Signal, tuple[int, int]]:
        """Each ring's start and size."""
        back = dict.fromkeys(self._flow.signals, 0)
        for signal, steps in (*watch, *(tap for each in self.computed for tap in each.taps)):
            back[signal] = max(back[signal], steps * self._flow.lanes)
        rings, start = {}, 1
        for signal, beats in back.items():
            rings[signal] = start, 1 << beats.bit_length()
            start += rings[signal][1]
        return rings

    def _ring(self, tap: Tap | None) -> tuple[int, int, int, bool]:
        if tap is None:
            return 0, 0, 0, False
        start, size = self._rings[tap.signal]
        return start, size - 1, tap.steps * self._flow.lanes, tap.signal.decimated

    def _compile(self, watch: Sequence[Tap]) -> _Program:
        steps = np.zeros(len(self.computed), _STEP)
        terms: list[Term] = []
        coefficients: list[float] = []
        entries: list[float] = []
        for signal, step in zip(self.computed, steps, strict=True):
            format = signal.format
            for name, value in zip(_TAP.names or (), self._ring(Tap(signal)), strict=True):
                step[name] = value
            step["op"], step["table"], step["modular"] = signal.op, len(entries), signal.modular
            step["bits"], step["span"] = format.bits, 2.0**format.integer_bits
            step["rounding"] = ROUNDINGS.index(format.rounding)
            step["wrap"] = format.overflow == "wrap"
            points = [0] * len(signal.sums) if self._floating else sum_points(signal)
            for place, name in enumerate("abc"):
                step[name] = len(terms)
                for term in signal.sums[place] if place < len(signal.sums) else ():
                    terms.append(term)
                    whole = term.exact if self._floating else _whole(term, points[place])
                    coefficients.append(whole)
            step["end"], step["shift"] = len(terms), points[0] - format.fraction_bits
            step["entries"] = len(signal.entries)
            if self._floating:
                entries += signal.entries
            elif signal.op is Op.RECIPROCAL:
                division = Division(format)
                entries += [*division.entries.tolist(), *division.slopes.tolist()]
                step["entries"], step["between"] = len(division.entries), division.between_bits
                step["index_shift"], step["shift"] = division.shift(points[0]), 1
            elif signal.entries:
                entries += raw_entries(signal)
                step["index_shift"] = points[0] - index_bits(signal)
        left, right = (
            np.array([self._ring([*term.taps, None, None][n]) for term in terms], _TAP)
            for n in (0, 1)
        )
        inputs = [Tap(signal) for parts in self._flow.inputs.values() for signal in parts]
        return _Program(
            steps=steps,
            coefficients=np.array(coefficients, self._kind),
            left=left,
            right=right,
            entries=np.array(entries, self._kind),
            inputs=np.array([*map(self._ring, inputs)], _TAP),
            watched=np.array([*map(self._ring, watch)], _TAP),
            lanes=self._flow.lanes,
            decimation=self._flow.decimation,
        )


def sum_points(signal: Signal) -> list[int]:
    """The fraction bits at which each of its sums is exact. A sum that is too long is refused."""
    points = [max((term.point for term in terms if term.held), default=0) for terms in signal.sums]
    room = 0
    if signal.op in (Op.SUM, Op.SELECT):
        points[0] = points[-1] = max(points[0], points[-1], signal.format.fraction_bits)
    elif signal.op is Op.RECIPROCAL:
        division = Division(signal.format)
        room = division.point + 2 + division.shift(points[0])
    elif signal.entries:
        points[0] = max(points[0], index_bits(signal))
    bits = max(room, *map(_bits, signal.sums, points))
    if bits > MOST_BITS:
        raise refusal(
            signal.origin,
            f"`{signal.name}` takes {bits} bits before it is rounded, and the limit is "
            f"{MOST_BITS}; shorten its words, or round a part of it first",
        )
    return points


def _whole(term: Term, point: int) -> int:
    """Its coefficient, in a sum of raw integers that has so many fraction bits."""
    return odd_part(term.held)[0] << (point - term.point) if term.held else 0


def _bits(terms: Sum, point: int) -> int:
    largest = sum(
        abs(_whole(term, point)) * math.prod(tap.signal.format.largest + 1 for tap in term.taps)
        for term in terms
    )
    return largest.bit_length() + 1


@compiled(inline="always")
def _counts(program: _Program, beat: int) -> tuple[tuple[int, int], bool]:
    """The beat's number among all and among those that are kept, and whether it is kept."""
    frame, place = divmod(beat, program.lanes * program.decimation)
    return (beat, frame * program.lanes + place), place < program.lanes


@compiled(inline="always")
def _place(ring: Any, counts: tuple[int, int]) -> Any:
    count = counts[1] if ring.decimated else counts[0]
    return np.uint64(ring.start + ((count - ring.back) & ring.mask))


@compiled(inline="always")
def _sum(program: _Program, memory: Any, counts: tuple[int, int], first: int, end: int) -> Any:
    total = memory[0] - memory[0]
    for term in range(first, end):
        left = memory[_place(program.left[term], counts)]
        total += program.coefficients[term] * left * memory[_place(program.right[term], counts)]
    return total


@compiled
def _run(
    program: _Program,
    memory: Integers,
    first_beat: int,
    inputs: Integers,
    watched: Integers,
    exact: Real,
    overflows: Integers,
) -> None:
    for row in range(len(inputs)):
        counts, kept = _counts(program, first_beat + row)
        for column in range(len(program.inputs)):
            memory[_place(program.inputs[column], counts)] = inputs[row, column]
        for index in range(len(program.steps)):
            step = program.steps[index]
            if step.decimated and not kept:
                continue
            total, shift = _sum(program, memory, counts, step.a, step.b), step.shift
            if step.op == Op.SELECT:
                if _sum(program, memory, counts, step.b, step.c) >= 0:
                    total = _sum(program, memory, counts, step.c, step.end)
            elif step.op == Op.SIGN:
                total, shift = -1 if total < 0 else 1, 0
            elif step.op == Op.RECIPROCAL:
                overflows[-1] += total <= 0
                total = _inverse(program.entries, step, max(total, 1))
            elif step.op != Op.SUM:
                address = (total >> min(step.index_shift, 63)) % step.entries
                total, shift = program.entries[step.table + address], 0
            word, overflow = quantized(total, (shift, step.bits, step.rounding, step.wrap != 0))
            memory[_place(step, counts)] = word
            overflows[index] += overflow and not step.modular
            if len(exact):
                exact[row, index] = total * 2.0**-shift
        for column in range(len(program.watched)):
            watched[row, column] = memory[_place(program.watched[column], counts)]


@compiled
def _inverse(entries: Integers, step: Any, divisor: int) -> int:
    """As `Division` describes it."""
    exponent, bits = bit_length(divisor) - 1, bit_length(step.entries) - 1 + step.between
    mantissa = (divisor << (62 - exponent)) >> (62 - bits)
    address = step.table + ((mantissa >> step.between) & (step.entries - 1))
    rest = mantissa & ((1 << step.between) - 1)
    inverse = entries[address] + ((entries[address + step.entries] * rest) >> step.between)
    shift = step.index_shift - exponent
    return inverse << shift if shift > 0 else inverse >> min(-shift, 63)


@compiled(error_model="numpy")
def _run_in_float(
    program: _Program, memory: Real, first_beat: int, inputs: Real, watched: Real
) -> None:
    for row in range(len(inputs)):
        counts, kept = _counts(program, first_beat + row)
        for column in range(len(program.inputs)):
            memory[_place(program.inputs[column], counts)] = inputs[row, column]
        for step in program.steps:
            if step.decimated and not kept:
                continue
            value = _sum(program, memory, counts, step.a, step.b)
            if step.op == Op.SELECT:
                if _sum(program, memory, counts, step.b, step.c) >= 0:
                    value = _sum(program, memory, counts, step.c, step.end)
            elif step.op == Op.SIGN:
                value = -1.0 if value < 0 else 1.0
            elif step.op == Op.RECIPROCAL:
                value = 1 / value
            elif step.op == Op.COSINE:
                value = np.cos(2 * np.pi * value)
            elif step.op == Op.SINE:
                value = np.sin(2 * np.pi * value)
            elif step.op == Op.TABLE and np.isfinite(value):
                value = program.entries[step.table + int(np.floor(value) % step.entries)]
            if step.modular:
                value -= step.span * np.floor(value / step.span + 0.5)
            memory[_place(step, counts)] = value
        for column in range(len(program.watched)):
            watched[row, column] = memory[_place(program.watched[column], counts)]
