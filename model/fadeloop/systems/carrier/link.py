"""The `per-carrier` link: training, and then decision-directed tracking of each subcarrier."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.channels.theory import rayleigh_ber
from fadeloop.estimators.tracker import Tracker
from fadeloop.systems.carrier.config import CarrierScenario
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.trackers import TRACKERS, side_information_of
from fadeloop.waveforms.qam import ORDERS, Qam


@dataclass(frozen=True, eq=False, kw_only=True)
class CarrierTrial(Trial):
    """One frame, as (symbols, subcarriers). Its `channel` covers the data symbols only."""

    sent: Complex
    received: Complex
    noise_var: float


class CarrierLink(Link):
    scenario: CarrierScenario

    def __init__(
        self, scenario: CarrierScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        self.qam = Qam(ORDERS[scenario.waveform.modulation])
        self.is_data = scenario.pilots.is_data(scenario.waveform.symbols)
        levels = self.qam.unit * np.arange(1, self.qam.levels, 2)
        self._noise_gain = float(np.mean(1 / np.add.outer(levels**2, levels**2)))
        """The mean rise in noise when a data symbol is divided out: 1 for QPSK."""

    @property
    def bits_per_block(self) -> int:
        cells = int(self.is_data.sum()) * self.scenario.waveform.subcarriers
        return cells * self.qam.bits_per_symbol

    @property
    def energy_per_bit(self) -> float:
        return float(1 / (self.is_data.mean() * self.qam.bits_per_symbol))

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        return ("perfect", *TRACKERS) if backend == "float" else ()

    def side_information(self, estimator: str) -> tuple[str, ...]:
        if estimator == "perfect":
            return ("the true channel",)
        assumed_right = self.scenario.estimator.feedback == "sent"
        return side_information_of(estimator) + (("past data symbols",) if assumed_right else ())

    def theory(self, snr_db: float) -> float | None:
        channel = self.scenario.channel
        gaussian = channel.fading != "dent" and channel.impulse_probability == 0
        return rayleigh_ber(self.qam, snr_db) if gaussian else None

    def transmit(self, snr_db: float, rng: np.random.Generator) -> CarrierTrial:
        waveform, channel = self.scenario.waveform, self.scenario.channel
        fading = channel.realise(rng, waveform.subcarriers, waveform.symbols)
        bits = rng.integers(0, 2, self.bits_per_block, np.uint8)
        sent = np.ones(fading.shape, complex)
        sent[self.is_data] = self.qam.map(bits).reshape(-1, waveform.subcarriers)
        noise_var = 10 ** (-snr_db / 10)
        return CarrierTrial(
            bits=bits,
            channel=fading[self.is_data],
            sent=sent,
            received=fading * sent + channel.noise(rng, sent.shape, noise_var),
            noise_var=noise_var,
        )

    def receive(self, trial: Trial, estimator: str) -> Reception:
        assert isinstance(trial, CarrierTrial)
        estimate = None if estimator == "perfect" else self._predict(trial, estimator)
        channel = trial.channel if estimate is None else estimate
        symbols = _equalise(trial.received[self.is_data], channel).ravel()
        return Reception(bits=self.qam.demap(symbols), symbols=symbols, channel=estimate)

    def _predict(self, trial: CarrierTrial, estimator: str) -> Complex:
        """h(n|n-1) at the data symbols."""
        settings = self.scenario.estimator
        tracker = settings.tracker(estimator, doppler=self.scenario.channel.doppler)
        noise_var = trial.noise_var * self._noise_gain * 10 ** (settings.noise_error_db / 10)
        recursion = tracker.start(trial.sent.shape[1], noise_var)
        predicted = np.empty_like(trial.received)
        for n, (received, symbols) in enumerate(zip(trial.received, trial.sent, strict=True)):
            if settings.hold_model and n == self.scenario.pilots.training_symbols:
                recursion.hold_model()
            predicted[n] = recursion.predict()
            if settings.feedback == "decisions" and self.is_data[n]:
                symbols = self.qam.map(self.qam.demap(_equalise(received, predicted[n])))
            recursion.update(received / symbols)
        return predicted[self.is_data]


def _equalise(received: Complex, channel: Complex) -> Complex:
    return received * channel.conj() / np.maximum(channel.real**2 + channel.imag**2, 1e-30)
