"""The hardware of the `basis-expansion` system: a Kalman filter on the coefficients."""

from functools import partial

import numpy as np

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.blocks.processor import Driver
from fadeloop.blocks.window_filter import WindowFilter
from fadeloop.errors import InputError
from fadeloop.estimators.bem.basis import VectorAr
from fadeloop.systems.bem.link import BemLink
from fadeloop.systems.bem.receiver import Observation
from fadeloop.systems.host import HostModem
from fadeloop.systems.link import Reception, SideInformation

_LEAST_INFORMATION = 1e-12
"""Of the strongest row's. A weaker one says nothing that the ports could carry."""
_PASSES = 2
"""Of the filter over a symbol, for its pace. Decisions that keep changing take more."""


class BemModem(HostModem):
    link: BemLink
    block: WindowFilter

    def __init__(self, link: BemLink, estimator: str) -> None:
        scenario, fixed = link.scenario, link.scenario.fixed
        paths, settings = scenario.hardware_paths, scenario.estimator
        observed, passes = paths * settings.terms, min(settings.iterations, _PASSES)
        joint = (settings.order + 1) * settings.terms
        lags = (_lags(term, joint, settings.terms, paths) for term in range(settings.terms))
        block = WindowFilter(
            states=scenario.hardware_states,
            observed=observed,
            lags=tuple(sorted({int(lag) for each in lags for lag in each})),
            pace=scenario.hardware.pace(
                link.modem.hop,
                shift=observed,
                save=1,
                observe=passes * observed,
                restore=passes - 1,
                read=passes + 1,
            ),
            fixed=fixed,
            input=fixed.format("input"),
            output=fixed.format("output"),
        )
        model = link.receiver.kalman(link.disclose(estimator)["Doppler"]).model
        peak = abs(_symbols(model, paths, block.lags)[-1]).max()
        if peak >= 2.0 ** (block.input.integer_bits - 1):
            raise InputError(
                f"the AR model has a weight of {peak:.0f}, beyond fixed.words.input; give it more "
                "integer_bits, or raise estimator.bias"
            )
        super().__init__(link, estimator, block)

    def host(self, observation: Observation, given: SideInformation, driver: Driver) -> Reception:
        make = partial(_Coefficients, driver, self.link.scenario.hardware_paths, self.block.lags)
        return self.link.receiver(observation, self.estimator, given, make)


class _Coefficients:
    """A `CoefficientFilter` whose state is the block's, each coefficient scaled to unit variance.

    A symbol's coefficients are shifted in path by path. Each is predicted from those of its own
    path that came before it, and so the driving noise that is left is independent.
    """

    def __init__(
        self, driver: Driver, paths: int, lags: tuple[int, ...], model: VectorAr, powers: Real
    ) -> None:
        self._driver, terms = driver, len(model.driving)
        spread = np.sqrt(model.stationary.diagonal()[:terms])
        followed = np.sort(np.argsort(-powers, kind="stable")[:paths])
        scales = np.zeros((terms, len(powers), paths, terms))
        for slot, path in enumerate(followed):
            scales[:, path, slot] = np.diag(spread * powers[path] ** 0.5)
        self._scales = scales.reshape(terms * len(powers), -1)
        """From the block's first states, by path and term, to coefficients by term and path."""

        shifts = _symbols(model, paths, lags)
        self._shifts, self._latest = shifts[-1], self._scales[:0] + 0j
        for each in shifts[:-1]:  # the first symbols, from the stationary distribution
            driver.call("shift", each)
        self.coefficients: Complex = np.zeros(len(self._scales), complex)

    def predict(self) -> None:
        self._driver.call("shift", self._shifts)
        self._driver.call("save")
        self._latest, self.coefficients = self._latest[:0], self._read()

    def trial(self, information: Complex, evidence: Complex) -> Complex:
        driver, scales = self._driver, self._scales
        if self._latest.size:
            driver.call("restore")
        strengths, directions = np.linalg.eigh(scales.T @ information @ scales)
        kept = strengths > _LEAST_INFORMATION * strengths[-1]
        rows = directions.conj().T[kept]
        ends = rows @ scales.T @ evidence / strengths[kept], strengths[kept] ** -0.5
        # A row that says little is scaled down, so that its noise stays within the port's range.
        inputs = np.column_stack([rows, *ends]) / np.maximum(ends[1], 1)[:, None]
        driver.call("observe", inputs[:, None])
        self._latest = information
        self._tried = self._read()
        return self._tried

    def update(self, information: Complex, evidence: Complex) -> None:
        tried = information is self._latest
        self.coefficients = self._tried if tried else self.trial(information, evidence)

    def _read(self) -> Complex:
        return self._scales @ self._driver.call("read")[0, 0]


def _symbols(model: VectorAr, paths: int, lags: tuple[int, ...]) -> list[Real]:
    """The shifts for a symbol that follows no other, one other, and so on up to the AR order."""
    order, terms, _ = model.matrices.shape
    weights = -np.hstack(list(model.matrices))
    ahead = weights @ model.stationary
    joint = np.block([[ahead @ weights.T + model.driving, ahead], [ahead.T, model.stationary]])
    spread = np.tile(np.sqrt(model.stationary.diagonal()[:terms]), order + 1)
    joint /= np.outer(spread, spread)
    return [_shifts(joint[:n, :n], terms, paths, lags) for n in range(terms, len(joint) + 1, terms)]


def _shifts(joint: Real, terms: int, paths: int, lags: tuple[int, ...]) -> Real:
    """The inputs that shift in one symbol, (paths * terms, 1, lags + 1).

    `joint` is the covariance of one path's new coefficients and then of its earlier ones.
    """
    shifts = np.zeros((terms, len(lags) + 1))
    for term, shift in zip(reversed(range(terms)), shifts, strict=True):
        known = np.arange(term + 1, len(joint))
        weights = np.linalg.solve(joint[np.ix_(known, known)], joint[known, term])
        shift[np.searchsorted(lags, _lags(term, len(joint), terms, paths))] = weights
        shift[-1] = max(joint[term, term] - weights @ joint[known, term], 0) ** 0.5
    return np.tile(shifts, (paths, 1))[:, None]


def _lags(term: int, joint: int, terms: int, paths: int) -> Integers:
    """The states that predict a term: its path's later terms, and its earlier symbols'."""
    age, part = np.divmod(np.arange(term + 1, joint), terms)
    return age * paths * terms + part - term - 1
