"""The FBMC/OQAM synthesis and analysis banks, in polyphase form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.compiling import compiled
from fadeloop.errors import InputError, require

# The PHYDYAS prototype's frequency samples H1, H2, ... for each overlap. H0 is 1.
_PHYDYAS = {
    2: (0.5**0.5,),
    3: (0.91143783, 0.41143783),
    4: (0.97195983, 0.5**0.5, 0.23514695),
}
_POWERS_OF_J = np.array([1, 1j, -1, -1j])
_CACHED_ELEMENTS = 1 << 14  # so many go through the analysis bank at a time


@dataclass(frozen=True, kw_only=True)
class FilterBank:
    """A PHYDYAS filter bank of M subcarriers and overlap K.

    With n the half-symbol, k the FFT bin and p the prototype, the samples are

        s[m] = sum over n, k of  d[n,k] j^(n+k) p[m - nM/2] exp(j 2 pi k (m - KM/2) / M)
    """

    subcarriers: int = 256
    """The number of subcarriers, M. It is a multiple of 4."""
    overlap: int = 4
    """The prototype's length in symbols, K."""

    def __post_init__(self) -> None:
        count = self.subcarriers
        whole = isinstance(count, int | np.integer)
        require(whole and count > 0 and count % 4 == 0, "subcarriers", count, "a multiple of 4")
        self._check_prototype()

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
        """The power of j, 0 to 3, between each element and its FFT bin: (half_symbols, M)."""
        n, k = np.ogrid[:half_symbols, : self.subcarriers]
        return (n + k + 2 * k * (n + self.overlap)) & 3

    def synthesize(self, cells: Real) -> Complex:
        """Turn real `cells`, of shape (..., half_symbols, subcarriers), into (..., samples)."""
        cells = np.asarray(cells)
        if np.iscomplexobj(cells):
            raise InputError("an OQAM grid is real; split complex symbols with `stagger` first")
        fits = cells.ndim >= 2 and cells.size and cells.shape[-1] == self.subcarriers
        require(fits, "the grid's shape", cells.shape, f"(..., half_symbols, {self.subcarriers})")
        *batch, count, _ = cells.shape
        spectra = scipy.fft.rfft(cells.astype(float, order="C", copy=False))
        spectra = spectra.reshape(-1, count, self.hop + 1)
        bursts = np.zeros((len(spectra), 2 * self.samples(count)))
        _overlap_add(spectra, self._taps.reshape(self.overlap, -1), bursts)
        return bursts.view(complex).reshape(*batch, -1)

    def analyze(self, samples: Complex) -> Complex:
        """Turn `samples`, of shape (..., samples), into complex (..., half_symbols, subcarriers).

        The real part is what was sent, and the imaginary part is the intrinsic interference.
        Samples beyond the last whole half-symbol are ignored. Single precision stays single.
        """
        return self.analyze_bins(samples, np.arange(self.subcarriers))

    def analyze_bins(self, samples: Complex, bins: Integers) -> Complex:
        """The same for some FFT bins alone."""
        samples = np.atleast_1d(samples)
        *batch, length = samples.shape
        count = length // self.hop - (2 * self.overlap - 1)
        require(count > 0, "the number of samples", length, f"at least {self.samples(1)}")
        real = np.float32 if samples.dtype in (np.float32, np.complex64) else np.float64
        kind = np.result_type(real, np.complex64)
        parts = np.ascontiguousarray(samples[..., : self.samples(count)], kind).view(real)
        hops = parts.reshape(-1, count + 2 * self.overlap - 1, 2 * self.hop)
        taps, grids = self._taps.astype(real), np.empty((len(hops), count, len(bins)), kind)
        turns = self._unturning[:, bins].astype(kind, order="C")
        places = (bins % self.subcarriers).astype(np.uint64)
        step = 4 * max(_CACHED_ELEMENTS // (4 * len(hops) * self.subcarriers), 1)
        for first in range(0, count, step):
            part = np.ascontiguousarray(hops[:, first : first + step + len(taps) - 1])
            sums = fold(part, taps).view(kind).reshape(len(hops), -1, self.subcarriers)
            _select(scipy.fft.fft(sums, overwrite_x=True), places, turns, grids, first)
        return grids.reshape(*batch, count, -1)

    @cached_property
    def _taps(self) -> Real:
        """The prototype as `fold` takes it."""
        return np.repeat(self.prototype, 2).reshape(2 * self.overlap, -1)

    @cached_property
    def _unturning(self) -> Complex:
        """What undoes the quarter turns. These repeat every four half-symbols."""
        return _POWERS_OF_J.conj()[self.quarter_turns(4)]

    def _check_prototype(self) -> None:
        require(self.overlap in _PHYDYAS, "overlap", self.overlap, "2, 3 or 4")


@dataclass(frozen=True, kw_only=True)
class CustomBank(FilterBank):
    """The same with another prototype, of KM taps or of KM - 1 that get a zero before them."""

    taps: tuple[float, ...]

    @cached_property
    def prototype(self) -> Real:
        taps = np.pad(self.taps, (self.overlap * self.subcarriers - len(self.taps), 0))
        return taps / np.linalg.norm(taps)

    def _check_prototype(self) -> None:
        require(self.overlap in range(2, 9), "overlap", self.overlap, "from 2 to 8")
        most, given = self.overlap * self.subcarriers, len(self.taps)
        need = f"overlap x subcarriers ({most}), or one less"
        require(most - 1 <= given <= most, "the prototype's length", given, need)
        if not (np.isfinite(self.taps).all() and any(self.taps)):
            raise InputError("the prototype's taps must be finite, and not all zero")


@compiled(fastmath={"contract"})
def fold(hops: NDArray[Any], taps: NDArray[Any]) -> NDArray[Any]:
    """The polyphase sums, in floats or in integers: (bursts, half_symbols, 2, M).

    `hops` is (bursts, hops, M) and `taps` is (2K, M). A row holds M/2 samples, with their real and
    imaginary parts in turn.
    """
    bursts, length, width = hops.shape
    sums = np.empty((bursts, length - len(taps) + 1, 2 * width), hops.dtype)
    symbols, parts = taps.reshape(-1, 2 * width), hops.reshape(bursts, -1)
    for burst in range(bursts):
        for n in range(sums.shape[1]):
            row, first = sums[burst, n], np.uint64(n * width)
            for m in range(np.uint64(2 * width)):
                row[m] = parts[burst, first + m] * symbols[0, m]
            for i in range(1, len(symbols)):
                first = np.uint64((n + 2 * i) * width)
                for m in range(np.uint64(2 * width)):
                    row[m] += parts[burst, first + m] * symbols[i, m]
    return sums.reshape(bursts, -1, 2, width)


@compiled(fastmath={"contract"})
def _select(spectra: Complex, bins: Integers, turns: Complex, grids: Complex, first: int) -> None:
    """Put those bins of the spectra, turned, into the grids' rows from the `first` on."""
    for burst, n in np.ndindex(spectra.shape[:2]):
        spectrum, row, turn = spectra[burst, n], grids[burst, first + n], turns[n % 4]
        for i in range(len(bins)):
            row[i] = spectrum[bins[i]] * turn[i]


@compiled(fastmath={"contract"})
def _overlap_add(spectra: Complex, symbols: Real, parts: Real) -> None:
    """Add the transpose of `fold` to `parts`, from the half spectra of real rows.

    A row's inverse FFT is its FFT backwards. Its quarter turns along the subcarriers only shift
    that round, by a quarter of a symbol or three quarters. `symbols` are the taps, as (K, 2M).
    """
    (bursts, count, _), width = spectra.shape, symbols.shape[1] // 2
    twice = np.empty(4 * width)  # real and imaginary parts in turn
    for burst in range(bursts):
        for n in range(count):
            spectrum, turn = spectra[burst, n], _POWERS_OF_J[n % 4]
            for m in range(width // 2):
                ahead = spectrum[m].conjugate() * turn
                mirrored = spectrum[np.uint64(width // 2 - m)] * turn
                twice[2 * m], twice[2 * m + 1] = ahead.real, ahead.imag
                twice[width + 2 * m], twice[width + 2 * m + 1] = mirrored.real, mirrored.imag
            for m in range(2 * width):
                twice[2 * width + m] = twice[m]
            window = twice[width // 2 + (n + len(symbols)) % 2 * width :]
            for i in range(len(symbols)):
                first = np.uint64((n + 2 * i) * width)
                for m in range(np.uint64(2 * width)):
                    parts[burst, first + m] += window[m] * symbols[i, m]
