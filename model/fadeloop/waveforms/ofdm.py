"""OFDM with a cyclic prefix."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex
from fadeloop.errors import require


@dataclass(frozen=True, kw_only=True)
class Ofdm:
    """A unitary modem: white noise has the same variance in a cell as in a sample."""

    subcarriers: int
    prefix: int
    """In samples."""

    def __post_init__(self) -> None:
        require(self.subcarriers > 0, "subcarriers", self.subcarriers, "positive")
        fits = 0 <= self.prefix <= self.subcarriers
        require(fits, "prefix", self.prefix, f"from 0 to {self.subcarriers}")

    @property
    def hop(self) -> int:
        """Samples from one symbol to the next."""
        return self.subcarriers + self.prefix

    def synthesize(self, cells: Complex) -> Complex:
        """(..., symbols, subcarriers), by FFT bin, to (..., samples)."""
        cells = np.asarray(cells)
        fits = cells.ndim >= 2 and cells.shape[-1] == self.subcarriers
        require(fits, "the cells' shape", cells.shape, f"(..., symbols, {self.subcarriers})")
        bodies = scipy.fft.ifft(cells, norm="ortho")
        symbols = np.concatenate([bodies[..., self.subcarriers - self.prefix :], bodies], axis=-1)
        return symbols.reshape(*cells.shape[:-2], -1)

    def analyze(self, samples: Complex, *, early: int = 0) -> Complex:
        """(..., samples) to (..., symbols, subcarriers). A part of a symbol at the end is ignored.

        The FFT's window opens `early` samples inside the prefix, for a channel whose response
        begins before its first path. The phases are as if it had not.
        """
        require(0 <= early <= self.prefix, "early", early, f"from 0 to {self.prefix}")
        samples = np.atleast_1d(samples)
        *batch, length = samples.shape
        require(length >= self.hop, "the number of samples", length, f"at least {self.hop}")
        symbols = samples[..., : length - length % self.hop].reshape(*batch, -1, self.hop)
        windows = symbols[..., self.prefix - early : self.hop - early]
        return scipy.fft.fft(np.roll(windows, -early, axis=-1), norm="ortho")
