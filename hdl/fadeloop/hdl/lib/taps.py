"""Complex values times real taps, and summed."""

from collections.abc import Sequence
from typing import Any

from amaranth import signed
from amaranth.lib import data

from fadeloop.arrays import Integers
from fadeloop.hdl.lib.cost import Cost, rom
from fadeloop.hdl.lib.folding import Folded, Folding, Sum
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.storage import table


def filter_parts(
    folded: Folded, p: Pipeline, values: Any, taps: Sequence[str], start: int = 0
) -> None:
    """Make "real" and "imag" the sum of the values, each times the operand of that name."""
    for number, value in enumerate(values):
        p.add(**{f"{part}_{number}": value[part] for part in PARTS})
    products = {x: [(f"{x}_{n}", tap) for n, tap in enumerate(taps)] for x in PARTS}
    folded.multiply(p, **{part: Sum(products[part], start) for part in PARTS})


class Taps:
    """A row of a table for each beat. Make it two stages before the values are there.

    The table gives a whole row at once, or else each tap in its turn if a multiplier makes a sum.
    """

    def __init__(
        self, folded: Folded, p: Pipeline, rows: Integers, bits: int, address: str
    ) -> None:
        self._folded, self._p, self._rows, self._bits = folded, p, rows, bits
        self._address = address
        self._in_turn = folded.clocks >= rows.shape[1]
        if not self._in_turn:
            row = data.ArrayLayout(signed(bits), rows.shape[1])
            p.read("taps", table(folded.m, "taps", row, rows.tolist()), p[address])

    @staticmethod
    def cost(folding: Folding, value_bits: int, bits: int, rows: int) -> Cost:
        terms, clocks = folding.lengths[0], folding.clocks
        if clocks < terms:
            return rom(terms * bits, rows) + folding.cost(value_bits, bits)
        words = rows << (terms - 1).bit_length()
        return rom(bits, words) + folding.cost(value_bits, bits, chooses_right=False)

    def filter(self, values: Any, start: int = 0) -> None:
        """As `filter_parts`."""
        folded, p, terms = self._folded, self._p, self._rows.shape[1]
        if self._in_turn:
            folded.look_up("tap", self._rows, self._bits, p.by_flip_flops(self._address))
            names = ["tap"] * terms
        else:
            names = [f"tap_{n}" for n in range(terms)]
            p.add(**dict(zip(names, p["taps"], strict=True)))
        filter_parts(folded, p, values, names, start)
