"""A kernel of several routines, each with any number of inputs and outputs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from fadeloop.errors import InputError
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import ARITHMETIC, Dataflow, Node, Op, Routine
from fadeloop.fixed.graph.tracer import Tracer
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.settings import Arithmetic

START = "start"
"""The routine that every such kernel has first. It gives the states their starting values."""


class Routines(Tracer):
    """Declare the states, and then each routine in a `with k.routine(name)` block.

    A routine reads the states as they stood when it began, and may update any of them once.
    Values pass from one routine to another through states alone.
    """

    def __init__(self, fixed: Arithmetic, input: Format, output: Format) -> None:
        super().__init__(fixed)
        self._input, self._output = input, output
        self._routines: dict[str, Routine] = {}
        self._inputs: list[Node] = []
        self._outputs: list[Node] = []
        self.observer: Callable[[Value], Value] = lambda predicted: self.input()
        """Makes the observation of a tracker's step that runs inside a routine."""

    @contextmanager
    def routine(self, name: str) -> Iterator[None]:
        first, self._inputs, self._outputs, self._updates = len(self._nodes), [], [], {}
        yield
        own = set(self._nodes[first:])
        arithmetic = [node for node in self._nodes[first:] if node.op in ARITHMETIC]
        for node in (*(x for each in arithmetic for x in each.operands), *self._updates.values()):
            is_kept = node.op in (Op.STATE, Op.CONSTANT) or node in self._parameters
            if not (is_kept or node in own):
                raise InputError(f"{name} uses a value from outside it that is not a state")
        self._routines[name] = Routine(
            inputs=tuple(self._inputs),
            arithmetic=arithmetic,
            updates=self._updates,
            outputs=tuple(self._outputs),
        )

    def input(self) -> Value:
        """The next complex value from the input port."""
        self._inputs += [self._add(Op.PORT, self._input) for _ in range(2)]
        return Value.holding(*self._inputs[-2:])

    def observe(self, predicted: Value) -> Value:
        self.observation = self.observer(predicted)
        return self.observation

    def output(self, value: Value | complex) -> None:
        value, zero = Value.of(value), self._constant(0)
        for terms in value.real_terms, value.imag_terms:
            node = self._round(self._output, terms)
            if node.op not in ARITHMETIC:  # which the routine may yet overwrite
                node = self._add(Op.MULTIPLY_ADD, self._output, zero, zero, node)
            self._outputs.append(node)

    def dataflow(self) -> Dataflow:
        """Less whatever no output depends on."""
        routines = self._routines.values()
        ends = [node for each in routines for node in (*each.inputs, *each.outputs)]
        nodes = self._needed(ends, [each.updates for each in routines])
        needed = set(nodes)
        pruned = {
            name: replace(
                each,
                arithmetic=[node for node in each.arithmetic if node in needed],
                updates={state: node for state, node in each.updates.items() if state in needed},
            )
            for name, each in self._routines.items()
        }
        return Dataflow(
            nodes=tuple(nodes),
            routines={START: Routine(inputs=(), arithmetic=[], updates={}, outputs=())} | pruned,
            parameters={node: text for node, text in self._parameters.items() if node in needed},
            table=self._table(),
        )
