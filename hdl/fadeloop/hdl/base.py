"""The component: a block's hardware, whose ports follow the block's."""

import json
import re
import weakref
import zlib
from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, ClassVar, Generic, TypeVar, get_args, get_origin

import numpy as np
from amaranth import Shape
from amaranth.back import rtlil
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Port
from fadeloop.errors import InputError, require
from fadeloop.fixed.format import Format
from fadeloop.hdl.lib.cost import UNKNOWN, Cost

Kind = TypeVar("Kind", bound=Block)
Result = TypeVar("Result")

_COMPONENTS: dict[type[Block], type["Component[Any]"]] = {}


def layout(port: Port) -> data.StructLayout:
    return data.StructLayout({field.name: Shape(field.bits, field.signed) for field in port.fields})


def once_per_block(method: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """For a slow method that goes by the block alone, since many components may be made of one."""
    results: dict[tuple[int, type], Result] = {}

    @wraps(method)
    def remembered(part: Any) -> Result:
        key = id(part.block), type(part)
        if key not in results:
            results[key] = method(part)
            weakref.finalize(part.block, results.pop, key, None)
        return results[key]

    return remembered


class Component(wiring.Component, Generic[Kind]):
    """The base class of a block's Amaranth hardware. A subclass gives `elaborate`.

    Declare `class Mixer(Component[MyBlock])`, and it is from then on the hardware of `MyBlock`. It
    has a valid-ready stream for each port of the `block`, and an input for each register. Its
    output `saturated` is high for a clock now and then while values are overflowing.
    """

    steady: ClassVar[bool] = False
    """Once it has begun, it gives a beat on every clock. A chain's latency is known only then."""

    overlaps_rounds: ClassVar[bool] = True
    """It takes the next round's beats while it works on those of this one."""

    burst_outputs: ClassVar[tuple[str, ...]] = ()
    """Outputs on which a round's beats come all at once, while its other work waits."""

    _MustUse__silence = True  # one is often made only to be asked its cost or its ports

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for base in vars(cls).get("__orig_bases__", ()):
            if get_origin(base) is Component:
                _COMPONENTS[get_args(base)[0]] = cls

    def __init__(self, block: Kind) -> None:
        self._block = block
        names = [*block.inputs, *block.outputs, *block.registers]
        for name in names:
            taken = (
                name in ("clk", "rst", "saturated")
                or hasattr(Component, name)
                or names.count(name) > 1
            )
            require(not taken, "the name of a port", name, "changed, as it is in use")
        members = {name: In(stream.Signature(layout(port))) for name, port in block.inputs.items()}
        for name, port in block.outputs.items():
            members[name] = Out(stream.Signature(layout(port)))
        for name, (bits, value, *_) in block.registers.items():
            require(0 <= value < 1 << bits, f"the register {name}", value, f"below {1 << bits}")
            members[name] = In(bits, init=value)
        super().__init__(members | {"saturated": Out(1)})

    @property
    def block(self) -> Kind:
        """The block whose hardware it is."""
        return self._block

    @property
    def latency(self) -> int | None:
        """Clocks from taking the first beat to giving the first, when no stream ever waits.

        It counts from the first input. None if it depends on the data, or is not stated.
        """
        return None

    @cached_property  # and so a subclass may also assign it
    def clocks_per_sample(self) -> float | None:
        """Clocks for each beat of its first input, on average, when no stream ever waits.

        What it spends once in a frame is not counted. None if it is not stated.
        """
        return None

    @cached_property
    def lookahead_beats(self) -> float | None:
        """The beats of its first input that must follow a round, before all its results can leave.

        If it is not stated, a chain allows for one on each clock of its latency.
        """
        return None

    @cached_property
    def passes_ready(self) -> bool:
        """Whether an output's `ready` may reach an input's with no register on the way.

        A chain puts a skid buffer between two components that both do.
        """
        return True

    @cached_property
    def header_remarks(self) -> list[str]:
        """Further lines for the comment at the top of its Verilog."""
        return []

    @property
    def clocks_per_period(self) -> int:
        """Of a component that works on whole columns of pilots."""
        return 0

    @property
    def longest_wait(self) -> int:
        """The clocks that it may work with no beat moving in or out."""
        return self.clocks_per_period

    @property
    def cost(self) -> Cost:
        """A quick estimate of its `lut`, `dsp` and `bram36`. It reads `unknown` if not stated.

        Multipliers and memories are counted. Other logic is taken to grow linearly with the word
        lengths, and is fitted to Yosys's count.
        """
        return UNKNOWN

    @property
    def constants(self) -> tuple[Any, ...]:
        """The numbers, formats and tables that its logic is built from, beyond its ports' layouts.

        The first is a revision, which goes up when the logic changes for the same constants.
        A component that states none is known by its logic itself, which holds every parameter
        that bears on it and no register's value.
        """
        return (self._logic(),)

    @once_per_block
    def _logic(self) -> str:
        """Its netlist, with a number in the place of each name that it declares."""
        text = rtlil.convert(type(self)(self.block), emit_src=False)
        text = re.sub(r"^ *attribute \\(generator|comment|enum_\w+) .*\n", "", text, flags=re.M)
        declared = re.findall(r"^ *(?:module|wire|memory|cell) (?:.* )?(\S+)$", text, re.M)
        numbers = {name: f"#{number}" for number, name in enumerate(declared)}
        return " ".join(numbers.get(word, word) for word in text.split())

    @property
    def configuration(self) -> int:
        """A hash of those and of the ports. No name is in it, and no register's value."""
        block = self.block
        ports = [
            [[each.bits, each.signed] for each in port.fields] + [[port.fraction_bits]]
            for port in (*block.inputs.values(), *block.outputs.values())
        ]
        registers = [[each.bits, each.fraction_bits] for each in block.registers.values()]
        return digest(ports, registers, self.constants)


def component(block: Block) -> Component[Any]:
    """Make a new Amaranth component for the `block`."""
    require(
        isinstance(block, Block), "the block", block, "an instance of a `fadeloop.blocks.Block`"
    )
    for kind in type(block).__mro__:
        if kind in _COMPONENTS:
            return _COMPONENTS[kind](block)
    name = type(block).__name__
    raise InputError(f"{name} has no hardware; declare it as `class ...(hdl.Component[{name}])`")


def digest(*constants: Any) -> int:
    def plain(value: Any) -> Any:
        if isinstance(value, Format):
            return (
                value.bits,
                value.integer_bits,
                value.exponent_bits,
                value.rounding,
                value.overflow,
            )
        return np.asarray(value).tolist()

    return zlib.crc32(json.dumps(constants, default=plain).encode())
