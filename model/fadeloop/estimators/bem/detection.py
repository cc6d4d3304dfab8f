"""Detection of one OFDM symbol whose subcarriers interfere, by QR decomposition."""

import numpy as np
import scipy.fft
from scipy.linalg import blas, lapack

from fadeloop.arrays import Complex, Mask
from fadeloop.compiling import compiled
from fadeloop.waveforms.qam import Qam

# Far below any noise, yet enough to factor the matrix of a channel with a null, or of none at all.
_RIDGE = 1e-12


class QrDetector:
    """(24) to (26). Subcarriers run from the lowest frequency to the highest.

    The paper solves the square system of the data subcarriers. With `pilot_rows` the pilot
    subcarriers join in, for the data that leaked into them. R is found as the Cholesky factor of
    H^H H, which is the same matrix as reflections give, and quicker.
    """

    def __init__(self, is_pilot: Mask, qam: Qam, *, pilot_rows: bool) -> None:
        self.is_pilot, self.qam = is_pilot, qam
        self._data, self._pilots = np.flatnonzero(~is_pilot), np.flatnonzero(is_pilot)
        tones = scipy.fft.fftshift(scipy.fft.ifft(np.eye(len(is_pilot)), norm="ortho"), axes=0)
        self._data_tones, self._pilot_tones = tones[self._data], tones[self._pilots]
        bins = scipy.fft.fftshift(np.arange(len(is_pilot)))
        self._rows = None if pilot_rows else bins[self._data]

    def detect(
        self, samples: Complex, pilots: Complex, shapes: Complex, responses: Complex
    ) -> tuple[Complex, Complex]:
        """The data before and after the decision, from a symbol's samples after its prefix.

        The channel's response at sample q and subcarrier k is (shapes @ responses)[q, k]: a sum
        over paths, or over the terms of a basis.
        """
        from_pilots = (responses[:, self._pilots] * pilots) @ self._pilot_tones
        remainder = samples - np.einsum("qi,iq->q", shapes, from_pilots)
        columns = responses[:, self._data].T @ shapes.T * self._data_tones
        if self._rows is not None:  # with all rows the FFT, being unitary, would change nothing
            columns = scipy.fft.fft(columns, norm="ortho").take(self._rows, axis=1)
            remainder = scipy.fft.fft(remainder, norm="ortho")[self._rows]
        gram = blas.zherk(1.0, columns.T, trans=2)
        diagonal = np.einsum("ii->i", gram)
        diagonal += _RIDGE * (1 + diagonal.real.max())
        triangle, _ = lapack.zpotrf(gram, overwrite_a=True, clean=False)
        rotated = blas.ztrsv(triangle, (columns @ remainder.conj()).conj(), trans=2)
        return _substitute(triangle.T, rotated, self.qam.unit, self.qam.levels)


@compiled
def _substitute(
    columns: Complex, rotated: Complex, unit: float, levels: int
) -> tuple[Complex, Complex]:
    """Decide the last subcarrier, take it out of all before it, and so on down to the first."""
    soft, decided = rotated.copy(), np.empty_like(rotated)
    for k in range(len(soft) - 1, -1, -1):
        soft[k] /= columns[k, k].real
        decision = _nearest(soft[k].real, unit, levels) + 1j * _nearest(soft[k].imag, unit, levels)
        decided[k] = decision
        for row in range(k):
            soft[row] -= columns[k, row] * decision
    return soft, decided


@compiled
def _nearest(value: float, unit: float, levels: int) -> float:
    odd = 2 * np.floor(value / (2 * unit)) + 1
    return min(max(odd, 1 - levels), levels - 1) * unit
