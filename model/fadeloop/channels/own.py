"""A user's own channel or impairment: a function of the samples and a random generator."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.own import Own

_TRAINS, _SHORTEST_PERIOD = 4, 64  # of impulses, each train a quarter of the period after the last
_CHECKS, _MOST_ERROR = 128, 10 ** (-35 / 10)


def called(own: Own, samples: Complex, rng: np.random.Generator) -> Complex:
    """What the function makes of a copy of the samples."""
    function = own.load()
    if not callable(function):
        raise InputError(f"{own.name} is no function; it must be one of (samples, rng)")
    with own.running():
        output = function(samples.copy(), rng)
        result = np.asarray(output)
    if result.dtype.kind not in "iufc":
        raise InputError(f"{own.name} gave {type(output).__name__}; it must give a complex array")
    if result.shape != samples.shape:
        raise InputError(
            f"{own.name} gave the shape {result.shape}; it must give as many samples as it took, "
            f"{samples.shape}"
        )
    if not (is_finite := np.isfinite(result)).all():
        raise InputError(f"{own.name} gave NaN or infinity, first at sample {is_finite.argmin()}")
    return result.astype(complex)


@dataclass(frozen=True, eq=False)
class OwnChannel:
    """One realisation: each call of the function gets the same random numbers.

    So its response can be measured, by calling it again on trains of impulses.
    """

    own: Own
    rng: np.random.Generator
    samples: int

    def apply(self, samples: Complex) -> Complex:
        return called(self.own, samples, deepcopy(self.rng))

    def response(self, times: Real, frequencies: Real) -> Complex:
        """(times, frequencies), in samples and at subcarriers, in cycles a sample."""
        period = math.lcm(round(1 / np.diff(np.sort(frequencies)).min()), _TRAINS)
        period *= math.ceil(_SHORTEST_PERIOD / period)
        lags = np.arange(period) - period // 4
        silence = self.apply(np.zeros(self.samples, complex))  # such as a noise of its own
        taps = self._sounded(lags, silence)
        self._require_to_predict(taps, lags, silence)
        spectra = np.fft.fft(np.roll(taps(times), lags[0], axis=1))
        return spectra[:, np.rint(frequencies * period).astype(int)]

    def _sounded(self, lags: Integers, silence: Complex) -> Callable[[Real], Complex]:
        """The taps at those lags, as a function of the output's time."""
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        step, count = len(lags) // _TRAINS, self.samples
        trains = np.arange(count) % len(lags) == step * np.arange(_TRAINS)[:, None]
        echoes = np.array([self.apply(train + 0j) - silence for train in trains])
        sent = np.arange(0, count, step)
        # An echo beyond either end is lost, and the nearest impulse's stands in for it.
        first, last = np.maximum(-(lags // step), 0), (count - 1 - np.maximum(lags, 0)) // step
        impulses = np.clip(np.arange(len(sent))[:, None], first, last)
        heard = echoes[impulses % _TRAINS, np.clip(impulses * step + lags, 0, count - 1)]
        spline = CubicSpline(sent, heard * (first <= last))
        return lambda times: spline(times) - lags * spline(times, 1)

    def _require_to_predict(
        self, taps: Callable[[Real], Complex], lags: Integers, silence: Complex
    ) -> None:
        """Those taps must give what the function does, or they are not its true response."""
        probe = complex_gaussian(np.random.default_rng(0), (self.samples,), 1)
        times = np.linspace(0, self.samples - 1, _CHECKS).astype(int)
        windows = np.pad(probe, len(lags))[len(lags) + times[:, None] - lags]
        given = (self.apply(probe) - silence)[times]
        errors = np.abs(np.sum(taps(times * 1.0) * windows, axis=1) - given) ** 2
        if np.median(errors) > _MOST_ERROR * np.mean(np.abs(given) ** 2):
            raise InputError(
                f"channel.function is {self.own.name}, whose response cannot be measured. It must "
                "be linear, draw from rng alone, change little in a symbol and delay by under 3/4 "
                "of one; give anything else as channel.impairment"
            )
