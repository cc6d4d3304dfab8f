"""The bits that the transmitter sends, and the check of those received."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.core.records import PERIOD_BITS, RecordFormat
from fadeloop.core.words import PRBS_TAPS, WORD_BITS, prbs_history
from fadeloop.hdl.lib.counters import every, first_and_last


def prbs(m: Module, bits: int, step: Value, restart: Value) -> Value:
    """The test pattern's present symbol index."""
    length, tap = PRBS_TAPS
    seed = sum(int(bit) << age for age, bit in enumerate(prbs_history()[::-1]))
    history = Signal(length, init=seed)
    label = history[length - bits :] ^ history[tap - bits : tap]
    with m.If(restart):
        m.d.sync += history.eq(seed)
    with m.Elif(step):
        m.d.sync += history.eq(Cat(label, history))
    return label


class LabelSource(wiring.Component):
    """Whole frames of symbol indices, one a clock, from the PRBS or from words of bits.

    `enable` and `streamed` count only between frames. Each frame begins with a new word.
    """

    def __init__(self, format: RecordFormat) -> None:
        self._bits, self._per_period = format.label_bits, format.per_period
        super().__init__(
            {
                "words": In(stream.Signature(WORD_BITS)),
                "labels": Out(stream.Signature(self._bits)),
                **{"periods": In(PERIOD_BITS), "enable": In(1), "streamed": In(1)},
                "frame_ends": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        active = Signal()
        streamed = Signal()
        step = Signal()
        loaded = Signal()
        word = Signal(WORD_BITS)
        slot = Signal(range(WORD_BITS // self._bits))
        period_ends = every(m, "label", self._per_period, step)
        _, last_period = first_and_last(m, "period", self.periods, step & period_ends)
        last = period_ends & last_period
        m.d.sync += self.frame_ends.eq(step & last)
        with m.If(~active):
            # A streamed frame waits for its first word, so that it can still be called off.
            begins = self.enable & (~self.streamed | self.words.valid)
            m.d.sync += [active.eq(begins), streamed.eq(self.streamed)]
        with m.Elif(step & last):
            m.d.sync += active.eq(0)

        m.d.comb += self.words.ready.eq(active & streamed & ~loaded)
        with m.If(~loaded):
            m.d.sync += [word.eq(self.words.payload), slot.eq(0)]
            m.d.sync += loaded.eq(self.words.valid & self.words.ready)
        with m.Elif(step):
            m.d.sync += [
                slot.eq(slot + 1),
                loaded.eq(~last & (slot != WORD_BITS // self._bits - 1)),
            ]

        given = Cat(word[bit :: self._bits].bit_select(slot, 1) for bit in range(self._bits))
        label = Mux(streamed, given, prbs(m, self._bits, step, ~active))
        offers = active & (loaded | ~streamed)
        advance = self.labels.ready | ~self.labels.valid
        m.d.comb += step.eq(advance & offers)
        with m.If(advance):
            m.d.sync += [self.labels.payload.eq(label), self.labels.valid.eq(offers)]
        return m


class PrbsChecker(wiring.Component):
    """Gives the bits and the errors of each valid symbol index, a clock later.

    The pattern restarts with each frame, so a frame that was never found does it no harm.
    """

    def __init__(self, bits: int) -> None:
        inputs = {"label": In(bits), "valid": In(1), "restart": In(1)}
        super().__init__(inputs | {"bits": Out(range(bits + 1)), "errors": Out(range(bits + 1))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        wrong = self.label ^ prbs(m, len(self.label), self.valid, self.restart)
        m.d.sync += [
            self.bits.eq(Mux(self.valid, len(self.label), 0)),
            self.errors.eq(Mux(self.valid, sum(wrong), 0)),
        ]
        return m
