"""One block, such as an FFT, for both the receiver and the transmitter."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Chain, Stage
from fadeloop.hdl.base import component, layout
from fadeloop.hdl.lib.cost import Cost, ram
from fadeloop.hdl.lib.counters import counter, every, unordered_counter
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

        feeding = Signal()
        from_tx = Signal()
        after_tx = Signal()
        advance = Signal()
        last_beat = every(m, "fed", size, advance & feeding)
        with m.If(advance & (~feeding | last_beat)):
            admits = rx.eligible | tx.eligible
            picks_tx = tx.eligible & ~(rx.eligible & (from_tx | after_tx))
            m.d.sync += [feeding.eq(admits), from_tx.eq(picks_tx), after_tx.eq(from_tx)]
            m.d.comb += [
                rx.admit.eq(admits & ~picks_tx),
                tx.admit.eq(picks_tx),
                owners.w_en.eq(admits),
                owners.w_data.eq(picks_tx),
            ]

        p = Pipeline(m, advance, valid=feeding, from_tx=from_tx)
        rx.feed(p, advance & feeding & ~from_tx)
        tx.feed(p, advance & feeding & from_tx)
        p.clock()
        p.clock(word=Mux(p["from_tx"], p["tx"], p["rx"]))
        p.drive(part.i, ("word",))
        last_bin = every(m, "bin", size, part.o.valid)
        m.d.comb += [
            part.o.ready.eq(1),
            owners.r_en.eq(part.o.valid & last_bin),
            self.saturated.eq(part.saturated),
        ]
        rx.deliver(part.o.payload, part.o.valid & ~owners.r_data)
        tx.deliver(part.o.payload, part.o.valid & owners.r_data)
        return m


class _Side:
    """One user's ring of inputs and ring of results. Pointers count to twice a ring's length."""

    def __init__(self, m: Module, name: str, sink: Any, source: Any, size: int) -> None:
        self._m, self._name, self._sink, self._source = m, name, sink, source
        self._length = max(2 * size, _SHORTEST_RING)
        self.batches = self._length // size
        """How many a ring holds."""
        self._size, self._takes = size, Signal(name=f"{name}_takes")
        self._written = self._pointer("written", sink.valid & sink.ready)
        self._taken = self._pointer("taken", self._takes)
        self.admit, self.eligible = Signal(name=f"{name}_admit"), Signal(name=f"{name}_eligible")
        admitted, _ = counter(m, f"{name}_admitted", 2 * self.batches, self.admit)
        whole = slice(size.bit_length() - 1, None)
        has_room = admitted ^ self._taken[whole] != self.batches
        # A clock late, which is harmless: the next choice is a whole batch after an admission.
        m.d.sync += self.eligible.eq((self._written[whole] != admitted) & has_room)

    def feed(self, p: Pipeline, step: Value) -> None:
        """Take in samples, and read one into the pipeline, under this side's name, at each step."""
        m, sink, written = self._m, self._sink, self._written
        ring = memory(m, f"{self._name}_samples", sink.payload.shape(), self._length)
        fed = self._pointer("fed", step)
        m.d.comb += sink.ready.eq(written ^ fed != self._length)
        write(m, ring, written[:-1], sink.payload, sink.valid & sink.ready)
        p.read(self._name, ring, fed[:-1])

    def deliver(self, word: Value, valid: Value) -> None:
        """Keep the block's results, and give them out as they are wanted."""
        m, taken = self._m, self._taken
        ring = memory(m, f"{self._name}_bins", self._source.payload.shape(), self._length)
        stored = self._pointer("stored", valid)
        write(m, ring, stored[:-1], word, valid)
        p = Pipeline(m, Signal(name=f"{self._name}_advance"), valid=stored != taken)
        m.d.comb += self._takes.eq(p.advance & (stored != taken))
        p.read("word", ring, taken[:-1])
        p.clock()
        p.clock(word=Cat(p["word"]))
        p.drive(self._source, ("word",))

    def _pointer(self, name: str, step: Value) -> Value:
        """Only whole batches are counted in order."""
        m, name = self._m, f"{self._name}_{name}"
        place, last = unordered_counter(m, name, self._size, step)
        return Cat(place, counter(m, f"{name}_batches", 2 * self.batches, step & last)[0])
