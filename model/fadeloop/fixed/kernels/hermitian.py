"""Gaussian elimination on the lower half of a Hermitian system, A x = b with A = L D L^H."""

from collections.abc import Sequence
from typing import NamedTuple

from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels.filters import dot

_LEAST_PIVOT = 2.0**-14
"""Of its diagonal entry. Below that a pivot is rounding error."""


class Equation(NamedTuple):
    """A row of L^H x = D^-1 L^-1 b."""

    row: list[Value]
    """From the diagonal, which is one."""
    right: Value
    pivot: Value
    inverse: Value
    """Of the pivot."""


def eliminate(
    k: Kernel, lower: list[list[Value]], right: Sequence[Value], least: float
) -> list[Equation]:
    """No pivot falls below `least`."""
    rows, right, size = [list(row) for row in lower], list(right), len(right)
    equations = []
    for j in range(size):
        floor = k.signal("information", lower[j][j] * _LEAST_PIVOT + least)
        pivot = k.maximum("information", rows[j][j], floor)
        inverse = k.reciprocal("inverse", pivot)
        ratios = {i: k.signal("step", rows[i][j] * inverse) for i in range(j + 1, size)}
        for i, ratio in ratios.items():
            right[i] = k.signal("information", right[i] - right[j] * ratio)
            for n in range(j + 1, i + 1):
                rest = rows[i][n] - rows[n][j].conj() * ratio
                rows[i][n] = k.signal("information", rest.real if n == i else rest)
        row = [Value.of(1), *(ratio.conj() for ratio in ratios.values())]
        equations.append(Equation(row, k.signal("step", right[j] * inverse), pivot, inverse))
    return equations


def solve(k: Kernel, equations: Sequence[Equation]) -> list[Value]:
    solution: list[Value] = []
    for each in reversed(equations):
        solution.insert(0, k.signal("step", each.right - dot(each.row[1:], solution)))
    return solution
