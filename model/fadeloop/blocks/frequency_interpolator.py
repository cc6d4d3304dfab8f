"""Interpolation in frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.blocks.matrix_filter import MatrixFilter
from fadeloop.errors import require
from fadeloop.estimators.interpolation import INTERPOLATIONS, Interpolation


@dataclass(frozen=True, eq=False, kw_only=True)
class FrequencyInterpolator(MatrixFilter):
    """Interpolates the channel from the pilots to other subcarriers."""

    pilots: Sequence[int] | Integers
    """The index of each pilot's subcarrier."""
    subcarriers: Sequence[int] | Integers
    """The index of each subcarrier to estimate."""
    method: Interpolation = "linear"
    """"linear", "spline" or "low-pass"."""
    matrix: Real = field(init=False, repr=False)

    takes = "For each symbol, the channel at the pilots."
    gives = "For each symbol, the channel at the subcarriers."

    def __post_init__(self) -> None:
        pilots, subcarriers = np.asarray(self.pilots), np.asarray(self.subcarriers)
        require(self.method in INTERPOLATIONS, "method", self.method, " or ".join(INTERPOLATIONS))
        rising = pilots.ndim == 1 and len(pilots) > 1 and (np.diff(pilots) > 0).all()
        require(rising, "pilots", self.pilots, "two or more subcarriers' indices, rising")
        even = self.method != "low-pass" or not np.diff(pilots, 2).any()
        require(even, "pilots", self.pilots, "evenly spaced for low-pass")
        require(subcarriers.ndim == 1, "subcarriers", self.subcarriers, "a list of indices")
        object.__setattr__(self, "matrix", INTERPOLATIONS[self.method](pilots, subcarriers))
        super().__post_init__()
