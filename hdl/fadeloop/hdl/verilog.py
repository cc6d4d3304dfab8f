"""The top level of a block or of a core, and what it has in common with a board's."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fadeloop.blocks.block import Block
from fadeloop.blocks.kernel import KernelBlock, UserKernel
from fadeloop.errors import require
from fadeloop.hdl.base import component
from fadeloop.hdl.core import Core
from fadeloop.hdl.header import describe, header
from fadeloop.hdl.linking import Elaborated, wires


class VerilogModule(ABC):
    """A component as the module `fadeloop_NAME`, with a wire for each of its members."""

    name: str
    prefix = "fadeloop_"
    origin: Mapping[str, Any]
    """The settings that it was made from, if that was a scenario."""

    @property
    def module(self) -> str:
        return self.prefix + self.name

    @cached_property
    def ports(self) -> dict[str, tuple[Any, str]]:
        """Each wire's signal and direction, apart from an implicit clock and reset."""
        return wires(self._component)

    @property
    def slowest_block(self) -> int:
        """The clocks that it needs for a pilot period, of the blocks that work on whole columns."""
        return self.part.clocks_per_period

    @property
    def longest_silence(self) -> int:
        """More clocks than a working design can pass with no beat moving in or out."""
        return 4 * self.part.longest_wait + 20_000

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever the logic does, and is quicker to make than the Verilog."""
        return f"{self.module} {self._elaborated.digest}"

    @property
    def header(self) -> str:
        return header(self, self._remarks())

    @cached_property
    def verilog(self) -> str:
        return self.header + self._elaborated.verilog(self.module)

    @property
    @abstractmethod
    def configuration(self) -> int:
        """A hash that changes when the logic does, and only then."""

    @property
    @abstractmethod
    def part(self) -> Any:
        """The core, or the block's component, that does its work."""

    @property
    @abstractmethod
    def _component(self) -> Any:
        """The same with all that the module has around it."""

    @abstractmethod
    def _remarks(self) -> list[str]:
        """Lines for the comment at the top of the file."""

    @cached_property
    def _elaborated(self) -> Elaborated:
        return Elaborated.of(self._component)


@dataclass(frozen=True, eq=False)
class Design(VerilogModule):
    """The module of one block, or of a core.

    A block's has `clk`, a synchronous `rst`, and for each stream S the wires S_data, S_valid and
    S_ready. A core's has AXI's ports.
    """

    name: str
    held: Block | Core
    prefix: str = "fadeloop_"
    origin: Mapping[str, Any] = field(default_factory=dict)

    @property
    def core(self) -> Core | None:
        return self.held if isinstance(self.held, Core) else None

    @property
    def block(self) -> Block:
        """Of a design that holds no core."""
        assert isinstance(self.held, Block)
        return self.held

    @cached_property
    def part(self) -> Any:
        return self.core or component(self.block)

    @property
    def latency(self) -> int | None:
        return self.part.latency

    @property
    def architecture(self) -> str | None:
        return self.held.architecture if isinstance(self.held, KernelBlock) else None

    @property
    def stated(self) -> dict[str, Any]:
        """What its component says of itself, for a record. What it does not say is None."""
        part = self.part
        return {
            "architecture": self.architecture,
            "latency": part.latency,
            "clocks_per_sample": part.clocks_per_sample,
            **part.cost.figures,
            "lut": round(part.cost.lut) if part.cost.known else None,
        }

    @property
    def runs_a_program(self) -> bool:
        return hasattr(self.part, "program")

    @property
    def configuration(self) -> int:
        return self.part.configuration

    @cached_property
    def _component(self) -> Any:
        return self.core.clocked() if self.core else self.part

    def _remarks(self) -> list[str]:
        return self.core.remarks if self.core else list(describe(self.part))


def block_designs(modules: Sequence[VerilogModule]) -> list[Design]:
    """Those that are one block's, with its own ports."""
    return [each for each in modules if isinstance(each, Design) and not each.core]


def verilog_of(
    modules: Sequence[VerilogModule], advance: Callable[[], object] = lambda: None
) -> list[str]:
    """The `verilog` of each, with a call of `advance` as each is done."""
    texts = []
    for module in modules:
        texts.append(module.verilog)
        advance()
    return texts


def to_verilog(block: Block, *, name: str | None = None) -> str:
    """The `block` as the text of one Verilog file, with a top module of that `name`.

    A comment at its top states the ports, the order of their beats, the gain and the latency.
    """
    if name is None:
        return Design(default_name(block), block).verilog
    require(re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII), "name", name, "a Verilog identifier")
    return Design(name, block, prefix="").verilog


def default_name(block: Block) -> str:
    """`analysis_bank` for an `AnalysisBank`, and a kernel's own name for the block of one."""
    if isinstance(block, UserKernel):
        return block.name
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(block).__name__).strip("_").lower()
