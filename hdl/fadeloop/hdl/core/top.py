"""The whole core."""

from typing import Any

from amaranth import (
    Cat,
    ClockDomain,
    ClockSignal,
    DomainRenamer,
    Module,
    ResetSignal,
    Signal,
    Value,
)
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.blocks import chain
from fadeloop.blocks.fft import Fft
from fadeloop.core.records import RecordFormat
from fadeloop.core.words import SAMPLE
from fadeloop.hdl.base import component, digest, layout
from fadeloop.hdl.chain import Chain
from fadeloop.hdl.core import axi
from fadeloop.hdl.core.bank import RegisterBank
from fadeloop.hdl.core.payload import LabelSource, PrbsChecker
from fadeloop.hdl.core.recorder import Recorder
from fadeloop.hdl.core.registers import HELD, RegisterMap
from fadeloop.hdl.core.shared_fft import SharedFft
from fadeloop.hdl.lib.cost import Cost, fifo
from fadeloop.hdl.lib.pipeline import PARTS
from fadeloop.hdl.lib.storage import buffered

_REVISION = 2
# The depths of the FIFOs, in FFT lengths. At 256 subcarriers they fill two block RAMs.
_SAMPLES_IN, _RECORDS, _SAMPLES_OUT = 4, 2, 2
_PORTS = {
    "s_axi": In(axi.LITE),
    "s_axis_samples": In(axi.STREAM),
    "s_axis_bits": In(axi.STREAM),
    "m_axis_records": Out(axi.PACKETS),
    "m_axis_samples": Out(axi.STREAM),
}


class Core(wiring.Component):
    """The receiver and the transmitter, which share one FFT, in the `sync` domain."""

    _MustUse__silence = True  # as in `Component`

    def __init__(
        self,
        receiver: chain.Chain,
        transmitter: chain.Chain,
        records: RecordFormat,
        registers: RegisterMap,
    ) -> None:
        self._format, self._registers = records, registers
        self._receiver, self._transmitter = (
            Chain(_without_fft(each)) for each in (receiver, transmitter)
        )
        self._ffts = _fft(receiver), _fft(transmitter)
        self._fft = receiver.find(Fft)
        self.clocks_per_period = self._receiver.clocks_per_period
        super().__init__(_PORTS)

    @property
    def configuration(self) -> int:
        """As for a `Component`. `VERSION` covers the registers and the records."""
        parts = self._receiver, self._transmitter, component(self._fft)
        return digest(_REVISION, [part.configuration for part in parts], self._format.per_period)

    @property
    def costs(self) -> dict[str, Cost]:
        """Of each stage and FIFO, and of the interfaces."""
        size, sample = self._fft.size, self._receiver.block.inputs["samples"].bits
        queues = (
            fifo(sample, _SAMPLES_IN * size)
            + fifo(sample, _SAMPLES_OUT * size)
            + fifo(33, _RECORDS * size)
        )
        tuning = sum(
            each.bits + 1 for each in self._registers.of_kind("setting") if each.fraction_bits
        )
        return (
            self._receiver.costs
            | self._transmitter.costs
            | {
                self._ffts[0].name: SharedFft.cost(self._fft),
                "interfaces": queues + Cost(lut=380 + tuning),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.registers = bank = self._bank = RegisterBank(self._registers)
        wiring.connect(m, wiring.flipped(self.s_axi), bank.bus)

        # The same clock under another reset, since the soft reset must spare the registers.
        m.domains.datapath = domain = ClockDomain(local=True)
        datapath = Module()
        m.submodules.datapath = DomainRenamer(domain.name)(datapath)
        m.d.comb += [
            domain.clk.eq(ClockSignal()),
            domain.rst.eq(ResetSignal() | bank.command.reset),
        ]

        held = {name: Signal.like(getattr(bank, name), name=f"held_{name}") for name in HELD}
        with m.If(bank.command.reset):
            m.d.sync += [signal.eq(getattr(bank, name)) for name, signal in held.items()]
        for part in self._receiver, self._transmitter:
            m.d.comb += [
                getattr(part, name).eq(held.get(name, getattr(bank, name)))
                for name in part.block.registers
            ]

        self._share_fft(datapath)
        self._receive(datapath, held)
        self._transmit(datapath, held)
        return m

    def _records(self, held: dict[str, Signal]) -> Value:
        """Of a frame."""
        return held["periods"][self._format.span.bit_length() - 1 :]

    def _share_fft(self, m: Module) -> None:
        m.submodules.receiver = receiver = self._receiver
        m.submodules.transmitter = transmitter = self._transmitter
        m.submodules.fft = fft = SharedFft(self._fft)
        sides = (receiver, fft.rx_i, fft.rx_o), (transmitter, fft.tx_i, fft.tx_o)
        for (part, samples, bins), stage in zip(sides, self._ffts, strict=True):
            wiring.connect(m, getattr(part, stage.wires["i"]), samples)
            wiring.connect(m, bins, getattr(part, stage.wires["o"]))
        saturated = Cat(part.saturated for part in (receiver, transmitter, fft))
        m.d.comb += self._bank.saturations.eq(saturated.any())

    def _receive(self, m: Module, held: dict[str, Signal]) -> None:
        bank, receiver, port = self._bank, self._receiver, self.s_axis_samples
        arriving = stream.Signature(receiver.samples.payload.shape()).create()
        halves = layout(SAMPLE)(port.tdata)
        m.d.comb += [arriving.payload[part].eq(halves[part]) for part in PARTS]
        m.d.comb += [
            arriving.valid.eq(port.tvalid & bank.control.receive),
            port.tready.eq(arriving.ready | ~bank.control.receive),
            bank.overflows.eq(port.tvalid & ~port.tready),
        ]
        queued = buffered(m, "samples_in", arriving, _SAMPLES_IN * self._fft.size)
        wiring.connect(m, queued, receiver.samples)

        m.submodules.recorder = recorder = Recorder(self._format)
        m.submodules.prbs_checker = checker = PrbsChecker(self._format.label_bits)
        decisions = receiver.decisions
        wiring.connect(m, receiver.detections, recorder.detections)
        wiring.connect(m, decisions, recorder.decisions)
        records = buffered(m, "records", recorder.records, _RECORDS * self._fft.size)
        word = records.payload
        _send(m, self.m_axis_records, records, tdata=word.word, tlast=word.last)
        m.d.comb += [
            recorder.periods.eq(self._records(held)),
            recorder.run.eq(held["run"]),
            checker.label.eq(decisions.payload[self._format.decision.fields[-1].name]),
            checker.valid.eq(decisions.valid & decisions.ready),
            checker.restart.eq(recorder.frame_ends),
            bank.frames_received.eq(recorder.frame_ends),
            bank.prbs_bits.eq(checker.bits),
            bank.prbs_errors.eq(checker.errors),
        ]

    def _transmit(self, m: Module, held: dict[str, Signal]) -> None:
        bank, transmitter, port = self._bank, self._transmitter, self.m_axis_samples
        m.submodules.label_source = source = LabelSource(self._format)
        wiring.connect(m, source.labels, transmitter.labels)
        m.d.comb += [
            source.words.payload.eq(self.s_axis_bits.tdata),
            source.words.valid.eq(self.s_axis_bits.tvalid),
            self.s_axis_bits.tready.eq(source.words.ready),
            source.periods.eq(self._records(held)),
            source.enable.eq(bank.control.transmit),
            source.streamed.eq(bank.control.streamed_bits),
            bank.frames_sent.eq(source.frame_ends),
        ]

        # The samples come in bursts, so none leaves until the FIFO has filled. Any frame fills it.
        samples = buffered(m, "samples_out", transmitter.dac, _SAMPLES_OUT * self._fft.size)
        primed = Signal()
        started = Signal()
        halves = Signal(layout(SAMPLE))
        with m.If(~transmitter.dac.ready):
            m.d.sync += primed.eq(1)
        m.d.comb += [halves[part].eq(samples.payload[part]) for part in PARTS]
        _send(m, port, samples, primed, tdata=halves)
        m.d.sync += started.eq(primed)
        m.d.comb += bank.underflows.eq(started & bank.control.transmit & port.tready & ~port.tvalid)


def _fft(whole: chain.Chain) -> chain.Stage:
    return next(stage for stage in whole.stages if isinstance(stage.block, Fft))


def _without_fft(whole: chain.Chain) -> chain.Chain:
    return chain.Chain([stage for stage in whole.stages if not isinstance(stage.block, Fft)])


def _send(m: Module, port: Any, source: Any, allowed: Value | int = 1, **wires: Any) -> None:
    """Through a register, since a block RAM's output is slow, and unknown until its first read."""
    free = port.tready | ~port.tvalid
    m.d.comb += source.ready.eq(free & allowed)
    with m.If(free):
        m.d.sync += port.tvalid.eq(source.valid & allowed)
    with m.If(source.valid & source.ready):
        m.d.sync += [getattr(port, name).eq(value) for name, value in wires.items()]
