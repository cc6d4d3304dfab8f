"""Any block between the two DMAs. `beats` has the words, and the reasons for them."""

from typing import Any

from amaranth import (
    Array,
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    DomainRenamer,
    Module,
    ResetSignal,
    Signal,
    Value,
)
from amaranth.lib import stream
from amaranth.lib.fifo import AsyncFIFO

from fadeloop.blocks.block import Block
from fadeloop.core.words import WORD_BITS
from fadeloop.errors import require
from fadeloop.hdl.ad936x.beats import (
    COUNT_BITS,
    KEPT_WORDS,
    PAYLOAD_BITS,
    PORT_BITS,
    QUEUED_WORDS,
    WORD,
    Kind,
    words_a_beat,
)
from fadeloop.hdl.ad936x.mailbox import MailboxBridge
from fadeloop.hdl.ad936x.wrapper import CROSSING_WORDS, Socket
from fadeloop.hdl.base import Component, digest
from fadeloop.hdl.core import axi
from fadeloop.hdl.core.bank import RegisterBank
from fadeloop.hdl.core.registers import ADDRESS_BITS, WORD_BYTES, MappedRegister, RegisterMap
from fadeloop.hdl.lib.cost import Cost, fifo, ram
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.storage import buffered, memory, write

ID = int.from_bytes(b"BLOK")
VERSION = 1
_SETTINGS = range(0x20, 1 << ADDRESS_BITS, WORD_BYTES)


class BlockRegisters(RegisterMap):
    """The core's identity and reset, at the same addresses, and then the block's registers.

    Those go by their order, since no name is in the `configuration`, and a word at a time.
    """

    def __init__(self, block: Block, configuration: int) -> None:
        words = [
            (min(bits - low, WORD_BITS), text, (value >> low) % (1 << WORD_BITS))
            for bits, value, text, _ in block.registers.values()
            for low in range(0, bits, WORD_BITS)
        ]
        most = len(_SETTINGS)
        require(len(words) <= most, "the number of registers", len(words), f"at most {most}")
        reset = (("reset", "Empty the queues and reset the block."),)
        registers = [
            MappedRegister("id", 0x00, "constant", 32, "BLOK in ASCII.", ID),
            MappedRegister("version", 0x04, "constant", 32, "Of the words.", VERSION),
            MappedRegister("configuration", 0x08, "constant", 32, "A hash.", configuration),
            MappedRegister("command", 0x14, "command", 1, "Write 1 to act.", flags=reset),
        ]
        for number, word in enumerate(words):
            name = f"setting_{number}"
            registers.append(MappedRegister(name, _SETTINGS[number], "setting", *word))
        self._registers = {each.name: each for each in registers}


class BlockWrapper(Socket):
    """`transmitter` gives the block the transmit DMA, and the DAC zeros. `records` is as usual."""

    def __init__(self, part: Component[Any]) -> None:
        self._part, block, most = part, part.block, 1 << PORT_BITS
        for what, ports in ("inputs", block.inputs), ("outputs", block.outputs):
            count = len(ports)
            require(1 <= count <= most, f"the number of {what}", count, f"from 1 to {most}")
        configuration = digest(part.configuration, None)  # as in the firmware that is released
        super().__init__(BlockRegisters(block, configuration))

    @property
    def cost(self) -> Cost:
        block = self._part.block
        queues = len(block.inputs) * (fifo(PAYLOAD_BITS, QUEUED_WORDS) + Cost(lut=40))
        kept = ram(PAYLOAD_BITS + PORT_BITS, KEPT_WORDS)
        logic = Cost(lut=350 + sum(port.bits for port in block.outputs.values()))
        return self._part.cost + queues + kept + logic

    def elaborate(self, platform: Any) -> Module:
        mailbox, bank, part = MailboxBridge(), RegisterBank(self.registers), self._part
        m = self._begin(mailbox, bank.bus)
        m.submodules.registers = bank
        settings = (getattr(bank, each.name) for each in self.registers.of_kind("setting"))
        m.d.comb += Cat(getattr(part, name) for name in part.block.registers).eq(Cat(settings))

        # The same clock under another reset, which spares the registers.
        m.domains.datapath = domain = ClockDomain(local=True)
        m.d.comb += domain.clk.eq(ClockSignal())
        m.d.comb += domain.rst.eq(ResetSignal() | bank.command.reset)
        datapath = Module()
        m.submodules.datapath = DomainRenamer(domain.name)(datapath)
        datapath.submodules.block = part

        word = self._from_host(m, mailbox.command.transmitter)
        taken = [
            _feed(
                datapath, f"input_{number}", word, number, getattr(part, name), words_a_beat(port)
            )
            for number, (name, port) in enumerate(part.block.inputs.items())
        ]
        first_kept = Signal(COUNT_BITS)
        with datapath.If(word.kind == Kind.START):
            datapath.d.sync += first_kept.eq(word.payload)
        told = _tell(datapath, _gather(datapath, part), first_kept, taken)
        self._to_host(m, told, mailbox.command.records)
        self._to_dac(m, 0, mailbox.command.transmitter)
        return m

    def _from_host(self, m: Module, switched: Value) -> Any:
        """Each word for one clock. `aclk` is faster than any strobe, so none is lost."""
        m.submodules.words_in_crossing = crossing = AsyncFIFO(
            width=WORD_BITS, depth=CROSSING_WORDS, w_domain="radio", r_domain="sync"
        )
        word = Signal(WORD)
        m.d.comb += [
            crossing.w_data.eq(self._sent),
            crossing.w_en.eq(self.dac_valid),
            crossing.r_en.eq(1),
        ]
        m.d.sync += word.eq(crossing.r_data)
        with m.If(~(crossing.r_rdy & switched)):
            m.d.sync += word.kind.eq(Kind.IDLE)
        return word


def _feed(m: Module, name: str, word: Any, number: int, port: Any, size: int) -> Signal:
    """Queue one input's words, and join them into beats. Gives the count that has left the queue.

    Each input has its own queue, so the block may take them in any order.
    """
    arriving = stream.Signature(PAYLOAD_BITS).create(path=(f"{name}_arriving",))
    m.d.comb += arriving.payload.eq(word.payload)
    m.d.comb += arriving.valid.eq((word.kind == Kind.DATA) & (word.port == number))
    queued = buffered(m, f"{name}_queue", arriving, QUEUED_WORDS)

    beat = Signal(size * PAYLOAD_BITS, name=f"{name}_beat")
    taken = Signal(COUNT_BITS, name=f"{name}_taken")
    moves = queued.valid & queued.ready
    _, last = counter(m, f"{name}_word", size, moves)
    m.d.comb += [queued.ready.eq(~port.valid), port.payload.eq(beat)]
    with m.If(moves):
        m.d.sync += beat.eq(Cat(beat[PAYLOAD_BITS:], queued.payload))
        m.d.sync += [taken.eq(taken + 1), port.valid.eq(last)]
    with m.Elif(port.ready):
        m.d.sync += port.valid.eq(0)
    return taken


def _gather(m: Module, part: Component[Any]) -> Any:
    """The words of all outputs as one stream, in which each has its turn."""
    words = stream.Signature(PAYLOAD_BITS + PORT_BITS).create(path=("gathered",))
    turn, _ = counter(m, "turn", len(part.block.outputs), words.ready | ~words.valid)
    for number, (name, layout) in enumerate(part.block.outputs.items()):
        port, size = getattr(part, name), words_a_beat(layout)
        beat = Signal(size * PAYLOAD_BITS, name=f"output_{number}_beat")
        left = Signal(size, name=f"output_{number}_left")
        m.d.comb += port.ready.eq(~left[0])
        with m.If(turn == number):
            payload = Cat(beat[:PAYLOAD_BITS], Const(number, PORT_BITS))
            m.d.comb += [words.payload.eq(payload), words.valid.eq(left[0])]
        with m.If(port.ready):
            m.d.sync += [beat.eq(port.payload), left.eq(port.valid.replicate(size))]
        with m.Elif((turn == number) & words.ready):
            m.d.sync += [beat.eq(beat >> PAYLOAD_BITS), left.eq(left >> 1)]
    return words


def _tell(m: Module, words: Any, first_kept: Signal, taken: list[Signal]) -> Any:
    """Keep the words in a ring, and give its START, TAKENs and DATA over and over."""
    ring = memory(m, "kept", len(words.payload), KEPT_WORDS)
    written = Signal(COUNT_BITS)
    write(m, ring, written, words.payload, words.valid & words.ready)
    with m.If(words.valid & words.ready):
        m.d.sync += written.eq(written + 1)
    # It is a clock late, and so stops a word early.
    m.d.sync += words.ready.eq((written - first_kept)[:COUNT_BITS] < KEPT_WORDS - 1)

    counts = [(Kind.START, 0, first_kept), *((Kind.TAKEN, *each) for each in enumerate(taken))]
    heads = Array(
        Cat(count, ~count, Const(port, PORT_BITS), Const(kind, 2)) for kind, port, count in counts
    )
    told, port = axi.STREAM.create(path=("told",)), ring.read_port()
    head = Signal(range(len(counts) + 1))
    place = Signal(COUNT_BITS)
    readable = Signal(COUNT_BITS)
    m.d.sync += readable.eq(written)  # a word cannot be read on the clock after it was written
    m.d.comb += port.addr.eq(place)
    # A word is on offer for a clock at least, in which the ring reads the next.
    with m.If(told.tvalid):
        m.d.sync += told.tvalid.eq(~told.tready)
    with m.Elif(head != len(counts)):
        m.d.sync += [told.tdata.eq(heads[head]), told.tvalid.eq(1), head.eq(head + 1)]
        with m.If(head == 0):
            m.d.sync += place.eq(first_kept)
    with m.Elif(place != readable):
        m.d.sync += told.tdata.eq(Cat(port.data, Const(Kind.DATA, 2)))
        m.d.sync += [told.tvalid.eq(1), place.eq(place + 1)]
    with m.Else():
        m.d.sync += head.eq(0)
    return told
