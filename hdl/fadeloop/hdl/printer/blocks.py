"""Processes as `always` blocks."""

from collections.abc import Hashable, Iterator, Sequence

from fadeloop.hdl.printer.expressions import Expressions, selection
from fadeloop.hdl.printer.graph import value_of
from fadeloop.hdl.printer.layout import indented, wrapped
from fadeloop.hdl.printer.processes import (
    Assign,
    Body,
    Case,
    If,
    Process,
    Statement,
    Task,
    branches,
    outline,
)
from fadeloop.hdl.printer.words import literal, quoted

_Bodies = Sequence[tuple[Process, Body]]
"""Of the same outline, each with its process."""


def always_blocks(processes: list[Process], expressions: Expressions) -> Iterator[list[str]]:
    """Registers with the same clock and the same conditions share one."""
    groups: dict[Hashable, list[Process]] = {}
    for process in processes:
        events = tuple((edge, signal.bits) for edge, signal in process.events)
        key = (events, outline(process.body)) if process.kind == "register" else process
        groups.setdefault(key, []).append(process)
    for group in groups.values():
        first = group[0]
        if not first.body and len(first.events) < 2:
            continue
        expressions.stem = _stem(first)
        edges = [f"{edge} {expressions.event(signal.bits)}" for edge, signal in first.events]
        writer = _Writer(expressions, "<=" if edges else "=")
        body = list(writer.body([(each, each.body) for each in group]))
        if len(edges) > 1:
            body = _after_a_reset(edges[1].removeprefix("posedge "), group, body)
        opening = f"always @({' or '.join(edges)}) begin" if edges else "always @* begin"
        lines = [opening, *indented(body), "end"]
        yield ["`ifndef SYNTHESIS", *lines, "`endif"] if first.kind == "message" else lines


def _after_a_reset(reset: str, registers: list[Process], body: list[str]) -> list[str]:
    """Synthesis knows an asynchronous reset by its being both an edge and the first test."""
    values = [f"{each.name} <= {literal(each.initial, each.width)};" for each in registers]
    return [f"if ({reset}) begin", *indented(values), "end else begin", *indented(body), "end"]


def _stem(process: Process) -> str:
    return (process.memory or process).name or process.kind


class _Writer:
    def __init__(self, expressions: Expressions, arrow: str) -> None:
        self._expressions, self._arrow = expressions, arrow

    def body(self, bodies: _Bodies) -> Iterator[str]:
        processes, has_branched = [process for process, _ in bodies], False
        for statements in zip(*(body for _, body in bodies), strict=True):
            first = statements[0]
            if isinstance(first, If | Case):
                each_ones = (branches(each) for each in statements if isinstance(each, If | Case))
                arms = [
                    list(zip(processes, arm, strict=True)) for arm in zip(*each_ones, strict=True)
                ]
                yield from (
                    self._if(first, arms) if isinstance(first, If) else self._case(first, arms)
                )
                has_branched = True
            elif has_branched and isinstance(first, Assign):
                # Those versions drop an assignment to some bits, if a branch before it has all.
                yield "if (1'b1) begin  // or Yosys 0.67 and 0.69 would misread it"
                yield from indented(self._plain(processes, statements))
                yield "end"
            else:
                yield from self._plain(processes, statements)

    def _plain(self, processes: list[Process], statements: Sequence[Statement]) -> Iterator[str]:
        for process, statement in zip(processes, statements, strict=True):
            self._expressions.stem = _stem(process)
            if isinstance(statement, Assign):
                yield from self._assign(process, statement)
            elif isinstance(statement, Task):
                yield self._task(statement)
            self._expressions.define_terms()

    def _assign(self, process: Process, assign: Assign) -> list[str]:
        target, bits = _stem(process), assign.value.bits
        if process.memory:
            target += f"[{self._expressions.simple(process.operands[0].bits)}]"
        target += selection(assign.start, len(bits), process.width)
        number = value_of(bits, signed=True)
        if number is not None and process.declared_signed and len(bits) == process.width:
            value = literal(number, len(bits), signed=True)
        else:
            value = self._expressions.assigned(bits)
        return wrapped(f"{target} {self._arrow}", f"{value};")

    def _task(self, task: Task) -> str:
        values = [self._expressions.number(each.bits, signed=sign) for each, sign in task.arguments]
        arguments = f"({', '.join([quoted(task.text), *values])})" if task.text else ""
        return f"{task.name}{arguments};"

    def _if(self, statement: If, arms: Sequence[_Bodies]) -> Iterator[str]:
        for place, (condition, _) in enumerate(statement.arms):
            self._expressions.stem = _stem(arms[0][0][0])
            test = self._expressions.exact(condition.bits)
            yield f"{'end else if' if place else 'if'} ({test}) begin"
            yield from indented(self.body(arms[place]))
        if statement.otherwise:
            yield "end else begin"
            yield from indented(self.body(arms[-1]))
        yield "end"

    def _case(self, statement: Case, arms: Sequence[_Bodies]) -> Iterator[str]:
        loose = any("-" in pattern for patterns, _ in statement.arms for pattern in patterns)

        def label(pattern: str) -> str:
            if loose:
                return f"{len(pattern)}'b{pattern.replace('-', '?')}"
            return literal(int(pattern, 2), len(pattern))

        yield f"{'casez' if loose else 'case'} ({self._expressions.simple(statement.subject.bits)})"
        labels = [", ".join(map(label, patterns)) for patterns, _ in statement.arms]
        for text, arm in zip([*labels, "default"], arms, strict=True):
            lines = list(self.body(arm))
            if len(lines) > 1:
                yield from indented([f"{text}: begin", *indented(lines), "end"])
            else:
                yield f"  {text}: {lines[0] if lines else ';'}"
        yield "endcase"
