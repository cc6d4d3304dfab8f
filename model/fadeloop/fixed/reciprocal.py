"""The table from which every division starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.fixed.format import Format
from fadeloop.fixed.probe import Probe


@dataclass(frozen=True)
class ReciprocalTable:
    """scale / m for m in [1, 2), addressed by the bits after the leading one."""

    address_bits: int
    entry: Format
    scale: float

    @classmethod
    def of(cls, address_bits: int, entry: Format, scale: float = 1.0) -> "ReciprocalTable":
        return cls(address_bits, entry.filled_by(scale * (1 - 2.0**-20)), scale)

    @cached_property
    def entries(self) -> Integers:
        size = 1 << self.address_bits
        return self.entry.nearest(self.scale / (1 + (np.arange(size) + 0.5) / size))

    def probe(self, probe: Probe) -> Real:
        """Gives the entries as stored. Each stands for the middle of its interval."""
        size = len(self.entries)
        return probe.table(
            self.entry, self.scale / (1 + (np.arange(size) + 0.5) / size), self.entries
        )[0]
