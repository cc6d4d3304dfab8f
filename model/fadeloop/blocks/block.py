"""The block: frozen parameters, with ports, registers, an integer model and a float reference."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeloop.arrays import Integers
from fadeloop.blocks.ports import Port, Register, Streams, checked
from fadeloop.errors import InputError, require
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.probe import Paired, Probe

_TEST_BEATS = 256


@dataclass
class Evaluation:
    """All that passed through a block in one `evaluate`."""

    values: Any = None
    """What `run` gives."""
    inputs: Streams = field(default_factory=dict)
    """The raw integers on each input, in the order that the hardware takes them."""
    outputs: Streams = field(default_factory=dict)
    """The raw integers on each output, in the order that the hardware gives them."""
    registers: dict[str, int] = field(default_factory=dict)
    """What the hardware's registers must hold to do the same."""
    saturations: Saturations = field(default_factory=Counter)
    """Overflows by format. Values that did not fit an input count under that port's name."""

    def stream(self, block: "Block", /, **values: ArrayLike) -> dict[str, NDArray[Any]]:
        """Pass one frame through the model, with the values in the order of the ports' beats."""
        ports = block.inputs.items()
        taken = {name: port.encode(name, values[name], self.saturations) for name, port in ports}
        made = checked("the model", block.outputs, block(taken, self.saturations))
        for kept, new in (self.inputs, taken), (self.outputs, made):
            kept |= {n: np.concatenate([kept[n], new[n]]) if n in kept else new[n] for n in new}
        self.registers = {name: each.value for name, each in block.registers.items()}
        return {name: port.decode(made[name]) for name, port in block.outputs.items()}


class Block(ABC):
    """The base class of all blocks. Each is one step of streaming processing in fixed point.

    A subclass is a frozen dataclass. It gives `inputs`, `outputs` and `__call__`, and may override
    the other members.
    """

    continuous: ClassVar[bool] = False
    """Set it if the block keeps state between frames. The model then gets every beat since reset in
    one call."""
    feedback: ClassVar[tuple[str, ...]] = ()
    """Inputs that may come from later in a chain, since their beats act only after a fixed delay.
    The model takes one that is missing for zeros."""

    @property
    @abstractmethod
    def inputs(self) -> dict[str, Port]:
        """The `Port` of each input stream, by name."""

    @property
    @abstractmethod
    def outputs(self) -> dict[str, Port]:
        """The `Port` of each output stream, by name."""

    @property
    def registers(self) -> dict[str, Register]:
        """Each `Register`, by name."""
        return {}

    def with_registers(self, values: Mapping[str, int]) -> "Block":
        """The same logic with other raw `values` in some of its registers, given by name.

        This works for a model that reads `self.registers`, or a field that holds a register's
        value. Any other overrides it, and raises `InputError` for a value that it does not define.
        """
        wanted, block = changed_registers(self, values), self
        for name in values:
            block = _with_field_for(block, name, wanted[name])
        return block if block.registers == wanted else with_attributes(block, registers=wanted)

    @property
    def batch_beats(self) -> int | None:
        """A power of two, if it maps each run of so many beats on `i` to as many on `o`, and
        keeps nothing from one run to the next. Two chains can then take turns at its hardware.
        """
        return None

    @property
    def gain(self) -> float:
        """The factor by which its output differs from that of the textbook operation."""
        return 1.0

    @property
    def port_beats(self) -> dict[str, float]:
        """The beats on each port in one round of its work, such as a column. By default one each.

        A chain's rates follow from these. A port with one beat in a whole frame has 0.
        """
        return dict.fromkeys(self.inputs | self.outputs, 1)

    @property
    def parameters(self) -> dict[str, Any]:
        """Its numbers, choices and formats as plain data, for a header or a manifest."""
        names: list[str] = (
            [each.name for each in fields(self) if each.repr] if is_dataclass(self) else []
        )
        values = {name: plain(getattr(self, name)) for name in names}
        return {name: value for name, value in values.items() if value is not None}

    @abstractmethod
    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        """The bit-true model on raw integers: it returns the beats of each output.

        `streams` has one frame of shape (beats, fields) for each input. Overflows are added to the
        counter `saturations`.
        """

    def run(self, *values: Any, **named: Any) -> Any:
        """Run the bit-true model on NumPy arrays, which are first rounded to the ports' formats.

        Give the inputs in order as `values`, or by name as `named`.
        """
        return self.evaluate(*values, **named).values

    def evaluate(self, *values: Any, **named: Any) -> Evaluation:
        """Do as `run` does with `values` and `named`, and return an `Evaluation`."""
        evaluation = Evaluation()
        evaluation.values = self.apply(evaluation, *values, **named)
        return evaluation

    def reference(self, *values: Any, **named: Any) -> Any:
        """What `run` would give for these `values` or `named` values in floating point."""
        raise InputError(f"{type(self).__name__} has no `reference`")

    def apply(self, evaluation: Evaluation, /, *values: Any, **named: Any) -> Any:
        """Put the arguments of `run` in the order of the beats, and the result in natural order.

        By default there is an argument for each input, and the order is that of the beats.
        """
        given = dict(zip(self.inputs, values, strict=False)) | named
        if given.keys() != self.inputs.keys() or len(values) + len(named) != len(given):
            raise InputError(f"{type(self).__name__} takes values for {', '.join(self.inputs)}")
        made = evaluation.stream(self, **given)
        return made if len(made) > 1 else made.popitem()[1]

    def stimulus(self, rng: np.random.Generator) -> Streams:
        """One frame for the test vectors, drawn from `rng`. By default, noise at -18 dBFS."""
        return {name: noise(rng, port, self.frame_beats) for name, port in self.inputs.items()}

    @property
    def frame_beats(self) -> int:
        """The number of beats on each input in the default `stimulus`."""
        return _TEST_BEATS

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """More frames for the vectors, where ordinary and extreme ones leave logic untried."""
        return []

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        """For range analysis: the arithmetic in float64, with each rounding told to the probe.

        `signals` are the inputs of this receiver and of a float one. `raw` has every port's beats.
        """
        return {name: np.stack([port.decode(raw[name])] * 2) for name, port in self.outputs.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class FoldingBlock(Block):
    """A block whose products take turns on fewer multipliers, if it is given the time."""

    clocks_per_beat: float = field(default=1, repr=False)
    """What its hardware may spend on each beat of its first input. No result depends on it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ComplexBlock(Block):
    """A block with one complex stream in, `i`, and one out, `o`. A subclass gives `compute`."""

    input: Format
    """The format of the input stream."""
    output: Format
    """The format of the output stream."""

    takes: ClassVar[str] = ""
    """The description of the input, for the Verilog's header."""
    gives: ClassVar[str] = ""
    """The description of the output."""

    def __post_init__(self) -> None:
        require_fixed_point(input=self.input, output=self.output)

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": Port.complex(self.input, self.takes)}

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": Port.complex(self.output, self.gives)}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        return {"o": self.compute(streams["i"], saturations).reshape(-1, 2)}

    @abstractmethod
    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        """The output's raw integers for the input's `beats`, both of shape (beats, 2).

        Overflows are added to the counter `saturations`.
        """


def changed_registers(block: Block, values: Mapping[str, int]) -> dict[str, Register]:
    """All of the block's registers, with these values in them."""
    registers = dict(block.registers)
    for name, value in values.items():
        known = ", ".join(registers) or "its registers, and it has none"
        require(name in registers, "the register", name, f"one of {known}")
        most = (1 << registers[name].bits) - 1
        fits = isinstance(value, int | np.integer) and 0 <= value <= most
        require(fits, f"the register {name}", value, f"a whole number from 0 to {most}")
        registers[name] = registers[name]._replace(value=int(value))
    return registers


def with_attributes(block: Block, /, *bases: type, **attributes: object) -> Block:
    """A copy in which these stand for its own, even where its class computes them."""
    kind = type(block)
    fixed = {name: property(lambda _, value=value: value) for name, value in attributes.items()}  # type: ignore[misc]
    copy: Block = object.__new__(type(kind.__name__, (*bases, kind), fixed))
    for name, value in vars(block).items():
        if not isinstance(getattr(kind, name, None), cached_property):
            vars(copy)[name] = value
    return copy


def _with_field_for(block: Any, name: str, wanted: Register) -> Block:
    """With the field changed that the register is made from, if there is such a field."""
    now = block.registers[name].value
    for each in fields(block) if is_dataclass(block) and now != wanted.value else ():
        value = getattr(block, each.name)
        if not (each.init and type(value) in (int, float)):
            continue
        for scale in (1 << wanted.fraction_bits, 1):
            if abs(value * scale - now) >= 1:
                continue
            # The copy tells whether this is the field, and skips the checks of one that is not.
            change = {each.name: wanted.value if scale == 1 else wanted.value / scale}
            if with_attributes(block, **change).registers == block.registers | {name: wanted}:
                changed: Block = replace(block, **change)
                return changed
    unchanged: Block = block
    return unchanged


def noise(rng: np.random.Generator, port: Port, beats: int) -> Integers:
    """Gaussian in the signed fields, and uniform in the others."""
    columns = [
        np.clip(np.rint(rng.normal(0, (most + 1) / 8, beats)), least, most)
        if least
        else rng.integers(0, most + 1, beats)
        for least, most in (each.limits for each in port.fields)
    ]
    return np.stack(columns, axis=1).astype(np.int64)


def require_fixed_point(**formats: object) -> None:
    for name, format in formats.items():
        fits = isinstance(format, Format) and not format.exponent_bits and format.bits > 1
        require(fits, name, format, "a Format of 2 bits or more, with no exponent_bits")


def require_count(name: str, value: object, least: int = 1) -> None:
    whole = isinstance(value, int | np.integer) and value >= least
    require(whole, name, value, f"a whole number, {least} or more")


def shaped(name: str, values: ArrayLike, *axes: int | str) -> NDArray[Any]:
    """The values, whose last axes must have these lengths. An axis with a name may have any."""
    array = np.asarray(values)
    last = zip(array.shape[::-1], axes[::-1], strict=False)
    fits = (
        array.size
        and array.ndim >= len(axes)
        and all(isinstance(b, str) or a == b for a, b in last)
    )
    require(fits, f"the shape of {name}", array.shape, f"(..., {', '.join(map(str, axes))})")
    return array


def plain(value: Any) -> Any:
    if isinstance(value, Format):
        floats = f", {value.exponent_bits} exponent" if value.exponent_bits else ""
        size = f"{value.bits} bits, {value.integer_bits} integer{floats}"
        return f"{size}, {value.rounding}, {value.overflow}"
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    if isinstance(value, int | str):
        return value
    if is_dataclass(value) and not isinstance(value, Block | type):
        numbers = [
            f"{k}={v}"
            for k in (each.name for each in fields(value))
            if isinstance(v := getattr(value, k), int | float)
        ]
        return f"{type(value).__name__}({', '.join(numbers)})" if numbers else None
    return None
