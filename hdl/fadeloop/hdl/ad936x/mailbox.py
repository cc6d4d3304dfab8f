"""The way to the core's registers through axi_ad9361's four spare GPIO words.

The words have no write strobe, so a request is a change of `toggle`, and it is done when the status
word's `toggle` agrees. The stock drivers own bit 0 of both output words, which stays as it is.
"""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.core.words import WORD_BITS
from fadeloop.errors import FadeloopError
from fadeloop.hdl.core import axi
from fadeloop.hdl.core.registers import ADDRESS_BITS

STATUS_OFFSET, COMMAND_OFFSET = 0x00B8, 0x00BC
READ_DATA_OFFSET, WRITE_DATA_OFFSET = 0x40B8, 0x40BC
"""In axi_ad9361: up_adc_gpio_in and _out, then up_dac_gpio_in and _out."""
MAGIC, VERSION = 0xFADE, 1

COMMAND = data.StructLayout(
    {
        "stock": 1,
        "toggle": 1,
        "write": 1,
        "data_bit_0": 1,
        "records": 1,
        "transmitter": 1,
        "packets": 1,
        "spare": 1,
        "address": ADDRESS_BITS,
    }
)
"""`records` gives the receive DMA the core's records, and `transmitter` the DAC its samples.

`packets` gives the core the transmit DMA's words, in a wrapper whose status has that bit too.
"""
STATUS = data.StructLayout({"toggle": 1, "packets": 1, "spare": 6, "version": 8, "magic": 16})

_POLLS = 20
_COMMAND_MASK = (1 << COMMAND.size) - 1


class MailboxBridge(wiring.Component):
    """Turns each request into one AXI4-Lite transfer. It shares the GPIO words' clock."""

    def __init__(self, *, takes_packets: bool = False) -> None:
        self._takes_packets = takes_packets
        words = {"write_data": In(WORD_BITS), "read_data": Out(WORD_BITS)}
        super().__init__(
            {"command": In(COMMAND), "status": Out(STATUS), **words, "bus": Out(axi.LITE)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bus, command = self.bus, self.command
        busy = Signal()
        m.d.comb += [self.status.magic.eq(MAGIC), self.status.version.eq(VERSION)]
        m.d.comb += self.status.packets.eq(self._takes_packets)
        m.d.comb += [bus.araddr.eq(bus.awaddr), bus.wstrb.eq(-1)]
        m.d.comb += [bus.bready.eq(1), bus.rready.eq(1)]

        for channel in ("aw", "w", "ar"):
            with m.If(getattr(bus, f"{channel}ready")):
                m.d.sync += getattr(bus, f"{channel}valid").eq(0)
        done = Signal()
        m.d.comb += self.status.toggle.eq(done)
        with m.If(~busy & (command.toggle != done)):
            m.d.sync += [
                busy.eq(1),
                bus.awaddr.eq(command.address),
                bus.wdata.eq(Cat(command.data_bit_0, self.write_data[1:])),
                bus.awvalid.eq(command.write),
                bus.wvalid.eq(command.write),
                bus.arvalid.eq(~command.write),
            ]
        with m.If(bus.bvalid | bus.rvalid):
            m.d.sync += [busy.eq(0), done.eq(~done)]
        with m.If(bus.rvalid):
            m.d.sync += self.read_data.eq(bus.rdata)
        return m


class Mailbox:
    """The host's side. `read` and `write` reach axi_ad9361's registers by their byte offsets.

    Its own `read` and `write` reach the core's, and suit `fadeloop.hdl.core.Accessor`.
    """

    def __init__(self, read: Callable[[int], int], write: Callable[[int, int], None]) -> None:
        self._read, self._write = read, write

    @property
    def version(self) -> int | None:
        """Of the wrapper. None in a bitstream that has none, such as the stock one."""
        status = self._status()
        return status.version if status.magic == MAGIC else None

    @property
    def takes_packets(self) -> bool:
        return self.version is not None and bool(self._status().packets)

    @property
    def routes(self) -> dict[str, bool]:
        command = self._command()
        return {"records": bool(command.records), "transmitter": bool(command.transmitter)}

    def route(
        self, *, records: bool = False, transmitter: bool = False, packets: bool = False
    ) -> None:
        """Put the core into these paths. With none, the radio behaves as usual."""
        self._change(records=records, transmitter=transmitter, packets=packets)

    def read(self, address: int) -> int:
        self._request(address, write=False)
        return self._read(READ_DATA_OFFSET)

    def write(self, address: int, word: int) -> None:
        self._write(WRITE_DATA_OFFSET, word & ~1 | self._read(WRITE_DATA_OFFSET) & 1)
        self._request(address, write=True, data_bit_0=word & 1)

    def _request(self, address: int, **fields: int) -> None:
        # Against the status, and not the last request, which may never have been answered.
        before = self._status().toggle
        self._change(toggle=1 - before, address=address, **fields)
        if all(self._status().toggle == before for _ in range(_POLLS)):
            raise FadeloopError(f"the core does not answer for its register 0x{address:02X}")

    def _change(self, **fields: int) -> None:
        """Write these fields of the command word, and keep the others."""
        old = self._command()
        new = {name: old[name] for name in COMMAND.members} | fields
        self._write(COMMAND_OFFSET, COMMAND.const(new).as_bits())

    def _status(self) -> Any:
        return STATUS.from_bits(self._read(STATUS_OFFSET))

    def _command(self) -> Any:
        return COMMAND.from_bits(self._read(COMMAND_OFFSET) & _COMMAND_MASK)
