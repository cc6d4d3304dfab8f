"""Multiplying by a complex number from a table."""

import numpy as np
from amaranth import Module, Value, signed
from amaranth.lib import data

from fadeloop.arrays import Integers
from fadeloop.hdl.lib.cost import Cost, multiplier, rom, rotator
from fadeloop.hdl.lib.folding import Folded, Folding, Sum
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.storage import table


def rotate(
    m: Module, p: Pipeline, factors: Integers, bits: int, address: Value, bias: Value | int = 0
) -> None:
    """The pipeline's value times the factor at an address, plus a bias on both parts, in 5 stages.

    (a + jb)(c + jd) is c(a + b) - b(c + d) + j(c(a + b) + a(d - c)): three multipliers, not four.
    """
    row, rows = data.ArrayLayout(signed(bits), 3), _three_factors(factors).tolist()
    p.add(bias=bias)
    p.read("factors", table(m, f"factors_{len(factors)}", row, rows), address)
    p.clock()
    p.clock(both=p["real"] + p["imag"])
    p.clock(shared=p["both"] * p["factors"][0])
    shared = p["shared"] + (bias if isinstance(bias, int) else p.by_flip_flops("bias"))
    p.clock(real=p["imag"] * p["factors"][1], imag=p["real"] * p["factors"][2], shared=shared)
    p.clock(**{part: p[part] + p["shared"] for part in PARTS})


def rotation_within(clocks: float) -> Folding:
    """In three clocks, one multiplier makes the three products in turn."""
    return Folding((1, 1, 1), 3 if clocks >= 3 else 1)


def rotation_stages(folding: Folding) -> int:
    return 5 if folding.clocks == 1 else folding.stages


def rotation_cost(folding: Folding, bits: int, factor_bits: int, factors: int) -> Cost:
    if folding.clocks == 1:
        return rotator(bits, factor_bits, factors)
    return rom(factor_bits, 4 * factors) + multiplier(bits, factor_bits) + Cost(lut=10)


def rotate_folded(
    folded: Folded,
    p: Pipeline,
    factors: Integers,
    bits: int,
    address: Value,
    bias: Value | int,
    shift: Value | None = None,
) -> None:
    """`rotate`, at the clocks of a `rotation_within`. The value and the address are registers.

    With several clocks, the factor may also be shifted left.
    """
    if folded.clocks == 1:
        rotate(folded.m, p, factors, bits, address, bias)
        return
    folded.look_up("factor", _three_factors(factors), bits, address, shift)
    folded.add_up("operand", [p["real"], None, p["real"]], [p["imag"], p["imag"], None])
    p.add(bias=bias)
    product = [("operand", "factor")]
    shared = Sum(product, bias if isinstance(bias, int) else "bias")
    folded.multiply(p, shared=shared, real=Sum(product, "shared"), imag=Sum(product, "shared"))


def _three_factors(factors: Integers) -> Integers:
    c, d = factors.T
    return np.stack([c, -c - d, d - c], axis=1)
