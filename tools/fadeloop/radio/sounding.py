"""Measuring a path by a known signal that is sent round it over and over."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex, Integers
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS

FULL_SCALE = 1 << CONVERTER_BITS - 1
LEAST_LIKENESS = 0.5
"""Of a cycle and what came back, for that to be the cycle at all."""

_PERIOD, _PERIODS = 2048, 4
_DC_BINS = 4  # on each side, left to the receiver's DC tracking
_DEGREE = 8  # of the response, which is smooth in a cable
_PADDING = 4
_LEAST_REPEATED = LEAST_LIKENESS**2 / 2  # of the power
_STEADY = 0.8  # the weakest correlation of two neighbouring periods, over the strongest


class Alignment(NamedTuple):
    start: int
    """Where the cycle begins."""
    offset: float
    """Of the carrier, in cycles a sample."""
    likeness: float
    """Their correlation with both taken out, from 0 to 1."""


def align(sent: Integers, received: Integers) -> Alignment:
    """Finds a cycle in one received turn of it, at any carrier offset, phase, gain and DC."""
    ours, theirs = _centred(sent), _centred(received)
    if not (most := np.linalg.norm(ours) * np.linalg.norm(theirs)):
        return Alignment(0, 0.0, 0.0)
    # In the product of neighbouring samples, a carrier offset is only a constant phase.
    a, b = (scipy.fft.fft(_centred_products(each)) for each in (ours, theirs))
    rough = int(np.abs(scipy.fft.ifft(b * a.conj())).argmax())
    size = scipy.fft.next_fast_len(_PADDING * len(ours))
    peak = int(np.abs(scipy.fft.fft(theirs * np.roll(ours, rough).conj(), size)).argmax())
    offset = (peak / size + 0.5) % 1 - 0.5
    spectrum = scipy.fft.fft(_turned_back(theirs, offset))
    correlation = np.abs(scipy.fft.ifft(spectrum * scipy.fft.fft(ours).conj()))
    return Alignment(int(correlation.argmax()), offset, float(correlation.max() / most))


def clipped(samples: Integers) -> int:
    """How many have I or Q at the converter's full scale."""
    return int(((samples >= FULL_SCALE - 1) | (samples <= -FULL_SCALE)).any(axis=1).sum())


class Response(NamedTuple):
    gain_db: float
    level_dbfs: float
    clipped: float
    """The fraction of the samples."""
    snr_db: float
    """Within the band. Distortion counts as noise."""
    evm_percent: float
    """Over the band, once it is equalised."""
    droop_db: float
    """From the strongest part of the band to the weakest."""
    offset: float
    """Of the carrier, in cycles a sample."""
    is_steady: bool
    """The sounding filled these samples, with no gap. Otherwise the figures are not the path's."""


class Sounding:
    """Tones of equal size and random phase, out to `edge` cycles a sample on each side."""

    length = _PERIOD * _PERIODS
    """The received samples that a measurement takes."""

    def __init__(self, edge: float, backoff_db: float) -> None:
        self._edge, self._bins = edge * _PERIOD, np.fft.fftfreq(_PERIOD, 1 / _PERIOD)
        self._used = (abs(self._bins) > _DC_BINS) & (abs(self._bins) <= self._edge)
        phases = 2 * np.pi * np.random.default_rng(0).random(_PERIOD)
        wave = np.fft.ifft(self._used * np.exp(1j * phases))
        wave *= FULL_SCALE * 10 ** (-backoff_db / 20) / wave.std()
        parts = np.rint(wave[:, None].view(float)).astype(np.int64)
        self.samples: Integers = parts.clip(-FULL_SCALE, FULL_SCALE - 1)

    def may_be_in(self, received: Integers) -> bool:
        """A quick look, at whether the samples repeat with its period."""
        first, second = received[: 2 * _PERIOD].astype(float).view(complex).reshape(2, _PERIOD)
        return bool(abs(np.vdot(first, second)) > _LEAST_REPEATED * np.vdot(first, first).real)

    def measure(self, received: Integers) -> Response | None:
        """None if it is not in these samples."""
        start, offset, likeness = align(self.samples, received[:_PERIOD])
        if likeness < LEAST_LIKENESS:
            return None
        samples = _centred(received[: self.length])
        periods = _turned_back(samples, offset).reshape(_PERIODS, _PERIOD)
        offset += float(np.angle(np.vdot(periods[:-1], periods[1:]))) / (2 * np.pi * _PERIOD)
        periods = np.roll(_turned_back(samples, offset).reshape(periods.shape), -start, axis=1)
        used = self._used & (abs(self._bins + offset * _PERIOD) > _DC_BINS)
        ratios = np.fft.fft(periods)[:, used] / np.fft.fft(_centred(self.samples))[used]
        basis = np.polynomial.chebyshev.chebvander(self._bins[used] / self._edge, _DEGREE)
        response = basis @ np.linalg.lstsq(basis, ratios.mean(axis=0), rcond=None)[0]
        powers, errors = np.abs(response) ** 2, np.abs(ratios - response) ** 2
        neighbours = np.abs((periods[:-1].conj() * periods[1:]).sum(axis=1))
        return Response(
            gain_db=_decibels(powers.mean()),
            level_dbfs=_decibels(samples.var() / FULL_SCALE**2),
            clipped=clipped(received[: self.length]) / self.length,
            snr_db=_decibels(powers.mean() / errors.mean()),
            evm_percent=100 * float(np.sqrt((errors / powers).mean())),
            droop_db=_decibels(powers.max() / powers.min()),
            offset=offset,
            is_steady=bool(neighbours.min() > _STEADY * neighbours.max()),
        )


def _centred(samples: Integers) -> Complex:
    return (samples - samples.mean(axis=0)) @ np.array([1, 1j])


def _centred_products(samples: Complex) -> Complex:
    products = samples * np.roll(samples, 1).conj()
    return products - products.mean()


def _turned_back(samples: Complex, offset: float) -> Complex:
    return samples * np.exp(-2j * np.pi * offset * np.arange(len(samples)))


def _decibels(power: float) -> float:
    return 10 * float(np.log10(power))
