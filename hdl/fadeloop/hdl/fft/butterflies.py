"""Radix-2 butterflies with single-path delay feedback."""

from typing import Any

import numpy as np
from amaranth import Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from fadeloop.arrays import Integers
from fadeloop.blocks import ports
from fadeloop.hdl.lib.arithmetic import masked, plus_or_minus
from fadeloop.hdl.lib.cost import Cost, delay
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.storage import delayed

CORRECTIONS = (0, 2, 2, 3)
"""The powers of j that put right each quarter of what leaves a pair of butterflies."""


def corrected(twiddles: Integers) -> Integers:
    """A span's factors, with those powers of j in them."""
    return ports.turned(twiddles, np.repeat(CORRECTIONS, len(twiddles) // 4))


def butterflies_cost(bits: int, span: int) -> Cost:
    """For results of so many bits. There are two adders for each part, of a LUT a bit."""
    return delay(2 * bits, span // 2) + Cost(lut=4 * bits + 14)


def butterflies(
    m: Module, p: Pipeline, span: int, *, turns: Value | bool = False, acts: Value | bool = True
) -> None:
    """Of each span's halves a and b, give a + b and then b - a. Unless it `acts`, only delay them.

    The second of a pair `turns` every other span, and gives a - jb and then b - ja. These are the
    wanted values but for a power of j, and each takes only one LUT a bit.
    """
    bit = span.bit_length() - 2
    second_half, width = p["place"][bit], len(p["real"]) + 1
    stored = Signal(data.StructLayout(dict.fromkeys(PARTS, signed(width))), name=f"stored_{span}")
    earlier = delayed(m, f"delay_{span}", stored, span // 2, p.advance)
    turn = Const(0) if turns is False else p["place"][bit + 1] & turns
    joins = second_half & acts

    def combined(plain: Any, other: Any, subtract: tuple[Value, Value]) -> dict[str, Value]:
        terms = Mux(turn, other["imag"], other["real"]), Mux(turn, other["real"], other["imag"])
        return {
            part: plus_or_minus(plain[part], masked(term, joins), minus)[:width].as_signed()
            for part, term, minus in zip(PARTS, terms, subtract, strict=True)
        }

    differences = combined(p, earlier, (~turn, Const(1)))
    m.d.comb += [stored[part].eq(differences[part]) for part in PARTS]

    leaving = Signal(name=f"leaving_{span}")
    place, _ = counter(m, f"place_{span}", 1 << len(p["place"]), p.advance & leaving)
    m.d.comb += leaving.eq(p["valid"] & second_half | place[bit])
    p.clock(valid=leaving, place=place, **combined(earlier, p, (Const(0), turn)))
