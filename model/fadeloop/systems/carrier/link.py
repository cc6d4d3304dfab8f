"""The `per-carrier` link: training, and then decision-directed tracking of each subcarrier."""

from collections.abc import Mapping

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.channels.theory import rayleigh_ber
from fadeloop.estimators.dual import LearningTracker
from fadeloop.estimators.tracker import Tracker
from fadeloop.systems.carrier.config import CarrierScenario
from fadeloop.systems.carrier.receiver import CarrierReceiver
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, SideInformation, Trial
from fadeloop.systems.trackers import TRACKERS, Trackers, side_information_of
from fadeloop.waveforms.qam import ORDERS, Qam


class CarrierLink(Link):
    scenario: CarrierScenario
    slow_in_rtl = True

    def __init__(
        self, scenario: CarrierScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        self.qam = Qam(ORDERS[scenario.waveform.modulation])
        self.is_data = scenario.pilots.is_data(scenario.waveform.symbols)
        self.facts = {"Doppler": scenario.channel.doppler}
        self._trackers = Trackers(scenario.estimator, self.trackers)
        self.receiver = CarrierReceiver(scenario.estimator, self._trackers, self.qam, self.is_data)

    @property
    def bits_per_block(self) -> int:
        symbols = int(self.is_data.sum()) * self.scenario.waveform.subcarriers
        return symbols * self.qam.bits_per_symbol

    @property
    def energy_per_bit(self) -> float:
        return float(1 / (self.is_data.mean() * self.qam.bits_per_symbol))

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        if backend == "float":
            return ("perfect", *self._trackers.names)
        built = self.scenario.estimator.in_hardware
        return tuple(name for name in built if not self.not_in_hardware(name))

    def not_in_hardware(self, estimator: str) -> str | None:
        learns = issubclass(TRACKERS.get(estimator, object), LearningTracker)
        for name in "hold_model", "running_mean", "instantaneous_weight":
            if learns and getattr(self.scenario.estimator, name):
                return f"the hardware has no estimator.{name}; set it to false"
        return None

    def side_information(self, estimator: str) -> tuple[str, ...]:
        if estimator == "perfect":
            return ("the true channel",)
        own = self._trackers.own.get(estimator)
        is_fed = self.scenario.estimator.feedback == "sent" and not (own and own.takes_frames)
        return side_information_of(estimator) + ("past data symbols",) * is_fed

    def theory(self, snr_db: float) -> float | None:
        channel = self.scenario.channel
        gaussian = channel.fading != "dent" and channel.impulse_probability == 0
        return rayleigh_ber(self.qam, snr_db) if gaussian else None

    def transmit(self, snr_db: float, rng: np.random.Generator) -> Trial:
        """One frame. Its `channel` covers the data symbols only."""
        waveform, channel = self.scenario.waveform, self.scenario.channel
        fading = channel.realise(rng, waveform.subcarriers, waveform.symbols)
        bits = rng.integers(0, 2, self.bits_per_block, np.uint8)
        sent = np.ones(fading.shape, complex)
        sent[self.is_data] = self.qam.map(bits).reshape(-1, waveform.subcarriers)
        noise_var = 10 ** (-snr_db / 10)
        return Trial(
            observation=fading * sent + channel.noise(rng, sent.shape, noise_var),
            facts={
                "the true channel": fading[self.is_data],
                "noise variance": noise_var,
                "past data symbols": sent[self.is_data],
            },
            bits=bits,
            channel=fading[self.is_data],
        )

    def demodulate(self, observation: Complex, estimator: str, given: SideInformation) -> Reception:
        return self.receiver(observation, estimator, given)
