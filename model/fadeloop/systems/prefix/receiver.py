"""The receivers of the `prefix-training` link."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from fadeloop.arrays import Complex, Mask
from fadeloop.channels import blockfading
from fadeloop.channels.fading import jakes_correlation, yule_walker
from fadeloop.estimators.dual import DualKalman
from fadeloop.estimators.taps import AdaptiveTapFilter, DualTapFilter, TapFilter, TapModel
from fadeloop.systems.link import Reception, SideInformation, zero_force
from fadeloop.systems.prefix.config import Estimator
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import Qam

# Wrong decisions spoil the rebuilt prefix. A filter that expects less noise than this takes that
# for a change in the channel, and then makes more wrong decisions.
_LEAST_NOISE_VAR = 1e-3


class Observation(NamedTuple):
    received: Complex
    """(symbols, prefix + subcarriers)."""
    pilot_prefixes: Complex
    """As they were sent, (symbols, prefix), with zeros for each symbol of data."""


class Steps(Protocol):
    """A `TapFilter`, or the hardware in its place."""

    taps: int

    def predict(self) -> Complex: ...

    def update(self, sent: Complex, received: Complex) -> Complex: ...


@dataclass(frozen=True, eq=False)
class PrefixReceiver:
    settings: Estimator
    ofdm: Ofdm
    qam: Qam
    is_data: Mask

    def __call__(
        self,
        observation: Observation,
        estimator: str,
        given: SideInformation,
        tracker: Steps | None = None,
    ) -> Reception:
        """`tracker` takes the place of the estimator's own."""
        estimate = None
        if estimator != "perfect":
            tracker = tracker or self.tracker(estimator, given)
            taps = np.array([*self.track(observation, tracker, given)])
            estimate = blockfading.response(taps[self.is_data], self.ofdm.subcarriers)
        grid = self.ofdm.analyze(observation.received.ravel())[self.is_data]
        channel = given["the true channel"] if estimate is None else estimate
        symbols = zero_force(grid, channel).ravel()
        return Reception(bits=self.qam.demap(symbols), symbols=symbols, channel=estimate)

    def model(self, estimator: str, given: SideInformation) -> TapModel:
        """What that filter starts from."""
        settings, pole = self.settings, self.settings.initial_pole
        noise_var = given.get("noise variance", settings.initial_noise_var)
        if "noise variance" in given and settings.mode == "decision-directed":
            noise_var = max(noise_var, _LEAST_NOISE_VAR)
        guess = TapModel(
            taps=given["the number of taps"],
            coefficients=DualKalman(order=settings.order, initial_pole=pole).initial_coefficients,
            driving_var=settings.initial_driving_var,
            noise_var=noise_var,
            correlation=2 * pole / (1 + pole**2),  # of the process with two poles there
        )
        if estimator == "cp-dual-kalman":
            return guess
        coefficients, driving_var = yule_walker(given["Doppler"], settings.order, settings.bias)
        correlation = jakes_correlation(given["Doppler"], 2)[1]
        fitted = replace(guess, coefficients=coefficients, correlation=correlation)
        estimated = settings.kalman_variances == "estimated"
        return fitted if estimated else replace(fitted, driving_var=driving_var)

    def tracker(self, estimator: str, given: SideInformation) -> TapFilter:
        """A fresh filter."""
        settings, model = self.settings, self.model(estimator, given)
        if estimator == "cp-dual-kalman":
            return DualTapFilter(
                model,
                forgetting=settings.driving_forgetting,
                parameter_forgetting=settings.parameter_forgetting,
                initial_parameter_var=settings.initial_parameter_var,
            )
        if settings.kalman_variances == "estimated":
            return AdaptiveTapFilter(model, forgetting=settings.driving_forgetting)
        return TapFilter(model)

    def track(
        self, observation: Observation, tracker: Steps, given: SideInformation
    ) -> Iterator[Complex]:
        """Step the filter through a frame, giving the taps to detect each symbol with."""
        ofdm, decides = self.ofdm, self.settings.mode == "decision-directed"
        prefixes = observation.pilot_prefixes if decides else given["every transmitted prefix"]
        grid = ofdm.analyze(observation.received.ravel())
        # Row m of (20) is x(m), x(m-1), ...: it reaches back into the end of the last symbol,
        # which is a copy of that symbol's prefix.
        rows = np.arange(ofdm.prefix, 2 * ofdm.prefix)[:, None] - np.arange(tracker.taps)
        last = np.zeros(ofdm.prefix, complex)
        for n, received in enumerate(observation.received[:, : ofdm.prefix]):
            predicted, prefix = tracker.predict(), prefixes[n]
            if decides and self.is_data[n]:
                equalised = zero_force(grid[n], blockfading.response(predicted, ofdm.subcarriers))
                decided = self.qam.map(self.qam.demap(equalised))
                prefix = ofdm.synthesize(decided[None])[: ofdm.prefix]
            filtered = tracker.update(np.concatenate([last, prefix])[rows], received)
            last = prefix
            yield filtered if self.settings.redetect else predicted
