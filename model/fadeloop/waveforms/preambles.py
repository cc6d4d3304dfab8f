"""FBMC preambles, which put the intrinsic interference to use where auxiliary symbols cancel it.

POP sends a pair of real pilots, and needs no knowledge of the prototype. The IAM family arranges
each pilot's neighbours so that their interference adds to it, and divides by the resulting
pseudo-pilot. They are in Aldababseh's Figure 3.1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.waveforms.filterbank import FilterBank

PreambleName = Literal["pop", "iam-r", "iam-c", "e-iam-c"]

_C = np.array([1, -1j, -1, 1j])
# The half-symbols before, at and after the centre, on four subcarriers. They repeat over the band.
_PATTERNS: dict[PreambleName, Complex] = {
    "pop": np.outer([0, 1, 0], [1, -1, 1, -1]) + 0j,
    "iam-r": np.outer([0, 1, 0], [1, -1, -1, 1]) + 0j,
    "iam-c": np.outer([0, 1, 0], _C),
    "e-iam-c": np.outer([1j, 1, -1j], _C),
}
_CENTRE = 2  # of a burst that holds the preamble alone: the patterns need an even half-symbol


def half_symbols_before(name: PreambleName) -> int:
    """How many half-symbols before the centre are the preamble's. One after it always is."""
    return 0 if name == "pop" else 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Preamble:
    """One preamble, scaled to send the energy of a data QAM symbol on each subcarrier."""

    name: PreambleName
    bank: FilterBank
    carriers: Integers
    """The signed indices of the subcarriers in use."""

    @cached_property
    def printed_energy(self) -> float:
        """What the pattern sends on a subcarrier with entries of size 1, as it is printed.

        Imaginary elements are not orthogonal to their neighbours, so it exceeds their squares' sum.
        """
        samples = self._alone(self._pattern)
        return float(np.vdot(samples, samples).real) / len(self.carriers)

    @cached_property
    def grid(self) -> Complex:
        """(3, subcarriers) by FFT bin. The middle row belongs on an even half-symbol."""
        return self._pattern / np.sqrt(self.printed_energy)

    @cached_property
    def pseudo_pilots(self) -> Complex:
        """What an ideal channel delivers at the centre and a half-symbol later, (2, carriers)."""
        return self.bank.analyze(self._alone(self.grid))[_CENTRE:, self.carriers]

    def estimate(self, centre: Complex, after: Complex) -> Complex:
        """The channel, from the elements received at those two half-symbols, (..., carriers)."""
        if self.name != "pop":
            return centre / self.pseudo_pilots[0]
        # The one H for which the real parts of centre / H and after / H are the pilot and zero.
        phase = 1j * after / np.maximum(np.abs(after), np.finfo(float).tiny)
        return phase * (centre * phase.conj()).real / self.grid[1, self.carriers].real

    def error_var(self, noise_var: float, interference_var: float) -> float:
        """The estimate's mean square error, to first order, with data interfering at the centre."""
        centre, after = np.mean(np.abs(self.pseudo_pilots) ** -2, axis=1)
        if self.name != "pop":
            return float(centre * (noise_var + interference_var))
        # The first element's noise moves the size and the second's the phase. Data adds no error of
        # its own, but close by it can cancel the second element, and the error is then greater.
        return float((centre + after) * noise_var / 2)

    @cached_property
    def _pattern(self) -> Complex:
        pattern = np.zeros((3, self.bank.subcarriers), complex)
        pattern[:, self.carriers] = _PATTERNS[self.name][:, self.carriers % 4]
        return pattern

    def _alone(self, grid: Complex) -> Complex:
        return synthesize_complex(self.bank, np.pad(grid, ((_CENTRE - 1, 0), (0, 0))))


def synthesize_complex(bank: FilterBank, grid: Complex) -> Complex:
    """The bank's output for elements that break OQAM's rule of being real, as IAM-C's do."""
    return bank.synthesize(grid.real) + 1j * bank.synthesize(grid.imag)
