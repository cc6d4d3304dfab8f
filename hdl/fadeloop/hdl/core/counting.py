"""Wide counters of events, which take turns at one adder.

Only a counter's low byte counts on every clock. The rest is cut into digits, one for each word
that the host reads, and all digits go round one ring of flip-flops:

    low bytes --> carries --> +1 --> digit --> digit --> ... --+
                              ^ |                              |
                              | +--> snapshots                 |
                              +--------------------------------+
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from amaranth import Array, Cat, Module, Mux, Signal, Value

from fadeloop.core.words import WORD_BITS
from fadeloop.hdl.lib.pipeline import named
from fadeloop.hdl.lib.storage import memory, write

_LOW_BITS = 8


class Counter(NamedTuple):
    name: str
    step: Value
    bits: int
    place: int
    """The number of its low word. A counter of more bits than a word has the next one too."""


def round_clocks(widths: Iterable[int], word_bits: int = WORD_BITS) -> int:
    """The adder goes round counters of these widths in so many clocks: one for each word."""
    return sum(_words(bits, word_bits) for bits in widths)


def _words(bits: int, word_bits: int) -> int:
    return -(-bits // word_bits)


class Counters:
    """`snapshot` and `clear` may be high only two clocks after `may_command`.

    The word at the place `chosen` is right on the clock after one on which they are `settled`.
    """

    def __init__(
        self,
        m: Module,
        counters: Sequence[Counter],
        *,
        snapshot: Value,
        clear: Value,
        chosen: Value,
        word_bits: int = WORD_BITS,
    ) -> None:
        self._m, self._snapshot, self._clear = m, snapshot, clear
        places = [
            each.place + word for each in counters for word in range(_words(each.bits, word_bits))
        ]
        clocks = round_clocks((each.bits for each in counters), word_bits)
        self._turn = turn = Signal(clocks, init=1, name="turn")
        m.d.sync += turn.eq(turn.rotate_left(1))
        saving = Signal(init=1)  # since a reset cannot clear the snapshots' memory
        clearing = Signal()
        with m.If(turn[-1]):
            m.d.sync += [saving.eq(snapshot), clearing.eq(clear)]
        self.may_command, self.settled = turn[-3], ~saving & ~snapshot

        low_bytes = {each.place: self._low_byte(each) for each in counters}
        ring = [Signal(word_bits - _LOW_BITS, name=f"digit_{place}") for place in places]
        owed = Signal(len(places))
        digit = Signal(len(ring[0]) + 1)
        m.d.comb += digit.eq(ring[0] + owed[0])
        m.d.sync += Cat(ring).eq(Cat(*ring[1:], Mux(clearing, 0, digit[:-1])))
        high_is_next = Cat(turn[n - 1] for n, each in enumerate(places) if each not in low_bytes)
        with m.If(turn[-1]):
            m.d.sync += owed.eq(Cat(low_bytes[n][1] if n in low_bytes else 0 for n in places))
        with m.Else():
            m.d.sync += owed.eq(owed[1:] | (digit[-1] & high_is_next.any()))

        rows = 1 << (max(places) - min(places)).bit_length()
        snapshots = memory(m, "snapshots", len(ring[0]), rows)
        row = Signal(range(rows), init=places[0] % rows)
        following = dict(zip(places, [*places[1:], places[0]], strict=True))
        after = {place % rows: next_place % rows for place, next_place in following.items()}
        m.d.sync += row.eq(Array(after.get(each, 0) for each in range(rows))[row])
        write(m, snapshots, row, digit[:-1], saving)
        port = named(snapshots.read_port(), "snapshot")
        m.d.comb += port.addr.eq(chosen)

        self.words: dict[int, Value] = {}
        """By place. Each is right only while it is the one `chosen`."""
        for each in counters:
            self.words[each.place] = Cat(low_bytes[each.place][0], port.data)[: each.bits]
            if each.bits > word_bits:
                self.words[each.place + 1] = port.data[: each.bits - word_bits]

    def _low_byte(self, counter: Counter) -> tuple[Value, Value]:
        """Its snapshot, and whether it has carried in this round."""
        m, name, step = self._m, counter.name, counter.step
        assert len(self._turn) << len(step) <= 1 << _LOW_BITS, "it could carry twice in a round"
        count = Signal(_LOW_BITS, name=f"{name}_count")
        snapshot = Signal(_LOW_BITS, name=f"{name}_snapshot")
        carried = Signal(name=f"{name}_carried")
        total = count + step
        m.d.sync += count.eq(Mux(self._clear, 0, total[:-1]))
        m.d.sync += carried.eq(Mux(self._turn[-1], 0, carried | total[-1]))
        with m.If(self._snapshot):
            m.d.sync += snapshot.eq(total)
        return snapshot, carried | total[-1]
