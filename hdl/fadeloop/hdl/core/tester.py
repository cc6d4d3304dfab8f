"""The core as a BER tester.

    PRBS -> transmitter -> gaps -> channel -> receiver -> scorer -> the last results

It runs one stretch after another, and resets everything but the registers between two.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring

from fadeloop.blocks.ports import Register
from fadeloop.core.stretches import KEPT_STRETCHES, RESULT_WORDS
from fadeloop.core.words import WORD_BITS
from fadeloop.errors import require
from fadeloop.hdl.base import digest
from fadeloop.hdl.chain import Chain
from fadeloop.hdl.core.payload import LabelSource
from fadeloop.hdl.core.registers import WORD_BYTES, MappedRegister, RegisterMap
from fadeloop.hdl.core.scorer import Scorer
from fadeloop.hdl.core.top import SAMPLES_IN, SAMPLES_OUT, Core
from fadeloop.hdl.lib.cost import Cost, ram
from fadeloop.hdl.lib.counters import counter, first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline, named
from fadeloop.hdl.lib.storage import SHALLOWEST_FIFO, buffered, memory, write
from fadeloop.systems.modem import Modem
from fadeloop.systems.tester.golden import PREFIX, Setting, Tester

ID = int.from_bytes(b"BERT")
RESULTS = tuple(f"{PREFIX}result_{word}" for word in range(len(RESULT_WORDS)))

_REVISION = 1
_FIRST_ADDRESS, _FIRST_RESULT = 0x50, 0x60
_SHOWN_BITS = KEPT_STRETCHES.bit_length()


class TesterCore(Core):
    """It has the core's ports, but only its registers do anything: no sample comes in or out."""

    def __init__(self, modem: Modem) -> None:
        super().__init__(modem)
        self.tester = Tester(modem)
        self._channel = Chain(self.tester.channel.chain)
        if soft := modem.soft_wire:
            untapped: Any = self._receiver.block
            self._receiver = Chain(replace(untapped, taps=[*untapped.taps, soft.wire]))

    @cached_property
    def configuration(self) -> int:
        tester, soft = self.tester, self.tester.modem.soft_wire
        places = tester.first_window, tester.window, tester.tail, soft and soft.per_record
        return digest(_REVISION, super().configuration, self._channel.configuration, places)

    @cached_property
    def registers(self) -> RegisterMap:
        usual = RegisterMap({}, self.configuration)
        control, never = usual["control"], "Always 0, since nothing waits for a radio."
        flag = "bert", "Run stretch after stretch. At 0 the one in progress is dropped."
        others = [
            replace(usual["id"], value=ID, description="BERT in ASCII."),
            replace(
                control,
                bits=control.bits + 1,
                flags=(*control.flags, flag),
                description="Switches, of which a tester heeds only bert.",
            ),
            replace(usual["overflows"], kind="constant", description=never),
            replace(usual["underflows"], kind="constant", description=never),
        ]
        rows: Any = (
            ("first", "setting", WORD_BITS, "The number of the first stretch after a soft reset."),
            ("stretch", "status", WORD_BITS, "The number of the stretch in progress."),
            ("shown", "setting", _SHOWN_BITS, "The low bits of the number of the stretch to read."),
        )
        for place, (name, *rest) in enumerate(rows):
            others.append(MappedRegister(PREFIX + name, _FIRST_ADDRESS + WORD_BYTES * place, *rest))
        for place, (name, word) in enumerate(zip(RESULTS, RESULT_WORDS, strict=True)):
            fields = ", ".join(f"{each.name} ({each.bits} bits)" for each in word.fields)
            text = f"Of that stretch, from bit 0 up: {fields}."
            address = _FIRST_RESULT + WORD_BYTES * place
            others.append(MappedRegister(name, address, "status", WORD_BITS, text))
        return RegisterMap(self._settings, self.configuration, others)

    @property
    def costs(self) -> dict[str, Cost]:
        results = ram(WORD_BITS, len(RESULTS) << _SHOWN_BITS)
        return super().costs | self._channel.costs | {"scorer": results + Cost(lut=450)}

    @property
    def remarks(self) -> list[str]:
        return [*super().remarks, "This core is a BER tester. Its streams carry nothing."]

    @property
    def _settings(self) -> dict[str, Register]:
        """They start at the scenario's first SNR that the noise can make."""
        tester, run = self.tester, self.tester.modem.link.scenario.run
        low, high = tester.channel.snrs_db
        snr_db = min(max(run.snr_db[0], low), high)
        own = tester.registers(Setting(snr_db, run.seed, tester.usual_frames))
        for name in super()._settings:
            require(name not in own, "a setting's name", name, "unlike any of the tester's")
        return super()._settings | own

    def _soft_reset(self, m: Module) -> Value:
        """Also keeps each stretch's results, a word a clock, and then begins the next."""
        bank = self._bank
        self._scorer = scorer = Scorer(self.tester)
        restart = Signal(init=1)
        number = Signal(WORD_BITS)
        keeping = scorer.finished & ~restart
        word, last_word = counter(m, "result_word", len(RESULTS), keeping)
        m.d.sync += restart.eq(~bank.control.bert | bank.command.reset | (keeping & last_word))
        with m.If(restart):
            m.d.sync += word.eq(0)
        with m.If(bank.command.reset):
            m.d.sync += number.eq(self._setting("first"))
        with m.Elif(keeping & last_word):
            m.d.sync += number.eq(number + 1)
        m.d.comb += self._setting("stretch").eq(number)

        words = Signal(len(RESULTS) * WORD_BITS)
        for place, layout in enumerate(RESULT_WORDS):
            fields = Cat(getattr(scorer, each.name) for each in layout.fields)
            m.d.comb += words.word_select(place, WORD_BITS).eq(fields)
        results = memory(m, "results", WORD_BITS, len(RESULTS) << _SHOWN_BITS)
        address = Cat(word, number[:_SHOWN_BITS])
        write(m, results, address, words.word_select(word, WORD_BITS), keeping)
        # The bank takes a word a clock after its address has come, which is the RAM's latency.
        port = named(results.read_port(), "read")
        m.d.comb += port.addr.eq(Cat(self.s_axi.araddr[2:][: len(word)], self._setting("shown")))
        m.d.comb += [getattr(bank, name).eq(port.data) for name in RESULTS]
        return restart

    def _transmit(self, m: Module, held: dict[str, Signal]) -> None:
        """From the PRBS to the channel's output."""
        roles, channel = self.transmitter.roles, self._channel
        m.submodules.label_source = source = LabelSource(self.records)
        labels = buffered(m, "labels", source.labels, SHALLOWEST_FIFO)
        wiring.connect(m, labels, getattr(self._transmitter, roles.data))
        m.d.comb += [source.periods.eq(self._records(held)), source.enable.eq(1)]
        made = getattr(self._transmitter, roles.samples)
        bursts = buffered(m, "samples_out", made, SAMPLES_OUT * self.framing.burst_samples)

        m.submodules.channel = channel
        for name in channel.block.registers:
            setting = self._setting("stretch" if name == "seed_high" else name)
            m.d.comb += getattr(channel, name).eq(setting)

        advance = Signal()
        in_burst = Signal(init=1)
        step = advance & (bursts.valid | ~in_burst)
        place = Signal.like(self._setting("slot"), init=1, name="place")
        burst_ends = step & in_burst & (place == self._setting("burst"))
        slot_ends = step & (place == self._setting("slot"))
        all_sent = Signal()
        _, last_frame = first_and_last(m, "frame", self._setting("frames"), burst_ends)
        with m.If(slot_ends):
            m.d.sync += [place.eq(1), in_burst.eq(~all_sent)]
        with m.Elif(step):
            m.d.sync += place.eq(place + 1)
        with m.If(burst_ends):
            m.d.sync += [in_burst.eq(0), all_sent.eq(last_frame)]
        m.d.comb += [bursts.ready.eq(advance & in_burst), self._bank.frames_sent.eq(burst_ends)]
        p = Pipeline(m, advance, valid=bursts.valid | ~in_burst)
        p.clock(sample=Mux(in_burst, Value.cast(bursts.payload), 0))
        p.drive(channel.i, ("sample",))

    def _receive(self, m: Module, held: dict[str, Signal]) -> None:
        bank, receiver, roles = self._bank, self._receiver, self.receiver.roles
        m.submodules.scorer = scorer = self._scorer
        queued = buffered(m, "samples_in", self._channel.o, SAMPLES_IN * self.framing.burst_samples)
        wiring.connect(m, queued, scorer.i)
        wiring.connect(m, scorer.o, getattr(receiver, roles.samples))
        wiring.connect(m, getattr(receiver, roles.detections), scorer.detections)
        wiring.connect(m, getattr(receiver, roles.data), scorer.decisions)
        if soft := self.tester.modem.soft_wire:
            wiring.connect(m, getattr(receiver, soft.wire), scorer.soft)
        m.d.comb += [
            *(
                getattr(scorer, name).eq(self._setting(name))
                for name in ("frames", "slot", "samples")
            ),
            scorer.records.eq(self._records(held)),
            scorer.saturates.eq(bank.saturations),
            bank.frames_received.eq(scorer.frame_ends),
            bank.prbs_bits.eq(scorer.bits),
            bank.prbs_errors.eq(scorer.wrong),
        ]

    def _setting(self, name: str) -> Any:
        return getattr(self._bank, PREFIX + name)
