"""The statistics of each signal, gathered a piece at a time."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Integers, Real
from fadeloop.fixed.format import Format, Saturations

Paired = NDArray[Any]
"""One signal twice, along the first axis: in the fixed receiver, and in float64."""

_LEAST_OCTAVE = -1073  # of a double


@dataclass
class Signal:
    """One format in one stage. Real and imaginary parts are values of their own.

    The range and the histogram are of what the format is asked to hold, before it is rounded.
    """

    stage: str
    format: Format
    table: bool = False
    limiter: bool = False
    """It is meant to overflow in a deep fade, and float is limited to its range as well."""
    values: int = 0
    least: float = math.inf
    greatest: float = -math.inf
    saturations: int = 0
    octaves: Counter[int] = field(default_factory=Counter)
    """Under e, how many magnitudes lay in [2^(e-1), 2^e). Zeros are in none."""
    _energy: float = 0.0
    _rounding: float = 0.0
    _float_energy: float = 0.0
    _error: float = 0.0

    def add(self, exact: Real, held: Real, in_float: Real, saturations: int) -> None:
        """Values before rounding, after it, and in float64 from the converter on."""
        self.values += exact.size
        self.saturations += saturations
        self.least = min(self.least, float(exact.min()))
        self.greatest = max(self.greatest, float(exact.max()))
        counts = np.bincount(np.frexp(exact[exact != 0])[1] - _LEAST_OCTAVE)
        self.octaves.update({int(n) + _LEAST_OCTAVE: int(counts[n]) for n in counts.nonzero()[0]})
        if self.limiter:
            ends = self.format.real(np.array([~self.format.largest, self.format.largest]))
            exact, in_float = np.clip(exact, *ends), np.clip(in_float, *ends)
        self._energy += float(np.sum(exact**2))
        self._rounding += float(np.sum((held - exact) ** 2))
        self._float_energy += float(np.sum(in_float**2))
        self._error += float(np.sum((held - in_float) ** 2))

    @property
    def rms(self) -> float:
        return math.sqrt(self._energy / self.values)

    @property
    def saturation_rate(self) -> float:
        return self.saturations / self.values

    @property
    def sqnr_db(self) -> float | None:
        """Against float, so with the errors of all before it. None if there is no error."""
        return _ratio_db(self._float_energy, self._error)

    @property
    def own_sqnr_db(self) -> float | None:
        """Of this format's rounding and overflow alone."""
        return _ratio_db(self._energy, self._rounding)

    @property
    def integer_bits_needed(self) -> int:
        """The fewest, with the sign, whose range holds every value that was seen."""
        below = math.nextafter(-self.least, 0)  # -2^e is a value, and +2^e is not
        return math.frexp(max(self.greatest, below))[1] + 1


class Probe:
    """Gathers the signals of one stage."""

    def __init__(self, stage: str) -> None:
        self._stage = stage
        self.signals: dict[str, Signal] = {}

    def signal(self, format: Format, *, table: bool = False, limiter: bool = False) -> Signal:
        limiter = limiter and format.overflow == "saturate"
        return self.signals.setdefault(format.name, Signal(self._stage, format, table, limiter))

    def rounded(
        self, format: Format, paired: Paired, raw: Integers | None = None, *, limiter: bool = False
    ) -> Paired:
        """Record a signal, and give it as rounded. `raw` are the block's, where they leave it."""
        if not paired.size:
            return paired
        exact, in_float = parts(paired).reshape(2, -1)
        counted: Saturations = Counter()
        encoded = format.encode(exact, counted)
        held = format.real(encoded if raw is None else raw).reshape(-1)
        self.signal(format, limiter=limiter).add(exact, held, in_float, counted.total())
        return np.stack([held, in_float]).view(paired.dtype).reshape(paired.shape)

    def table(self, format: Format, ideal: NDArray[Any], raw: Integers) -> Paired:
        """Record a table of constants, and give it as stored and as it should be."""
        exact, held = parts(ideal), format.real(raw).reshape(-1)
        self.signal(format, table=True).add(exact, held, exact, 0)
        return np.stack([held.view(ideal.dtype).reshape(ideal.shape), ideal])


def parts(values: NDArray[Any]) -> Real:
    """Real or complex values as one row of reals, in the order of a stream's fields."""
    return np.ascontiguousarray(values).reshape(-1).view(float)


def _ratio_db(energy: float, error: float) -> float | None:
    known = 0 < energy < math.inf and 0 < error < math.inf
    return 10 * (math.log10(energy) - math.log10(error)) if known else None
