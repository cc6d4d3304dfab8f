"""The core as a Verilog module."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from amaranth import ClockDomain, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from fadeloop.blocks.chain import Chain
from fadeloop.core.records import RecordFormat
from fadeloop.hdl.core.registers import RegisterMap
from fadeloop.hdl.core.top import Core
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.verilog import VerilogModule
from fadeloop.systems.modem import Framing


@dataclass(frozen=True, eq=False)
class CoreDesign(VerilogModule):
    """`fadeloop_core`. Its clock is `aclk`, and `aresetn` is a synchronous reset, active low."""

    receiver: Chain
    transmitter: Chain
    framing: Framing
    origin: Mapping[str, Any] = field(default_factory=dict)
    name = "core"

    @property
    def records(self) -> RecordFormat:
        return self.framing.records

    @cached_property
    def configuration(self) -> int:
        return self._core(0).configuration

    @property
    def costs(self) -> dict[str, Cost]:
        return self._core(0).costs

    @cached_property
    def registers(self) -> RegisterMap:
        return self._registers(self.configuration)

    def unclocked(self) -> Core:
        """A new core, for whatever gives it its clock."""
        return self._core(self.configuration)

    def _core(self, configuration: int) -> Core:
        return Core(self.receiver, self.transmitter, self.records, self._registers(configuration))

    def _registers(self, configuration: int) -> RegisterMap:
        return RegisterMap(self.receiver.registers | self.transmitter.registers, configuration)

    def _build(self) -> Any:
        return _AxiClocked(self.unclocked())

    def _remarks(self) -> list[str]:
        return [
            "",
            "The configuration register reads that hash. The manual has the ports.",
        ]


class _AxiClocked(wiring.Component):
    """The core's ports, and its clock and reset under AXI's names."""

    _MustUse__silence = True  # as in `Component`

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
