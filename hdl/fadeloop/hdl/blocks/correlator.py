"""The preamble's matched filter and the differential sum over its repeats."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, signed
from amaranth.lib import data, stream

from fadeloop.blocks import correlator as model
from fadeloop.estimators.correlation import PAIR_SIGNS, SMOOTHING_STAGES
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import leading_one, negated_if, window, wire
from fadeloop.hdl.lib.cost import Cost, delay
from fadeloop.hdl.lib.folding import Folded, Folding, Sum
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.serial import earlier, part_by_part, size_of


class Correlator(Component[model.Correlator]):
    """Two clocks a sample on two multipliers, or four on one.

    Its delay lines cannot be reset, so after a reset it first runs a preamble's worth of zeros
    through them, and only then takes input.
    """

    passes_ready = False
    lookahead_beats = 1

    @property
    def latency(self) -> int:
        sums = len(self.block.synchroniser.preamble.delays) + 3 + SMOOTHING_STAGES
        return self._folding.latency(7 + sums + self._folding.stages + (self._folding.clocks == 1))

    @cached_property
    def clocks_per_sample(self) -> float:
        return 2 * self._folding.clocks

    @property
    def cost(self) -> Cost:
        block = self.block
        preamble, width = block.synchroniser.preamble, model.MANTISSA_BITS + 1
        cost = Cost(lut=165 + 4 * block.sample.bits)
        for lag in preamble.delays:
            cost += delay(width, 2 * lag) + Cost(lut=2 * width)
            width += 1
        history = block.product.bits * (len(PAIR_SIGNS) - 1)
        cost += delay(width, 2 * preamble.length) + delay(history, 2 * preamble.length)
        return cost + self._folding.cost(width, width)

    @property
    def constants(self) -> tuple[Any, ...]:
        return 4, self._folding.clocks, self.block.synchroniser.preamble.delays

    @cached_property
    def _folding(self) -> Folding:
        return Folding.within(self.block.clocks_per_beat / 2, (2,))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        folded = Folded(m, self._folding.clocks)
        advance = folded.advance
        p = self._mantissas(m, advance)
        self._match(m, p)
        self._multiply(m, p, folded)
        self._sum(m, p)
        # The sums run a part behind the samples, so a word is whole when the next one begins.
        p.add(sum_real=earlier(m, p, "sum_real", p["part"], 1), sum_imag=p["part"])
        p.add(imag=earlier(m, p, "imag", p["sample"], 1))
        p.add(real=earlier(m, p, "real", p["imag"], 1))
        was_live = earlier(m, p, "was_live", p["live"], 1)
        p.add(valid=p["valid"] & ~p["second"] & p["live"] & was_live)
        folded.drive_sparse(p, self.o, ("real", "imag", "sum_real", "sum_imag"))
        return m

    def _mantissas(self, m: Module, advance: Signal) -> Pipeline:
        flush = (len(PAIR_SIGNS) + 1) * self.block.synchroniser.preamble.length
        flushed = Signal(range(flush + 9))
        live = flushed[-1] & flushed[3]
        source = stream.Signature(0).create()
        m.d.comb += [source.valid.eq(self.i.valid | ~live), self.i.ready.eq(source.ready & live)]
        with m.If(source.ready & ~live):
            m.d.sync += flushed.eq(flushed + 1)

        p = part_by_part(m, source, advance)
        real, imag = self.i.payload.real, self.i.payload.imag
        p.clock(
            live=live,
            sample=Mux(p["second"], imag, real),
            exponent=leading_one(wire(m, "size", Cat(0, size_of(real) | size_of(imag)))),
        )
        padded = p["sample"].shift_left(model.MANTISSA_BITS - 1)
        mantissa = Cat(1, window(m, padded, p["exponent"], model.MANTISSA_BITS))
        p.clock(part=Mux(p["live"], mantissa, 0).as_signed())
        return p

    def _match(self, m: Module, p: Pipeline) -> None:
        p.add(other=p["part"])
        for lag in self.block.synchroniser.preamble.delays:
            other = earlier(m, p, f"golay_{lag}", p["other"], 2 * lag)
            p.clock(part=p["part"] + other, other=p["part"] - other)

    def _multiply(self, m: Module, p: Pipeline, folded: Folded) -> None:
        """(a + jb)(c - jd) is ac + bd and then bc - ad, so both products share a form."""
        both = Cat(
            p["part"],
            earlier(m, p, "repeat_ago", p["part"], 2 * self.block.synchroniser.preamble.length),
        )
        p.clock(both=data.ArrayLayout(signed(len(p["part"])), 2)(both))
        # A word's operands are whole only with its second part, so its products leave a part late.
        now, (one_ago, two_ago) = (
            p["both"],
            (earlier(m, p, f"ago_{n}", p["both"], n) for n in (1, 2)),
        )
        second = p["second"]
        p.clock(
            u=one_ago[0],
            v=Mux(second, now[0], two_ago[0]),
            c=Mux(second, one_ago[1], two_ago[1]),
            d=negated_if(Mux(second, now[1], one_ago[1]), ~second)[: len(now[1])].as_signed(),
        )
        folded.multiply(p, part=Sum([("u", "c"), ("v", "d")]))
        p.quantize(self.block.product_shift, self.block.product, ("part",))

    def _sum(self, m: Module, p: Pipeline) -> None:
        history = Signal(data.ArrayLayout(p["part"].shape(), len(PAIR_SIGNS) - 1))
        older = earlier(m, p, "products", history, 2 * self.block.synchroniser.preamble.length)
        m.d.comb += history.eq(Cat(p["part"], older))
        terms = list(zip(PAIR_SIGNS, [p["part"], *older], strict=True))
        while len(terms) > 1:
            terms.sort(key=lambda term: -term[0])
            half = (len(terms) + 1) // 2
            pairs = zip(terms[:half], [*terms[half:], (1, Const(0, signed(1)))], strict=False)
            sums = [(s, a + b if s == t else a - b) for (s, a), (t, b) in pairs]
            p.clock(**{f"sum_{i}": value for i, (_, value) in enumerate(sums)})
            terms = [(sign, p[f"sum_{i}"]) for i, (sign, _) in enumerate(sums)]
        p.add(part=terms[0][1])
        for stage in range(SMOOTHING_STAGES):
            p.clock(part=p["part"] + earlier(m, p, f"smoothing_{stage}", p["part"], 2))
