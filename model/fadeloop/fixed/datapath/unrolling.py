"""The tables of a graph's integer model, written out as a loop with no tables to interpret.

It works on the interpreter's memory, and gives the same integers.
"""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from fadeloop.compiling import compiled
from fadeloop.fixed.format import FLOOR, HALF_UP, shift_and_round
from fadeloop.fixed.graph.nodes import Op

_HEAD = """def loop(entries, memory, first_beat, inputs, watched, overflows):
    for row in range(len(inputs)):
        beat = first_beat + row
"""


def own_loop(program: Any) -> Callable[..., None] | None:
    """None for a graph that decimates or divides, which is left to the interpreter."""
    if program.decimation > 1 or Op.RECIPROCAL in program.steps["op"]:
        return None
    return _compiled(_HEAD + "".join(f"        {line}\n" for line in _Writer(program).lines()))


@cache
def _compiled(source: str) -> Any:
    names: dict[str, Any] = {"__name__": __name__, "uint64": np.uint64}
    names["shift_and_round"] = shift_and_round
    exec(source, names)
    # Machine code is linked by name, and one process may load several of these from the cache.
    names["loop"].__qualname__ = f"loop_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    return compiled(names["loop"])


def _rounded(total: str, shift: int, rounding: int) -> str:
    """The usual modes are written out, since each call takes numba long to compile."""
    if not shift:
        return total
    if rounding == FLOOR:
        return f"({total}) >> {shift}"
    if rounding == HALF_UP:
        return f"(({total}) + {1 << (shift - 1)}) >> {shift}"
    return f"shift_and_round({total}, {shift}, {rounding})"


class _Writer:
    """A present value is a variable. Only a signal that is looked back at goes into its ring."""

    def __init__(self, program: Any) -> None:
        # Python's integers, by the fields' names, since numpy's are slow to read one at a time.
        self._steps, self._left, self._right, self._inputs, self._watched = (
            [dict(zip(table.dtype.names, row, strict=True)) for row in table.tolist()]
            for table in (
                program.steps,
                program.left,
                program.right,
                program.inputs,
                program.watched,
            )
        )
        self._coefficients = program.coefficients.tolist()
        self._made: set[int] = set()

    def lines(self) -> Iterator[str]:
        for column, ring in enumerate(self._inputs):
            yield f"s{ring['start']} = inputs[row, {column}]"
            yield from self._kept(ring)
        for index, step in enumerate(self._steps):
            total, shift = self._unrounded(step)
            word, spare, half = f"s{step['start']}", 64 - step["bits"], 1 << (step["bits"] - 1)
            wrapped, saturated = f"({word} << {spare}) >> {spare}", f"({word} >> 63) ^ {half - 1}"
            yield f"{word} = {_rounded(total, shift, step['rounding'])}"
            if step["modular"]:
                yield f"{word} = {wrapped}"
            else:  # a branch that is seldom taken, which takes half the time of `min` and `max`
                yield f"if {wrapped} != {word}:"
                yield f"    {word} = {wrapped if step['wrap'] else saturated}"
                yield f"    overflows[{index}] += 1"
            yield from self._kept(step)
        for column, ring in enumerate(self._watched):
            yield f"watched[row, {column}] = {self._value(ring)}"

    def _unrounded(self, step: dict[str, int]) -> tuple[str, int]:
        """Its value, and the bits to drop from that."""
        total = self._sum(step["a"], step["b"])
        if step["op"] == Op.SUM:
            return total, step["shift"]
        if step["op"] == Op.SIGN:
            return f"({total} >> 63) | 1", 0
        if step["op"] == Op.SELECT:
            test, otherwise = self._sum(step["b"], step["c"]), self._sum(step["c"], step["end"])
            return f"{otherwise} + (({total} - {otherwise}) & ({test} >> 63))", step["shift"]
        address = f"({total} >> {min(step['index_shift'], 63)}) % {step['entries']}"
        return f"entries[uint64({step['table']} + {address})]", 0

    def _sum(self, first: int, end: int) -> str:
        products = []
        for term in range(first, end):
            rings = (each[term] for each in (self._left, self._right) if each[term]["start"])
            factors = [str(self._coefficients[term]), *map(self._value, rings)]
            products.append(" * ".join(factors).removeprefix("1 * "))
        return f"({' + '.join(products) or 0})"

    def _value(self, ring: dict[str, int]) -> str:
        is_present = ring["start"] in self._made and not ring["back"]
        return f"s{ring['start']}" if is_present else self._word(ring)

    def _kept(self, ring: dict[str, int]) -> Iterator[str]:
        self._made.add(ring["start"])
        if ring["mask"]:
            yield f"{self._word(ring)} = s{ring['start']}"

    def _word(self, ring: dict[str, int]) -> str:
        return f"memory[uint64({ring['start']} + ((beat - {ring['back']}) & {ring['mask']}))]"
