"""What a synchroniser leaves in a frame's pilots, found from those pilots alone.

It takes the channel's own Doppler shift during the preamble for carrier offset, and it may time
the frame after the first path. The one error shifts the Doppler spectrum and the other the delay
profile. Each is found by maximum likelihood, together with the spread of that spectrum or profile.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from fadeloop.arrays import Complex, Real

_MOST_STEPS = 128  # of one covariance matrix; longer runs are cut into pieces
_SNR_STEP_DB, _MOST_SNR_DB = 3, 45
_SHIFTS = 8192
_USUAL_OFFSET = 0.05  # of a Laplace prior, which decides where a few noisy pilots cannot
_SPREADS = {"doppler": (0.45, 1.1), "delay": (0.45, 1.4)}  # the widest, and the ratio between two
_FIRST_PATH = 0.5  # its share of the power


class Residuals(NamedTuple):
    offset: float
    """The middle of the Doppler spectrum, in cycles from one row of pilots to the next."""
    delay: float
    """Where the delay profile begins, in cycles from one pilot subcarrier to the next."""
    gain: float
    """The channel's RMS."""

    def at(self, times: Real, frequencies: Real) -> Complex:
        """(times, frequencies): their factor on the channel, with the pilots 1 apart in both."""
        in_time = self.gain * np.exp(2j * np.pi * self.offset * times)
        return np.outer(in_time, np.exp(-2j * np.pi * self.delay * frequencies))


def residuals(observations: Complex, noise_var: float, delays: Real) -> Residuals:
    """Of (periods, pilots) observations. The delay is one of `delays`."""
    power = max(float(np.mean(np.abs(observations) ** 2)) - noise_var, noise_var / 10)
    snr_db = min(10 * np.log10(power / noise_var), _MOST_SNR_DB)
    snr_db = _SNR_STEP_DB * round(snr_db / _SNR_STEP_DB)
    offsets = np.fft.fftfreq(_SHIFTS)
    in_time = _costs(observations.T, "doppler", snr_db, offsets)
    offset = offsets[np.argmin(in_time + np.abs(offsets) / _USUAL_OFFSET)]
    delay = delays[np.argmin(_costs(observations.conj(), "delay", snr_db, delays))]
    return Residuals(float(offset), float(delay), power**0.5)


def _costs(runs: Complex, kind: str, snr_db: int, shifts: Real) -> Real:
    """A run's negative log-likelihood at each shift, with the spread and the level that fit best.

    That is n log trace(C^-1 S) + log det C, for the runs' covariance S and the model's C. A shift
    turns each diagonal of C by a phase, so the trace is a Fourier series in it.
    """
    steps = min(runs.shape[1], _MOST_STEPS)
    starts = np.linspace(0, runs.shape[1] - steps, -(-runs.shape[1] // steps)).astype(int)
    pieces: Complex = np.concatenate([runs[:, start : start + steps] for start in starts])
    covariance = _by_lag(np.dot(pieces.T, pieces.conj()))
    inverses, log_determinants = _models(kind, steps, snr_db)
    lags = np.einsum("sln,ln->sl", inverses, covariance)
    lags[:, 1:] *= 2
    traces = np.fft.fft(lags, _SHIFTS).real[:, np.rint(shifts * _SHIFTS).astype(int) % _SHIFTS]
    costs = steps * np.log(np.maximum(traces, np.finfo(float).tiny)) + log_determinants[:, None]
    return np.asarray(costs.min(axis=0))


@lru_cache(maxsize=8)
def _models(kind: str, steps: int, snr_db: int) -> tuple[Complex, Real]:
    """Each one's inverse covariance, by lag, and the logarithm of its determinant."""
    inverses, log_determinants = [], []
    for correlation in _correlations(kind, steps):
        covariance = scipy.linalg.toeplitz(correlation) + 10 ** (-snr_db / 10) * np.eye(steps)
        inverses.append(_by_lag(np.linalg.inv(covariance).T))
        log_determinants.append(np.linalg.slogdet(covariance).logabsdet)
    return np.array(inverses), np.array(log_determinants)


def _correlations(kind: str, steps: int) -> Iterator[Real | Complex]:
    """Of Jakes spectra, or of a first path and an exponential tail, with many spreads."""
    least, (most, ratio) = 0.03 / steps, _SPREADS[kind]
    for spread in np.geomspace(least, most, int(np.log(most / least) / np.log(ratio))):
        angles = 2 * np.pi * spread * np.arange(steps)
        if kind == "doppler":
            yield scipy.special.j0(angles)
        else:
            yield _FIRST_PATH + (1 - _FIRST_PATH) / (1 - 1j * angles)


def _by_lag(matrix: Complex) -> Complex:
    """Row l holds the diagonal that lies l below the main one, and then zeros."""
    places = np.arange(len(matrix))
    return np.pad(matrix, ((0, len(matrix)), (0, 0)))[np.add.outer(places, places), places]
