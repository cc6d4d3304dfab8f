"""A traced graph as the processor runs it: each sum a chain of real multiply-adds."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from fadeloop.errors import InputError
from fadeloop.fixed.format import WIDE_PORT, Format, check_product
from fadeloop.fixed.graph.nodes import (
    ARITHMETIC,
    Graph,
    Node,
    Op,
    Routine,
    Sum,
    Term,
    alone,
    sole_node,
)
from fadeloop.fixed.graph.origins import refusal
from fadeloop.fixed.graph.recorder import require_room
from fadeloop.fixed.settings import MOST_GUARD_BITS, Arithmetic

_LACKS = {Op.TABLE: "tables", Op.DECIMATE: "decimation"}


def for_processor(traced: Graph, fixed: Arithmetic, tuned: Mapping[Node, float] = {}) -> Graph:
    """Less whatever no output depends on. `tuned` has other values for some of the parameters.

    Between one term and the next, a sum is held in the format `partial_sum`.
    """
    chains = _Chains(fixed, traced.parameters)
    routine_of = {node: name for name, each in traced.routines.items() for node in each.arithmetic}
    for node in traced.nodes:
        try:
            chains.lower(node, routine_of.get(node, ""), tuned.get(node, node.value))
        except InputError as error:
            raise refusal(node.origin, str(error)) from None
    made = chains.made
    routines = {
        name: Routine(
            inputs=tuple(made[node] for node in each.inputs),
            arithmetic=chains.arithmetic[name],
            updates={made[a]: made[b] for a, b in each.updates.items()} | chains.shifts[name],
            outputs=tuple(made[node] for node in each.outputs),
        )
        for name, each in traced.routines.items()
    }
    shared = tuple(made[node] for node in traced.shared)
    needed = _needed([chains.constant(0), *shared], list(routines.values()))
    return Graph(
        nodes=tuple(node for node in chains.nodes if node in needed),
        routines={name: _pruned(each, needed) for name, each in routines.items()},
        parameters={made[a]: each for a, each in traced.parameters.items() if made[a] in needed},
        table=traced.table,
        shared=shared,
        guard_bits=fixed.guard_bits,
    )


def _needed(ends: list[Node], routines: list[Routine]) -> set[Node]:
    """What the ports depend on, at this step or through a state at any earlier one."""
    needed = set()
    pending = ends + [node for each in routines for node in (*each.inputs, *each.outputs)]
    while pending:
        if (node := pending.pop()) not in needed:
            needed.add(node)
            pending += node.operands
            pending += [each.updates[node] for each in routines if node in each.updates]
    return needed


def _pruned(routine: Routine, needed: set[Node]) -> Routine:
    return replace(
        routine,
        arithmetic=[node for node in routine.arithmetic if node in needed],
        updates={state: node for state, node in routine.updates.items() if state in needed},
    )


class _Chains:
    def __init__(self, fixed: Arithmetic, parameters: Collection[Node]) -> None:
        self.nodes: list[Node] = []
        self.made: dict[Node, Node] = {}
        """For each traced node, the one that holds its value."""
        self.arithmetic: dict[str, list[Node]] = defaultdict(list)
        self.shifts: dict[str, dict[Node, Node]] = defaultdict(dict)
        """Each routine's updates of the states that make up its delay lines."""
        self._fixed, self._partial = fixed, fixed.format("partial_sum")
        self._constants: dict[float, Node] = {}
        self._earlier: dict[Node, Node] = {}
        self._parameters, self._inputs = parameters, set[Node]()
        self._floating: dict[tuple[str, Node], Node] = {}
        self._routine = ""

    def lower(self, node: Node, routine: str, value: float) -> None:
        format, self._routine = node.format, routine
        if node.op in _LACKS:
            raise InputError(
                f"the processor has no {_LACKS[node.op]}, and it runs every tracker and every "
                "kernel that has a format with exponent_bits"
            )
        if format.bits > WIDE_PORT:
            raise InputError(
                f"{format.name} has {format.bits} bits, and the processor holds {WIDE_PORT}"
            )
        sums = [
            tuple(Term(scale, tuple(self.made[x] for x in signals)) for scale, signals in terms)
            for terms in node.sums
        ]
        match node.op:
            case Op.SUM | Op.WRAP:
                made = self._round(format, sums[0])
            case Op.STATE:
                made = self._state(format, value)
            case Op.SELECT:
                made = self._add(Op.SELECT, format, *map(self._node_of, sums))
            case Op.SIGN:
                test = self._node_of(sums[0])
                made = self._add(Op.SELECT, format, self.constant(-1), test, self.constant(1))
            case Op.RECIPROCAL:
                made = self._reciprocal(format, self._node_of(sums[0]))
            case Op.COSINE | Op.SINE:
                made = self._looked_up(node, sole_node(sums[0]))
            case Op.COPY:
                zero = self.constant(0)
                made = self._add(Op.MULTIPLY_ADD, format, zero, zero, self._node_of(sums[0]))
            case Op.DELAY:
                made = self._delayed(self._node_of(sums[0]), int(value))
            case _:
                made = Node(node.op, format, value=value)
                self.nodes.append(made)
                if node.op is Op.PORT and node not in self._parameters:
                    self._inputs.add(made)
        self.made[node] = made

    def constant(self, value: float) -> Node:
        if value not in self._constants:
            format = self._fixed.format("constant")
            format.encode_floating(value)  # to refuse, here, one that does not fit
            self._constants[value] = Node(Op.CONSTANT, format, value=float(value))
            self.nodes.append(self._constants[value])
        return self._constants[value]

    def _add(self, op: Op, format: Format, *operands: Node, **details: Any) -> Node:
        require_room(self.nodes)
        self.nodes.append(node := Node(op, format, operands, **details))
        if op in ARITHMETIC:
            self.arithmetic[self._routine].append(node)
        return node

    def _state(self, format: Format, initial: float) -> Node:
        zero = self.constant(0)
        return self._add(Op.STATE, format, zero, zero, self.constant(initial))

    def _delayed(self, node: Node, steps: int) -> Node:
        for _ in range(steps):
            if node not in self._earlier:
                self._earlier[node] = self._state(node.format, 0)
                self.shifts[self._routine][self._earlier[node]] = node
            node = self._earlier[node]
        return node

    def _reciprocal(self, format: Format, divisor: Node) -> Node:
        """A format longer than the table is accurate gets a step of Newton's method."""
        if not divisor.format.exponent_bits:
            name = divisor.format.name
            raise InputError(f"fixed.words.{name} is inverted; give it exponent_bits")
        seed = self._add(Op.RECIPROCAL, format, divisor, self.constant(1), self.constant(0))
        if format.bits <= self._fixed.reciprocal_address_bits + 2:
            return seed
        correction = self._round(self._partial, (Term(-1.0, (divisor, seed)), Term(2.0, ())))
        return self._round(format, (Term(1.0, (seed, correction)),))

    def _looked_up(self, node: Node, turns: Node | None) -> Node:
        if turns is None or turns.format.exponent_bits:
            raise InputError(
                "on the processor a phasor's turns must be in fixed point; round them first with "
                "`k.signal(format, turns)`"
            )
        operands = turns, self.constant(1), self.constant(0)
        return self._add(node.op, node.format, *operands, entries=node.entries)

    def _node_of(self, terms: Sum) -> Node:
        if not any(term.signals for term in terms):
            return self.constant(sum(term.scale for term in terms))
        return sole_node(terms) or self._round(self._partial, terms)

    def _round(self, format: Format, terms: Sum) -> Node:
        sole = sole_node(terms)
        if sole is not None and sole.format == format:
            return sole
        # One term that needs no multiplier rides along as the first addend.
        rest = [self._of_two_factors(term) for term in terms]
        free = next((term for term in rest if not term.signals or sole_node((term,))), None)
        total = self.constant(0)
        if free is not None:
            rest.remove(free)
            total = free.signals[0] if free.signals else self.constant(free.scale)
        rest = rest or [Term(0.0, ())]
        for index, (scale, signals) in enumerate(rest, start=1):
            is_scaled = len(signals) > 1 or abs(scale) != 1
            factors = [self._as_factor(each) if is_scaled else each for each in signals]
            if len(factors) < 2:
                factors += [self.constant(abs(scale)), self.constant(1)]
            a, b = sorted(factors[:2], key=lambda node: -node.format.bits)
            check_product(a.format, b.format)
            result = format if index == len(rest) else self._partial
            total = self._add(Op.MULTIPLY_ADD, result, a, b, total, subtract=scale < 0)
        return total

    def _as_factor(self, node: Node) -> Node:
        """A small input's product lies in the bits that a short sum drops, unless it floats."""
        is_short = self._fixed.guard_bits < MOST_GUARD_BITS and self._partial.exponent_bits
        if not is_short or node.format.exponent_bits or node not in self._inputs:
            return node
        if (key := (self._routine, node)) not in self._floating:
            format = replace(self._partial, bits=min(self._partial.bits, node.format.bits))
            self._floating[key] = self._round(format, alone(node))
        return self._floating[key]

    def _of_two_factors(self, term: Term) -> Term:
        """The processor has no shift, so a power of two is a factor like any other."""
        if len(term.signals) < 2 or abs(term.scale) == 1:
            return term
        product = self._round(self._partial, (Term(1.0, term.signals),))
        return Term(term.scale, (product,))
