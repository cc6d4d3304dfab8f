"""The kernel language: the operations that a kernel may use."""

import cmath
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Number, Real
from typing import Any

import numpy as np

from fadeloop.errors import InputError, require
from fadeloop.fixed.format import Format, stored
from fadeloop.fixed.graph.nodes import Node, Op, Parameter, Sum, alone, is_power_of_two, sole_node
from fadeloop.fixed.graph.recorder import Recorder
from fadeloop.fixed.graph.values import Array, Value, operand
from fadeloop.fixed.settings import NAME

MOST_ADDRESS_BITS = 16
_PHASOR_ADDRESS_BITS = 12
_MOST_STEPS = 1 << 20
_SIGN = Format("sign", bits=2, integer_bits=2)

Word = Format | str
"""A format, or the name of one."""


class Kernel(Recorder):
    """The first argument of a kernel, `k`, which records the operations of one step.

    They take scalars, vectors and matrices alike. `word` is always a `Format`, or in a tracker the
    name of one.
    """

    observation: Value
    """In a tracker, the channel plus noise."""
    noise_var: Value
    """In a tracker, the variance of that complex noise. It is never zero."""
    is_block = False
    """It is a streaming block's, and not a tracker's."""
    observer: Callable[[Value], Value] | None = None
    input_format: Format
    output_format: Format
    """Of the ports, in a kernel of several routines."""

    def observe(self, predicted: Value) -> Value:
        """In a tracker, the observation. It also declares h(n|n-1), as `predicted`.

        A decision-directed receiver detects with that prediction, and only then has an observation.
        """
        if self.observer:
            self.observation = self.observer(predicted)
        return self.observation

    def array(self, values: Any) -> Array:
        """A vector or a matrix, from a list of `values` that are signals or numbers."""
        return Array.of(values)

    def constant(self, word: Word, values: Any) -> Any:
        """The numbers `values`, each rounded to the nearest value of the format `word`."""
        format = self.format(word)

        def held(number: float, part: str) -> Sum:
            _require_range(format, number)
            if stored(format, number) == number and (number == 0 or is_power_of_two(number)):
                return Value.of(number).real_terms
            return alone(self.add(Op.CONSTANT, format, value=number, part=part))

        return _for_numbers(held, values, "a constant must be a finite number")

    def parameter(
        self, name: str, value: Any, description: str = "", *, format: Word | None = None
    ) -> Any:
        """A `value` in the register `name`, which can change at run time.

        With no `format` it is one number from 0 to 65535. With one it may be signed, complex or an
        array, and each real number has a register such as `taps_3` or `gain_imag`. The
        `description` goes into the Verilog's header.
        """
        require(re.fullmatch(NAME, name), "a parameter's name", name, "like `loop_gain`")
        self.parameters_used.add(name)
        name, value = self._prefix + name, self._given.get(name, value)
        description = " ".join(description.split())
        if format is not None:
            given = self.format(format)

            def register(number: float, part: str) -> Sum:
                _require_range(given, number)
                return self._register(given, number, Parameter(name + part, description, True))

            return _for_numbers(register, value, "a parameter must be a finite number")
        fits = isinstance(value, Real) and 0 <= float(value) < 2**16
        require(fits, f"the parameter {name}", value, "from 0 to 65535, or be given a `format`")
        tuning = replace(self.fixed.format("tuning"), name=name).filled_by(max(value, 1))
        if self.is_block and abs(stored(tuning, value) - value) > 0.01 * value:
            raise InputError(
                f"the parameter {name} would be {stored(tuning, value):.3g}, and not {value:g}, in "
                f"{tuning.fraction_bits} fraction bits; give it a `format`"
            )
        return Value(self._register(tuning, value, Parameter(name, description, False)))

    def state(self, word: Word, initial: Any = None) -> Any:
        """A value in the format `word` that is kept from step to step, and starts at `initial`.

        It is complex, or an array, if `initial` is.
        """
        format = self.format(word)

        def kept(number: float, part: str) -> Sum:
            return alone(self.add(Op.STATE, format, value=number, part=part))

        return _for_numbers(
            kept, initial, "a state must start at a finite number, such as 0.0 or 0j"
        )

    def update(self, state: Any, value: Any) -> Any:
        """Give a `state` its `value` for the next step. Returns that value, as rounded."""
        state, value = operand(state), operand(value)
        if np.shape(value) not in ((), np.shape(state)):
            raise InputError(
                f"a state of shape {np.shape(state)} cannot take a value of shape {np.shape(value)}"
            )
        return _for_values(self._update, state, value)

    def signal(self, word: Word, value: Any = None) -> Any:
        """Round a `value` to the format `word`."""
        format = self.format(word)

        def rounded(place: str, value: Value) -> Value:
            return _by_parts(place, lambda part, terms: self.round(format, terms, part), value)

        return _for_values(rounded, value)

    def wrap(self, word: Word, value: Any = None) -> Any:
        """Round a `value` to the format `word`, modulo its range. That counts as no overflow."""
        format = replace(self.format(word), overflow="wrap")

        def node_for(part: str, terms: Sum) -> Node:
            return self.add(Op.WRAP, format, terms, part=part)

        return _for_values(lambda place, x: _by_parts(place, node_for, x), value)

    def history(self, value: Any, length: int) -> Array:
        """The last `length` values of the signal `value`, newest first. They start as zeros."""
        _require_count("the length of a history", length, 1)
        return Array.of([self.delay(value, steps) for steps in range(length)])

    def delay(self, value: Any, steps: int = 1) -> Any:
        """The signal `value` as it was so many `steps` ago, and zero until then."""
        _require_count("a delay", steps, 0)

        def delayed(terms: Sum) -> Sum:
            if terms and (len(terms) > 1 or len(terms[0].signals) != 1):
                raise InputError(
                    "a value needs a format to be delayed; round it first with "
                    "`k.signal(format, value)`"
                )
            return self._through(Op.DELAY, steps, terms) if steps else terms

        return _for_values(lambda _, x: Value(*map(delayed, _parts(x))), value)

    def decimate(self, value: Any, factor: int) -> Any:
        """Keep the first of every `factor` values of the signal `value`.

        Whatever is made from the result runs at that lower rate, its states and delays too.
        """
        _require_count("the factor of a decimation", factor, 1)

        def decimated(terms: Sum) -> Sum:
            if terms and not any(term.signals for term in terms):
                raise InputError("only a signal can be decimated, and this is a number")
            return self._through(Op.DECIMATE, factor, terms) if factor > 1 else terms

        return _for_values(lambda _, x: Value(*map(decimated, _parts(x))), value)

    def reciprocal(self, word: Word, value: Any = None) -> Any:
        """One over a positive real `value`, in the format `word`."""
        format = self.format(word)

        def inverted(place: str, value: Value) -> Value:
            return Value.holding(self.add(Op.RECIPROCAL, format, _real(value), part=place))

        return _for_values(inverted, value)

    def select(self, word: Word, test: Any, if_negative: Any, otherwise: Any = None) -> Any:
        """`if_negative` if the real `test` is below zero, or else `otherwise`, in the format
        `word`."""
        format = self.format(word)

        def selected(place: str, test: Value, first: Value, second: Value) -> Value:
            parts = zip(_suffixes(first, second), _parts(first), _parts(second), strict=False)
            nodes = [
                self.add(Op.SELECT, format, a, _real(test), c, part=place + suffix)
                for suffix, a, c in parts
            ]
            return Value.holding(*nodes)

        return _for_values(selected, test, if_negative, otherwise)

    def minimum(self, word: Word, value: Any, limit: Any = None) -> Any:
        """The lesser of a real `value` and `limit`, in the format `word`."""
        self.format(word)
        return self.select(word, operand(value) - limit, value, limit)

    def maximum(self, word: Word, value: Any, limit: Any = None) -> Any:
        """The greater of a real `value` and `limit`, in the format `word`."""
        self.format(word)
        return self.select(word, operand(value) - limit, limit, value)

    def sign(self, value: Any) -> Any:
        """-1 for a negative real `value`, and otherwise 1. Products with it are free."""

        def sign(place: str, value: Value) -> Value:
            return Value.holding(self.add(Op.SIGN, _SIGN, _real(value), part=place))

        return _for_values(sign, value)

    def table(self, word: Word, values: Any, index: Any = None) -> Any:
        """The entry of `values` at `index`, rounded to the format `word`.

        The index is rounded down, and taken modulo the table's length.
        """
        format, columns = self.format(word), _numbers(values, "a table must hold finite numbers")
        most = 1 << MOST_ADDRESS_BITS
        fits = columns.ndim and 2 <= len(columns) <= most
        require(fits, "the shape of a table", columns.shape, f"of 2 to {most:,} rows")
        _require_range(format, float(np.abs([columns.real, columns.imag]).max()))

        def looked_up(place: str, index: Value) -> Any:
            def column(at: tuple[int, ...]) -> Value:
                entries = columns[(slice(None), *at)]
                return self._looked_up(format, index, place + _place(at), (Op.TABLE,) * 2, entries)

            return _built(columns.shape[1:], column)

        return _for_values(looked_up, index)

    def phasor(self, word: Word, turns: Any = None, *, address_bits: int | None = None) -> Any:
        """The point exp(2 pi j t) for an angle t of so many `turns`, in the format `word`.

        It comes from a table with so many `address_bits`, by default at most 12. Its SQNR is about
        6 dB for each address bit, less 5 dB.
        """
        format = self.format(word)
        if address_bits is not None:
            fits = address_bits in range(2, MOST_ADDRESS_BITS + 1)
            require(fits, "address_bits", address_bits, f"from 2 to {MOST_ADDRESS_BITS}")
        _require_range(format, 1)
        most = address_bits or max(min(_PHASOR_ADDRESS_BITS, format.fraction_bits + 2), 2)

        def turned(place: str, turns: Value) -> Value:
            # An entry stands for the middle of the angles that share its address.
            node, bits, middle = sole_node(_real(turns)), most, 0.5
            if node is not None and 0 < node.format.fraction_bits <= most:
                bits, middle = node.format.fraction_bits, 0.0
            entries = np.exp(2j * np.pi * (np.arange(1 << bits) + middle) / (1 << bits))
            return self._looked_up(format, turns, place, (Op.COSINE, Op.SINE), entries)

        return _for_values(turned, turns)

    def input(self) -> Value:
        """In a routine, the next complex value from the input port."""
        return Value.holding(*self.ports(self.input_format, 2))

    def output(self, value: Value | complex) -> None:
        """In a routine, the next complex value for the output port."""
        self.give(self.output_format, Value.of(value))

    @contextmanager
    def routine(self, name: str) -> Iterator[None]:
        """One of several steps, which a command chooses among. Declare the states before them all.

        A routine reads the states as they stood when it began, and may update any of them once.
        Values pass from one routine to another through states alone.
        """
        self.begin()
        yield
        self.end(name)

    def name_parameters(self, prefix: str, values: Mapping[str, float]) -> None:
        """From here on, put that before each parameter's name, and prefer these values."""
        self._prefix, self._given = prefix, dict(values)

    def _update(self, place: str, state: Value, value: Value) -> Value:
        nodes = [sole_node(terms) for terms in _parts(state) if terms]
        states = [node for node in nodes if node is not None and node.op is Op.STATE]
        if not states or states != nodes or states[0] in self.updates:
            raise InputError("update takes a value that `state` returned, and takes it once")
        if value.imag_terms and len(states) == 1:
            raise InputError("a real state cannot take a complex value; start it at 0j")
        for node, terms in zip(states, _parts(value), strict=False):
            self.updates[node] = self.round(node.format, terms, node.part)
        return Value.holding(*(self.updates[node] for node in states))

    def _register(self, format: Format, value: float, parameter: Parameter) -> Sum:
        node = self.registers.get(parameter.register)
        if node is None:
            node = self.declare(format, value, parameter)
        elif node.value != value:
            name = parameter.register
            raise InputError(f"the parameter {name} is {node.value:g} already, and not {value:g}")
        return alone(node)

    def _through(self, op: Op, steps: int, terms: Sum) -> Sum:
        """The same sum, of signals that have passed through a delay or a decimation."""

        def through(node: Node) -> Node:
            return self.add(op, node.format, alone(node), value=steps, part=node.part)

        return tuple(term._replace(signals=tuple(map(through, term.signals))) for term in terms)

    def _looked_up(
        self, format: Format, index: Value, place: str, ops: tuple[Op, ...], entries: Any
    ) -> Value:
        columns = {"": entries}
        if np.iscomplexobj(entries):
            columns = {"_real": entries.real, "_imag": entries.imag}
        nodes = [
            self.add(op, format, _real(index), entries=tuple(column.tolist()), part=place + suffix)
            for op, (suffix, column) in zip(ops, columns.items(), strict=False)
        ]
        return Value.holding(*nodes)


def _for_values(function: Callable[..., Any], *given: Any) -> Any:
    """Call it with the place and the values of each element, by NumPy's rules for shapes."""
    operands = [operand(each) for each in given]
    shapes = [each.shape for each in operands if isinstance(each, Array)]
    if not shapes:
        return function("", *operands)
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"the shapes {' and '.join(map(str, shapes))} do not match") from None
    arrays = [np.broadcast_to(np.array(each, object), shape) for each in operands]
    return _built(shape, lambda at: function(_place(at), *(each[at] for each in arrays)))


def _for_numbers(function: Callable[[float, str], Sum], given: Any, complaint: str) -> Any:
    """Call it with each real number, and its place."""
    numbers = _numbers(given, complaint)

    def element(at: tuple[int, ...]) -> Value:
        number, place = complex(numbers[at]), _place(at)
        if not np.iscomplexobj(numbers):
            return Value(function(number.real, place))
        return Value(function(number.real, f"{place}_real"), function(number.imag, f"{place}_imag"))

    return _built(numbers.shape, element)


def _numbers(given: Any, complaint: str) -> Any:
    if isinstance(given, Number) and cmath.isfinite(given):  # type: ignore[arg-type]
        return np.array(complex(given) if np.iscomplexobj(given) else float(given))  # type: ignore[arg-type,call-overload]
    numbers = np.asarray(given)
    if numbers.dtype.kind not in "biufc" or not numbers.size or not np.isfinite(numbers).all():
        raise InputError(complaint)
    return numbers * 1.0


def _built(shape: tuple[int, ...], element: Callable[[tuple[int, ...]], Any]) -> Any:
    if not shape:
        return element(())
    elements = Array.of([element(at) for at in np.ndindex(shape)])
    return elements.reshape(*shape, *elements.shape[1:])


def _by_parts(place: str, node_for: Callable[[str, Sum], Node], value: Value) -> Value:
    parts = zip(_suffixes(value), _parts(value), strict=False)
    return Value(*(alone(node_for(place + suffix, sum)) if sum else () for suffix, sum in parts))


def _parts(value: Value) -> tuple[Sum, Sum]:
    return value.real_terms, value.imag_terms


def _suffixes(*values: Value) -> tuple[str, ...]:
    return ("_real", "_imag") if any(value.imag_terms for value in values) else ("",)


def _place(index: tuple[int, ...]) -> str:
    return "".join(f"_{each}" for each in index)


def _real(value: Value) -> Sum:
    if value.imag_terms:
        raise InputError("this operation takes real values; use .real or .power()")
    return value.real_terms


def _require_range(format: Format, number: float) -> None:
    if abs(number) > (limit := 2.0 ** (format.integer_bits - 1)):
        raise InputError(
            f"{number:g} is outside the format {format.name}, which ends at {limit:g}; "
            "give it more integer_bits"
        )


def _require_count(name: str, value: object, least: int) -> None:
    whole = isinstance(value, int | np.integer) and least <= value <= _MOST_STEPS
    require(whole, name, value, f"a whole number from {least} to {_MOST_STEPS:,}")
