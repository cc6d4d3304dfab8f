"""Bits as Verilog expressions.

Verilog takes an operator's width and sign from all that surrounds it. So an expression is written
at exactly the width of its bits, and then means the same anywhere. The exception is one that is
`free`: it is the whole right side of an assignment, or lies within nothing but signed arithmetic
that is. There Verilog may extend the operands of a product, or those of a sum by its carry.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

from fadeloop.hdl.printer.graph import (
    ARITHMETIC,
    BITWISE,
    COMPARISONS,
    OPERATORS,
    REDUCTIONS,
    SHIFTS,
    Bits,
    Graph,
    Node,
    Read,
    Run,
    resized,
    runs,
    shortened,
    value_of,
    whole,
)
from fadeloop.hdl.printer.words import Names, literal

_LONGEST_TERM = 80
_DEEPEST_TERM = 24
_ONLY_FREE_IF_SIGNED = ("*", "/", "%", ">>>")
_WORTH_REPEATING = ("~", "&", "|", "==", "!=")
_PREFIXES = {"~": "~", "negate": "-"}
_UNARY, _REDUCTION = "unary", "reduction"


class Expression(NamedTuple):
    text: str
    signed: bool = False
    operator: str = ""
    """The outermost, if it has any."""

    @property
    def bracketed(self) -> str:
        return f"({self.text})" if self.operator not in ("", _UNARY) else self.text


class Definition(NamedTuple):
    text: str
    reads: list[Node]


class Expressions:
    """Those of one module. A term that cannot be written where it is used is given a wire."""

    def __init__(self, graph: Graph, names: Names) -> None:
        self.stem = ""
        """What such wires are named after."""
        self.definitions: dict[Node, Definition] = {}
        self.places_read: dict[Node, set[int]] = defaultdict(set)
        self._names, self._depth = names, 0
        self._reads: list[Node] = []
        self._undefined: list[Node] = []
        self._uses = Counter(
            run.node
            for node in graph.nodes
            for operand in node.inputs()
            for run in runs(operand.bits)
            if not run.extends
        )

    def define(self, node: Node) -> None:
        self.stem = node.name
        self._undefined.append(node)
        self.define_terms()

    def define_terms(self) -> None:
        """Those that have been given a name since the last call."""
        while self._undefined:
            node, self._reads = self._undefined.pop(), []
            text = self._operation(node, node.width, free=True).text
            self.definitions[node] = Definition(text, self._reads)
        self._reads = []

    def assigned(self, bits: Bits) -> str:
        """For the right side of an assignment of that width."""
        return self._value(bits, free=True).text

    def exact(self, bits: Bits) -> str:
        return self._value(bits).text

    def number(self, bits: Bits, *, signed: bool) -> str:
        return (self._signed(bits, free=False) if signed else self._unsigned(bits)).text

    def simple(self, bits: Bits) -> str:
        """Unsigned and with no operator outermost, as tools differ over the width of an index."""
        start, value = len(self._reads), self._value(bits)
        if value.operator:
            value = self._wired(value, len(bits), start)
        return _as_unsigned(value).text

    def event(self, bits: Bits) -> str:
        """A clock or a reset, which must be a wire."""
        node, place = bits[0]
        if node:
            return self._slice(node, place, 1).text
        return self._wired(self._value(bits), 1, len(self._reads)).text

    def _value(self, bits: Bits, *, free: bool = False) -> Expression:
        if node := self._term(bits, free=free):
            return self._operation(node, len(bits), free=free)
        pieces = list(runs(bits))
        extended = [run.extends for run in pieces[1:]] + [False]
        parts = [self._run(*each) for each in zip(pieces, extended, strict=True)]
        if len(parts) == 1:
            return parts[0]
        return Expression(f"{{{', '.join(part.bracketed for part in reversed(parts))}}}")

    def _term(self, bits: Bits, *, free: bool) -> Node | None:
        """The node to write out in the place of these bits, which may extend its sign."""
        node = whole(shortened(bits, signed=True))
        if not node or not self._is_inlined(node):
            return None
        if node.signed and node.kind in _ONLY_FREE_IF_SIGNED and not free:
            return None
        return node if node.width == len(bits) or _never_overflows(node) else None

    def _is_inlined(self, node: Node) -> bool:
        if node.name or self._depth > _DEEPEST_TERM:
            return False
        return self._uses[node] == 1 or _is_slight(node)

    def _run(self, run: Run, extended: bool) -> Expression:
        if not run.node:
            return Expression(literal(value_of(run.bits) or 0, len(run.bits)))
        bits = run.bits[:1] if run.repeats else run.bits
        if not extended and not run.extends and self._term(bits, free=False):
            value = self._operand(bits)
        else:
            value = self._slice(run.node, bits[0][1], len(bits))
        if len(run.bits) > len(bits):
            return Expression(f"{{{len(run.bits)}{{{value.text}}}}}")
        return value

    def _slice(self, node: Node, start: int, width: int) -> Expression:
        if not node.name:
            node.name = self._names.new(f"{self.stem}_term", numbered=True)
            node.declared_signed = node.signed and node.kind not in COMPARISONS
            self._undefined.append(node)
        self._reads.append(node)
        self.places_read[node].update(range(start, start + width))
        signed = node.declared_signed and width == node.width
        return Expression(node.name + selection(start, width, node.width), signed)

    def _operand(self, bits: Bits, *, free: bool = False) -> Expression:
        start, value = len(self._reads), self._value(bits, free=free)
        if value.operator and len(value.text) > _LONGEST_TERM:
            return self._wired(value, len(bits), start)
        return value

    def _wired(self, value: Expression, width: int, start: int) -> Expression:
        """A wire for an expression that is already written, with the reads from `start` on."""
        name = self._names.new(f"{self.stem}_term", numbered=True)
        node = Node("copy", width, name=name, declared_signed=value.signed)
        self.definitions[node] = Definition(value.text, self._reads[start:])
        del self._reads[start:]
        return self._slice(node, 0, width)

    def _unsigned(self, bits: Bits) -> Expression:
        return _as_unsigned(self._operand(bits))

    def _signed(self, bits: Bits, *, free: bool, spare: int = 0) -> Expression:
        """Where it is free, Verilog is left to extend it by as many as `spare` bits."""
        if (number := value_of(bits, signed=True)) is not None:
            text = literal(number, len(bits), signed=True)
            return Expression(text, True, _UNARY if number < 0 else "")
        short = shortened(bits, signed=True)
        if free and 0 < len(bits) - len(short) <= spare and not self._term(bits, free=True):
            value = self._operand(short)
            is_ready = value.signed and not value.operator
        else:
            value = self._operand(bits, free=free)
            is_ready = value.signed
        return value if is_ready else Expression(f"$signed({value.text})", True)

    def _operation(self, node: Node, width: int, *, free: bool) -> Expression:
        """At a `width` above its own only if it never overflows."""
        operands = [each.bits for each in node.operands]
        if width > node.width:
            operands = [resized(each, width, signed=True) for each in operands]
        self._depth += 1
        if isinstance(node, Read):
            result = Expression(f"{node.memory.name}[{self.simple(operands[0])}]")
        elif node.kind == "copy":
            result = self._value(operands[0], free=free)
        elif node.kind == "?":
            result = self._choice(operands[0], operands[1], operands[2], free=free)
        elif node.kind in REDUCTIONS:
            text = REDUCTIONS[node.kind] + _after_a_prefix(self._operand(operands[0]))
            result = Expression(text, False, _REDUCTION)
        elif node.kind in SHIFTS:
            result = self._shift(node, operands[0], operands[1])
        else:
            result = _applied(node.kind, self._operands(node, operands, free=free))
        self._depth -= 1
        return result

    def _operands(self, node: Node, operands: list[Bits], *, free: bool) -> list[Expression]:
        if node.signed:
            free = free and node.kind in ARITHMETIC
            spare = len(operands[0]) if node.kind == "*" else 1
            return [self._signed(each, free=free, spare=spare) for each in operands]
        values = [self._operand(each) for each in operands]
        minds_the_sign = node.kind in ("<", "<=", ">", ">=", "/", "%")
        return [_as_unsigned(each) for each in values] if minds_the_sign else values

    def _shift(self, node: Node, bits: Bits, distance: Bits) -> Expression:
        value = self._signed(bits, free=False) if node.signed else self._operand(bits)
        text = f"{value.bracketed} {node.kind} {self.simple(distance)}"
        return Expression(text, value.signed, node.kind)

    def _choice(self, condition: Bits, chosen: Bits, other: Bits, *, free: bool) -> Expression:
        test = self._operand(condition)
        terms = [self._term(each, free=free) for each in (chosen, other)]
        if free and any(each and each.signed and each.kind in ARITHMETIC for each in terms):
            first, second = (self._signed(each, free=True) for each in (chosen, other))
        else:
            first = self._operand(chosen)
            continues = terms[1] and terms[1].kind == "?"
            second = self._value(other) if continues else self._operand(other)
        otherwise = second.text if second.operator == "?" else second.bracketed
        text = f"{test.bracketed} ? {first.bracketed} : {otherwise}"
        return Expression(text, first.signed and second.signed, "?")


def selection(start: int, width: int, whole_width: int) -> str:
    if width == whole_width:
        return ""
    return f"[{start}]" if width == 1 else f"[{start + width - 1}:{start}]"


def _applied(kind: str, operands: list[Expression]) -> Expression:
    signed = kind not in COMPARISONS and all(each.signed for each in operands)
    if kind in _PREFIXES:
        return Expression(_PREFIXES[kind] + _after_a_prefix(operands[0]), signed, _UNARY)
    left, right = operands
    in_a_row = {left.operator, kind} <= {"+", "-"} or (left.operator == kind and kind in BITWISE)
    text = f"{left.text if in_a_row else left.bracketed} {kind} {right.bracketed}"
    return Expression(text, signed, kind)


def _after_a_prefix(value: Expression) -> str:
    return f"({value.text})" if value.operator else value.text


def _as_unsigned(value: Expression) -> Expression:
    return Expression(f"$unsigned({value.text})") if value.signed else value


def _never_overflows(node: Node) -> bool:
    if not node.signed or node.kind not in ARITHMETIC:
        return False
    widths = [len(shortened(each.bits, signed=True)) for each in node.operands]
    return (sum(widths) if node.kind == "*" else max(widths) + 1) <= node.width


def _is_slight(node: Node) -> bool:
    """A test such as `valid & ~ready`, which says more than a name that is made up for it."""

    def is_leaf(each: Node | None, *, inverted: bool = False) -> bool:
        if not each or each.name or each.kind not in OPERATORS:
            return True
        if inverted or each.kind != "~" or each.width > 1:
            return False
        return is_leaf(each.operands[0].bits[0][0], inverted=True)

    if node.width > 1 or node.kind not in _WORTH_REPEATING:
        return False
    return all(is_leaf(each) for operand in node.operands for each, _ in operand.bits)
