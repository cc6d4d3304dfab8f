"""One block, such as an FFT, for both the receiver and the transmitter."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Chain, Stage
from fadeloop.hdl.base import component, layout
from fadeloop.hdl.lib.cost import Cost, ram
from fadeloop.hdl.lib.counters import counter, unordered_counter
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import memory, write
from fadeloop.hdl.linking import linked

# A small FFT's pipeline is several batches long, and the rings must cover that to keep it full.
_SHORTEST_RING = 128


def shared_stages(*chains: Chain) -> list[Stage]:
    """The `shared` stage of each, if they all hold one block that can take turns. Or else none."""
    stages = [stage for chain in chains for stage in chain.stages if stage.name == chain.shared]
    if len(stages) < len(chains):
        return []
    block = stages[0].block
    is_one = all(stage.block is block for stage in stages)
    return stages if is_one and block.batch_beats and not block.registers else []


def without(chain: Chain, stage: Stage) -> Chain:
    """The rest of the chain, in which that stage's wires are ports."""
    rest = [each for each in chain.stages if each is not stage]
    return Chain(rest, taps=[stage.wires["i"]])


class Shared(wiring.Component):
    """From `rx_i` to `rx_o`, and from `tx_i` to `tx_o`, each as if it had the block to itself.

    A batch is admitted only when all of its beats are here and its result has room. So the block
    never waits, and neither side can hold up the other for longer than one batch. When both have
    work the receiver gets two turns in three, as FBMC needs, and no clock is lost.
    """

    _MustUse__silence = True  # as in `Component`

    def __init__(self, block: Block) -> None:
        assert block.batch_beats
        self._part, self._size = component(block), block.batch_beats
        self._ports = block.inputs["i"], block.outputs["o"]
        taken, given = (stream.Signature(layout(port)) for port in self._ports)
        ports = {"rx_i": In(taken), "rx_o": Out(given), "tx_i": In(taken), "tx_o": Out(given)}
        super().__init__(ports | {"saturated": Out(1)})

    @property
    def configuration(self) -> int:
        return self._part.configuration

    @property
    def cost(self) -> Cost:
        rings = (ram(port.bits, max(2 * self._size, _SHORTEST_RING)) for port in self._ports)
        return self._part.cost + 2 * sum(rings, Cost()) + Cost(lut=60 + self._ports[0].bits)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        size, part = self._size, self._part
        m.submodules.block = linked(part, platform)
        rx = _Side(m, "rx", self.rx_i, self.rx_o, size)
        tx = _Side(m, "tx", self.tx_i, self.tx_o, size)
        m.submodules.owners = owners = fifo.SyncFIFO(width=1, depth=2 * rx.batches)

        advance = Signal()
        feeding = Signal()
        from_tx = Signal()
        after_tx = Signal()
        begins = Signal()
        fed, last_fed = unordered_counter(m, "fed", size, advance & feeding)
        m.d.sync += begins.eq(0)
        with m.If(advance & (~feeding | last_fed)):
            admits = rx.eligible | tx.eligible
            picks_tx = tx.eligible & ~(rx.eligible & (from_tx | after_tx))
            m.d.sync += [feeding.eq(admits), begins.eq(admits)]
            m.d.sync += [from_tx.eq(picks_tx), after_tx.eq(from_tx)]
        m.d.comb += [
            rx.admit.eq(begins & ~from_tx),
            tx.admit.eq(begins & from_tx),
            owners.w_en.eq(begins),
            owners.w_data.eq(from_tx),
        ]

        p = Pipeline(m, advance, valid=feeding, from_tx=from_tx)
        at_full_rate = part.clocks_per_sample == 1
        rx.feed(p, fed, advance & last_fed & ~from_tx, at_full_rate)
        tx.feed(p, fed, advance & last_fed & from_tx, at_full_rate)
        p.stage += 2  # a block RAM's word comes too late in its clock to pass a multiplexer
        p.clock(word=Mux(p["from_tx"], p["tx"], p["rx"]))
        p.drive(part.i, ("word",))

        stored, last_stored = unordered_counter(m, "stored", size, part.o.valid)
        for_tx = owners.r_data
        m.d.comb += [
            part.o.ready.eq(1),
            owners.r_en.eq(part.o.valid & last_stored),
            self.saturated.eq(part.saturated),
        ]
        rx.deliver(part.o, ~for_tx, stored, last_stored)
        tx.deliver(part.o, for_tx, stored, last_stored)
        return m


class _Side:
    """One user's ring of inputs and ring of results. Batches are counted to twice a ring's."""

    def __init__(self, m: Module, name: str, sink: Any, source: Any, size: int) -> None:
        self._m, self._name, self._sink, self._source, self._size = m, name, sink, source, size
        self._length = max(2 * size, _SHORTEST_RING)
        self.batches = self._length // size
        """How many a ring holds."""
        self._takes = Signal(name=f"{name}_takes")
        self._write_place, self._fills = self._place("written", sink.valid & sink.ready)
        self._written = self._count("written", self._fills)
        self._take_place, empties = self._place("taken", self._takes)
        self._taken = self._count("taken", empties)
        self.admit, self.eligible = Signal(name=f"{name}_admit"), Signal(name=f"{name}_eligible")
        self._admitted = admitted = self._count("admitted", self.admit)
        has_room = (admitted ^ self._taken) != self.batches
        # Two clocks late, which is harmless: the next choice is a whole batch after an admission.
        m.d.sync += self.eligible.eq((self._written != admitted) & has_room)

    def feed(self, p: Pipeline, place: Value, ends: Value, at_full_rate: bool) -> None:
        """Take in beats, and read the one at that place into the pipeline, by this side's name."""
        m, sink, written = self._m, self._sink, self._written
        ring = memory(m, f"{self._name}_inputs", sink.payload.shape(), self._length)
        fed = self._count("fed", ends)
        has_room = Signal(init=1, name=f"{self._name}_has_room")
        m.d.comb += sink.ready.eq(has_room)
        # A batch that is read on every clock cannot be overtaken, so its room is free at once.
        freed = self._admitted if at_full_rate else fed
        m.d.sync += has_room.eq(((written + self._fills)[: len(fed)] ^ freed) != self.batches)
        write(m, ring, Cat(self._write_place, written[:-1]), sink.payload, sink.valid & sink.ready)
        p.read(self._name, ring, Cat(place, fed[:-1]))

    def deliver(self, results: Any, are_own: Value, place: Value, last: Value) -> None:
        """Keep the block's results, and give them out as they are wanted."""
        m, taken, valid = self._m, self._taken, results.valid & are_own
        ring = memory(m, f"{self._name}_results", self._source.payload.shape(), self._length)
        stored = self._count("stored", valid & last)
        write(m, ring, Cat(place, stored[:-1]), results.payload, valid)
        holds = (stored != taken) | (are_own & (place != self._take_place))
        p = Pipeline(m, Signal(name=f"{self._name}_advance"), valid=holds)
        m.d.comb += self._takes.eq(p.advance & holds)
        p.read("word", ring, Cat(self._take_place, taken[:-1]))
        p.clock()
        p.clock(word=Cat(p["word"]))
        p.drive(self._source, ("word",))

    def _place(self, name: str, step: Value) -> tuple[Value, Value]:
        """The place in a batch, in no useful order, and whether this step ends the batch."""
        place, last = unordered_counter(self._m, f"{self._name}_{name}_place", self._size, step)
        return place, step & last

    def _count(self, name: str, step: Value) -> Value:
        return counter(self._m, f"{self._name}_{name}", 2 * self.batches, step)[0]
