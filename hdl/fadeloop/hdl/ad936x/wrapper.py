"""The board wrapper: two clocks, the mailbox, and a switch in each sample path."""

from typing import Any

from amaranth import Cat, ClockDomain, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

from fadeloop.core.records import PACKET_MAGIC
from fadeloop.core.words import WORD_BITS
from fadeloop.errors import InputError, require
from fadeloop.hdl.ad936x.mailbox import MailboxBridge
from fadeloop.hdl.ad936x.packets import Pacing, WordQueue
from fadeloop.hdl.core import Core, RegisterMap
from fadeloop.hdl.lib.cost import UNKNOWN, Cost

CONVERTER_BITS = 12
"""Of the AD936x. They are the low bits of a lane from the ADC, and the top ones to the DAC."""
LANE_BITS = 16

# Enough for the round trip of the pointers at a word on every l_clk. The core has the deep FIFOs.
CROSSING_WORDS = 16
_PORTS = {
    **{"aclk": In(1), "aresetn": In(1), "l_clk": In(1), "l_rst": In(1)},
    **{"adc_valid": In(1), "adc_data_i": In(LANE_BITS), "adc_data_q": In(LANE_BITS)},
    **{"rx_data_i": Out(LANE_BITS), "rx_data_q": Out(LANE_BITS)},
    **{"tx_data_i": In(LANE_BITS), "tx_data_q": In(LANE_BITS)},
    **{"dac_valid": In(1), "dac_data_i": Out(LANE_BITS), "dac_data_q": Out(LANE_BITS)},
    **{"adc_gpio_out": In(WORD_BITS), "adc_gpio_in": Out(WORD_BITS)},
    **{"dac_gpio_out": In(WORD_BITS), "dac_gpio_in": Out(WORD_BITS)},
}


class Socket(wiring.Component):
    """What any design has in the place of the stock filters: the ports, two clocks and a mailbox.

    `adc_*` and `dac_*` face axi_ad9361, and `rx_*` and `tx_*` the DMA's packer and unpacker. The
    sample lanes and their strobes are on `l_clk`, and the GPIO words and the design on `aclk`.
    Until the mailbox switches a path it is a plain wire, with no delay. On every strobe a switched
    path carries the design's next word, or zero if there is none.
    """

    _MustUse__silence = True  # as in `Component`

    pacing: Pacing | None = None
    """Of the packets that it takes from the transmit DMA, if it takes any."""

    def __init__(self, registers: RegisterMap) -> None:
        self.registers = registers
        """Those that the mailbox reaches."""
        super().__init__(_PORTS)

    @property
    def cost(self) -> Cost:
        return UNKNOWN

    def _begin(self, mailbox: MailboxBridge, registers: Any) -> Module:
        """With the domains `sync` and `radio`, and the mailbox on that AXI4-Lite port."""
        m = Module()
        m.domains.sync = system = ClockDomain(local=True)
        m.domains.radio = radio = ClockDomain(local=True)
        m.d.comb += [system.clk.eq(self.aclk), system.rst.eq(~self.aresetn)]
        m.d.comb += [radio.clk.eq(self.l_clk), radio.rst.eq(self.l_rst)]

        m.submodules.mailbox = mailbox
        wiring.connect(m, mailbox.bus, registers)
        m.d.sync += mailbox.command.eq(self.adc_gpio_out)
        m.d.comb += [
            mailbox.write_data.eq(self.dac_gpio_out),
            self.adc_gpio_in.eq(mailbox.status),
            self.dac_gpio_in.eq(mailbox.read_data),
        ]
        return m

    @property
    def _sent(self) -> Value:
        """ADI's unpacker holds each word until its next strobe, so every strobe sees one once."""
        return Cat(self.tx_data_i, self.tx_data_q)

    def _to_host(self, m: Module, port: Any, switched: Value) -> None:
        word = _cross_out(m, "records", port, self.adc_valid)
        received = Cat(self.adc_data_i, self.adc_data_q)
        m.d.comb += Cat(self.rx_data_i, self.rx_data_q).eq(
            Mux(_switch(m, "records", switched), word, received)
        )

    def _to_dac(self, m: Module, word: Value | int, switched: Value) -> None:
        m.d.comb += Cat(self.dac_data_i, self.dac_data_q).eq(
            Mux(_switch(m, "transmitter", switched), word, self._sent)
        )


class Wrapper(Socket):
    """The core's. A coded core's transmitter can take packets from the transmit DMA."""

    def __init__(self, core: Core) -> None:
        self._core, self.sample_bits = core, core.sample_port.fields[0].bits
        most = CONVERTER_BITS
        require(
            self.sample_bits <= most, "adc.bits", self.sample_bits, f"at most {most} on an AD936x"
        )
        if (words := core.records.words) > (samples := core.framing.period_samples):
            raise InputError(
                f"a record has {words} words for {samples} samples, and a board carries one word "
                "a sample; shorten fixed.words.soft, or lower waveform.used_subcarriers"
            )
        if core.records.magic == PACKET_MAGIC:
            self.pacing = Pacing(core.framing)
        super().__init__(core.registers)

    def elaborate(self, platform: Any) -> Module:
        core, mailbox = self._core, MailboxBridge(takes_packets=bool(self.pacing))
        m = self._begin(mailbox, core.s_axi)
        m.submodules.core = core

        self._cross_in(m)
        self._to_host(m, core.m_axis_records, mailbox.command.records)
        word = _cross_out(m, "samples", core.m_axis_samples, self.dac_valid)
        shift = LANE_BITS - self.sample_bits
        aligned = Cat((word.word_select(i, LANE_BITS) << shift)[:LANE_BITS] for i in range(2))
        self._to_dac(m, aligned, mailbox.command.transmitter)
        if self.pacing:
            m.submodules.packets = queue = WordQueue(self.pacing)
            wiring.connect(m, queue.words, core.s_axis_bits)
            m.d.comb += [
                queue.sample.eq(self._sent),
                queue.strobe.eq(self.dac_valid),
                queue.enable.eq(mailbox.command.packets),
            ]
        return m

    def _cross_in(self, m: Module) -> None:
        """Offer each sample for one clock, so that the core's `overflows` counts lost samples."""
        bits, port = self.sample_bits, self._core.s_axis_samples
        m.submodules.samples_in_crossing = fifo = AsyncFIFO(
            width=2 * bits, depth=CROSSING_WORDS, w_domain="radio", r_domain="sync"
        )
        lanes = self.adc_data_i, self.adc_data_q
        m.d.comb += [
            fifo.w_data.eq(Cat(lane[CONVERTER_BITS - bits : CONVERTER_BITS] for lane in lanes)),
            fifo.w_en.eq(self.adc_valid),
            fifo.r_en.eq(1),
            port.tvalid.eq(fifo.r_rdy),
            port.tdata.eq(fifo.r_data[:bits] | fifo.r_data[bits:] << LANE_BITS),
        ]


class TesterWrapper(Socket):
    """A BER tester's. Only the mailbox reaches it, so it can never drive the DAC."""

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(core.registers)

    def elaborate(self, platform: Any) -> Module:
        m = self._begin(MailboxBridge(), self._core.s_axi)
        m.submodules.core = self._core
        m.d.comb += [
            Cat(self.rx_data_i, self.rx_data_q).eq(Cat(self.adc_data_i, self.adc_data_q)),
            Cat(self.dac_data_i, self.dac_data_q).eq(self._sent),
        ]
        return m


def _cross_out(m: Module, name: str, port: Any, strobe: Value) -> Signal:
    """The word for the next strobe. The stream drains whether or not its path is switched."""
    m.submodules[f"{name}_out_crossing"] = fifo = AsyncFIFO(
        width=WORD_BITS, depth=CROSSING_WORDS, w_domain="sync", r_domain="radio"
    )
    m.d.comb += [
        fifo.w_data.eq(port.tdata),
        fifo.w_en.eq(port.tvalid),
        port.tready.eq(fifo.w_rdy),
        fifo.r_en.eq(strobe),
    ]
    word = Signal(WORD_BITS, name=f"{name}_word")
    with m.If(strobe & ~fifo.r_rdy):  # by the flip-flops' reset input, with no LUT for each bit
        m.d.radio += word.eq(0)
    with m.Elif(strobe):
        m.d.radio += word.eq(fifo.r_data)
    return word


def _switch(m: Module, name: str, wanted: Value) -> Signal:
    crossed = Signal(name=f"{name}_switched")
    m.submodules[f"{name}_switch_crossing"] = FFSynchronizer(wanted, crossed, o_domain="radio")
    return crossed
