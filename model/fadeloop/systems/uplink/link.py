"""The `uplink` link: the users' transmitters and channels."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.channels import blockfading
from fadeloop.channels.noise import complex_gaussian
from fadeloop.channels.theory import rayleigh_ber
from fadeloop.estimators.interleaved import spread
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.format import Saturations
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, SideInformation, Trial
from fadeloop.systems.radios import Radios
from fadeloop.systems.uplink.config import UplinkScenario
from fadeloop.systems.uplink.receiver import UplinkReceiver, at_mid_symbol
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import ORDERS, Qam

_MOST_EKF_SNR_DB = 30


class UplinkLink(Link):
    scenario: UplinkScenario
    takes_trackers = False
    partition = (
        "The FPGA holds the offset filters and their complex exponentials. The host does MMSE-SIC "
        "and the coarse start."
    )
    slow_in_rtl = True

    def __init__(
        self, scenario: UplinkScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        waveform = scenario.waveform
        self.modem = Ofdm(subcarriers=waveform.subcarriers, prefix=waveform.prefix)
        self.qam = Qam(ORDERS[waveform.modulation])
        self.radios = Radios(
            channel=scenario.channel, adc=scenario.adc, sample_rate_hz=waveform.sample_rate_hz
        )
        self.receiver = UplinkReceiver(scenario.estimator, self.modem, self.qam)

    @property
    def bits_per_block(self) -> int:
        return self.scenario.waveform.symbols * self.modem.subcarriers * self.qam.bits_per_symbol

    @property
    def energy_per_bit(self) -> float:
        return self.modem.hop / (self.modem.subcarriers * self.qam.bits_per_symbol)

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        return ("perfect",) * (backend == "float") + ("cfo-hinf", "cfo-ekf")

    def side_information(self, estimator: str) -> tuple[str, ...]:
        known = ("symbol timing", "the true channel")
        if estimator == "perfect":
            return (*known, "the true offsets", "noise variance")
        error_db = self.scenario.estimator.noise_error_db
        return (*known, f"noise variance, {error_db:+g} dB off" if error_db else "noise variance")

    def warnings(self, estimator: str) -> tuple[str, ...]:
        believed_db = max(self.scenario.run.snr_db) - self.scenario.estimator.noise_error_db
        if estimator != "cfo-ekf" or believed_db <= _MOST_EKF_SNR_DB:
            return ()
        return (
            f"Warning: told of an SNR above {_MOST_EKF_SNR_DB} dB, cfo-ekf overshoots in its first "
            "steps and may never recover, so its BER rises. Take cfo-hinf, which does not.",
        )

    def theory(self, snr_db: float) -> float | None:
        return rayleigh_ber(self.qam, snr_db)

    def transmit(self, snr_db: float, rng: np.random.Generator) -> Trial:
        """Its `channel` is the response as each user's offset has turned it by mid-symbol."""
        waveform, channel, modem = self.scenario.waveform, self.scenario.channel, self.modem
        shape = waveform.symbols, waveform.users
        bits = rng.integers(0, 2, self.bits_per_block, np.uint8)
        sent = modem.synthesize(spread(self.qam.map(bits).reshape(*shape, -1)).swapaxes(0, 1))
        sent = np.array([channel.distort(rng, each, 1 / waveform.users) for each in sent])
        taps = complex_gaussian(rng, (*shape, channel.taps), 1 / channel.taps)
        faded = blockfading.convolve(sent, taps.swapaxes(0, 1))
        noise_var = 10 ** (-snr_db / 10)
        noise = complex_gaussian(rng, faded.shape[1:], noise_var)
        draws = (
            rng.uniform(-1, 1, shape) if channel.offsets == "uniform" else rng.normal(size=shape)
        )
        offsets = channel.offset_spread * draws + channel.carrier_offset_hz / waveform.spacing_hz
        times = np.arange(-modem.prefix, modem.subcarriers) / modem.subcarriers
        turned = faded * np.exp(2j * np.pi * offsets.T[..., None] * times)
        clipped: Saturations = Counter()
        return Trial(
            observation=self.radios.receive(rng, np.sum(turned, 0) + noise, clipped),
            facts={
                "the true channel": taps,
                "the true offsets": offsets,
                "noise variance": noise_var,
            },
            bits=bits,
            channel=at_mid_symbol(self.receiver.responses(taps), offsets),
            clipped=clipped,
        )

    def demodulate(self, observation: Complex, estimator: str, given: SideInformation) -> Reception:
        return self.receiver(observation, estimator, given)
