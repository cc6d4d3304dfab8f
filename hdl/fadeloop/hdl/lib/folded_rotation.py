"""Multiplying by a complex number from a table, over one, two or four clocks."""

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from fadeloop.arrays import Integers
from fadeloop.hdl.lib.cost import Cost, multiplier, rom, rotator
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.rotation import rotate
from fadeloop.hdl.lib.storage import table


class Rotator:
    """For a pipeline that takes so many clocks for each step. It has 3, 2 or 1 multipliers.

    The pipeline's owner drives `advance`, and only while the step `is_due`.
    """

    CLOCKS = 1, 2, 4

    def __init__(self, m: Module, clocks: int) -> None:
        self._m, self._clocks = m, clocks
        self.advance, self.is_due = Signal(name="advance"), Const(1)
        if clocks > 1:
            self._runs = Signal(name="runs")
            self._phase, self.is_due = counter(m, "phase", clocks, self._runs)
            m.d.comb += self._runs.eq(self.advance | ~self.is_due)

    @staticmethod
    def stages(clocks: int) -> int:
        return {1: 5, 2: 4, 4: 2}[clocks]

    @staticmethod
    def cost(clocks: int, bits: int, factor_bits: int, factors: int) -> Cost:
        if clocks == 1:
            return rotator(bits, factor_bits, factors)
        count = 4 // clocks
        logic = Cost(lut=2 * bits + factor_bits if count == 1 else 0)
        tables = rom(count * factor_bits, clocks * factors)
        return tables + count * multiplier(bits, factor_bits) + logic

    def rotate(
        self, p: Pipeline, factors: Integers, bits: int, address: Value, bias: Value | int
    ) -> None:
        """As the function of that name. The bias must be steady while a value is on its way."""
        m, clocks = self._m, self._clocks
        if clocks == 1:
            rotate(m, p, factors, bits, address, bias)
            return
        # (a + jb)(c + jd) is ac - bd + j(ad + bc). The real part comes first.
        c, d = factors.T
        rows = np.stack([c, -d, d, c], axis=1).reshape(clocks * len(factors), -1)
        row = data.ArrayLayout(signed(bits), rows.shape[1])
        fast = Pipeline(m, self._runs, real=p["real"], imag=p["imag"])
        name, address = (
            f"factors_{len(factors)}",
            Cat(self._phase, address[: len(factors).bit_length() - 1]),
        )
        fast.read("factors", table(m, name, row, rows.tolist()), address)
        if clocks == 2:
            _both_products(fast, bias)
        else:
            _one_product(m, fast, self._phase[0], bias)

        # Each part waits for the clock on which the slow pipeline takes both.
        fast.stage = clocks * (self.stages(clocks) - 1)
        imag = fast["sum"]
        fast.stage += clocks // 2
        p.stage += self.stages(clocks) - 1
        p.clock(real=fast["sum"], imag=imag)


def _both_products(p: Pipeline, bias: Value | int) -> None:
    p.stage += 2
    p.clock(first=p["real"] * p["factors"][0])
    p.clock(first=p["first"] + bias, second=p["imag"] * p["factors"][1])
    p.clock(sum=p["first"] + p["second"])


def _one_product(m: Module, p: Pipeline, is_second: Value, bias: Value | int) -> None:
    p.add(is_second=is_second)
    p.clock(operand=Mux(is_second, p["imag"], p["real"]))
    p.clock()
    p.clock(product=p["operand"] * p["factors"][0])
    width = max(len(p["product"]), len(Value.cast(bias)) + 1) + 2
    carried, restarts = Signal(signed(width), reset_less=True), p["is_second"]
    total = (carried + p["product"])[:width].as_signed()
    with m.If(p.advance):
        m.d.sync += carried.eq(Mux(restarts, bias, total))
    p.clock(sum=total)
