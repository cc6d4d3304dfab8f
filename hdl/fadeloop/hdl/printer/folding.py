"""Operations that need no logic: Amaranth leaves them in, and a linter would remark on them."""

import operator
from collections.abc import Callable

from fadeloop.hdl.printer.graph import (
    BITWISE,
    COMPARISONS,
    ONE,
    REDUCTIONS,
    SHIFTS,
    ZERO,
    Bits,
    Graph,
    Node,
    constant,
    resized,
    value_of,
    whole,
)

_ON_NUMBERS: dict[str, Callable[..., int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "negate": operator.neg,
    "~": operator.invert,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def folded(graph: Graph, node: Node) -> Bits | None:
    """Something simpler that has the operator's value, if there is any."""
    kind, operands = node.kind, [each.bits for each in node.operands]
    if kind in REDUCTIONS:
        return _reduction(graph, kind, operands[0])
    if kind in ("==", "!="):
        return _equality(graph, kind, *operands)
    if kind in COMPARISONS:
        return _order(kind, operands[0], operands[1], signed=node.signed)
    if kind == "?":
        return _choice(*operands)
    values = [value_of(each) for each in operands]
    if kind in SHIFTS:
        return None if values[1] is None else _shift(kind, operands[0], values[1])
    if kind in _ON_NUMBERS and None not in values:
        return constant(_ON_NUMBERS[kind](*values), node.width)
    if kind in ("/", "%") and values[1] == 0:  # Amaranth then takes zero
        return operands[1]
    if kind == "~" and (inner := whole(operands[0])) and inner.kind == "~":
        return inner.operands[0].bits
    if kind == "^" and values[1] == (1 << node.width) - 1:
        return graph.operate("~", operands[0])
    if kind == "-" and values[1] == 0:
        return operands[0]
    if kind in ("+", "*", *BITWISE):
        ones = (1 << node.width) - 1
        neutral, decisive = {"*": (1, 0), "&": (ones, 0), "|": (0, ones)}.get(kind, (0, -1))
        for place, value in enumerate(values):
            if value == neutral:
                return operands[1 - place]
            if value == decisive:
                return operands[place]
    return None


def _reduction(graph: Graph, kind: str, bits: Bits) -> Bits | None:
    neutral = ONE if kind == "all" else ZERO
    rest = tuple(bit for bit in bits if bit != neutral)
    if kind != "parity" and (decisive := ZERO if kind == "all" else ONE) in rest:
        return (decisive,)
    if (value := value_of(rest)) is not None:
        return constant(value.bit_count(), 1) if rest else (neutral,)
    if len(rest) == 1:
        return rest
    return graph.operate(kind, rest) if len(rest) < len(bits) else None


def _equality(graph: Graph, kind: str, left: Bits, right: Bits) -> Bits | None:
    if left == right:
        return constant(kind == "==", 1)
    if any({first, second} == {ZERO, ONE} for first, second in zip(left, right, strict=True)):
        return constant(kind == "!=", 1)
    if right in ((ZERO,), (ONE,)):
        return left if (right == (ONE,)) == (kind == "==") else graph.operate("~", left)
    return None


def _order(kind: str, left: Bits, right: Bits, *, signed: bool) -> Bits | None:
    """Constant if it is the same at both ends of what the operands can be."""
    compare = _ON_NUMBERS[kind]
    if left == right:
        return constant(compare(0, 0), 1)
    (least, most), (lowest, highest) = (_limits(each, signed=signed) for each in (left, right))
    outcome = compare(least, highest)
    return constant(outcome, 1) if outcome == compare(most, lowest) else None


def _limits(bits: Bits, *, signed: bool) -> tuple[int, int]:
    least = most = 0
    for place, (node, value) in enumerate(bits):
        weight = -(1 << place) if signed and place == len(bits) - 1 else 1 << place
        least += min(weight, 0) if node else weight * value
        most += max(weight, 0) if node else weight * value
    return least, most


def _choice(condition: Bits, chosen: Bits, otherwise: Bits) -> Bits | None:
    if condition == (ONE,) or chosen == otherwise:
        return chosen
    if condition == (ZERO,):
        return otherwise
    return condition if (chosen, otherwise) == ((ONE,), (ZERO,)) else None


def _shift(kind: str, bits: Bits, distance: int) -> Bits:
    width, distance = len(bits), min(distance, len(bits))
    if kind == "<<":
        return ((ZERO,) * distance + bits)[:width]
    return resized(bits, width + distance, signed=kind == ">>>")[distance:]
