"""The number of paths, their delays and their powers, from comb pilots, by MDL and ESPRIT."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import require

_EIGENVALUE_FLOOR = 1e-13  # of the largest; below it there is only rounding
_WEAKEST_PATH = 1e-4  # of the power at a pilot


@dataclass(frozen=True, eq=False)
class Paths:
    delays: Real
    """In samples."""
    powers: Real

    def steering(self, subcarriers: int) -> Complex:
        """Each path's response, (paths, subcarriers), from the lowest frequency to the highest."""
        frequencies = np.fft.fftshift(np.fft.fftfreq(subcarriers))
        return np.exp(-2j * np.pi * np.outer(self.delays, frequencies))


class DelaySubspace:
    """The eigenvectors of the pilots' correlation across frequency, averaged both ways.

    `observations` is (symbols, pilots), evenly spaced in frequency, with the pilots' values divided
    out. Interference between subcarriers counts as noise, and is white if those values are random.
    """

    def __init__(self, observations: Complex) -> None:
        self._symbols, pilots = observations.shape
        fits = 2 <= pilots <= self._symbols
        need = "two or more pilots, and at least as many symbols"
        require(fits, "the observations' shape", observations.shape, need)
        forward = observations.T @ observations.conj() / self._symbols
        self._correlation = (forward + forward[::-1, ::-1].conj()) / 2
        values, vectors = np.linalg.eigh(self._correlation)
        self._values = np.maximum(values[::-1], _EIGENVALUE_FLOOR * values[-1])
        self._vectors = vectors[:, ::-1]

    def count(self) -> int:
        """The number of paths, one or more, that has the minimum description length."""
        pilots = len(self._values)

        def length(paths: int) -> float:
            noise = self._values[paths:]
            unevenness = len(noise) * np.log(noise.mean()) - np.log(noise).sum()
            # Averaging both ways makes the correlation real in some basis: half the parameters.
            parameters = paths * (2 * pilots - paths + 1) / 2
            return self._symbols * unevenness + parameters / 2 * np.log(self._symbols)

        return min(range(1, pilots), key=length)

    def paths(self, count: int, *, period: float, earliest: float) -> Paths:
        """So many paths by ESPRIT, in order of delay, with powers that sum to one.

        Pilots on every Lth of N subcarriers cannot tell delays a `period` of N / L samples apart.
        Those returned lie within one period from `earliest`.
        """
        pilots = len(self._values)
        require(1 <= count < pilots, "count", count, f"from 1 to {pilots - 1}")
        signal = self._vectors[:, :count]
        rotation = np.linalg.lstsq(signal[:-1], signal[1:], rcond=None)[0]
        turns = -np.angle(np.linalg.eigvals(rotation)) / (2 * np.pi)
        delays = np.sort((turns * period - earliest) % period + earliest)

        unmix = np.linalg.pinv(np.exp(-2j * np.pi * np.outer(np.arange(pilots), delays) / period))
        clean = self._correlation - self._values[count:].mean() * np.eye(pilots)
        powers = np.einsum("lk,km,lm->l", unmix, clean, unmix.conj()).real
        powers = np.maximum(powers, _WEAKEST_PATH * self._values.mean())
        return Paths(delays, powers / powers.sum())
