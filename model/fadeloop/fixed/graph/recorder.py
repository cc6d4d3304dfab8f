"""The nodes and routines that a kernel leaves behind as it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fadeloop.errors import InputError
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import Graph, Node, Op, Parameter, Routine, Sum, sole_node
from fadeloop.fixed.graph.origins import Origin, caller, refusal
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.reciprocal import ReciprocalTable
from fadeloop.fixed.settings import Arithmetic

MOST_NODES = 100_000
_GIVEN = Op.PORT, Op.STATE, Op.CONSTANT


class Recorder:
    """`formats` may put another format in the place of each that the kernel names or gives."""

    def __init__(
        self,
        fixed: Arithmetic,
        formats: Callable[[Format | str], Format] | None = None,
        most_parameters: int | None = None,
    ) -> None:
        self.fixed = fixed
        """The scenario's `[fixed]` table."""
        self.words_used: set[str] = set()
        self.parameters_used: set[str] = set()
        self.registers: dict[str, Node] = {}
        self.updates: dict[Node, Node] = {}
        self._formats, self._most_parameters = formats, most_parameters
        self._prefix, self._given = "", dict[str, float]()
        self._origin: Origin | None = None
        self._nodes: list[Node] = []
        self._parameters: dict[Node, Parameter] = {}
        self._routines: dict[str, Routine] = {}
        self.begin()

    def format(self, word: Format | str) -> Format:
        if not isinstance(word, Format | str):
            raise InputError(
                'this operation needs a format first, such as Format("sum", bits=18, '
                f"integer_bits=4), and has {type(word).__name__} there"
            )
        if self._formats:
            return self._formats(word)
        if isinstance(word, Format):
            return word
        self.words_used.add(word)
        return self.fixed.format(word)

    def add(self, op: Op, format: Format, *sums: Sum, **details: Any) -> Node:
        require_room(self._nodes)
        self._nodes.append(Node(op, format, sums=sums, origin=self._origin or caller(), **details))
        return self._nodes[-1]

    def round(self, format: Format, terms: Sum, part: str = "") -> Node:
        sole = sole_node(terms)
        if sole is not None and sole.format == format:
            return sole
        return self.add(Op.SUM, format, terms, part=part)

    def declare(self, format: Format, value: float, parameter: Parameter) -> Node:
        if len(self._parameters) == self._most_parameters:
            most = self._most_parameters
            raise InputError(f"the core has registers for {most} parameters at most")
        node = self.registers[parameter.register] = self.add(Op.PORT, format, value=value)
        self._parameters[node] = parameter
        return node

    def ports(self, format: Format, parts: int, name: str = "") -> list[Node]:
        """The routine's next input."""
        suffixes = ("_real", "_imag") if parts == 2 else ("",)
        self._inputs += [self.add(Op.PORT, format, name=name, part=each) for each in suffixes]
        return self._inputs[-parts:]

    def give(self, format: Format, value: Value, *, copied: bool = True) -> None:
        """The routine's next output. A state or an input is `copied`, as it may yet be replaced."""
        for terms in value.real_terms, value.imag_terms:
            node = self.round(format, terms)
            if copied and node.op in (*_GIVEN, Op.DELAY):
                node = self.add(Op.COPY, format, terms)
            self._outputs.append(node)

    @contextmanager
    def at(self, origin: Origin) -> Iterator[None]:
        """Put what is recorded down to that line, though the kernel has returned."""
        outer, self._origin = self._origin, self._origin or origin
        yield
        self._origin = outer

    def begin(self) -> None:
        self._first, self.updates = len(self._nodes), {}
        self._inputs: list[Node] = []
        self._outputs: list[Node] = []

    def end(self, name: str) -> None:
        own = self._nodes[self._first :]
        known = {*own, *self._parameters}
        used = [node for each in own for terms in each.sums for _, of in terms for node in of]
        for node in (*used, *self.updates.values()):
            if node not in known and node.op not in (Op.STATE, Op.CONSTANT):
                raise InputError(f"{name} uses a value from outside it that is not a state")
        self._routines[name] = Routine(
            inputs=tuple(self._inputs),
            arithmetic=[node for node in own if node.op not in _GIVEN],
            updates=self.updates,
            outputs=tuple(self._outputs),
        )

    def require_updates(self, formats_are_in: str) -> None:
        """A kernel of one routine updates every state. This also puts them in their own order."""
        states = [node for node in self._nodes if node.op is Op.STATE]
        for node in states:
            if node not in self.updates:
                word = formats_are_in + node.format.name
                raise refusal(node.origin, f"a state in {word} is never updated")
        self.updates = {node: self.updates[node] for node in states}

    def graph(self, *shared: Node) -> Graph:
        """As traced, with its sums whole."""
        fixed = self.fixed
        return Graph(
            nodes=tuple(self._nodes),
            routines=self._routines,
            parameters=self._parameters,
            table=ReciprocalTable.of(fixed.reciprocal_address_bits, fixed.format("reciprocal")),
            shared=shared,
        )


def require_room(nodes: list[Node]) -> None:
    if len(nodes) >= MOST_NODES:
        raise InputError(f"a kernel may have at most {MOST_NODES:,} operations")
