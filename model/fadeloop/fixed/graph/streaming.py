"""A streaming block's kernel: one step, from a beat of each input to the outputs."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fadeloop.errors import InputError, require
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.nodes import START, STEP, Graph, Node
from fadeloop.fixed.graph.origins import Origin, blaming, first_line, last_return
from fadeloop.fixed.graph.values import Value, operand
from fadeloop.fixed.settings import TrackerArithmetic

PortFormats = Format | Mapping[str, Format]
"""One for all of the streams, or one for each by its name."""


@dataclass(frozen=True, eq=False)
class Traced:
    graph: Graph
    inputs: dict[str, list[Node]]
    """The parts of each stream."""
    outputs: dict[str, list[list[Node]]]
    """The parts of each beat that a step gives."""
    words: dict[str, Format]
    """Every format by its name, after those of the ports."""
    end: Origin

    @property
    def floating(self) -> Node | None:
        """The first signal whose format has an exponent."""
        return next((node for node in self.graph.nodes if node.format.exponent_bits), None)


def trace_streams(
    function: Callable[..., Any],
    input: PortFormats,
    output: PortFormats,
    real: bool | Collection[str],
    formats: Mapping[str, Format],
) -> Traced:
    """`formats` stand in for those of the same names, and give a meaning to a bare name."""
    require(callable(function), "the kernel", function, "a function, like `def fir(k, x)`")
    words, end = _Words(formats), last_return(function)
    k = Kernel(TrackerArithmetic(), words.inner)
    k.is_block = True
    with k.routine(START):
        pass
    k.begin()
    with k.at(start := first_line(function)):
        with blaming(start):
            arguments = _arguments(function, input)
        ports = words.ports("input", input, list(arguments))
        reals = set(ports) if real is True else {real} if isinstance(real, str) else set(real or ())
        require(reals <= set(ports), "real", real, f"True, or some of {', '.join(ports)}")
        inputs = {
            name: k.ports(each, 1 if name in reals else 2, arguments[name])
            for name, each in ports.items()
        }
    with blaming(end):
        results = _by_name(function(k, *(Value.holding(*each) for each in inputs.values())), output)
        k.require_updates("")
        with k.at(end):
            ports = words.ports("output", output, list(results))
            outputs = {name: _beats(k, each, results[name]) for name, each in ports.items()}
    k.end(STEP)
    if unused := sorted(formats.keys() - words.used.keys()):
        raise InputError(f"no format is named {unused[0]!r}; they are {', '.join(words.used)}")
    return Traced(k.graph(), inputs, outputs, words.used, end)


class _Words:
    def __init__(self, given: Mapping[str, Format]) -> None:
        self.used: dict[str, Format] = {}
        self._given, self._names = given, dict[Format, str]()

    def ports(self, side: str, formats: PortFormats, names: list[str]) -> dict[str, Format]:
        """A format that all of a side's streams share goes by the side's name."""
        if isinstance(formats, Mapping):
            chosen = {name: self._use(name, formats[name]) for name in names}
        else:
            chosen = dict.fromkeys(names, self._use(side, formats))
        for name, format in chosen.items():
            fits = isinstance(format, Format) and not format.exponent_bits and format.bits > 1
            require(fits, side, format, "a Format of 2 bits or more, with no exponent_bits")
            is_name = re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII)
            require(is_name, "the name of a stream", name, "like `error`")
        return chosen

    def inner(self, word: Format | str) -> Format:
        """Formats that differ and have one name are told apart by a number."""
        if isinstance(word, str):
            if word not in self._given:
                raise InputError(
                    f'no format is named {word!r}; give one here, like Format("{word}", bits=18, '
                    "integer_bits=4), or in `formats`"
                )
            return self._use(word, self._given[word])
        if word not in self._names:
            name, number = word.name, 1
            while name in (*self.used, "input", "output"):
                number += 1
                name = f"{word.name}_{number}"
            self._names[word] = name
        return self._use(self._names[word], word)

    def _use(self, name: str, format: Format) -> Format:
        self.used[name] = self._given.get(name, format)
        return self.used[name]


def _arguments(function: Callable[..., Any], input: PortFormats) -> dict[str, str]:
    """For each input stream, the kernel's name for it. A lone stream is `i`, unless it is named."""
    parameters = inspect.signature(function).parameters.values()
    arguments = [
        each.name
        for each in parameters
        if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
    ][1:]
    if not arguments:
        raise InputError("a kernel takes `k`, and then a beat of each input: `def fir(k, x)`")
    streams = list(input) if isinstance(input, Mapping) else None
    if streams and any(each.kind is each.VAR_POSITIONAL for each in parameters):
        arguments += streams[len(arguments) :]
    if len(arguments) == 1 and (streams is None or len(streams) == 1):
        return {streams[0] if streams else "i": arguments[0]}
    if streams is not None and set(streams) != set(arguments):
        raise InputError(
            f"the kernel takes {', '.join(arguments)}, and `input` has {', '.join(streams)}"
        )
    return {name: name for name in arguments}


def _by_name(result: Any, output: PortFormats) -> dict[str, Any]:
    if result is None:
        raise InputError("the kernel returns nothing; return its output")
    names = list(output) if isinstance(output, Mapping) else None
    if not isinstance(result, Mapping):
        values = result if isinstance(result, tuple) else (result,)
        if names is None:
            names = [f"o{number}" for number in range(len(values))] if len(values) > 1 else ["o"]
        if len(values) != len(names):
            raise InputError(
                f"the kernel returns {len(values)} streams, and `output` has {', '.join(names)}"
            )
        result = dict(zip(names, values, strict=True))
    if not result or (names is not None and set(names) != set(result)):
        raise InputError(
            f"the kernel returns the streams {', '.join(map(str, result))}, "
            f"and `output` has {', '.join(names or ())}"
        )
    return {name: result[name] for name in names or result}


def _beats(k: Kernel, format: Format, result: Any) -> list[list[Node]]:
    """A stream is real if all of its beats are."""
    values = np.array(operand(result), object).reshape(-1)
    require(len(values), "the shape of an output", np.shape(result), "of one value or more")
    parts = ("_real", "_imag") if any(value.imag_terms for value in values) else ("",)
    return [
        [
            k.round(format, terms, (f"_{beat}" if len(values) > 1 else "") + part)
            for part, terms in zip(parts, (value.real_terms, value.imag_terms), strict=False)
        ]
        for beat, value in enumerate(values)
    ]
