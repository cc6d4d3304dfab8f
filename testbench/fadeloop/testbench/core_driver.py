"""The core's cocotb bench. It runs inside the simulator, and drives the ports with cocotbext-axi.

It reads a Plan from its working folder, and leaves an Outcome there.
"""

import logging
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import cocotb
from cocotb.clock import Clock
from cocotb.task import bridge, resume
from cocotb.triggers import ClockCycles, RisingEdge, with_timeout
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiStreamBus, AxiStreamSink, AxiStreamSource

from fadeloop.hdl.core.accessor import Accessor
from fadeloop.hdl.core.registers import ADDRESS_BITS, WORD_BYTES, RegisterMap
from fadeloop.testbench.outcome import Bench, play

_CHANCES = (1, 1, 1, 1, 0.7, 0.7, 0.2, 0)
_LONGEST_SPELL = 200
_QUIET_CLOCKS = 300
_CLOCK_NS = 10
_BUS_PATIENCE_NS = 100_000


@dataclass(frozen=True, kw_only=True)
class Case:
    """What goes into the core from one reset to the next, and what must come out."""

    name: str
    reset: Literal["hard", "soft"] = "soft"
    settings: dict[str, int] = field(default_factory=dict)
    """Written before a soft reset."""
    samples_in: list[int]
    loopback: bool = False
    """The samples out go in again, ahead of `samples_in`."""
    bits: list[int] | None = None
    """Without them the PRBS is sent."""
    records: list[list[int]]
    samples_out: list[int]
    counters: dict[str, int]
    cut: bool = False
    """End at the first record, and leave words in flight for the next reset."""
    clocks_per_sample: float | None = None
    """A radio's steady rate on every stream, in place of random pauses."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    registers: RegisterMap
    cases: list[Case]
    outputs: list[str]
    """The wires to watch for X."""
    seed: int
    patience: int


class CoreBench(Bench):
    def __init__(self, dut: Any, plan: Plan) -> None:
        super().__init__("the register test")
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.WARNING)
        self._dut, self._plan, self._random = dut, plan, random.Random(plan.seed)
        self._bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axi"), dut.aclk)
        self._core = Accessor(plan.registers, resume(self._read), resume(self._write))
        self._samples_in, self._bits, self._records, self._samples_out = self._streams = [
            kind(AxiStreamBus.from_prefix(dut, prefix), dut.aclk, byte_lanes=1)
            for kind, prefix in (
                (AxiStreamSource, "s_axis_samples"),
                (AxiStreamSource, "s_axis_bits"),
                (AxiStreamSink, "m_axis_records"),
                (AxiStreamSink, "m_axis_samples"),
            )
        ]
        self._transmitting = self._switching = False

    async def run(self) -> None:
        self._drop_words_in_flight()
        self._dut.aresetn.value = 0
        Clock(self._dut.aclk, _CLOCK_NS, "ns").start(start_high=False)
        await self._hard_reset()
        if self._plan.outputs:
            cocotb.start_soon(self._watch_for_unknowns())
        await self._check_registers()
        for case in self._plan.cases:
            if self.outcome.mismatches:
                return
            self._stage = f"the {case.name} case"
            await self._start(case)
            await self._play(case)

    async def _hard_reset(self) -> None:
        self._dut.aresetn.value = 0
        await ClockCycles(self._dut.aclk, 1)
        self._dut.aresetn.value = 1

    async def _check_registers(self) -> None:
        """Every address after reset, and after overlapping writes of words and of single bytes."""
        registers, addresses = self._plan.registers, range(0, 1 << ADDRESS_BITS, WORD_BYTES)
        expected = dict.fromkeys(addresses, 0) | {each.address: each.value for each in registers}
        masks = {each.address: (1 << each.bits) - 1 for each in registers.of_kind("setting")}
        # The switches would set the counters going. The cases try them.
        spared = {registers[name].address for name in ("control", "command")}
        writer, reader = self._bus.write_if, self._bus.read_if
        channels = [writer.aw_channel, writer.w_channel, writer.b_channel]
        channels += [reader.ar_channel, reader.r_channel]
        for channel in channels:
            channel.set_pause_generator(iter(lambda: self._random.random() < 0.4, None))
        for size in (0, WORD_BYTES, 1):
            writes = []
            for address in sorted(expected.keys() - spared) if size else ():
                lane, data = (
                    self._random.randint(0, WORD_BYTES - size),
                    self._random.randbytes(size),
                )
                writes.append(cocotb.start_soon(self._bus.write(address + lane, data)))
                word = bytearray(expected[address].to_bytes(WORD_BYTES, "little"))
                word[lane : lane + size] = data
                if address in masks:
                    expected[address] = int.from_bytes(word, "little") & masks[address]
            for write in writes:
                self._compare("a write's response", (await self._in_time(write)).resp, 0)
            reads = {each: cocotb.start_soon(self._read(each)) for each in addresses}
            for address, read in reads.items():
                self._compare(f"address 0x{address:02x}", await read, expected[address])
        for channel in channels:
            channel.clear_pause_generator()
            channel.pause = False
        await self._hard_reset()

    async def _start(self, case: Case) -> None:
        switches = {"receive": True, "transmit": True, "streamed_bits": case.bits is not None}
        if case.reset == "hard":
            await self._hard_reset()
            # The receiver is off, so these must be taken and leave no trace.
            self._samples_in.pause = False
            self._samples_in.send_nowait([self._random.getrandbits(32) for _ in range(8)])
            await self._in_time(self._samples_in.wait(), "a sample that was to be dropped")
            self._samples_in.pause = True
            await bridge(self._core.switch)(**switches)
        else:
            for name, value in case.settings.items():
                await bridge(self._core.__setitem__)(name, value)
            await bridge(self._core.start)(**switches)
            # This must wait for the next soft reset.
            await bridge(self._core.__setitem__)("periods", 2 + self._random.getrandbits(8))
            await bridge(self._core.__setitem__)("run", self._random.getrandbits(8))
        self._transmitting = True
        if case.bits:
            self._bits.send_nowait(case.bits)
        if not case.loopback:
            self._samples_in.send_nowait(case.samples_in)

    async def _play(self, case: Case) -> None:
        stopper = cocotb.start_soon(self._stop_in_last_frame(case))
        waits = await self._stream(case)
        await stopper
        self._drop_words_in_flight()
        if case.cut or self.outcome.mismatches:
            return
        counters = await bridge(self._core.counters)(clear=True)
        self.outcome.counters[case.name] = counters
        for name, count in (case.counters | waits).items():
            self._compare(f"the {name} counter", counters[name], count)
        for name, count in (await bridge(self._core.counters)()).items():
            self._compare(f"the cleared {name} counter", count, 0)

    async def _stop_in_last_frame(self, case: Case) -> None:
        """The PRBS has no end of its own."""
        if case.bits is not None or case.cut:
            return
        while not self.outcome.mismatches:
            await bridge(self._core.snapshot)()
            sent = await bridge(self._core.__getitem__)("frames_sent")
            if sent >= case.counters["frames_sent"] - 1:
                break
            await ClockCycles(self._dut.aclk, 32)
        # With the sink held, it does not matter on which clock underflows stop being counted.
        self._switching = True
        await ClockCycles(self._dut.aclk, 4)
        await bridge(self._core.switch)(receive=True)
        self._transmitting = self._switching = False

    async def _stream(self, case: Case) -> dict[str, int]:
        """Check each word until all have passed. Give what the counters of waits must read."""
        edge, samples_in, samples_out = (
            RisingEdge(self._dut.aclk),
            self._samples_in,
            self._samples_out,
        )
        pauses = [self._pauses(case.clocks_per_sample) for _ in self._streams]
        held = [_Held(sink.bus) for sink in (self._records, samples_out)]
        seen: Counter[str] = Counter(overflows=0, underflows=0)
        records = samples = idle = quiet = clocks = 0
        while quiet < _QUIET_CLOCKS and not self.outcome.mismatches:
            for stream, pause in zip(self._streams, pauses, strict=True):
                stream.pause = next(pause) or (self._switching and stream is samples_out)
            await edge
            clocks += 1
            for each in held:
                if not each.check():
                    self._fail(f"{each.name} changed or withdrew a word before it was taken")
            offered, taken = samples_in.bus.tvalid.value, samples_in.bus.tready.value
            seen["overflows"] += bool(offered and not taken)
            seen["underflows"] += held[1].starved and self._transmitting
            idle = 0 if (offered and taken) or any(each.moved for each in held) else idle + 1

            if not self._records.empty():
                self._check_record(case, records, self._records.recv_nowait().tdata)
                records += 1
                if case.cut:
                    break
            if not samples_out.empty():
                word = samples_out.recv_nowait().tdata[0]
                due = case.samples_out[samples : samples + 1]
                if due or not case.cut:
                    self._compare(f"sample {samples} out", word, due[0] if due else None)
                samples += 1
                if case.loopback:
                    tail = case.samples_in if samples == len(case.samples_out) else []
                    samples_in.send_nowait([word, *tail])
            missing = len(case.records) - records, len(case.samples_out) - samples
            quiet += not any(missing) and samples_in.idle() and self._bits.idle()
            if idle > self._plan.patience:
                self._fail(
                    "the core stopped, with {} records and {} samples to come".format(*missing)
                )
        self.outcome.clocks[case.name] = clocks - quiet
        # The sinks take a while to stop, and go on being counted until they have.
        for stream in self._streams:
            stream.pause = True
        for _ in range(4):
            await edge
            held[1].check()
            seen["underflows"] += held[1].starved and self._transmitting
        return dict(seen)

    def _check_record(self, case: Case, index: int, words: list[int]) -> None:
        if index >= len(case.records):
            self._fail(f"record {index} came, and the golden model has no more")
            return
        self._compare(f"the length of record {index}", len(words), len(case.records[index]))
        for place, (word, due) in enumerate(zip(words, case.records[index], strict=False)):
            self._compare(f"word {place} of record {index}", word, due)

    def _pauses(self, clocks_per_sample: float | None) -> Iterator[bool]:
        phase = 0.0
        while clocks_per_sample:
            strobes, phase = divmod(phase + 1, clocks_per_sample)
            yield not strobes
        while True:
            chance = self._random.choice(_CHANCES)
            for _ in range(self._random.randint(1, _LONGEST_SPELL)):
                yield self._random.random() >= chance

    def _drop_words_in_flight(self) -> None:
        for stream in self._streams:
            stream.pause = True
            stream.assert_reset()
            stream.clear()

    async def _watch_for_unknowns(self) -> None:
        wires = {name: self._dut[name] for name in self._plan.outputs}
        while True:
            await RisingEdge(self._dut.aclk)
            for name, wire in wires.items():
                if (bits := str(wire.value)).strip("01"):
                    self._fail(f"{name} is {bits}")

    async def _read(self, address: int) -> int:
        reply = await self._in_time(self._bus.read(address, WORD_BYTES))
        self._compare("a read's response", reply.resp, 0)
        return int.from_bytes(reply.data, "little")

    async def _write(self, address: int, word: int) -> None:
        await self._in_time(self._bus.write_dword(address, word))

    async def _in_time(self, transfer: Any, what: str = "a register access") -> Any:
        try:
            return await with_timeout(transfer, _BUS_PATIENCE_NS, "ns")
        except TimeoutError:
            self._fail(f"{what} got no response")
            raise


class _Held:
    """Watches an output stream, whose word must stay put until it is taken."""

    def __init__(self, bus: Any) -> None:
        self._bus, self.name = bus, bus._name
        self._waiting: Any = None
        self._started = self.moved = self.starved = False

    def check(self) -> bool:
        bus, before = self._bus, self._waiting
        valid, ready = bool(bus.tvalid.value), bool(bus.tready.value)
        word = bus.tdata.value if valid and (before is not None or not ready) else None
        self._waiting = None if ready else word
        self._started |= valid
        self.moved, self.starved = valid and ready, self._started and ready and not valid
        return before is None or word == before


@cocotb.test()
async def matches_the_golden_model(dut: Any) -> None:
    await play(CoreBench, dut)
