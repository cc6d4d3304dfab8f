"""The board wrapper as a Verilog module."""

from dataclasses import dataclass
from typing import Any

from fadeloop.errors import InputError, require
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS, Wrapper
from fadeloop.hdl.core import CoreDesign
from fadeloop.hdl.verilog import VerilogModule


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

    def _build(self) -> Any:
        return Wrapper(self.core.unclocked(), self.sample_bits)

    def _remarks(self) -> list[str]:
        return self.core._remarks()
