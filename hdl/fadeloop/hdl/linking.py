"""Verilog that is made a block at a time, and then joined.

A block stands by itself, in its chain and in the core. It is elaborated once for all three, so its
text is the same in each, ports included.
"""

import gc
import hashlib
import re
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from amaranth import ClockSignal, Elaboratable, Instance, ResetSignal, Value
from amaranth.back import rtlil
from amaranth.lib import wiring

from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Composite
from fadeloop.hdl.base import Component
from fadeloop.hdl.printer import Printed, printed
from fadeloop.systems.quantisation import leaves

_CLOCKING = {"clk": ClockSignal, "rst": ResetSignal}

_NEWER_KEYWORDS = '`begin_keywords "1800-2012"'

_OF_BLOCKS: dict[tuple[int, type, int | None], "Elaborated"] = {}
_STAND_INS: dict[int, Block] = {}
"""By a block's identity, an equal one whose logic serves for it too."""
_ONE_AT_A_TIME = threading.RLock()
"""Two threads would gain nothing in Python, and would both elaborate what they share."""


def wires(part: Any) -> dict[str, tuple[Any, str]]:
    """Each port's signal and direction, apart from an implicit clock and reset."""
    return {
        "_".join(path).replace("_payload", "_data"): (
            Value.cast(value),
            "input" if member.flow is wiring.In else "output",
        )
        for path, member, value in part.signature.flatten(part)
    }


class Elaborated:
    """One component's logic. The blocks within it are instances of other `Elaborated`."""

    def __init__(self, part: Any) -> None:
        self.parts: list[Elaborated] = []
        self.outside: dict[str, str] = {}
        """The user's own Verilog that it or its parts instantiate, by the name of each file."""
        with _without_collection():
            self.rtlil: str = rtlil.convert(_Flat(part), "top", platform=self, emit_src=False)
        self._ports = [*_CLOCKING, *wires(part)]

    @classmethod
    def of(cls, part: Any) -> "Elaborated":
        """A block's is kept for as long as the block is, and any `files` of its own stay."""
        if not isinstance(part, Component):
            return cls(part)
        block = _STAND_INS.get(id(part.block), part.block)
        key = id(block), type(part), getattr(part, "files", None)
        with _ONE_AT_A_TIME:
            if key not in _OF_BLOCKS:
                _OF_BLOCKS[key] = cls(part)
                weakref.finalize(block, _OF_BLOCKS.pop, key)
        return _OF_BLOCKS[key]

    @cached_property
    def digest(self) -> str:
        text = self.rtlil + "".join(part.digest for part in self.parts)
        text += "".join(self.outside.values())
        return hashlib.sha256(text.encode()).hexdigest()

    def verilog(self, name: str) -> str:
        """A signal that has the module's name would hide it, so that one gets another."""
        with _ONE_AT_A_TIME:
            usual = self._printed
        hides = re.search(rf"\b(?:wire|reg) (?:signed )?(?:\S+ )?{name}\b", usual.text)
        text = (self._print(avoid=name) if hides else usual).verilog(name)
        return text + "".join(_appended(*each) for each in self.outside.items())

    @cached_property
    def _printed(self) -> Printed:
        return self._print()

    def _print(self, avoid: str = "") -> Printed:
        parts = {f"part.{number}": part._printed for number, part in enumerate(self.parts)}
        with _without_collection():
            return printed(self.rtlil, self._ports, parts, avoid)


def share_equal_stages(chains: Sequence[Composite]) -> None:
    """Let one link's receivers, which differ only around the estimator, share the rest's logic."""
    first: dict[tuple[str, type, str], Block] = {}
    with _ONE_AT_A_TIME:
        for name, block, *_ in (stage for chain in chains for stage in chain.stages):
            equal = first.setdefault((name, type(block), repr([*leaves(block)])), block)
            is_ours = type(block).__module__.startswith("fadeloop.")  # whose fields say it all
            if is_ours and equal is not block and id(block) not in _STAND_INS:
                _STAND_INS[id(block)] = equal
                weakref.finalize(block, _STAND_INS.pop, id(block))


def linked(part: Component[Any], platform: Any) -> Any:
    """What to add as a submodule: in Verilog an instance of the part's own module, else itself."""
    if not isinstance(platform, Elaborated):
        return part
    platform.parts.append(inner := Elaborated.of(part))
    platform.outside |= inner.outside
    pins = [(way[0], name, signal) for name, (signal, way) in wires(part).items()]
    found = re.findall(r" input \d+ +\\(clk|rst)$", inner.rtlil.partition("\nend\n")[0], re.M)
    pins += [("i", name, _CLOCKING[name]()) for name in found]
    return Instance(f"part.{len(platform.parts) - 1}", *pins)


def has_system_verilog(verilog: str) -> bool:
    """Whether a generated file holds some of the user's, and so must be read as such."""
    return _NEWER_KEYWORDS in verilog


def _appended(name: str, text: str) -> str:
    """Behind a guard, since several of the generated files may be compiled together."""
    if name.endswith(".sv"):  # Yosys lacks these directives
        begin, end = (
            f"`ifndef YOSYS\n{each}\n`endif" for each in (_NEWER_KEYWORDS, "`end_keywords")
        )
        text = f"{begin}\n{text}\n{end}"
    guard = f"FADELOOP_OWN_{hashlib.sha256(text.encode()).hexdigest()[:12].upper()}"
    return f"\n`ifndef {guard}\n`define {guard}\n{text.rstrip()}\n`endif\n"


@contextmanager
def _without_collection() -> Iterator[None]:
    """Looking for garbage among Amaranth's many objects would take a third of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Flat(Elaboratable):
    """A component whose signature has a member for each of its wires."""

    def __init__(self, part: Any) -> None:
        self._part, members = part, {}
        for name, (signal, way) in wires(part).items():
            setattr(self, name, signal)
            members[name] = (wiring.In if way == "input" else wiring.Out)(signal.shape())
        self.signature = wiring.Signature(members)

    def elaborate(self, platform: Any) -> Any:
        return self._part
