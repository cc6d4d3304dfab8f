"""The top level of a board."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fadeloop.hdl.ad936x.block_wrapper import BlockWrapper
from fadeloop.hdl.ad936x.wrapper import Socket, TesterWrapper, Wrapper
from fadeloop.hdl.core import Core, RegisterMap
from fadeloop.hdl.core.tester import TesterCore
from fadeloop.hdl.verilog import Design, VerilogModule


@dataclass(frozen=True, eq=False)
class BoardDesign(VerilogModule):
    """`fadeloop_board`: what goes to Vivado, and what the emulator runs.

    A core is put on the converters, and a block between the two DMAs.
    """

    design: Design

    name = "board"

    def __post_init__(self) -> None:
        object.__setattr__(self, "origin", self.design.origin)
        _ = self.wrapper  # which refuses a design that a board cannot carry

    @cached_property
    def wrapper(self) -> Socket:
        if isinstance(self.core, TesterCore):
            return TesterWrapper(self.core)
        return Wrapper(self.core) if self.core else BlockWrapper(self.part)

    @property
    def core(self) -> Core | None:
        return self.design.core

    @property
    def part(self) -> Any:
        return self.design.part

    @property
    def registers(self) -> RegisterMap:
        return self.wrapper.registers

    @property
    def configuration(self) -> int:
        return self.registers["configuration"].value

    @property
    def _component(self) -> Socket:
        return self.wrapper

    def _remarks(self) -> list[str]:
        return ["", f"It holds {self.design.module}. The configuration register reads that hash."]
