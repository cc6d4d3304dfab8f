"""Processes and their statements: putting them in order of priority, or in the form of a value."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fadeloop.hdl.printer.graph import ONE, ZERO, Bits, Graph, Memory, Node, Operand, constant


class Assign(NamedTuple):
    start: int
    value: Operand


class Task(NamedTuple):
    """A call such as `$write`."""

    name: str
    text: str = ""
    arguments: tuple[tuple[Operand, bool], ...] = ()
    """Each with whether it is signed."""


class If(NamedTuple):
    arms: list[tuple[Operand, "Body"]]
    otherwise: "Body"


class Case(NamedTuple):
    subject: Operand
    arms: list[tuple[list[str], "Body"]]
    otherwise: "Body"


Statement = Assign | Task | If | Case
Body = list[Statement]


@dataclass(eq=False, repr=False)
class Process(Node):
    """A "register", a "choice" with no clock, the "write" port of a memory, or a "message".

    A write port's operand is its address.
    """

    body: Body = field(default_factory=list)
    events: list[tuple[str, Operand]] = field(default_factory=list)
    """The edge of its clock, and that of any asynchronous reset."""
    initial: int = 0
    memory: Memory | None = None

    def inputs(self) -> Iterator[Operand]:
        yield from self.operands
        yield from (signal for _, signal in self.events)
        for statement in walk(self.body):
            if isinstance(statement, Assign):
                yield statement.value
            elif isinstance(statement, Task):
                yield from (argument for argument, _ in statement.arguments)
            elif isinstance(statement, If):
                yield from (condition for condition, _ in statement.arms)
            else:
                yield statement.subject


def when(condition: Bits, *body: Statement) -> If:
    return If([(Operand(condition), list(body))], [])


def branches(statement: If | Case) -> list[Body]:
    return [*(body for _, body in statement.arms), statement.otherwise]


def walk(body: Body) -> Iterator[Statement]:
    for statement in body:
        yield statement
        if isinstance(statement, If | Case):
            for branch in branches(statement):
                yield from walk(branch)


def outline(body: Body) -> Hashable:
    """The same for bodies that differ only in what they assign."""

    def of(statement: Statement) -> Hashable:
        if isinstance(statement, If):
            tests: Hashable = tuple(condition.bits for condition, _ in statement.arms)
        elif isinstance(statement, Case):
            tests = statement.subject.bits, tuple(tuple(each) for each, _ in statement.arms)
        else:
            return None
        return tests, tuple(map(outline, branches(statement)))

    return tuple(map(of, body))


def as_if(graph: Graph, case: Case) -> If:
    def matches(pattern: str) -> Bits:
        digits = zip(case.subject.bits, reversed(pattern), strict=True)
        tested = tuple(bit for bit, digit in digits if digit != "-")
        wanted = int(pattern.replace("-", "") or "0", 2)
        if len(tested) == 1 and wanted:
            return tested
        return graph.operate("==", tested, constant(wanted, len(tested)))

    arms = []
    for patterns, body in case.arms:
        condition = matches(patterns[0])
        for pattern in patterns[1:]:
            condition = graph.operate("|", condition, matches(pattern))
        arms.append((Operand(condition), body))
    return If(arms, case.otherwise)


def as_value(graph: Graph, body: Body, value: Bits) -> Bits:
    """What the statements make of a value, by multiplexers."""
    for statement in body:
        if isinstance(statement, Assign):
            start, new = statement.start, statement.value.bits
            value = value[:start] + new + value[start + len(new) :]
        elif isinstance(statement, If | Case):
            chain = as_if(graph, statement) if isinstance(statement, Case) else statement
            assigns = [each for each in walk([chain]) if isinstance(each, Assign)]
            low = min((each.start for each in assigns), default=0)
            high = max((each.start + len(each.value.bits) for each in assigns), default=0)
            chosen = as_value(graph, chain.otherwise, value)[low:high]
            for condition, arm in reversed(chain.arms):
                taken = as_value(graph, arm, value)[low:high]
                chosen = graph.operate("?", condition.bits, taken, chosen)
            value = value[:low] + chosen + value[high:]
    return value


def prioritised(body: Body, width: int) -> Body:
    """In Amaranth the last assignment wins. Here what it overrides goes to its `else`."""
    result: Body = []
    for statement in _reachable(body, width):
        if _assigns_all([statement], width):
            result = []
        elif isinstance(statement, If | Case) and not statement.otherwise:
            overrides = all(_assigns_all(arm, width) for _, arm in statement.arms)
            if overrides:
                statement, result = statement._replace(otherwise=result), []
        result.append(_joined(statement))
    return result


def _reachable(body: Body, width: int) -> Iterator[Statement]:
    """With each branch prioritised, and without those that are never taken or do nothing."""
    for statement in body:
        if isinstance(statement, If):
            arms, otherwise = [], statement.otherwise
            for condition, arm in statement.arms:
                if condition.bits == (ONE,):
                    otherwise = arm
                    break
                if condition.bits != (ZERO,):
                    arms.append((condition, prioritised(arm, width)))
            otherwise = prioritised(otherwise, width)
            while arms and not otherwise and not arms[-1][1]:
                arms.pop()
            yield from [If(arms, otherwise)] if arms else otherwise
        elif isinstance(statement, Case):
            cases = [(patterns, prioritised(arm, width)) for patterns, arm in statement.arms]
            yield Case(statement.subject, cases, prioritised(statement.otherwise, width))
        else:
            yield statement


def _joined(statement: Statement) -> Statement:
    """An `if` that is alone in an `else` becomes an `else if`."""
    if isinstance(statement, If) and len(statement.otherwise) == 1:
        inner = statement.otherwise[0]
        if isinstance(inner, If):
            return If(statement.arms + inner.arms, inner.otherwise)
    return statement


def _assigns_all(body: Body, width: int) -> bool:
    """Whatever branches are taken."""
    for statement in body:
        if isinstance(statement, Assign) and len(statement.value.bits) == width:
            return True
        if isinstance(statement, If | Case) and all(
            _assigns_all(branch, width) for branch in branches(statement)
        ):
            return True
    return False
