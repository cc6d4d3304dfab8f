"""The module that a datapath is built into, with a running count of what it takes."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from amaranth import Module, Shape, Signal, Value

from fadeloop.fixed.datapath.operations import signed_bits
from fadeloop.fixed.graph.origins import Origin
from fadeloop.hdl.lib.cost import Cost

Result = TypeVar("Result")

LUT_INPUTS = 6


class Netlist:
    def __init__(self) -> None:
        self.m = Module()
        self.allow_unused(self.m)
        self.cost = Cost()
        self._made: dict[Hashable, Any] = {}

    def allow_unused(self, part: Any) -> None:
        """A datapath is often built only for its cost, which Amaranth would warn of."""
        part._MustUse__silence = True

    def once(self, key: Hashable, make: Callable[[], Result]) -> Result:
        """What was made for that key before, if anything was."""
        if key not in self._made:
            self._made[key] = make()
        made: Result = self._made[key]
        return made

    def count(self, luts: float) -> None:
        self.cost += Cost(lut=luts)

    def signal(self, name: str, shape: Any, note: Origin | str = "", **options: Any) -> Signal:
        if isinstance(note, Origin):
            # The line numbers of a built-in kernel would change the core's text with every edit.
            place = "" if note.is_built_in else f"{Path(note.file).name}:{note.line}"
            note = f"{place}  {note.text}".strip()
        return Signal(shape, name=name, attrs={"comment": note} if note else None, **options)

    def wire(self, name: str, value: Value, note: Origin | str = "") -> Signal:
        signal = self.signal(name, value.shape(), note)
        self.m.d.comb += signal.eq(value)
        return signal

    def load(self, register: Signal, value: Any, enable: Value) -> Signal:
        with self.m.If(enable):
            self.m.d.sync += register.eq(value)
        return register


def shape_of(limits: tuple[int, int]) -> Shape:
    is_signed = limits[0] < 0
    return Shape(max(signed_bits(limits) - (not is_signed), 1), is_signed)


def gate_luts(inputs: int) -> int:
    """Of an AND or an OR of so many."""
    return -(-(inputs - 1) // (LUT_INPUTS - 1))
