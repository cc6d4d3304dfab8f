"""Decisions into records."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.core import records as model
from fadeloop.core.records import BODY_BITS, DATA, FIELD
from fadeloop.core.words import WORD_BITS
from fadeloop.hdl.base import layout
from fadeloop.hdl.lib.counters import every

RECORD_WORD = data.StructLayout({"word": WORD_BITS, "last": 1})


class Recorder(wiring.Component):
    """Takes a decision a clock, and pauses for five clocks between records.

    It holds two detections, since a frame may be found before the previous one has all come out.
    """

    def __init__(self, format: model.RecordFormat) -> None:
        self._format = format
        super().__init__(
            {
                "detections": In(stream.Signature(layout(format.detection))),
                "decisions": In(stream.Signature(layout(format.decision))),
                "records": Out(stream.Signature(RECORD_WORD)),
                **{"periods": In(model.PERIOD_BITS), "run": In(model.RUN_BITS)},
                "frame_ends": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        format, decisions, records = self._format, self.decisions, self.records
        found, detection = self._hold_detections(m)
        sequence = Signal(model.SEQUENCE_BITS)
        period = Signal(model.PERIOD_BITS)
        following = (period + 1)[: len(period)]
        last_period = Signal()
        m.d.sync += last_period.eq(following == self.periods)

        taken = decisions.valid & decisions.ready
        last_decision = every(m, "decision", format.per_period, taken)
        slots, fills_word = [decisions.payload.as_value()], Const(1)
        if format.per_word == 2:
            earlier = Signal(BODY_BITS // 2, reset_less=True)
            with m.If(taken):
                m.d.sync += earlier.eq(decisions.payload)
            slots, fills_word = [earlier, *slots], every(m, "slot", 2, taken)

        place = _word(FIELD, Cat(period, sequence))
        words = [
            Cat(self.run, Const(format.magic, WORD_BITS - model.RUN_BITS)),
            place,
            _word(FIELD, detection[:BODY_BITS]),
            _word(FIELD, detection[BODY_BITS:]),
            _word(DATA, Cat(slots)),
            place,
        ]
        part = Signal(len(words), init=1)
        starting, in_data, closing = part[0], part[-2], part[-1]
        with m.If(records.valid & records.ready & (~in_data | last_decision)):
            m.d.sync += part.eq(part.rotate_left(1))
        word = Const(0)
        for select, each in zip(part, words, strict=True):
            word |= each & select.replicate(WORD_BITS)
        m.d.comb += [
            records.payload.eq(Cat(word, closing)),
            records.valid.eq(
                Mux(starting | in_data, decisions.valid & Mux(starting, found, fills_word), 1)
            ),
            decisions.ready.eq(in_data & records.ready),
            self.frame_ends.eq(closing & records.ready & last_period),
        ]
        with m.If(self.frame_ends):
            m.d.sync += [period.eq(0), sequence.eq(sequence + 1)]
        with m.Elif(closing & records.ready):
            m.d.sync += period.eq(following)
        return m

    def _hold_detections(self, m: Module) -> tuple[Signal, Signal]:
        """Whether the present frame's detection has come, and that detection."""
        queued = Signal()
        found = Signal()
        waiting, present = (
            Signal(self._format.detection.bits, name=name, reset_less=True)
            for name in ("waiting", "present")
        )
        m.d.comb += self.detections.ready.eq(~queued)
        with m.If(~queued):
            m.d.sync += waiting.eq(self.detections.payload)
        with m.If(~found):
            m.d.sync += present.eq(waiting)
        m.d.sync += queued.eq(Mux(queued, found, self.detections.valid))
        m.d.sync += found.eq(Mux(found, ~self.frame_ends, queued))
        return found, present


def _word(kind: int, body: Value) -> Value:
    return body | Const(kind << BODY_BITS, WORD_BITS)
