"""Formal proofs of the buffers and of every stream's handshake, for runs of any length.

Each harness leaves the stalls, the data and the reset to the solver. Each proof is also run on a
broken design, where it must fail.
"""

from functools import partial
from types import SimpleNamespace

import pytest
from amaranth import Array, Cat, Const, Module, Mux, ResetInserter, Shape, Signal, Value
from amaranth.back import rtlil
from amaranth.lib import data, stream
from amaranth.lib.wiring import In

from fadeloop.blocks.chain import Chain
from fadeloop.blocks.fft import Fft
from fadeloop.hdl.base import component
from fadeloop.hdl.core.bank import RegisterBank
from fadeloop.hdl.core.payload import LabelSource
from fadeloop.hdl.core.recorder import Recorder
from fadeloop.hdl.core.sharing import Shared
from fadeloop.hdl.lib.storage import ColumnBuffer, buffered
from fadeloop.testbench.designs import all_designs, core

from . import prover
from .cases import CASES, SMALL_OFDM

pytestmark = pytest.mark.slow

# A handshake must hold whatever a multiplier or a memory gives, which spares the solver both.
ANY_ARITHMETIC = "memory_nordff; memory_unpack; cutpoint t:$mul t:$memrd*; opt_clean"
LONGEST_FIFO_DELAY = 3
STREAM = stream.Signature(data.StructLayout({"value": 2}))


class Harness:
    def __init__(self):
        self.m, self.rules, self._free = Module(), {}, []
        # Of many bits, so that a random search seldom meets a reset.
        self._reset = self.free(16).all()

    def free(self, bits=1):
        """A value that the solver chooses anew on every clock."""
        self._free.append(Signal(bits, name=f"free_{len(self._free)}"))
        return self._free[-1]

    def past(self, value):
        """Zero after a reset."""
        register = Signal(len(value))
        self.m.d.sync += register.eq(value)
        return register

    def steady(self, bits):
        """A value that the solver chooses once after each reset."""
        value = Signal(bits)
        self.m.d.comb += value.eq(Mux(self.past(Const(1)), self.past(value), self.free(bits)))
        return value

    def count(self, bits, up, down=0):
        count = Signal(bits)
        self.m.d.sync += count.eq(count + up - down)
        return count

    def feed(self, sink):
        """Any source that keeps to the handshake. Gives whether a word passes."""
        word, waits = Value.cast(sink.payload), self.past(sink.valid & ~sink.ready)
        self.m.d.comb += [
            sink.valid.eq(waits | self.free()),
            word.eq(Mux(waits, self.past(word), self.free(len(word)))),
        ]
        return sink.valid & sink.ready

    def drain(self, name, source, *, deaf=False):
        """Any sink. With `deaf`, the source is told that every word was taken."""
        word, ready = Value.cast(source.payload), self.free()
        self.m.d.comb += source.ready.eq(ready | deaf)
        steady = source.valid & (word == self.past(word))
        self.rules[name] = ~self.past(source.valid & ~ready) | steady
        return source.valid & ready

    def check(self, folder, only=None, **options):
        top, failed = Module(), Signal()
        top.submodules.harness = ResetInserter(self._reset)(self.m)
        rules = [self.rules[only]] if only else self.rules.values()
        top.d.comb += failed.eq(~Cat(rules).all())
        text = rtlil.convert(top, ports=[*self._free, failed], emit_src=False)
        own_reset = "delete -port top/rst; connect -set rst 1'0"
        options["prepare"] = f"{own_reset}; {options.get('prepare', '')}"
        return prover.check(folder, {"top.il": text}, **options)


def fifo_harness(words, make):
    h = Harness()
    m, sink = h.m, STREAM.create()
    source = make(m, sink, words)
    enters, leaves = h.feed(sink), h.drain("handshake", source)
    level = h.count(words.bit_length() + 2, enters, leaves)

    # The solver picks any one word, which must leave after exactly those that entered before it.
    watching, word, ahead = Signal(), Signal(2), Signal.like(level)
    with m.If(~watching & enters & h.free()):
        m.d.sync += [watching.eq(1), word.eq(sink.payload), ahead.eq(level - leaves)]
    with m.Elif(watching & leaves):
        m.d.sync += [watching.eq(ahead != 0), ahead.eq(ahead - 1)]
    silence = Signal(range(LONGEST_FIFO_DELAY + 2))
    m.d.sync += silence.eq(Mux((level != 0) & ~source.valid, silence + 1, 0))

    h.rules |= {
        "order": ~(watching & source.valid & (ahead == 0)) | (source.payload.value == word),
        "no loss": silence <= LONGEST_FIFO_DELAY,
        "no duplicate": ~source.valid | (level != 0),
        "capacity": sink.ready | (level >= words),
    }
    return h


def fifo(m, sink, words):
    return buffered(m, "queue", sink, words)


def fifo_in_block_ram(m, sink, words):
    """Words padded until the FIFO is large enough to get an output register."""
    wide = stream.Signature(data.StructLayout({"value": 2, "padding": 700})).create()
    source, narrow = fifo(m, wide, words), STREAM.create()
    for given, taken in ((sink, wide), (source, narrow)):
        m.d.comb += [
            taken.payload.value.eq(given.payload.value),
            taken.valid.eq(given.valid),
            given.ready.eq(taken.ready),
        ]
    return narrow


def broken_fifo(rule):
    def make(m, sink, words):
        inlet, outlet = (STREAM.create() for _ in range(2))
        source, odd = fifo(m, inlet, words // 2 if rule == "capacity" else words), Signal()
        m.d.sync += odd.eq(~odd)
        word = {
            "order": source.payload.value ^ ~inlet.ready,
            "handshake": source.payload.value ^ odd,
        }
        m.d.comb += [
            inlet.payload.eq(sink.payload),
            inlet.valid.eq(sink.valid & (odd | (rule != "no loss"))),
            sink.ready.eq(inlet.ready),
            outlet.payload.eq(word.get(rule, source.payload)),
            outlet.valid.eq(source.valid),
            source.ready.eq(outlet.ready & (odd | (rule != "no duplicate"))),
        ]
        return outlet

    return make


@pytest.mark.parametrize(
    ("words", "make"), [(1, fifo), (3, fifo), (8, fifo), (2, fifo_in_block_ram)]
)
def test_the_fifo_keeps_every_word_once_and_in_order(tmp_path, words, make):
    assert fifo_harness(words, make).check(tmp_path) == "proved"


@pytest.mark.parametrize("rule", ["order", "no loss", "no duplicate", "capacity", "handshake"])
def test_each_rule_of_the_fifo_can_fail(tmp_path, rule):
    assert fifo_harness(8, broken_fifo(rule)).check(tmp_path, rule) == "refuted"


def column_harness(length, delay, *, built_for=None):
    """The reader takes any places, for as long as it likes, `delay` stages down its pipeline."""
    h = Harness()
    m, sink = h.m, STREAM.create()
    buffer = ColumnBuffer(m, sink, built_for or length)
    enters, advance, last = h.feed(sink), h.free(), h.free()
    position, watched = Signal(range(length)), h.steady(3)
    fills = enters & (position == length - 1)
    with m.If(enters):
        m.d.sync += position.eq(Mux(fills, 0, position + 1))

    p = buffer.begin(advance, last)
    unread = h.count(3, fills, advance & p["valid"] & last)
    offered = p["valid"]
    p.add(last=last)
    for _ in range(delay):
        p.clock()
    place, reads = h.free(3), p["valid"]
    frees = advance & reads & p["last"]
    held = h.count(3, fills, frees)

    # What the last four columns had at one place, which the solver picks.
    history, known = Array(Signal(2) for _ in range(4)), Array(Signal() for _ in range(4))
    written, read = h.count(2, fills), h.count(2, frees)
    with m.If(enters & (position == watched)):
        m.d.sync += [history[written].eq(sink.payload), known[written].eq(1)]
    buffer.read(p, "word", place)
    p.clock(due=history[read], due_valid=reads & known[read] & (place == watched))

    h.rules |= {
        "contents": ~p["due_valid"] | (p["word"].value == p["due"]),
        "only whole columns": offered == (unread != 0),
        "two columns": sink.ready == (held < 2),
    }
    return h


@pytest.mark.parametrize(("length", "delay"), [(2, 0), (3, 2), (4, 3), (5, 1)])
def test_the_column_buffer_gives_each_column_as_it_came(tmp_path, length, delay):
    assert column_harness(length, delay).check(tmp_path) == "proved"


@pytest.mark.parametrize("rule", ["contents", "only whole columns", "two columns"])
def test_each_rule_of_the_column_buffer_can_fail(tmp_path, rule):
    assert column_harness(3, 2, built_for=4).check(tmp_path, rule) == "refuted"


def channels(interface, path=""):
    """Each valid-ready channel of a component, AXI's among them, with its name and direction."""
    members = interface.signature.members
    for name, member in members.items():
        if member.is_signature:
            yield from channels(getattr(interface, name), f"{path}{name}.")
        elif name.endswith("valid") and f"{(prefix := name[:-5])}ready" in members:
            wires = {
                n.removeprefix(prefix): getattr(interface, n)
                for n in members
                if n.startswith(prefix)
            }
            valid, ready = wires.pop("valid"), wires.pop("ready")
            channel = SimpleNamespace(valid=valid, ready=ready, payload=Cat(wires.values()))
            yield f"{path}{prefix}", channel, member.flow


def handshake_harness(part, *, deaf=False):
    """Inputs outside the channels change at any time, but for `run`, which the core holds."""
    h = Harness()
    h.m.submodules.part = part
    for name, channel, flow in channels(part):
        if flow is In:
            h.feed(channel)
        else:
            h.drain(name, channel, deaf=deaf)
    for name, member in part.signature.members.items():
        if member.is_port and member.flow is In:
            choose = h.steady if name == "run" else h.free
            h.m.d.comb += getattr(part, name).eq(choose(Shape.cast(member.shape).width))
    assert h.rules
    return h


def makers():
    """For each kind of component, a function that makes one."""
    found = {}
    for case in (SMALL_OFDM, CASES["subspace-hinf"]):
        modem = case.modem()
        for design in all_designs(modem):
            if not isinstance(design.block, Chain):
                make = partial(component, design.block)
                found[type(design.block).__name__] = make
    whole = core(modem).core
    return found | {
        "Shared": partial(Shared, modem.receiver.find(Fft)),
        "Recorder": partial(Recorder, whole.records),
        "LabelSource": partial(LabelSource, whole.records),
        "RegisterBank": partial(RegisterBank, whole.registers),
    }


MAKERS = makers()


@pytest.mark.parametrize("kind", MAKERS)
def test_an_offered_word_stays_until_it_is_taken(tmp_path, kind):
    assert handshake_harness(MAKERS[kind]()).check(tmp_path, prepare=ANY_ARITHMETIC) == "proved"


@pytest.mark.parametrize("kind", MAKERS)
def test_the_handshake_fails_without_back_pressure(tmp_path, kind):
    h = handshake_harness(MAKERS[kind](), deaf=True)
    for output in h.rules:
        outcome = h.check(tmp_path, output, prepare=ANY_ARITHMETIC, engine=prover.SEARCH)
        assert outcome == "refuted", output


@pytest.mark.parametrize(("deaf", "outcome"), [(False, "proved"), (True, "refuted")])
def test_only_a_soft_reset_withdraws_a_word_from_the_cores_ports(tmp_path, deaf, outcome):
    part = core(SMALL_OFDM.modem()).core
    h, bus = handshake_harness(part, deaf=deaf), part.s_axi
    commands = bus.awready & (bus.awaddr[2:] == part.registers["command"].address // 4)
    was_reset = h.past(h.past(commands & bus.wstrb[0] & bus.wdata[0]))
    h.rules = {name: rule | was_reset for name, rule in h.rules.items() if "axis" in name}
    assert len(h.rules) == 2
    # What lies behind the ports has its own proofs, and may do anything here.
    inner = "receiver", "transmitter", "fft", "records", "samples_out"
    for output in h.rules:
        assert h.check(tmp_path, output, prepare=ANY_ARITHMETIC, cut=inner) == outcome
