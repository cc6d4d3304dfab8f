"""The core as a Verilog module."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from amaranth import ClockDomain, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from fadeloop.fixed.core.records import RecordFormat
from fadeloop.fixed.streams import Chain
from fadeloop.hdl.core.registers import RegisterMap
from fadeloop.hdl.core.top import Core
from fadeloop.hdl.verilog import VerilogModule


@dataclass(frozen=True, eq=False)
class CoreDesign(VerilogModule):
    """`fadeloop_core`. Its clock is `aclk`, and `aresetn` is a synchronous reset, active low."""

    receiver: Chain
    transmitter: Chain
    clocks_per_period: float
    configuration_hash: int

    name = "core"

    @cached_property
    def registers(self) -> RegisterMap:
        settings = self.receiver.settings | self.transmitter.settings
        return RegisterMap(settings, self.configuration_hash)

    @cached_property
    def records(self) -> RecordFormat:
        return RecordFormat.of(self.receiver)

    def unclocked(self) -> Core:
        """A new core, for whatever gives it its clock."""
        return Core(self.receiver, self.transmitter, self.clocks_per_period, self.registers)

    def _build(self) -> Any:
        return _AxiClocked(self.unclocked())

    def _remarks(self) -> list[str]:
        return [f"The configuration register reads 0x{self.configuration_hash:08x}."]


class _AxiClocked(wiring.Component):
    """The core's ports, and its clock and reset under AXI's names."""

    def __init__(self, core: Core) -> None:
        self._core, self.clocks_per_period = core, core.clocks_per_period
        super().__init__({"aclk": In(1), "aresetn": In(1), **core.signature.members})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain(local=True)
        m.d.comb += [domain.clk.eq(self.aclk), domain.rst.eq(~self.aresetn)]
        m.submodules.core = self._core
        for name in self._core.signature.members:
            wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(self._core, name))
        return m
