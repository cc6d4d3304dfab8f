"""Tables, delay lines and buffers."""

from collections.abc import Iterable
from typing import Any

from amaranth import Cat, Module, Mux, Shape, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from fadeloop.hdl.lib.counters import counter, unordered_counter, unordered_counts
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline, named

# LUTs are scarcer than block RAM in the target, so all but the smallest memories go to the latter.
FEWEST_BLOCK_RAM_BITS = 1024
SHORTEST_RAM_DELAY = 32
LONGEST_FLIP_FLOP_DELAY = 4
SHALLOWEST_FIFO = 2
"""It passes a beat on every clock, and serves to cut a long path of `ready`."""
_DEEP_FIFO, _BLOCK_RAM_ROWS = 1 << 15, 2048


def memory(m: Module, name: str, shape: Any, depth: int, init: Iterable[Any] = ()) -> Memory:
    large = Shape.cast(shape).width * depth >= FEWEST_BLOCK_RAM_BITS
    # Vivado reads rom_style for a memory that is never written, and ram_style for any other.
    attrs = {"ram_style": "block", "rom_style": "block"} if large else None
    m.submodules[name] = result = Memory(shape=shape, depth=max(depth, 2), init=init, attrs=attrs)
    return result


def table(m: Module, name: str, shape: Any, entries: list[Any]) -> Memory:
    return memory(m, name, shape, len(entries), entries)


def write(m: Module, ram: Memory, address: Value, word: Value, enable: Value) -> None:
    port = named(ram.write_port(), "write")
    m.d.comb += [port.addr.eq(address), port.data.eq(word), port.en.eq(enable)]


def delayed(m: Module, name: str, word: Value, clocks: int, advance: Value) -> Value:
    """A word as it was so many advancing clocks ago."""
    p = Pipeline(m, advance, **{name: word})
    if clocks < SHORTEST_RAM_DELAY:
        p.stage += clocks
        return p[name] if clocks > LONGEST_FLIP_FLOP_DELAY else p.by_flip_flops(name)
    ram = memory(m, name, word.shape(), clocks)
    place = _ring_address(m, f"{name}_place", clocks, advance)
    p.read(name, ram, place)
    # The word is written where the read of two clocks ago was, to make up for two registers.
    p.stage += 2
    for ago in (1, 2):
        start = clocks - ago if clocks & clocks - 1 else unordered_counts(clocks)[-ago]
        earlier = Signal(len(place), name=f"{name}_place_{ago}", init=start)
        with m.If(advance):
            m.d.sync += earlier.eq(place)
        place = earlier
    write(m, ram, place, word, advance)
    return p[name]


def _ring_address(m: Module, name: str, length: int, step: Value) -> Signal:
    return (counter if length & length - 1 else unordered_counter)(m, name, length, step)[0]


def _ring_and_next(m: Module, name: str, length: int, step: Value) -> tuple[Signal, Signal]:
    following = _ring_address(m, f"next_{name}", length, step)
    last = length - 1 if length & (length - 1) else unordered_counts(length)[-1]
    address = Signal(len(following), name=name, init=last)
    with m.If(step):
        m.d.sync += address.eq(following)
    return address, following


def fifo_depth(beats: int) -> int:
    """A power of two has the cheapest pointers, but in a deep FIFO would waste much block RAM."""
    if beats > _DEEP_FIFO:
        return -(-beats // _BLOCK_RAM_ROWS) * _BLOCK_RAM_ROWS + 1
    return (1 << (beats - 1).bit_length()) + 1


def fifo_latency(width: int, beats: int) -> int:
    """Of a stream that is `buffered`."""
    return 2 + (width * (fifo_depth(beats) - 1) >= FEWEST_BLOCK_RAM_BITS)


class Fifo(wiring.Component):
    """A memory and its read register. Amaranth's own has three binary counters, this has none.

    `i.ready` comes straight from a flip-flop, since it holds up a whole pipeline.
    """

    def __init__(self, shape: Any, words: int) -> None:
        self._words = words
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        enters = Signal()
        leaves = Signal()
        holds = Signal()
        has_room = Signal(init=1)
        head, next_head = _ring_and_next(m, "head", self._words, enters)
        tail, next_tail = _ring_and_next(m, "tail", self._words, leaves)
        ram = memory(m, "words", Shape.cast(self.i.payload.shape()).width, self._words)
        write(m, ram, head, self.i.payload, enters)
        port = named(ram.read_port(), "read")
        m.d.comb += [
            self.i.ready.eq(has_room),
            enters.eq(self.i.valid & self.i.ready),
            leaves.eq(holds & (self.o.ready | ~self.o.valid)),
            port.addr.eq(tail),
            port.en.eq(leaves),
            self.o.payload.eq(port.data),
        ]
        m.d.sync += self.o.valid.eq(holds | self.o.valid & ~self.o.ready)
        with m.If(enters != leaves):
            m.d.sync += has_room.eq(leaves | (next_head != tail))
            m.d.sync += holds.eq(enters | (next_tail != head))
        return m


def buffered(m: Module, name: str, source: Any, beats: int) -> Any:
    """A stream by way of a FIFO that holds at least so many beats."""
    shape, words = source.payload.shape(), max(fifo_depth(beats) - 1, 2)
    if beats == 1:
        return _registered(m, name, source)
    m.submodules[name] = queue = Fifo(shape, words)
    wiring.connect(m, source, queue.i)
    if Shape.cast(shape).width * words < FEWEST_BLOCK_RAM_BITS:
        return queue.o
    # A block RAM takes half a clock to give its word, which leaves its user too little.
    return _registered(m, name, queue.o)


def _registered(m: Module, name: str, source: Any) -> Any:
    result = stream.Signature(source.payload.shape()).create(path=(name,))
    p = Pipeline(m, source.ready, valid=source.valid)
    p.clock(word=Value.cast(source.payload))
    p.drive(result, ("word",))
    return result


def halved(m: Module, name: str, source: Any) -> Any:
    """A stream by way of a register that takes no LUTs, and cuts the path of `ready`.

    It passes a beat on every other clock at most.
    """
    result = stream.Signature(source.payload.shape()).create(path=(name,))
    word = Signal(len(Value.cast(source.payload)), name=f"{name}_word", reset_less=True)
    m.d.comb += [source.ready.eq(~result.valid), result.payload.eq(word)]
    m.d.sync += result.valid.eq(Mux(result.valid, ~result.ready, source.valid))
    with m.If(~result.valid):
        m.d.sync += word.eq(source.payload)
    return result


def drive_halved(m: Module, p: Pipeline, source: Any, names: tuple[str, ...] = PARTS) -> None:
    """As `Pipeline.drive`, but through such a register."""
    made = stream.Signature(source.payload.shape()).create(path=("made",))
    p.drive(made, names)
    wiring.connect(m, halved(m, "given", made), wiring.flipped(source))


def skidded(m: Module, name: str, source: Any) -> Any:
    """A stream by way of a skid buffer, which cuts the path of `ready` and delays no beat.

    A beat that is refused waits in its register. Choosing between the two takes a LUT for each bit.
    """
    result = stream.Signature(source.payload.shape()).create(path=(name,))
    word = Signal(len(Value.cast(source.payload)), name=f"{name}_word", reset_less=True)
    is_empty = Signal(init=1, name=f"{name}_is_empty")
    m.d.comb += [
        source.ready.eq(is_empty),
        result.valid.eq(source.valid | ~is_empty),
        result.payload.eq(Mux(is_empty, Value.cast(source.payload).as_unsigned(), word)),
    ]
    m.d.sync += [is_empty.eq(result.ready | ~result.valid), word.eq(result.payload)]
    return result


def forked(m: Module, name: str, source: Any, count: int) -> list[Any]:
    """So many streams that each get every beat. The source moves on when all have taken it."""
    if count == 1:
        return [source]
    signature = stream.Signature(source.payload.shape())
    branches = [signature.create(path=(f"{name}_{i}",)) for i in range(count)]
    taken = Signal(count, name=f"{name}_taken")
    for branch, has_taken in zip(branches, taken, strict=True):
        m.d.comb += [branch.payload.eq(source.payload), branch.valid.eq(source.valid & ~has_taken)]
    done = taken | Cat(branch.valid & branch.ready for branch in branches)
    m.d.comb += source.ready.eq(done.all())
    m.d.sync += taken.eq(Mux(source.ready, 0, done))
    return branches


class ColumnBuffer:
    """Two banks: a stream fills one with a column while a pipeline reads the other in any order."""

    def __init__(self, m: Module, sink: Any, length: int) -> None:
        self._m = m
        # Counts of the columns filled, fully addressed and fully read, modulo 4.
        filled, self._addressed, self._read = (
            Signal(2, name=name) for name in ("filled", "addressed", "read")
        )
        taken = sink.valid & sink.ready
        place, last = counter(m, "fill_place", length, taken)
        self._place_bits = len(place)
        self._ram = memory(m, "columns", sink.payload.shape(), 2 << len(place))
        write(m, self._ram, Cat(place, filled[0]), sink.payload, taken)
        self._frees = Signal(name="frees")
        has_room = Signal(init=1)  # a register, since it holds up the whole of the stage before
        m.d.comb += sink.ready.eq(has_room)
        with m.If((taken & last) != self._frees):
            m.d.sync += has_room.eq(self._frees | (filled == self._read))
        with m.If(taken & last):
            m.d.sync += filled.eq(filled + 1)
        self.ready = filled != self._addressed
        """A column waits to be read."""

    @staticmethod
    def clocks(filling: int, reading: int, stages: int) -> float:
        """For each column. A bank is free so many pipeline `stages` after its last address."""
        return max(filling, reading, (filling + reading + stages) / 2)

    def begin(self, advance: Value, last: Value) -> Pipeline:
        """A pipeline with a valid word on each clock while a column waits, until its `last`."""
        with self._m.If(advance & self.ready & last):
            self._m.d.sync += self._addressed.eq(self._addressed + 1)
        return Pipeline(self._m, advance, valid=self.ready, column_ends=last)

    def read(self, p: Pipeline, name: str, place: Value) -> None:
        p.read(name, self._ram, Cat(place[: self._place_bits], self._read[0]))
        self._m.d.comb += self._frees.eq(p.advance & p["valid"] & p["column_ends"])
        with self._m.If(self._frees):
            self._m.d.sync += self._read.eq(self._read + 1)
