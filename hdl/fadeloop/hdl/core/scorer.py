"""The counts and the checksum of one stretch of a BER tester."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.core.records import PERIOD_BITS
from fadeloop.core.stretches import CHECKSUM_POLYNOMIAL, FRAME_BITS, RESULT_WORDS, SAMPLE_BITS
from fadeloop.core.words import WORD_BITS
from fadeloop.hdl.base import layout
from fadeloop.hdl.core.payload import PrbsChecker
from fadeloop.hdl.lib.counters import every, first_and_last
from fadeloop.hdl.lib.pipeline import PARTS
from fadeloop.systems.tester.golden import Tester

_IN_FLIGHT_BITS = 2  # so three frames may have been found and not yet decided


class Scorer(wiring.Component):
    """Passes a stretch's samples from `i` to `o`, and takes all that the receiver makes of them.

    It has an output for each of the `Counts`, which are final once it has `finished`. Whatever is
    found after the last frame's place is taken and ignored, since the stretch's end cuts it off.
    """

    def __init__(self, tester: Tester) -> None:
        self._tester, receiver = tester, tester.modem.receiver
        self._soft = tester.modem.soft_wire

        def beats(wire: str) -> stream.Signature:
            return stream.Signature(layout(receiver.ports[wire]))

        members = {
            "i": In(beats(receiver.roles.samples)),
            "o": Out(beats(receiver.roles.samples)),
            "detections": In(beats(receiver.roles.detections)),
            "decisions": In(beats(receiver.roles.data)),
            **({"soft": In(beats(self._soft.wire))} if self._soft else {}),
            **{"records": In(PERIOD_BITS), "frames": In(FRAME_BITS), "saturates": In(1)},
            **{"slot": In(SAMPLE_BITS), "samples": In(SAMPLE_BITS)},
            **{"finished": Out(1), "frame_ends": Out(1)},
            **{name: Out(range(tester.records.label_bits + 1)) for name in ("bits", "wrong")},
            **{field.name: Out(field.bits) for word in RESULT_WORDS for field in word.fields},
        }
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._judged = Signal(_IN_FLIGHT_BITS, name="judged")
        self._decided = Signal(_IN_FLIGHT_BITS, name="decided")
        self._is_over = Signal(name="is_over")
        all_fed, checksums = self._feed(m)
        verdicts = self._judge(m)
        checksums ^= self._count(m, verdicts)
        if self._soft:
            done = Signal(_IN_FLIGHT_BITS, name="soft_done")
            checksums ^= self._follow(m, "soft", self._soft.per_record, done)[0]
        m.d.comb += self.checksum.eq(checksums)
        with m.If(self.saturates):
            m.d.sync += self.saturated.eq(1)
        is_waiting = (self.detections.valid & ~self._is_over) | (self._judged != self._decided)
        with m.If(all_fed & ~is_waiting):
            m.d.sync += self.finished.eq(1)
        return m

    def _feed(self, m: Module) -> tuple[Value, Value]:
        """Whether all samples have passed, and their checksum."""
        all_fed = Signal()
        taken = self.i.valid & self.i.ready
        m.d.comb += [
            self.o.payload.eq(self.i.payload),
            self.o.valid.eq(self.i.valid & ~all_fed),
            self.i.ready.eq(self.o.ready & ~all_fed),
        ]
        _, last = first_and_last(m, "sample", self.samples, taken)
        with m.If(taken & last):
            m.d.sync += all_fed.eq(1)
        parts = [self.i.payload[part] for part in PARTS]
        clips = Signal()
        at_an_end = Cat(part[:-1] == (~part[-1]).replicate(len(part) - 1) for part in parts)
        m.d.sync += clips.eq(taken & at_an_end.any())
        _count(m, self.clipped, clips)
        return all_fed, _checksum(m, "samples", self.i.payload, taken)

    def _judge(self, m: Module) -> Signal:
        """For each frame in flight, whether it lies where one was sent."""
        tester, port, is_over = self._tester, self.detections, self._is_over
        verdicts = Signal(1 << _IN_FLIGHT_BITS)
        window = Signal(signed(SAMPLE_BITS + 1), init=tester.first_window)
        offset = Signal(signed(SAMPLE_BITS + 2))
        compared = Signal()
        has_room = (self._judged + 1)[:_IN_FLIGHT_BITS] != self._decided
        m.d.sync += [
            offset.eq(port.payload.position[:SAMPLE_BITS] - window),
            compared.eq(port.valid & has_room & ~compared & ~is_over),
        ]
        windows = offset.shift_right(tester.window.bit_length() - 1)
        is_later = compared & (windows > 0)
        is_judged = compared & ~is_later
        _, last_slot = first_and_last(m, "slot", self.frames, is_later)
        with m.If(is_later):
            m.d.sync += [window.eq(window + self.slot), is_over.eq(last_slot)]
        m.d.comb += port.ready.eq(is_judged | is_over)
        with m.If(is_judged):
            m.d.sync += verdicts.bit_select(self._judged, 1).eq(~offset[-1])
        _count(m, self._judged, is_judged)
        _count(m, self.found_frames, is_judged & ~offset[-1])
        _count(m, self.false_frames, is_judged & offset[-1])
        return verdicts

    def _count(self, m: Module, verdicts: Signal) -> Value:
        """Check the decisions against the PRBS. Gives their checksum."""
        records, decision = self._tester.records, self.decisions.payload
        checksum, taken, record_ends, frame_ends = self._follow(
            m, "decisions", records.per_period, self._decided
        )
        is_found = verdicts.bit_select(self._decided, 1)
        m.submodules.prbs_checker = checker = PrbsChecker(records.label_bits)
        m.d.comb += [
            checker.label.eq(decision[records.decision.fields[-1].name]),
            checker.valid.eq(taken & is_found),
            checker.restart.eq(frame_ends),
            self.bits.eq(checker.bits),
            self.wrong.eq(checker.errors),
            self.frame_ends.eq(frame_ends & is_found),
        ]
        m.d.sync += self.errors.eq(self.errors + checker.errors)
        if self._tester.frame_packets:
            ended = Signal()
            crc_holds = Signal()
            was_wrong = Signal()
            is_wrong = was_wrong | checker.errors.any()
            m.d.sync += [
                ended.eq(record_ends & is_found),
                crc_holds.eq(decision[records.decision.fields[0].name]),
                was_wrong.eq(is_wrong & ~ended),
            ]
            _count(m, self.packet_errors, ended & (is_wrong | ~crc_holds))
        return checksum

    def _follow(self, m: Module, name: str, per_record: int, done: Signal) -> tuple[Value, ...]:
        """Take that stream's beats once their frame has been judged, and count its frames `done`.

        Gives its checksum, and whether a beat is taken, ends a record and ends a frame.
        """
        port, is_open = getattr(self, name), done != self._judged
        m.d.comb += port.ready.eq(is_open | self._is_over)
        taken = port.valid & is_open
        record_ends = taken & every(m, f"{name}_beat", per_record, taken)
        _, last = first_and_last(m, f"{name}_record", self.records, record_ends)
        _count(m, done, record_ends & last)
        return _checksum(m, name, port.payload, taken), taken, record_ends, record_ends & last


def _count(m: Module, count: Signal, step: Value) -> None:
    with m.If(step):
        m.d.sync += count.eq(count + 1)


def _checksum(m: Module, name: str, beat: Any, taken: Value) -> Signal:
    state, word = Signal(WORD_BITS, name=f"{name}_checksum"), Value.cast(beat)
    feedback = Mux(state[-1], Const(CHECKSUM_POLYNOMIAL, WORD_BITS), 0)
    with m.If(taken):
        m.d.sync += state.eq(state.shift_left(1) ^ feedback ^ word[:WORD_BITS] ^ word[WORD_BITS:])
    return state
