"""Multiplying by a complex number from a table."""

import numpy as np
from amaranth import Module, Value, signed
from amaranth.lib import data

from fadeloop.arrays import Integers
from fadeloop.hdl.lib.cost import Cost, multiplier, rom, rotator
from fadeloop.hdl.lib.folding import Folded, Folding, Sum
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.storage import table

ROTATIONS = Folding((1, 1, 1), 1), Folding((2, 2), 2), Folding((1, 1, 1), 3)
"""Three products at once, four in two clocks on two multipliers, or three in turn on one."""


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
    return [each for each in ROTATIONS if each.clocks <= max(clocks, 1)][-1]


def rotation_stages(folding: Folding) -> int:
    return 5 if folding.clocks == 1 else folding.stages


def rotation_cost(folding: Folding, bits: int, factor_bits: int, factors: int) -> Cost:
    if folding.clocks == 1:
        return rotator(bits, factor_bits, factors)
    count = len(folding.turns)
    each = rom(factor_bits, 4 * factors // count) + multiplier(bits, factor_bits)
    return count * each + Cost(lut=10)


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

    With several clocks, the factor may also be shifted left, which takes one more stage.
    """
    if folded.clocks == 1:
        rotate(folded.m, p, factors, bits, address, bias)
        return
    p.add(bias=bias)
    p.stage += shift is not None
    start, factor = bias if isinstance(bias, int) else "bias", f"factor_{len(factors)}"
    if folded.clocks == 2:  # ac - bd + j(bc + ad)
        conjugate = f"conjugate_{len(factors)}"
        folded.look_up(conjugate, factors * np.array([1, -1]), bits, address, shift)
        folded.look_up(factor, factors, bits, address, shift)
        real = Sum([("real", conjugate), ("imag", conjugate)], start)
        folded.multiply(p, real=real, imag=Sum([("imag", factor), ("real", factor)], start))
        return
    folded.look_up(factor, _three_factors(factors), bits, address, shift)
    folded.add_up("operand", [p["real"], None, p["real"]], [p["imag"], p["imag"], None])
    product = [("operand", factor)]
    shared = Sum(product, start)
    folded.multiply(p, shared=shared, real=Sum(product, "shared"), imag=Sum(product, "shared"))


def _three_factors(factors: Integers) -> Integers:
    c, d = factors.T
    return np.stack([c, -c - d, d - c], axis=1)
