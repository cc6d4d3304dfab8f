"""Multiplying by a complex number from a table."""

import numpy as np
from amaranth import Module, Value, signed
from amaranth.lib import data

from fadeloop.arrays import Integers
from fadeloop.hdl.lib.cost import Cost, rom
from fadeloop.hdl.lib.folding import Folded, Folding, Sum
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.storage import table


def rotate(
    m: Module, p: Pipeline, factors: Integers, bits: int, address: Value, bias: Value | int = 0
) -> None:
    """The pipeline's value times the factor at an address, plus a bias on both parts, in 5 stages.

    (a + jb)(c + jd) is c(a + b) - b(c + d) + j(c(a + b) + a(d - c)): three multipliers, not four.
    """
    c, d = factors.T
    row, rows = data.ArrayLayout(signed(bits), 3), np.stack([c, -c - d, d - c], axis=1).tolist()
    p.add(bias=bias)
    p.read("factors", table(m, f"factors_{len(factors)}", row, rows), address)
    p.clock()
    p.clock(both=p["real"] + p["imag"])
    p.clock(shared=p["both"] * p["factors"][0])
    shared = p["shared"] + (bias if isinstance(bias, int) else p.by_flip_flops("bias"))
    p.clock(real=p["imag"] * p["factors"][1], imag=p["real"] * p["factors"][2], shared=shared)
    p.clock(**{part: p[part] + p["shared"] for part in PARTS})


def rotation_within(clocks: float) -> Folding:
    """One multiplier makes the three products in turn, or four, which need no adder before it."""
    return Folding((2, 2), 4) if clocks >= 4 else Folding((1, 1, 1), 3 if clocks >= 3 else 1)


def rotation_stages(folding: Folding) -> int:
    return 5 if folding.clocks == 1 else folding.stages + 2


def rotation_cost(folding: Folding, bits: int, factor_bits: int, factors: int) -> Cost:
    adder = Cost(lut=bits * (len(folding.lengths) == 3))
    return rom(3 * factor_bits, factors) + folding.cost(bits, factor_bits) + adder


def rotate_folded(
    folded: Folded, p: Pipeline, factors: Integers, bits: int, address: Value, bias: Value | int
) -> None:
    """`rotate`, at the clocks of a `rotation_within`."""
    if folded.clocks == 1:
        rotate(folded.m, p, factors, bits, address, bias)
        return
    c, d = factors.T
    if folded.clocks == 4:
        columns = {"c": c, "d": d, "minus_d": -d}
    else:
        columns = {"c": c, "minus_c_d": -c - d, "d_minus_c": d - c}
    row = data.ArrayLayout(signed(bits), 3)
    rows = np.stack(list(columns.values()), axis=1).tolist()
    p.add(bias=bias)
    p.read("factors", table(folded.m, f"factors_{len(factors)}", row, rows), address)
    p.clock()
    both = {"both": p["real"] + p["imag"]} if folded.clocks == 3 else {}
    p.clock(**dict(zip(columns, p["factors"], strict=True)), **both)
    start = bias if isinstance(bias, int) else "bias"
    if folded.clocks == 4:
        real = Sum([("real", "c"), ("imag", "minus_d")], start)
        folded.multiply(p, real=real, imag=Sum([("real", "d"), ("imag", "c")], start))
    else:
        folded.multiply(
            p,
            shared=Sum([("both", "c")], start),
            real=Sum([("imag", "minus_c_d")], "shared"),
            imag=Sum([("real", "d_minus_c")], "shared"),
        )
