"""The whole core."""

from functools import cached_property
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

from fadeloop.blocks.ports import Port, Register
from fadeloop.core.words import SAMPLE
from fadeloop.hdl.base import digest, layout
from fadeloop.hdl.chain import Chain
from fadeloop.hdl.core import axi
from fadeloop.hdl.core.bank import RegisterBank
from fadeloop.hdl.core.payload import LabelSource, PrbsChecker
from fadeloop.hdl.core.recorder import Recorder
from fadeloop.hdl.core.registers import HELD, RegisterMap
from fadeloop.hdl.core.sharing import Shared, shared_stages, without
from fadeloop.hdl.lib.cost import Cost, fifo
from fadeloop.hdl.lib.pipeline import PARTS
from fadeloop.hdl.lib.storage import SHALLOWEST_FIFO, buffered, halved
from fadeloop.systems.modem import Modem

_REVISION = 6
# The depths of the FIFOs, in bursts. With bursts of 256 samples they fill two block RAMs.
SAMPLES_IN, _RECORDS, SAMPLES_OUT = 4, 2, 2
_PORTS = {
    "s_axi": In(axi.LITE),
    "s_axis_samples": In(axi.STREAM),
    "s_axis_bits": In(axi.STREAM),
    "m_axis_records": Out(axi.PACKETS),
    "m_axis_samples": Out(axi.STREAM),
}


class Core(wiring.Component):
    """A modem's receiver and transmitter behind AXI ports, in the `sync` domain.

    It finds their ports by their `roles`. They take turns at their `shared` stages' hardware, if
    those hold the same block.
    """

    _MustUse__silence = True  # as in `Component`

    def __init__(self, modem: Modem) -> None:
        self.framing, self.records = modem.framing, modem.framing.records
        assert modem.transmitter
        self.receiver, self.transmitter = modem.receiver, modem.transmitter
        self._shared = shared_stages(self.receiver, self.transmitter)
        chains = [self.receiver, self.transmitter]
        if self._shared:
            chains = [without(*each) for each in zip(chains, self._shared, strict=True)]
        self._receiver, self._transmitter = map(Chain, chains)
        self._sharer = Shared(self._shared[0].block) if self._shared else None
        self.clocks_per_period = self.longest_wait = self._receiver.clocks_per_period
        super().__init__(_PORTS)

    @cached_property
    def configuration(self) -> int:
        """As for a `Component`. `VERSION` covers the registers and the records."""
        return digest(
            _REVISION, [part.configuration for part in self._parts], self.records.per_period
        )

    @cached_property
    def registers(self) -> RegisterMap:
        return RegisterMap(self._settings, self.configuration)

    @property
    def sample_port(self) -> Port:
        return self.receiver.inputs[self.receiver.roles.samples]

    @property
    def costs(self) -> dict[str, Cost]:
        """Of each stage and FIFO, and of the interfaces."""
        size, sample = self.framing.burst_samples, self.sample_port.bits
        queues = (
            fifo(sample, SAMPLES_IN * size)
            + fifo(sample, SAMPLES_OUT * size)
            + fifo(33, _RECORDS * size)
        )
        tuning = sum(each.bits + 1 for each in self._settings.values() if each.fraction_bits)
        costs = self._receiver.costs | self._transmitter.costs
        if self._sharer:
            costs[self._shared[0].name] = self._sharer.cost
        return costs | {"interfaces": queues + Cost(lut=170 + tuning)}

    @property
    def remarks(self) -> list[str]:
        return ["", "The configuration register reads that hash. The manual has the ports."]

    def clocked(self) -> wiring.Component:
        """Itself, with its clock and reset as ports."""
        return _AxiClocked(self)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.registers = bank = self._bank = RegisterBank(self.registers)
        wiring.connect(m, wiring.flipped(self.s_axi), bank.bus)

        # The same clock under another reset, since the soft reset must spare the registers.
        m.domains.datapath = domain = ClockDomain(local=True)
        datapath = Module()
        m.submodules.datapath = DomainRenamer(domain.name)(datapath)
        m.d.comb += [
            domain.clk.eq(ClockSignal()),
            domain.rst.eq(ResetSignal() | self._soft_reset(m)),
        ]

        held = {name: Signal.like(getattr(bank, name), name=f"held_{name}") for name in HELD}
        with m.If(bank.command.reset):
            m.d.sync += [signal.eq(getattr(bank, name)) for name, signal in held.items()]
        for part in self._receiver, self._transmitter:
            m.d.comb += [
                getattr(part, name).eq(held.get(name, getattr(bank, name)))
                for name in part.block.registers
            ]

        datapath.submodules.receiver = self._receiver
        datapath.submodules.transmitter = self._transmitter
        if self._sharer:
            self._share(datapath, self._sharer)
        datapath.d.comb += bank.saturations.eq(Cat(part.saturated for part in self._parts).any())
        self._receive(datapath, held)
        self._transmit(datapath, held)
        return m

    def _soft_reset(self, m: Module) -> Value:
        return self._bank.command.reset

    def _records(self, held: dict[str, Signal]) -> Value:
        """Of a frame."""
        return held["periods"][self.records.span.bit_length() - 1 :]

    @property
    def _parts(self) -> list[Any]:
        return [self._receiver, self._transmitter, *([self._sharer] if self._sharer else [])]

    @property
    def _settings(self) -> dict[str, Register]:
        return self.receiver.registers | self.transmitter.registers

    def _share(self, m: Module, sharer: Shared) -> None:
        m.submodules[self._shared[0].name] = sharer
        sides = (
            (self._receiver, sharer.rx_i, sharer.rx_o),
            (self._transmitter, sharer.tx_i, sharer.tx_o),
        )
        for (part, taken, given), stage in zip(sides, self._shared, strict=True):
            wiring.connect(m, getattr(part, stage.wires["i"]), taken)
            wiring.connect(m, given, getattr(part, stage.wires["o"]))

    def _receive(self, m: Module, held: dict[str, Signal]) -> None:
        bank, port = self._bank, self.s_axis_samples
        samples, decisions, detections = (
            getattr(self._receiver, wire) for wire in self.receiver.roles
        )
        arriving = stream.Signature(samples.payload.shape()).create()
        halves = layout(SAMPLE)(port.tdata)
        m.d.comb += [arriving.payload[part].eq(halves[part]) for part in PARTS]
        m.d.comb += [
            arriving.valid.eq(port.tvalid & bank.control.receive),
            port.tready.eq(arriving.ready | ~bank.control.receive),
            bank.overflows.eq(port.tvalid & ~port.tready),
        ]
        queued = buffered(m, "samples_in", arriving, SAMPLES_IN * self.framing.burst_samples)
        wiring.connect(m, halved(m, "sample_in", queued), samples)

        m.submodules.recorder = recorder = Recorder(self.records)
        m.submodules.prbs_checker = checker = PrbsChecker(self.records.label_bits)
        wiring.connect(m, detections, recorder.detections)
        wiring.connect(m, decisions, recorder.decisions)
        records = buffered(m, "records", recorder.records, _RECORDS * self.framing.burst_samples)
        word = records.payload
        _send(m, self.m_axis_records, records, tdata=word.word, tlast=word.last)
        m.d.comb += [
            recorder.periods.eq(self._records(held)),
            recorder.run.eq(held["run"]),
            checker.label.eq(decisions.payload[self.records.decision.fields[-1].name]),
            checker.valid.eq(decisions.valid & decisions.ready),
            checker.restart.eq(recorder.frame_ends),
            bank.frames_received.eq(recorder.frame_ends),
            bank.prbs_bits.eq(checker.bits),
            bank.prbs_errors.eq(checker.errors),
        ]

    def _transmit(self, m: Module, held: dict[str, Signal]) -> None:
        bank, port, roles = self._bank, self.m_axis_samples, self.transmitter.roles
        labels, made = (getattr(self._transmitter, wire) for wire in (roles.data, roles.samples))
        m.submodules.label_source = source = LabelSource(self.records)
        wiring.connect(m, buffered(m, "labels", source.labels, SHALLOWEST_FIFO), labels)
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
        samples = buffered(m, "samples_out", made, SAMPLES_OUT * self.framing.burst_samples)
        primed = Signal()
        started = Signal()
        halves = Signal(layout(SAMPLE))
        with m.If(~made.ready):
            m.d.sync += primed.eq(1)
        m.d.comb += [halves[part].eq(samples.payload[part]) for part in PARTS]
        _send(m, port, samples, primed, tdata=halves)
        m.d.sync += started.eq(primed)
        m.d.comb += bank.underflows.eq(started & bank.control.transmit & port.tready & ~port.tvalid)


class _AxiClocked(wiring.Component):
    """The core's ports with its clock, `aclk`, and a synchronous reset, `aresetn`, active low."""

    _MustUse__silence = True  # as in `Component`

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__({"aclk": In(1), "aresetn": In(1), **core.signature.members})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain(local=True)
        m.d.comb += [domain.clk.eq(self.aclk), domain.rst.eq(~self.aresetn)]
        m.submodules.core = self._core
        for name in self._core.signature.members:
            wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(self._core, name))
        return m


def _send(m: Module, port: Any, source: Any, allowed: Value | int = 1, **wires: Any) -> None:
    """Through a register, since a block RAM's output is slow, and unknown until its first read."""
    free = port.tready | ~port.tvalid
    m.d.comb += source.ready.eq(free & allowed)
    with m.If(free):
        m.d.sync += port.tvalid.eq(source.valid & allowed)
    with m.If(source.valid & source.ready):
        m.d.sync += [getattr(port, name).eq(value) for name, value in wires.items()]
