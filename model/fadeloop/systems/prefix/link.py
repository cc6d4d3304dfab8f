"""The `prefix-training` link: transmitter and channel."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.blocks.kalman_filter import MOST_STATES
from fadeloop.channels import blockfading
from fadeloop.channels.fading import jakes
from fadeloop.channels.noise import complex_gaussian
from fadeloop.channels.theory import rayleigh_ber
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.format import Saturations
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, SideInformation, Trial
from fadeloop.systems.prefix.config import PrefixScenario
from fadeloop.systems.prefix.receiver import Observation, PrefixReceiver
from fadeloop.systems.radios import Radios
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import ORDERS, Qam


class PrefixLink(Link):
    scenario: PrefixScenario
    takes_trackers = False
    slow_in_rtl = True

    def __init__(
        self, scenario: PrefixScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        waveform = scenario.waveform
        self.modem = Ofdm(subcarriers=waveform.subcarriers, prefix=waveform.prefix)
        self.qam = Qam(ORDERS[waveform.modulation])
        self.is_data = ~np.array(scenario.is_known)
        channel = scenario.channel
        self.partition = (
            "The FPGA holds the whole receiver, from samples to decisions."
            if scenario.detects_in_fpga
            else "The FPGA holds the filter and what it learns. The host detects and remodulates."
        )
        self.facts = {"the number of taps": channel.taps, "Doppler": channel.doppler}
        self.radios = Radios(
            channel=scenario.channel, adc=scenario.adc, sample_rate_hz=waveform.sample_rate_hz
        )
        self.receiver = PrefixReceiver(scenario.estimator, self.modem, self.qam, self.is_data)

    @property
    def bits_per_block(self) -> int:
        return int(self.is_data.sum()) * self.modem.subcarriers * self.qam.bits_per_symbol

    @property
    def energy_per_bit(self) -> float:
        return len(self.is_data) * self.modem.hop / self.bits_per_block

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        filters = "cp-kalman", "cp-dual-kalman"
        if backend == "float":
            return ("perfect", *filters)
        return tuple(name for name in filters if not self.not_in_hardware(name))

    def not_in_hardware(self, estimator: str) -> str | None:
        states = self.scenario.channel.taps * self.scenario.estimator.order
        if states <= MOST_STATES:
            return None
        return f"channel.taps times estimator.order is {states}; it must be at most {MOST_STATES}"

    def side_information(self, estimator: str) -> tuple[str, ...]:
        if estimator == "perfect":
            return ("frame timing", "the true channel")
        settings, given = self.scenario.estimator, ["frame timing", "the number of taps"]
        if estimator == "cp-kalman":
            given.append("Doppler")
            if settings.kalman_variances == "told":
                given.append("noise variance")
        if settings.mode == "training":
            given.append("every transmitted prefix")
        return tuple(given)

    def theory(self, snr_db: float) -> float | None:
        return None if self.scenario.channel.function else rayleigh_ber(self.qam, snr_db)

    def transmit(self, snr_db: float, rng: np.random.Generator) -> Trial:
        """One frame. Its `channel` is the response on each subcarrier of each data symbol."""
        modem, symbols = self.modem, len(self.is_data)
        bits = rng.integers(0, 2, (symbols, modem.subcarriers * self.qam.bits_per_symbol), np.uint8)
        sent = modem.synthesize(self.qam.map(bits))
        faded, response = self._fade(self.radios.send(rng, sent), rng)
        noise_var = 10 ** (-snr_db / 10)
        clipped: Saturations = Counter()
        noisy = faded + complex_gaussian(rng, faded.shape, noise_var)
        received = self.radios.receive(rng, noisy, clipped)
        prefixes = sent.reshape(symbols, -1)[:, : modem.prefix]
        return Trial(
            observation=Observation(received, prefixes * ~self.is_data[:, None]),
            facts={
                "the true channel": response,
                "noise variance": noise_var,
                "every transmitted prefix": prefixes,
            },
            bits=bits[self.is_data].ravel(),
            channel=response,
            clipped=clipped,
        )

    def _fade(self, sent: Complex, rng: np.random.Generator) -> tuple[Complex, Complex]:
        """The samples by symbol, and the response in the middle of each data symbol."""
        modem, channel, symbols = self.modem, self.scenario.channel, len(self.is_data)
        middles = np.flatnonzero(self.is_data) * modem.hop + (modem.prefix + modem.hop - 1) / 2
        places = middles, np.fft.fftfreq(modem.subcarriers)
        if own := channel.own(rng, len(sent)):
            faded, response = own.apply(sent).reshape(symbols, -1), own.response(*places)
        else:
            taps = jakes(rng, channel.taps, symbols, channel.doppler).T / np.sqrt(channel.taps)
            faded = blockfading.convolve(sent, taps)
            response = blockfading.response(taps[self.is_data], modem.subcarriers)
        return self.radios.shift(faded), self.radios.shifted(response, *places)

    def demodulate(
        self, observation: Observation, estimator: str, given: SideInformation
    ) -> Reception:
        return self.receiver(observation, estimator, given)
