"""The multiply-add unit: `fadeloop.fixed.graph.bit_true` as a pipeline."""

from collections.abc import Callable
from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Shape, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeloop.fixed.format import Format
from fadeloop.hdl.lib.arithmetic import any_below, leading_one, masked, wire
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import table
from fadeloop.hdl.processor.operations import LATENCY, Kind, Operations

STAGES = LATENCY - 3
"""From a, b and c to `result`. The register file takes a clock to read and two to write."""


class Unit(wiring.Component):
    """c +- a b, rounded to one of the program's formats. One operation a clock, one multiplier.

    `overflow` comes with a result that was beyond its format's range.
    """

    def __init__(self, program: Operations, pipeline: type[Pipeline] = Pipeline) -> None:
        self._program, self._graph, self._pipeline = program, program.graph, pipeline
        self._point = self._graph.sum_fraction_bits
        super().__init__(
            {"advance": In(1), "kind": In(Kind), "subtract": In(1)}
            | {"format": In(range(len(program.formats))), "result": Out(program.word)}
            | dict.fromkeys("abc", In(program.word))
            | {"overflow": Out(1)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        p = self._pipeline(m, self.advance, format=self.format, subtract=self.subtract)
        p.clock(a=self.a, b=self.b, c=self.c, kind=self.kind)
        self._choose_operands(m, p)
        self._multiply_and_add(m, p)
        self._normalise(m, p)
        self._round(p)
        assert p.stage <= STAGES  # shorter words need fewer stages of shifting
        p.stage = STAGES
        m.d.comb += [self.result[name].eq(p[name]) for name in ("mantissa", "exponent")]
        m.d.comb += self.overflow.eq(p["overflow"])
        return m

    def _choose_operands(self, m: Module, p: Pipeline) -> None:
        """A table's entry is multiplied by one. A selection is a times one, or else c."""
        graph, kind = self._graph, p["kind"]
        a, b = p["a"], p["b"]
        selects, inverts = kind == Kind.SELECT, kind == Kind.RECIPROCAL
        if graph.inverts:
            entries = graph.table.entries.tolist()
            rom = table(m, "reciprocals", signed(graph.table.entry.bits), entries)
            p.read("entry", rom, a.mantissa.shift_left(graph.table.address_bits)[graph.wide - 2 :])
        for place, node in self._program.tables.items():
            entries = node.table.nearest(node.entries).tolist()
            rom = table(m, f"table_{place}", signed(node.format.bits), entries)
            address_bits, turns = (len(entries) - 1).bit_length(), node.operands[0].format
            point = graph.wide - turns.integer_bits
            p.read(f"entry_{place}", rom, a.mantissa.shift_left(address_bits)[point:])
            p.add(**{f"looks_up_{place}": (kind == Kind.LOOK_UP) & (p["format"] == place)})
        p.clock(
            inverts=inverts,
            moves=kind == Kind.MOVE,
            normalised=a.mantissa[-2:] == 0b01,
            takes_a=selects & b.mantissa[-1],
            takes_c=selects & ~b.mantissa[-1],
            product_exponent=Mux(selects, 1, b.exponent)
            + Mux(inverts, -a.exponent + 1, a.exponent),
        )

        mantissa, exponent = p["a"].mantissa, p["product_exponent"]
        if graph.inverts:
            entry = p["entry"].shift_left(graph.wide - graph.table.entry.bits)
            mantissa = Mux(p["inverts"], entry, mantissa)
            too_large = self._by_format(p, lambda format: format.exponents[1] + 2)
            exponent = Mux(p["inverts"] & ~p["normalised"], too_large, exponent)
        for place, node in self._program.tables.items():
            entry = p[f"entry_{place}"].shift_left(graph.wide - node.format.bits)
            mantissa = Mux(p[f"looks_up_{place}"], entry, mantissa)
            exponent = Mux(p[f"looks_up_{place}"], node.table.exponents[1] + 1, exponent)
        one = Const(1 << graph.narrow - 2, signed(graph.narrow))
        factor = p["b"].mantissa[-graph.narrow :] ^ p["subtract"].replicate(graph.narrow)
        p.clock(
            a=mantissa,
            b=Mux(p["takes_a"], one, masked(factor, ~p["takes_c"])),
            c=Mux(p["takes_a"], Const(0, signed(1)), p["c"].mantissa),
            product_exponent=Mux(p["takes_c"], graph.least_exponent, exponent),
            addend_exponent=Mux(p["takes_a"], graph.least_exponent, p["c"].exponent),
        )

    def _multiply_and_add(self, m: Module, p: Pipeline) -> None:
        """-a b is a ~b + a, which a DSP's own adder can finish."""
        graph, width = self._graph, self._point + 2
        p.clock(
            product=p["a"] * p["b"],
            carry=Mux(p["subtract"], p["a"], Const(0, signed(1))),
            lead=p["product_exponent"] - p["addend_exponent"],
        )
        addend_leads, lead = p["lead"][-1], abs(p["lead"])
        top = Mux(addend_leads, p["addend_exponent"], p["product_exponent"])
        farthest = (1 << width.bit_length()) - 1
        p.clock(
            product=(p["product"] + p["carry"])[graph.dropped_bits :][:width].as_signed(),
            addend_leads=addend_leads,
            distance=Mux(lead > farthest, farthest, lead)[: width.bit_length()],
            origin=_within((self._point + 1) - top, self._origins),
        )
        addend = p["c"].shift_left(self._point + 1 - graph.wide)
        p.clock(
            leading=Mux(p["addend_leads"], addend, p["product"]),
            trailing=Mux(p["addend_leads"], p["product"], addend),
        )
        p.windows(p["distance"], trailing=width)
        origin = p.by_flip_flops("origin")
        p.clock(
            total=(p.by_flip_flops("leading") + p["trailing"])[:width].as_signed(),
            lowest=origin - self._by_format(p, lambda each: -each.exponents[0]),
            highest=origin - self._by_format(p, lambda each: -each.exponents[1]),
        )

    def _normalise(self, m: Module, p: Pipeline) -> None:
        """Choose the place in the total of the result's sign bit, and cut the result out.

        Places count from one below the total's lowest bit, so that none is negative. A result whose
        exponent is zero has its sign at the place `origin`.
        """
        wide, total = self._graph.wide, p["total"]
        magnitude = total[:-1] ^ total[-1].replicate(len(total) - 1)
        sign = leading_one(wire(m, "magnitude", Cat(0, 1, magnitude)))
        place_bits = (self._point + 3 + wide).bit_length()
        p.clock(
            place=Mux(p["moves"], self._point + 1, sign),
            zero=~total.any(),
            lowest=_clamped(p["lowest"], place_bits),
            highest=_clamped(p["highest"], place_bits),
        )
        place = p["place"]
        too_small, too_large = p["zero"] | (place < p["lowest"]), place > p["highest"]
        p.clock(
            place=Mux(too_small, p["lowest"], Mux(too_large, p["highest"], place)),
            too_small=too_small,
            overflow=too_large & ~p["zero"],
            exponent=place - p["origin"],
        )
        least, greatest = (self._by_format(p, lambda each, i=i: each.exponents[i]) for i in (0, 1))
        exponent = Mux(p["too_small"], least, Mux(p["overflow"], greatest, p["exponent"]))
        padded = p["total"].shift_left(wide + 1)
        p.add(cut=padded, negative=p["total"][-1], inexact=any_below(padded, p["place"]))
        p.add(exponent=_within(exponent, self.result.exponent.shape()))
        p.windows(p["place"], cut=wide + 1)

    def _round(self, p: Pipeline) -> None:
        """Round at the format's lowest bit, and limit. `cut` has one bit below the widest's."""
        wide, cut = self._graph.wide, p["cut"]
        total = (cut + self._bias(p))[1 : wide + 1]
        if self._uses("half-even"):
            even = self._by_format(
                p, lambda each: (each.rounding == "half-even") << wide - each.bits
            )
            below = self._by_format(p, lambda each: (1 << wide - each.bits) - 1)
            tie = (cut & even).any() & ~(cut & below).any() & ~p["inexact"]
            total &= ~Mux(tie, even | Const(0, wide), 0)
        greatest = self._by_format(p, lambda each: each.exponents[1])
        p.clock(rounded=total, topmost=p.by_flip_flops("exponent") == greatest)

        rounded, negative = p["rounded"], p["negative"]
        limits = p["overflow"] | rounded[-1] & ~negative
        overflow = limits & p["topmost"]
        if self._uses("wrap"):
            wraps = self._by_format(p, lambda each: each.overflow == "wrap")
            limits &= ~(wraps & p["topmost"])
        extreme = Cat((~negative).replicate(wide - 1), negative)
        kept = self._by_format(p, lambda each: (1 << wide) - (1 << wide - each.bits))
        p.add(mantissa=Mux(limits, extreme, rounded) & kept, overflow=overflow)

    def _bias(self, p: Pipeline) -> Value:
        """What makes `cut` carry into the format's lowest bit just when it is to round up."""

        def bias(format: Format, negative: bool) -> int:
            half = 1 << (self._graph.wide - format.bits)
            directed = {"floor": 0, "ceiling": 2 * half, "toward-zero": 2 * half * negative}
            return directed.get(format.rounding, half)

        if_positive = self._by_format(p, lambda each: bias(each, negative=False))
        if not any(map(self._uses, ("toward-zero", "ceiling", "half-away"))):
            return if_positive
        if_negative = self._by_format(p, lambda each: bias(each, negative=True))
        # In these cases a value that lies exactly on the threshold must not carry.
        ceiling = self._by_format(p, lambda each: each.rounding == "ceiling")
        by_sign = self._by_format(p, lambda each: each.rounding in ("toward-zero", "half-away"))
        stays = (ceiling | (by_sign & p["negative"])) & ~p["inexact"]
        return Mux(p["negative"], if_negative, if_positive) - stays

    @property
    def _origins(self) -> Shape:
        least, greatest = self._graph.least_exponent, self._graph.greatest_exponent
        top = max(2 * greatest, greatest + 2, 2 - least)
        return Shape.cast(range(self._point + 1 - top, self._point + 2 - least))

    def _uses(self, mode: str) -> bool:
        return any(mode in (each.rounding, each.overflow) for each in self._program.formats)

    def _by_format(self, p: Pipeline, of: Callable[..., int]) -> Value:
        """A property of this stage's result's format."""
        formats: list[Format] = self._program.formats
        return Value.cast(Array(int(of(format)) for format in formats)[p["format"]])


def _within(value: Value, shape: Shape) -> Value:
    """A value that is known to fit a narrower shape."""
    bits = (value | Const(0, shape))[: shape.width]
    return bits.as_signed() if shape.signed else bits


def _clamped(value: Value, bits: int) -> Value:
    """The nearest unsigned value of so many bits."""
    value |= Const(0, signed(bits + 1))
    return Mux(value[-1], 0, Mux(value[bits:].any(), (1 << bits) - 1, value[:bits]))
