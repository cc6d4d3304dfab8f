"""The one-tap equaliser."""

from dataclasses import dataclass

import numba
import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from fadeloop.arrays import Integers
from fadeloop.fixed.format import ROUNDINGS, Format, Saturations, check_product, shift_and_round
from fadeloop.fixed.reciprocal import ReciprocalTable
from fadeloop.fixed.streams import Block, Port, Streams


@dataclass(frozen=True, eq=False, kw_only=True)
class Equaliser(Block):
    """Gives Re(y h*) / |h|^2, scaled so that the levels are the odd integers.

    The exponent of |h|^2 shifts the numerator, and its mantissa addresses the table. In a deep fade
    the result is huge and is limited. That changes no decision, so it is not counted.
    """

    cell: Format
    estimate: Format
    matched: Format
    table: ReciprocalTable
    soft: Format

    def __post_init__(self) -> None:
        check_product(self.cell, self.estimate)
        check_product(self.estimate, self.estimate)
        check_product(self.matched, self.table.entry)

    @property
    def inputs(self) -> dict[str, Port]:
        return {"cells": Port.complex(self.cell), "channel": Port.complex(self.estimate)}

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": Port.real(self.soft)}

    @property
    def least_shift(self) -> int:
        """The numerator's shift to the right when |h|^2 is one count."""
        return self.cell.fraction_bits - self.estimate.fraction_bits - self.matched.fraction_bits

    @property
    def product_fraction_bits(self) -> int:
        return self.matched.fraction_bits + self.table.entry.fraction_bits

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        shifted, addresses = _normalise(
            streams["cells"],
            streams["channel"],
            self.least_shift,
            ROUNDINGS.index(self.matched.rounding),
            self.table.address_bits,
        )
        matched = self.matched.quantize(shifted, self.matched.fraction_bits)
        products = matched * self.table.entries[addresses]
        return {"o": self.soft.quantize(products, self.product_fraction_bits)[:, None]}


@numba.njit(cache=True)
def _normalise(
    cells: Integers, channel: Integers, least_shift: int, rounding: int, address_bits: int
) -> tuple[Integers, Integers]:
    shifted, addresses = np.empty(len(cells), np.int64), np.empty(len(cells), np.int64)
    for i in range(len(cells)):
        power = channel[i, 0] * channel[i, 0] + channel[i, 1] * channel[i, 1]
        exponent = 63 - leading_zeros(power | 1)
        addresses[i] = power << address_bits >> exponent & (1 << address_bits) - 1
        numerator = cells[i, 0] * channel[i, 0] + cells[i, 1] * channel[i, 1]
        shifted[i] = shift_and_round(numerator, least_shift + exponent, rounding)
    return shifted, addresses
