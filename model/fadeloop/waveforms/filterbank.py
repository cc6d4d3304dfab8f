"""The FBMC/OQAM synthesis and analysis banks, in polyphase form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.errors import InputError, require

# The PHYDYAS prototype's frequency samples H1, H2, ... for each overlap. H0 is 1.
_PHYDYAS = {
    2: (0.5**0.5,),
    3: (0.91143783, 0.41143783),
    4: (0.97195983, 0.5**0.5, 0.23514695),
}
_POWERS_OF_J = np.array([1, 1j, -1, -1j])


@dataclass(frozen=True, kw_only=True)
class FilterBank:
    """A PHYDYAS filter bank of M subcarriers and overlap K.

    With n the half-symbol, k the FFT bin and p the prototype, the samples are

        s[m] = sum over n, k of  d[n,k] j^(n+k) p[m - nM/2] exp(j 2 pi k (m - KM/2) / M)
    """

    subcarriers: int = 256
    overlap: int = 4

    def __post_init__(self) -> None:
        count = self.subcarriers
        whole = isinstance(count, int | np.integer)
        require(whole and count > 0 and count % 4 == 0, "subcarriers", count, "a multiple of 4")
        require(self.overlap in _PHYDYAS, "overlap", self.overlap, "2, 3 or 4")

    @property
    def hop(self) -> int:
        """Samples from one half-symbol to the next."""
        return self.subcarriers // 2

    @cached_property
    def prototype(self) -> Real:
        """The KM taps p, of unit energy and symmetric about KM/2."""
        angle = np.linspace(0, 2 * np.pi, self.overlap * self.subcarriers, endpoint=False)
        taps = np.ones_like(angle)
        for i, sample in enumerate(_PHYDYAS[self.overlap], start=1):
            taps += 2 * (-1) ** i * sample * np.cos(i * angle)
        taps[0] = 0
        return taps / np.linalg.norm(taps)

    def samples(self, half_symbols: int) -> int:
        """The length of a burst of so many half-symbols."""
        return (2 * self.overlap - 1 + half_symbols) * self.hop

    def quarter_turns(self, half_symbols: int) -> Integers:
        """The power of j, 0 to 3, between each cell and its FFT bin: (half_symbols, M)."""
        n, k = np.ogrid[:half_symbols, : self.subcarriers]
        return (n + k + 2 * k * (n + self.overlap)) & 3

    def synthesize(self, cells: Real) -> Complex:
        """Real (..., half_symbols, subcarriers) to (..., samples)."""
        cells = np.asarray(cells)
        if np.iscomplexobj(cells):
            raise InputError("OQAM cells are real; split complex symbols with `stagger` first")
        fits = cells.ndim >= 2 and cells.shape[-1] == self.subcarriers
        require(fits, "the cells' shape", cells.shape, f"(..., half_symbols, {self.subcarriers})")
        *batch, count, _ = cells.shape
        bins = cells * _POWERS_OF_J[self.quarter_turns(count)]
        halves = scipy.fft.ifft(bins, norm="forward").reshape(*batch, count, 2, self.hop)
        hops = np.zeros((*batch, count + 2 * self.overlap - 1, self.hop), complex)
        for i, taps in enumerate(self.prototype.reshape(-1, self.hop)):
            hops[..., i : i + count, :] += halves[..., i % 2, :] * taps
        return hops.reshape(*batch, -1)

    def analyze(self, samples: Complex) -> Complex:
        """(..., samples) to complex (..., half_symbols, subcarriers).

        The real part is what was sent; the imaginary part is the intrinsic interference. Samples
        beyond the last whole half-symbol are ignored.
        """
        samples = np.atleast_1d(samples)
        *batch, length = samples.shape
        count = length // self.hop - (2 * self.overlap - 1)
        require(count > 0, "the number of samples", length, f"at least {self.samples(1)}")
        hops = samples[..., : self.samples(count)].reshape(*batch, -1, self.hop)
        halves = np.zeros((*batch, count, 2, self.hop), complex)
        for i, taps in enumerate(self.prototype.reshape(-1, self.hop)):
            halves[..., i % 2, :] += hops[..., i : i + count, :] * taps
        bins = scipy.fft.fft(halves.reshape(*batch, count, -1))
        return bins * _POWERS_OF_J.conj()[self.quarter_turns(count)]
