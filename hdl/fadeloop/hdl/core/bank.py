"""The registers as an AXI4-Lite slave."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.core.words import WORD_BITS
from fadeloop.hdl.core import axi
from fadeloop.hdl.core.registers import WORD_BYTES, MappedRegister, RegisterMap

_STEP_BITS = 4  # a coded core checks a byte at a time


class RegisterBank(wiring.Component):
    """An output for each setting and command, and an input for each status and counter's step.

    A command is high for one clock. Every response is OKAY, since a Zynq turns any other into a
    bus fault: an address with no register reads as zero and ignores writes.
    """

    def __init__(self, registers: RegisterMap) -> None:
        self._registers = registers
        members = {"bus": In(axi.LITE)}
        for each in registers.of_kind("setting", "command"):
            flags = data.StructLayout(dict.fromkeys(each.masks, 1))
            members[each.name] = Out(flags) if each.flags else Out(each.bits, init=each.value)
        members |= {each.name: In(_STEP_BITS) for each in registers.of_kind("counter")}
        members |= {each.name: In(each.bits) for each in registers.of_kind("status")}
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._writes(m)
        words = {}
        for register in self._registers.of_kind("constant", "setting", "counter", "status"):
            value = self._readable(m, register)
            for i, address in enumerate(register.addresses):
                words[address // WORD_BYTES] = value[WORD_BITS * i : WORD_BITS * (i + 1)]
        self._reads(m, words)
        return m

    def _writes(self, m: Module) -> None:
        """The master holds the address and the data until both are taken, so neither is stored."""
        bus = self.bus
        m.d.sync += bus.awready.eq(bus.awvalid & bus.wvalid & ~bus.awready & ~bus.bvalid)
        m.d.sync += bus.bvalid.eq(bus.awready | bus.bvalid & ~bus.bready)
        m.d.comb += [bus.wready.eq(bus.awready), bus.bresp.eq(0)]
        for register in self._registers.of_kind("setting", "command"):
            value = Value.cast(getattr(self, register.name))
            if register.kind == "command":
                m.d.sync += value.eq(0)
            chosen = bus.awready & (bus.awaddr[2:] == register.address // WORD_BYTES)
            for low in range(0, register.bits, 8):
                with m.If(chosen & bus.wstrb[low // 8]):
                    m.d.sync += value[low : low + 8].eq(bus.wdata[low : low + 8])

    def _reads(self, m: Module, words: dict[int, Value]) -> None:
        bus = self.bus
        m.d.sync += bus.arready.eq(bus.arvalid & ~bus.arready & ~bus.rvalid)
        m.d.sync += bus.rvalid.eq(bus.arready | bus.rvalid & ~bus.rready)
        m.d.comb += bus.rresp.eq(0)
        # The address is decoded a clock ahead, which leaves a shallow AND-OR for each bit.
        chosen = Signal(len(words))
        m.d.sync += chosen.eq(Cat(bus.araddr[2:] == index for index in words))
        result = Const(0)
        for select, word in zip(chosen, words.values(), strict=True):
            result |= word & select.replicate(len(word))
        with m.If(bus.arready):
            m.d.sync += bus.rdata.eq(result)

    def _readable(self, m: Module, register: MappedRegister) -> Value:
        if register.kind == "constant":
            return Const(register.value, register.bits)
        port = Value.cast(getattr(self, register.name))
        if register.kind != "counter":
            return port
        step = Signal(_STEP_BITS, name=f"{register.name}_step")
        count = Signal(register.bits, name=f"{register.name}_count")
        snapshot = Signal(register.bits, name=f"{register.name}_snapshot")
        # What happens on the clock of a reset belongs to the run before it.
        m.d.sync += step.eq(Mux(self.command.reset, 0, port))
        total = (count + step)[: register.bits]
        m.d.sync += count.eq(Mux(self.command.clear, 0, total))
        with m.If(self.command.snapshot):
            m.d.sync += snapshot.eq(total)
        return snapshot
