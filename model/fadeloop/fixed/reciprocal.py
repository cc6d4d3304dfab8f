"""The table from which every division starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.format import Format
from fadeloop.fixed.settings import Fixed


@dataclass(frozen=True)
class ReciprocalTable:
    """scale / m for m in [1, 2), addressed by the bits after the leading one."""

    address_bits: int
    entry: Format
    scale: float

    @classmethod
    def of(cls, fixed: Fixed, scale: float = 1.0) -> "ReciprocalTable":
        entry = fixed.format("reciprocal").filled_by(scale * (1 - 2.0**-20))
        return cls(fixed.reciprocal_address_bits, entry, scale)

    @cached_property
    def entries(self) -> Integers:
        size = 1 << self.address_bits
        return self.entry.encode(self.scale / (1 + (np.arange(size) + 0.5) / size))
