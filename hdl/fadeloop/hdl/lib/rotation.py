"""Multiplying by a complex number from a table."""

import numpy as np
from amaranth import Module, Value, signed
from amaranth.lib import data

from fadeloop.arrays import Integers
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
