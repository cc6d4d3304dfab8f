"""OFDM with a cyclic prefix."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from fadeloop.arrays import Bits, Complex, Integers, Real
from fadeloop.errors import require
from fadeloop.waveforms.frame import Frame


@dataclass(frozen=True, kw_only=True)
class Ofdm:
    """An OFDM modem. It is unitary, so white noise has the same variance after it as before."""

    subcarriers: int
    """The size of the FFT."""
    prefix: int
    """The length of the cyclic prefix, in samples."""

    def __post_init__(self) -> None:
        require(self.subcarriers > 0, "subcarriers", self.subcarriers, "positive")
        fits = 0 <= self.prefix <= self.subcarriers
        require(fits, "prefix", self.prefix, f"from 0 to {self.subcarriers}")

    @property
    def hop(self) -> int:
        """Samples from one symbol to the next."""
        return self.subcarriers + self.prefix

    def synthesize(self, cells: Complex) -> Complex:
        """Turn `cells`, of shape (..., symbols, subcarriers) by FFT bin, into (..., samples)."""
        cells = np.asarray(cells)
        fits = cells.ndim >= 2 and cells.shape[-1] == self.subcarriers
        require(fits, "the grid's shape", cells.shape, f"(..., symbols, {self.subcarriers})")
        bodies = scipy.fft.ifft(cells, norm="ortho")
        symbols = np.concatenate([bodies[..., self.subcarriers - self.prefix :], bodies], axis=-1)
        return symbols.reshape(*cells.shape[:-2], -1)

    def analyze(self, samples: Complex, *, early: int = 0) -> Complex:
        """Turn `samples` into (..., symbols, subcarriers). A partial last symbol is ignored.

        The FFT's window opens `early` samples inside the prefix, for a channel whose response
        begins before its first path. The phases are as if it had not.
        """
        require(0 <= early <= self.prefix, "early", early, f"from 0 to {self.prefix}")
        samples = np.atleast_1d(samples)
        *batch, length = samples.shape
        require(length >= self.hop, "the number of samples", length, f"at least {self.hop}")
        symbols = samples[..., : length - length % self.hop].reshape(*batch, -1, self.hop)
        windows = symbols[..., self.prefix - early : self.hop - early]
        return scipy.fft.fft(np.roll(windows, -early, axis=-1), norm="ortho", overwrite_x=True)


@dataclass(frozen=True, kw_only=True)
class OfdmFrame(Frame):
    """Each data element carries a whole QAM symbol."""

    modem: Ofdm

    axes = 2

    @property
    def subcarriers(self) -> int:
        return self.modem.subcarriers

    @property
    def hop(self) -> int:
        return self.modem.hop

    @property
    def early(self) -> int:
        """A quarter of the prefix guards against what arrives before the frame's timing."""
        return self.modem.prefix // 4

    @property
    def samples(self) -> int:
        return self.layout.rows * self.hop

    @property
    def energy(self) -> float:
        return self.layout.rows * self.layout.used * self.hop / self.subcarriers

    @property
    def row_times(self) -> Real:
        centre = self.modem.prefix - self.early + (self.subcarriers - 1) / 2
        return np.arange(self.layout.rows) * self.hop + centre

    def quarter_turns(self, rows: int) -> Integers:
        return np.zeros((rows, self.layout.used), int)

    def modulate(self, bits: Bits) -> Complex:
        return self.modem.synthesize(self.layout.place(self.qam.map(bits), self.subcarriers))

    def demodulate(self, samples: Complex) -> Complex:
        return self.modem.analyze(samples, early=self.early).take(self.layout.carriers, axis=1)

    def data_axes(self, equalised: Complex) -> Real:
        return np.ascontiguousarray(equalised).view(float)

    def symbols(self, axes: Real) -> Complex:
        return np.ascontiguousarray(axes, float).view(complex)
