"""Tracing: the operations that a kernel may use, and the graph that they leave behind."""

import cmath
import re
import sys
import traceback
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Number

import numpy as np

from fadeloop.errors import InputError, require
from fadeloop.fixed.format import Format, check_product
from fadeloop.fixed.graph.nodes import Node, Op
from fadeloop.fixed.graph.values import Sum, Term, Value
from fadeloop.fixed.reciprocal import ReciprocalTable
from fadeloop.fixed.settings import NAME, Arithmetic

MOST_PARAMETERS = 25
_MOST_NODES = 100_000


class Tracer:
    """Records the arithmetic of one lane. Every `word` names a format in the scenario."""

    observation: Value
    noise_var: Value
    """These two are what a tracker's step reads."""

    def __init__(self, fixed: Arithmetic) -> None:
        self.fixed = fixed
        """The scenario's `[fixed]` table."""
        self.words_used: set[str] = set()
        self.parameters_used: set[str] = set()
        self._prefix, self._given = "", dict[str, float]()
        self._origins: dict[Node, traceback.StackSummary] = {}
        self._nodes: list[Node] = []
        self._constants: dict[float, Node] = {}
        self._parameters: dict[Node, str] = {}
        self._updates: dict[Node, Node] = {}

    def observe(self, predicted: Value) -> Value:
        """The observation, for a step that has come as far as h(n|n-1).

        A decision-directed receiver needs that prediction to make the observation.
        """
        return self.observation

    def parameter(self, name: str, value: float, description: str = "") -> Value:
        """A positive constant that becomes a register, and may be tuned between frames."""
        require(re.fullmatch(NAME, name), "a parameter's name", name, "like `loop_gain`")
        self.parameters_used.add(name)
        name, value = self._prefix + name, self._given.get(name, value)
        require(0 <= value < 2**16, f"the parameter {name}", value, "from 0 to 65535")
        format = replace(self._format("tuning"), name=name).filled_by(max(value, 1))
        node = next((node for node in self._parameters if node.format.name == name), None)
        if node is not None and node.value != value:
            raise InputError(f"the parameter {name} is {node.value:g} already, and not {value:g}")
        if node is None:
            if len(self._parameters) == MOST_PARAMETERS:
                raise InputError(f"the core has registers for {MOST_PARAMETERS} parameters at most")
            node = Node(Op.PORT, format, value=value)
            self._nodes.append(node)
            self._parameters[node] = " ".join(description.split())
        return Value.holding(node)

    def state(self, word: str, initial: complex) -> Value:
        """A value kept from step to step. It is complex if `initial` is."""
        format, zero = self._format(word), self._constant(0)
        if not (isinstance(initial, Number) and cmath.isfinite(initial)):
            raise InputError("a state must start at a finite number, such as 0.0 or 0j")
        parts = (initial.real, initial.imag) if np.iscomplexobj(initial) else (initial.real,)
        nodes = [self._add(Op.STATE, format, zero, zero, self._constant(part)) for part in parts]
        frames = traceback.walk_stack(sys._getframe(1))
        self._origins[nodes[0]] = traceback.StackSummary.extract(
            frames, limit=1, lookup_lines=False
        )
        return Value.holding(*nodes)

    def update(self, state: Value, value: Value | complex) -> Value:
        """Give a state its value for the next step. Returns that value, as rounded."""
        state, value = Value.of(state), Value.of(value)
        nodes = [_sole_node(part) for part in (state.real_terms, state.imag_terms) if part]
        states = [node for node in nodes if node is not None and node.op is Op.STATE]
        if not states or states != nodes or states[0] in self._updates:
            raise InputError("update takes a value that `state` returned, and takes it once")
        if value.imag_terms and len(states) == 1:
            raise InputError("a real state cannot take a complex value; start it at 0j")
        for node, terms in zip(states, (value.real_terms, value.imag_terms), strict=False):
            self._updates[node] = self._round(node.format, terms)
        return Value.holding(*(self._updates[node] for node in states))

    def signal(self, word: str, value: Value | complex) -> Value:
        """Round a value to a format. A sum of several products goes by way of `partial_sum`."""
        format, value = self._format(word), Value.of(value)
        real, imag = (
            (Term(1.0, (self._round(format, terms),)),) if terms else ()
            for terms in (value.real_terms, value.imag_terms)
        )
        return Value(real, imag)

    def reciprocal(self, word: str, value: Value) -> Value:
        """1 / value, for a positive signal in a floating format.

        A format longer than the table is accurate gets a step of Newton's method.
        """
        node, format = self._real_node(value), self._format(word)
        if not node.format.exponent_bits:
            raise InputError(f"fixed.words.{node.format.name} is inverted; give it exponent_bits")
        operands = node, self._constant(1), self._constant(0)
        seed = Value.holding(self._add(Op.RECIPROCAL, format, *operands))
        if format.bits <= self.fixed.reciprocal_address_bits + 2:
            return seed
        return self.signal(word, seed * self.signal("partial_sum", 2 - Value.holding(node) * seed))

    def select(
        self, word: str, test: Value, if_negative: Value | float, otherwise: Value | float
    ) -> Value:
        """One of two real values, by the sign of a third."""
        operands = (self._real_node(each) for each in (if_negative, test, otherwise))
        return Value.holding(self._add(Op.SELECT, self._format(word), *operands))

    def minimum(self, word: str, value: Value, limit: Value | float) -> Value:
        return self.select(word, value - limit, value, limit)

    def maximum(self, word: str, value: Value, limit: Value | float) -> Value:
        return self.select(word, value - limit, limit, value)

    def name_parameters(self, prefix: str, values: Mapping[str, float]) -> None:
        """From here on, put that before each parameter's name, and prefer these values."""
        self._prefix, self._given = prefix, dict(values)

    def _format(self, word: str) -> Format:
        self.words_used.add(word)
        return self.fixed.format(word)

    def _add(self, op: Op, format: Format, *operands: Node, subtract: bool = False) -> Node:
        if len(self._nodes) >= _MOST_NODES:
            raise InputError(f"a kernel may have at most {_MOST_NODES:,} operations")
        self._nodes.append(Node(op, format, operands, subtract))
        return self._nodes[-1]

    def _constant(self, value: float) -> Node:
        if value not in self._constants:
            format = self._format("constant")
            format.encode_floating(value)  # to refuse, here, one that does not fit
            self._constants[value] = Node(Op.CONSTANT, format, value=float(value))
            self._nodes.append(self._constants[value])
        return self._constants[value]

    def _real_node(self, value: Value | float) -> Node:
        value = Value.of(value)
        if value.imag_terms:
            raise InputError("this operation takes real values; use .real or .power()")
        if not any(term.signals for term in value.real_terms):
            return self._constant(sum(term.scale for term in value.real_terms))
        partial = self._format("partial_sum")
        return _sole_node(value.real_terms) or self._round(partial, value.real_terms)

    def _round(self, format: Format, terms: Sum) -> Node:
        """Lower a sum to a chain of multiply-adds."""
        sole = _sole_node(terms)
        if sole is not None and sole.format == format:
            return sole
        # One term that needs no multiplier rides along as the first addend.
        rest = list(terms)
        free = next((term for term in rest if not term.signals or _sole_node((term,))), None)
        total = self._constant(0)
        if free is not None:
            rest.remove(free)
            total = free.signals[0] if free.signals else self._constant(free.scale)
        rest = rest or [Term(0.0, ())]
        for index, (scale, signals) in enumerate(rest, start=1):
            factors = list(signals)
            if len(factors) < 2:
                factors += [self._constant(abs(scale)), self._constant(1)]
            a, b = sorted(factors[:2], key=lambda node: -node.format.bits)
            check_product(a.format, b.format)
            result = format if index == len(rest) else self._format("partial_sum")
            total = self._add(Op.MULTIPLY_ADD, result, a, b, total, subtract=scale < 0)
        return total

    def _needed(self, ends: Iterable[Node], updates: Sequence[Mapping[Node, Node]]) -> list[Node]:
        """The nodes that these depend on, at this step or through a state at any earlier one."""
        needed, pending = set(), [self._constant(0), *ends]
        while pending:
            if (node := pending.pop()) not in needed:
                needed.add(node)
                pending += [*node.operands, *(each[node] for each in updates if node in each)]
        return [node for node in self._nodes if node in needed]

    def _table(self) -> ReciprocalTable:
        return ReciprocalTable.of(
            self.fixed.reciprocal_address_bits, self.fixed.format("reciprocal")
        )


def _sole_node(terms: Sum) -> Node | None:
    if len(terms) == 1 and terms[0].scale == 1 and len(terms[0].signals) == 1:
        return terms[0].signals[0]
    return None
