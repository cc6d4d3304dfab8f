"""The `prefix-training` link: transmitter, channel and receivers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.channels import blockfading
from fadeloop.channels.fading import jakes, jakes_correlation, yule_walker
from fadeloop.channels.noise import complex_gaussian
from fadeloop.channels.theory import rayleigh_ber
from fadeloop.estimators.dual import DualKalman
from fadeloop.estimators.taps import AdaptiveTapFilter, DualTapFilter, TapFilter, TapModel
from fadeloop.estimators.tracker import Tracker
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.prefix.config import PrefixScenario
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import ORDERS, Qam


@dataclass(frozen=True, eq=False, kw_only=True)
class PrefixTrial(Trial):
    """One frame. Its `channel` is the response on each subcarrier of each data symbol."""

    received: Complex
    """(symbols, prefix + subcarriers)."""
    prefixes: Complex
    """As they were sent, (symbols, prefix), with zeros where the receiver may not know them."""
    noise_var: float


class PrefixLink(Link):
    scenario: PrefixScenario

    def __init__(
        self, scenario: PrefixScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        waveform = scenario.waveform
        self.modem = Ofdm(subcarriers=waveform.subcarriers, prefix=waveform.prefix)
        self.qam = Qam(ORDERS[waveform.modulation])
        self.is_data = ~np.array(scenario.is_known)
        self._is_decided = self.is_data & (scenario.estimator.mode == "decision-directed")

    @property
    def bits_per_block(self) -> int:
        return int(self.is_data.sum()) * self.modem.subcarriers * self.qam.bits_per_symbol

    @property
    def energy_per_bit(self) -> float:
        return len(self.is_data) * self.modem.hop / self.bits_per_block

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        return ("perfect", "cp-kalman", "cp-dual-kalman") if backend == "float" else ()

    def side_information(self, estimator: str) -> tuple[str, ...]:
        if estimator == "perfect":
            return ("frame timing", "the true channel")
        settings, told = self.scenario.estimator, ["frame timing", "the number of taps"]
        if estimator == "cp-kalman":
            told.append("Doppler")
            if settings.kalman_variances == "told":
                told.append("noise variance")
        if settings.mode == "training":
            told.append("every transmitted prefix")
        return tuple(told)

    def theory(self, snr_db: float) -> float | None:
        return rayleigh_ber(self.qam, snr_db)

    def transmit(self, snr_db: float, rng: np.random.Generator) -> PrefixTrial:
        modem, channel, symbols = self.modem, self.scenario.channel, len(self.is_data)
        bits = rng.integers(0, 2, (symbols, modem.subcarriers * self.qam.bits_per_symbol), np.uint8)
        sent = modem.synthesize(self.qam.map(bits))
        taps = jakes(rng, channel.taps, symbols, channel.doppler).T / np.sqrt(channel.taps)
        faded = blockfading.convolve(sent, taps)
        noise_var = 10 ** (-snr_db / 10)
        return PrefixTrial(
            bits=bits[self.is_data].ravel(),
            channel=blockfading.response(taps[self.is_data], modem.subcarriers),
            received=faded + complex_gaussian(rng, faded.shape, noise_var),
            prefixes=sent.reshape(symbols, -1)[:, : modem.prefix] * ~self._is_decided[:, None],
            noise_var=noise_var,
        )

    def receive(self, trial: Trial, estimator: str) -> Reception:
        assert isinstance(trial, PrefixTrial)
        estimate = None
        if estimator != "perfect":
            taps = np.array([*self.track(trial, self.tracker(estimator, trial.noise_var))])
            estimate = blockfading.response(taps[self.is_data], self.modem.subcarriers)
        cells = self.modem.analyze(trial.received.ravel())[self.is_data]
        symbols = _equalise(cells, trial.channel if estimate is None else estimate).ravel()
        return Reception(bits=self.qam.demap(symbols), symbols=symbols, channel=estimate)

    def tracker(self, estimator: str, noise_var: float) -> TapFilter:
        """A fresh filter. `noise_var` reaches only one that is told it."""
        settings, channel = self.scenario.estimator, self.scenario.channel
        pole = settings.initial_pole
        guess = TapModel(
            taps=channel.taps,
            coefficients=DualKalman(order=settings.order, initial_pole=pole).initial_coefficients,
            driving_var=settings.initial_driving_var,
            noise_var=settings.initial_noise_var,
            correlation=2 * pole / (1 + pole**2),  # of the process with two poles there
        )
        if estimator == "cp-dual-kalman":
            return DualTapFilter(
                guess,
                forgetting=settings.driving_forgetting,
                parameter_forgetting=settings.parameter_forgetting,
                initial_parameter_var=settings.initial_parameter_var,
            )
        coefficients, driving_var = yule_walker(channel.doppler, settings.order, settings.bias)
        correlation = jakes_correlation(channel.doppler, 2)[1]
        fitted = replace(guess, coefficients=coefficients, correlation=correlation)
        if settings.kalman_variances == "estimated":
            return AdaptiveTapFilter(fitted, forgetting=settings.driving_forgetting)
        return TapFilter(replace(fitted, driving_var=driving_var, noise_var=noise_var))

    def track(self, trial: PrefixTrial, tracker: TapFilter) -> Iterator[Complex]:
        """Step the filter through a frame, giving the taps to detect each symbol with."""
        modem, redetect = self.modem, self.scenario.estimator.redetect
        cells = modem.analyze(trial.received.ravel())
        # Row m of (20) is x(m), x(m-1), ...: it reaches back into the end of the last symbol,
        # which is a copy of that symbol's prefix.
        rows = np.arange(modem.prefix, 2 * modem.prefix)[:, None] - np.arange(tracker.taps)
        last = np.zeros(modem.prefix, complex)
        for n, received in enumerate(trial.received[:, : modem.prefix]):
            predicted, prefix = tracker.predict(), trial.prefixes[n]
            if self._is_decided[n]:
                equalised = _equalise(cells[n], blockfading.response(predicted, modem.subcarriers))
                decided = self.qam.map(self.qam.demap(equalised))
                prefix = modem.synthesize(decided[None])[: modem.prefix]
            filtered = tracker.update(np.concatenate([last, prefix])[rows], received)
            last = prefix
            yield filtered if redetect else predicted


def _equalise(cells: Complex, channel: Complex) -> Complex:
    return cells * channel.conj() / np.maximum(np.abs(channel) ** 2, 1e-30)
