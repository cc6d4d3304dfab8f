"""The logic that gives a user's core a valid-ready handshake, in its place in a receiver."""

from dataclasses import dataclass
from typing import Any

from amaranth import Cat, Elaboratable, Module, Mux, Signal
from amaranth.lib.memory import Memory

_LEAST_IN_FLIGHT = 4096
_IDLE_BEFORE_FLUSH = 64


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a core with one input and one output needs around it."""

    unit: int
    """The beats that go in together: a transform of an FFT, and otherwise one."""
    skip: int
    """The beats that it gives before the first true one."""
    interval: int
    """The fewest clocks from one beat to the next."""
    flush: str | None
    """When it gets units of filler, whose results are dropped: "always", "when idle" or never."""
    reorders: bool
    """It gives each unit in natural order, and the receiver wants it bit-reversed."""


class Stream:
    def __init__(self, bits: int) -> None:
        self.data, self.valid, self.ready = Signal(bits), Signal(), Signal()


class _Ring(Elaboratable):
    """A FIFO whose beats can be read once their whole unit is in."""

    def __init__(self, bits: int, depth: int, unit: int = 1, *, reverses: bool = False) -> None:
        self._memory = Memory(shape=bits, depth=depth, init=[])
        self._unit_bits, self._reverses = unit.bit_length() - 1, reverses
        self.i, self.o, self.level = Stream(bits), Stream(bits), Signal(depth.bit_length())

    def elaborate(self, platform: Any) -> Module:
        m, low = Module(), self._unit_bits
        m.submodules.memory = memory = self._memory
        written, read = Signal.like(self.level), Signal.like(self.level)
        writer, reader = memory.write_port(), memory.read_port(domain="comb")
        m.d.comb += [
            self.level.eq(written - read),
            self.i.ready.eq(self.level < memory.depth),
            self.o.valid.eq(written[low:] != read[low:]),
            writer.addr.eq(written),
            writer.data.eq(self.i.data),
            writer.en.eq(self.i.valid & self.i.ready),
            reader.addr.eq(Cat(read[:low][::-1], read[low:]) if self._reverses else read),
            self.o.data.eq(reader.data),
        ]
        m.d.sync += written.eq(written + writer.en)
        m.d.sync += read.eq(read + (self.o.valid & self.o.ready))
        return m


class Adapter(Elaboratable):
    """Buffers on both sides of the core. It sends a unit only if there is room for the result."""

    def __init__(self, needs: Needs, input_bits: int, output_bits: int) -> None:
        self._needs = needs
        self._in_flight = (
            1 << (max(_LEAST_IN_FLIGHT, 4 * needs.unit, 2 * needs.skip) - 1).bit_length()
        )
        self._before = _Ring(input_bits, 2 * needs.unit, needs.unit)
        self._after = _Ring(output_bits, 4 * self._in_flight, needs.unit, reverses=needs.reorders)
        self.i, self.o = self._before.i, self._after.o
        self.to_core, self.from_core = Stream(input_bits), Stream(output_bits)

    def elaborate(self, platform: Any) -> Module:
        m, needs = Module(), self._needs
        m.submodules.before, m.submodules.after = self._before, self._after
        # For each beat in the core, whether it is a true one or filler.
        m.submodules.tags = tags = _Ring(1, 2 * self._in_flight)
        owed = Signal(32)
        sends, is_true = self._send(m, owed)

        to_skip = Signal(range(needs.skip + 1), init=needs.skip)
        gives = self.from_core.valid & (to_skip == 0)
        with m.If(self.from_core.valid & (to_skip != 0)):
            m.d.sync += to_skip.eq(to_skip - 1)
        keeps = gives & Mux(tags.o.valid, tags.o.data, is_true) if needs.flush else gives
        is_direct = gives & ~tags.o.valid  # through a core with no latency
        m.d.comb += [
            tags.i.valid.eq(sends & ~is_direct),
            tags.i.data.eq(is_true),
            tags.o.ready.eq(gives),
            self.from_core.ready.eq(1),
            self._after.i.valid.eq(keeps),
            self._after.i.data.eq(self.from_core.data),
        ]
        m.d.sync += owed.eq(owed + (sends & is_true) - keeps)
        return m

    def _send(self, m: Module, owed: Signal) -> tuple[Signal, Signal]:
        """Whether a beat passes to the core, and whether that is a true one."""
        needs, waiting, core = self._needs, self._before.o, self.to_core
        place, wait = Signal(range(needs.unit)), Signal(range(needs.interval))
        idle = Signal(range(_IDLE_BEFORE_FLUSH + 1))
        has_begun, was_true, is_true, sends = Signal(), Signal(), Signal(), Signal()
        has_room = self._after.level < self._in_flight
        fills = {"always": 1, "when idle": (owed != 0) & (idle == _IDLE_BEFORE_FLUSH), None: 0}
        m.d.comb += [
            is_true.eq(Mux(has_begun, was_true, waiting.valid & has_room)),
            core.valid.eq((has_begun | is_true | fills[needs.flush]) & (wait == 0)),
            core.data.eq(Mux(is_true, waiting.data, 0)),
            sends.eq(core.valid & core.ready),
            waiting.ready.eq(sends & is_true),
        ]
        with m.If(core.valid):
            m.d.sync += was_true.eq(is_true)
            m.d.sync += has_begun.eq(~(sends & (place == needs.unit - 1)))
        with m.If(sends):
            m.d.sync += [place.eq(place + 1), wait.eq(needs.interval - 1)]
        with m.Elif(wait != 0):
            m.d.sync += wait.eq(wait - 1)
        with m.If(is_true):
            m.d.sync += idle.eq(0)
        with m.Elif(idle != _IDLE_BEFORE_FLUSH):
            m.d.sync += idle.eq(idle + 1)
        return sends, is_true
