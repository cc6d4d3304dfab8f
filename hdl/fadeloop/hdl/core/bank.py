"""The registers as an AXI4-Lite slave."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.core.words import WORD_BITS
from fadeloop.hdl.core import axi
from fadeloop.hdl.core.counting import Counter, Counters
from fadeloop.hdl.core.registers import WORD_BYTES, MappedRegister, RegisterMap

_STEP_BITS = 4  # a coded core checks a byte at a time


class RegisterBank(wiring.Component):
    """An output for each setting and command, and an input for each status and counter's step.

    A command is high for one clock. Every response is OKAY, since a Zynq turns any other into a
    bus fault: an address with no register reads as zero and ignores writes. Where there are
    counters, a command waits for their adder to end its round, and a read for the round after a
    snapshot. A round takes a clock for each of their words.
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
        words: dict[int, Value] = {}
        for each in self._registers.of_kind("constant", "setting", "status"):
            value = Const(each.value) if each.kind == "constant" else getattr(self, each.name)
            for i, address in enumerate(each.addresses):
                words[address // WORD_BYTES] = Value.cast(value)[WORD_BITS * i :][:WORD_BITS]
        if self._registers.of_kind("counter"):
            counters = self._counters(m)
            self._writes(m, counters.may_command | ~self._is_written(self._registers["command"]))
            self._reads(m, words | counters.words, counters.settled)
        else:
            self._writes(m)
            self._reads(m, words)
        return m

    def _writes(self, m: Module, allowed: Value | int = 1) -> None:
        """The master holds the address and the data until both are taken, so neither is stored."""
        bus = self.bus
        m.d.sync += bus.awready.eq(allowed & bus.awvalid & bus.wvalid & ~bus.awready & ~bus.bvalid)
        m.d.sync += bus.bvalid.eq(bus.awready | bus.bvalid & ~bus.bready)
        m.d.comb += [bus.wready.eq(bus.awready), bus.bresp.eq(0)]
        for register in self._registers.of_kind("setting", "command"):
            value = Value.cast(getattr(self, register.name))
            if register.kind == "command":
                m.d.sync += value.eq(0)
            chosen = bus.awready & self._is_written(register)
            for low in range(0, register.bits, 8):
                with m.If(chosen & bus.wstrb[low // 8]):
                    m.d.sync += value[low : low + 8].eq(bus.wdata[low : low + 8])

    def _is_written(self, register: MappedRegister) -> Value:
        return self.bus.awaddr[2:] == register.address // WORD_BYTES

    def _reads(self, m: Module, words: dict[int, Value], allowed: Value | int = 1) -> None:
        bus = self.bus
        m.d.sync += bus.arready.eq(allowed & bus.arvalid & ~bus.arready & ~bus.rvalid)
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

    def _counters(self, m: Module) -> Counters:
        command, counters = self.command, []
        for each in self._registers.of_kind("counter"):
            step = Signal(_STEP_BITS, name=f"{each.name}_step")
            # What happens on the clock of a reset belongs to the run before it.
            m.d.sync += step.eq(Mux(command.reset, 0, getattr(self, each.name)))
            counters.append(Counter(each.name, step, each.bits, each.address // WORD_BYTES))
        chosen = self.bus.araddr[2:]
        return Counters(m, counters, snapshot=command.snapshot, clear=command.clear, chosen=chosen)
