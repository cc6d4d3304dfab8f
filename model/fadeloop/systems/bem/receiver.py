"""The `basis-expansion` receivers. Subcarriers run from the lowest frequency to the highest."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex, Mask
from fadeloop.estimators.bem.basis import PolynomialBasis
from fadeloop.estimators.bem.detection import QrDetector
from fadeloop.estimators.bem.kalman import CoefficientFilter
from fadeloop.estimators.bem.receiver import BemKalman, Iterates, Make
from fadeloop.estimators.delays import Paths
from fadeloop.estimators.interpolation import linear_weights
from fadeloop.systems.bem.config import Estimator
from fadeloop.systems.link import Reception, SideInformation
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import Qam

_INSTANTS = 16


class Observation(NamedTuple):
    windows: Complex
    """The received samples after each prefix, (symbols, subcarriers)."""
    pilots: Complex
    """The grid as it was sent, with zeros for the data."""
    sounded: Paths | None = None
    """What ESPRIT found in the pilots of earlier frames."""


class BemReceiver:
    def __init__(
        self, settings: Estimator, ofdm: Ofdm, qam: Qam, is_pilot: Mask, leading: int
    ) -> None:
        self._settings, self._ofdm, self._qam = settings, ofdm, qam
        self._is_pilot, self._leading = is_pilot, leading
        self._detector = QrDetector(is_pilot, qam, pilot_rows=settings.pilot_rows)
        self.basis = PolynomialBasis(modem=ofdm, terms=settings.terms)
        odd = 2 * np.arange(_INSTANTS) + 1
        self.instants = ofdm.prefix + odd * ofdm.subcarriers // (2 * _INSTANTS)
        """The samples of each symbol at which an estimate of the response is given."""
        self.kalman = lru_cache(maxsize=1)(self._kalman)

    def __call__(
        self,
        observation: Observation,
        estimator: str,
        given: SideInformation,
        make: Make = CoefficientFilter,
    ) -> Reception:
        estimate = None
        if estimator == "perfect":
            symbols = self._perfect(observation, *given["the true channel"])
        elif estimator == "ls":
            symbols, estimate = self._least_squares(observation)
        else:
            iterates = self.iterate(observation, given, make)
            symbols = iterates.symbols[-1]
            gains = self.basis.functions[self.instants] @ iterates.coefficients[-1]
            steering = _paths(observation, given).steering(self._ofdm.subcarriers)
            estimate = np.concatenate(gains) @ steering
        symbols = symbols.ravel()
        return Reception(bits=self._qam.demap(symbols), symbols=symbols, channel=estimate)

    def iterate(
        self, observation: Observation, given: SideInformation, make: Make = CoefficientFilter
    ) -> Iterates:
        """`bem-kalman`, with the outcome of every iteration."""
        sent = given.get("the transmitted symbols", observation.pilots)
        return self.kalman(given["Doppler"]).receive(
            observation.windows, sent, _paths(observation, given), given["noise variance"], make
        )

    def separate(self, observation: Observation) -> tuple[Complex, Complex]:
        """The received data, and the least-squares response at the pilots."""
        is_pilot = self._is_pilot
        grid = scipy.fft.fftshift(scipy.fft.fft(observation.windows, norm="ortho"), axes=1)
        return grid[:, ~is_pilot], grid[:, is_pilot] / observation.pilots[:, is_pilot]

    def _kalman(self, doppler: float) -> BemKalman:
        settings = self._settings
        return BemKalman(
            basis=self.basis,
            model=self.basis.autoregression(doppler, settings.order, settings.bias),
            detector=self._detector,
            iterations=settings.iterations,
            leading_symbols=self._leading,
            data_aided=settings.mode == "data-aided",
        )

    def _perfect(self, observation: Observation, gains: Complex, steering: Complex) -> Complex:
        pilots, gains = observation.pilots[:, self._is_pilot], gains[:, self._ofdm.prefix :]
        symbols = list(zip(observation.windows, pilots, gains, strict=True))[self._leading :]
        return np.array([self._detector.detect(*each, steering)[0] for each in symbols])

    def _least_squares(self, observation: Observation) -> tuple[Complex, Complex]:
        """The usual receiver, which takes the channel to hold still: one tap a subcarrier."""
        is_pilot = self._is_pilot
        data, at_pilots = (part[self._leading :] for part in self.separate(observation))
        response = at_pilots @ linear_weights(np.flatnonzero(is_pilot), np.arange(len(is_pilot))).T
        return data / response[:, ~is_pilot], np.repeat(response, _INSTANTS, axis=0)


def _paths(observation: Observation, given: SideInformation) -> Paths:
    return observation.sounded or Paths(given["path delays"], given["path powers"])
