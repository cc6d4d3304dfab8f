"""The board wrappers as Verilog modules."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fadeloop.core.records import PACKET_MAGIC
from fadeloop.errors import InputError, require
from fadeloop.hdl.ad936x import beats
from fadeloop.hdl.ad936x.block_wrapper import BlockRegisters, BlockWrapper
from fadeloop.hdl.ad936x.packets import Pacing
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS, Wrapper
from fadeloop.hdl.base import Component, component, digest
from fadeloop.hdl.core import CoreDesign
from fadeloop.hdl.lib.cost import Cost, fifo, ram
from fadeloop.hdl.verilog import Design, VerilogModule


@dataclass(frozen=True, eq=False)
class BoardDesign(VerilogModule):
    """`fadeloop_board`: what goes to Vivado, and what the emulator runs."""

    core: CoreDesign

    name = "board"

    def __post_init__(self) -> None:
        object.__setattr__(self, "origin", self.core.origin)
        bits, most = self.sample_bits, CONVERTER_BITS
        require(bits <= most, "adc.bits", bits, f"at most {most} on an AD936x")
        words = self.core.records.words
        if words > (samples := self.core.framing.period_samples):
            raise InputError(
                f"a record has {words} words for {samples} samples, and a board carries one word "
                "a sample; shorten fixed.words.soft, or lower waveform.used_subcarriers"
            )

    @property
    def configuration(self) -> int:
        return self.core.configuration

    @property
    def sample_bits(self) -> int:
        return self.core.receiver.inputs["samples"].fields[0].bits

    @property
    def pacing(self) -> Pacing | None:
        """Of a coded core's packets."""
        return Pacing(self.core.framing) if self.core.records.magic == PACKET_MAGIC else None

    def _build(self) -> Any:
        return Wrapper(self.core.unclocked(), self.sample_bits, self.pacing)

    def _remarks(self) -> list[str]:
        return self.core._remarks()


@dataclass(frozen=True, eq=False)
class BlockBoardDesign(VerilogModule):
    """The same module, with any block between the two DMAs in the core's place."""

    design: Design

    name = "board"

    def __post_init__(self) -> None:
        object.__setattr__(self, "origin", self.design.origin)
        block, most = self.design.block, 1 << beats.PORT_BITS
        for what, ports in ("inputs", block.inputs), ("outputs", block.outputs):
            count = len(ports)
            require(1 <= count <= most, f"the number of {what}", count, f"from 1 to {most}")

    @cached_property
    def configuration(self) -> int:
        return digest(self._part.configuration, None)  # as in the firmware that is released

    @cached_property
    def registers(self) -> BlockRegisters:
        return BlockRegisters(self.design.block, self.configuration)

    @property
    def cost(self) -> Cost:
        block = self.design.block
        queues = len(block.inputs) * (fifo(beats.PAYLOAD_BITS, beats.QUEUED_WORDS) + Cost(lut=40))
        kept = ram(beats.PAYLOAD_BITS + beats.PORT_BITS, beats.KEPT_WORDS)
        logic = Cost(lut=350 + sum(port.bits for port in block.outputs.values()))
        return self._part.cost + queues + kept + logic

    @cached_property
    def _part(self) -> Component[Any]:
        return component(self.design.block)

    def _build(self) -> Any:
        return BlockWrapper(self._part, self.registers)

    def _remarks(self) -> list[str]:
        return ["", f"It holds {self.design.module}. The configuration register reads that hash."]
