"""The `basis-expansion` link. Subcarriers run from the lowest frequency to the highest."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Bits, Complex
from fadeloop.blocks.kalman_filter import MOST_STATES
from fadeloop.channels.fading import jakes
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators.bem.receiver import paths_apart
from fadeloop.estimators.delays import DelaySubspace, Paths
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.format import Saturations
from fadeloop.systems.bem.config import MOST_PATHS, BemScenario
from fadeloop.systems.bem.receiver import BemReceiver, Observation
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, SideInformation, Trial
from fadeloop.systems.radios import Radios
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import ORDERS, Qam

_MOST_MODEL_ERROR = 1e-3
_FEWEST_ITERATIONS, _HIGH_SNR_DB = 3, 35


class Frame(NamedTuple):
    """What was sent and what became of it, leading symbols included."""

    bits: Bits
    """Those of the symbols with data."""
    sent: Complex
    """(symbols, subcarriers)."""
    gains: Complex
    """At every sample of a symbol and its prefix, (symbols, samples, paths)."""
    observation: Observation
    clipped: Saturations


class BemLink(Link):
    scenario: BemScenario
    takes_trackers = False
    partition = (
        "The FPGA holds the Kalman filter. The host does QR detection, MDL and ESPRIT, and reduces "
        "each symbol's samples to one row for each coefficient."
    )
    slow_in_rtl = True

    def __init__(
        self, scenario: BemScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        waveform, estimator = scenario.waveform, scenario.estimator
        count = waveform.subcarriers
        self.modem = Ofdm(subcarriers=count, prefix=waveform.prefix)
        self.qam = Qam(ORDERS[waveform.modulation])
        self.paths = scenario.paths
        self.is_pilot = np.arange(count) % scenario.pilots.every_subcarriers == 0
        self.leading = scenario.pilots.leading_symbols
        self.facts = {"Doppler": scenario.channel.doppler * (1 + scenario.knowledge.doppler_error)}
        self.radios = Radios(
            channel=scenario.channel, adc=scenario.adc, sample_rate_hz=waveform.sample_rate_hz
        )
        self.receiver = BemReceiver(estimator, self.modem, self.qam, self.is_pilot, self.leading)
        self._steering = self.paths.steering(count)

    @property
    def bits_per_block(self) -> int:
        symbols = self.scenario.waveform.symbols - self.leading
        return symbols * int(np.sum(~self.is_pilot)) * self.qam.bits_per_symbol

    @property
    def energy_per_bit(self) -> float:
        return self.scenario.waveform.symbols * self.modem.hop / self.bits_per_block

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        if backend == "float":
            return ("perfect", "ls", "bem-kalman")
        return () if self.not_in_hardware("bem-kalman") else ("bem-kalman",)

    def not_in_hardware(self, estimator: str) -> str | None:
        if (states := self.scenario.hardware_states) <= MOST_STATES:
            return None
        return (
            f"it needs {states} states, and the hardware has {MOST_STATES} at most; lower "
            "estimator.order, estimator.terms or hardware.paths"
        )

    def warnings(self, estimator: str) -> tuple[str, ...]:
        if estimator != "bem-kalman":
            return ()
        scenario, found = self.scenario, []
        missed = self.receiver.basis.model_error(scenario.channel.doppler)
        if missed > _MOST_MODEL_ERROR:
            found.append(
                f"The polynomials miss {missed:.2g} of the channel's power, so the BER stops "
                "falling at a high SNR, and may rise. Raise estimator.terms."
            )
        settings, is_quiet = scenario.estimator, max(scenario.run.snr_db) > _HIGH_SNR_DB
        if is_quiet and settings.mode != "data-aided" and settings.iterations < _FEWEST_ITERATIONS:
            found.append(
                f"Few iterations leave wrong decisions, which above {_HIGH_SNR_DB} dB the filter "
                "takes for the channel, so the BER may rise. Raise estimator.iterations."
            )
        return tuple(found)

    def side_information(self, estimator: str) -> tuple[str, ...]:
        if estimator == "perfect":
            return ("frame timing", "the true channel")
        if estimator == "ls":
            return ("frame timing",)
        knowledge = self.scenario.knowledge
        given = ["frame timing", "noise variance", _marked("Doppler", knowledge.doppler_error)]
        if knowledge.paths == "told":
            given += [
                _marked("path delays", knowledge.delay_error_samples or knowledge.extra_paths),
                _marked("path powers", knowledge.power_error),
            ]
        if self.scenario.estimator.mode == "data-aided":
            given.append("the transmitted symbols")
        return tuple(given)

    def transmit(self, snr_db: float, rng: np.random.Generator) -> Trial:
        """One frame. Its `channel` is the response at a few instants of each symbol with data."""
        noise_var = 10 ** (-snr_db / 10)
        bits, sent, gains, observation, clipped = self._send(noise_var, rng)
        # Drawn last, so that the frame is the same whatever the receiver believes.
        believed = self._believe(noise_var, rng)
        if self.scenario.knowledge.paths == "esprit":
            observation = observation._replace(sounded=believed)
        return Trial(
            observation=observation,
            facts={
                "the true channel": (gains, self._steering),
                "noise variance": noise_var,
                "path delays": believed.delays,
                "path powers": believed.powers,
                "the transmitted symbols": sent,
            },
            bits=bits,
            channel=np.concatenate(gains[self.leading :, self.receiver.instants]) @ self._steering,
            clipped=clipped,
        )

    def demodulate(
        self, observation: Observation, estimator: str, given: SideInformation
    ) -> Reception:
        return self.receiver(observation, estimator, given)

    def sound(self, noise_var: float, symbols: int, rng: np.random.Generator) -> Complex:
        """The pilots of so many symbols of new frames, their values divided out."""
        frames = -(-symbols // self.scenario.waveform.symbols)
        observations = (self._send(noise_var, rng).observation for _ in range(frames))
        return np.concatenate([self.receiver.separate(each)[1] for each in observations])[:symbols]

    def resolve(self, subspace: DelaySubspace, count: int) -> Paths:
        period, earliest = self.scenario.pilot_count, self.scenario.earliest_delay
        return subspace.paths(count, period=period, earliest=earliest)

    def _send(self, noise_var: float, rng: np.random.Generator) -> Frame:
        symbols, modem = self.scenario.waveform.symbols, self.modem
        # Drawn first, so that other pilots or another modulation meet the same fading and noise.
        doppler = self.scenario.channel.doppler / modem.hop
        fading = jakes(rng, len(self.paths.powers), symbols * modem.hop, doppler)
        gains = (fading.T * np.sqrt(self.paths.powers)).reshape(symbols, modem.hop, -1)
        gains = gains * self.radios.shift(np.ones((symbols, modem.hop, 1), complex))
        noise = complex_gaussian(rng, (symbols, modem.subcarriers), noise_var)

        sent = Qam().map(rng.integers(0, 2, (symbols, 2 * modem.subcarriers), np.uint8))
        bits = rng.integers(0, 2, self.bits_per_block, np.uint8)
        data = self.qam.map(bits).reshape(symbols - self.leading, -1)
        pilots = sent.copy()
        pilots[self.leading :, ~self.is_pilot] = 0
        sent[self.leading :, ~self.is_pilot] = data
        # Not a filter on the samples: none could delay the subcarriers at the band's very edge.
        arrivals = paths_apart(self._amplified(sent, rng), self._steering)
        windows = np.einsum("nql,nlq->nq", gains[:, modem.prefix :], arrivals) + noise
        clipped: Saturations = Counter()
        # No receiver looks at a prefix, so the window's end stands in for it.
        stream = np.pad(windows, ((0, 0), (modem.prefix, 0)), "wrap")
        windows = self.radios.receive(rng, stream, clipped)[:, modem.prefix :]
        return Frame(bits, sent, gains, Observation(windows, pilots), clipped)

    def _amplified(self, grid: Complex, rng: np.random.Generator) -> Complex:
        """The subcarriers as they leave the transmitter."""
        samples = self.modem.synthesize(np.fft.ifftshift(grid, axes=1))
        errors = (self.radios.send(rng, samples) - samples).reshape(len(grid), -1)
        spectra = np.fft.fft(errors[:, self.modem.prefix :], norm="ortho")
        return grid + np.fft.fftshift(spectra, axes=1)

    def _believe(self, noise_var: float, rng: np.random.Generator) -> Paths:
        knowledge, paths = self.scenario.knowledge, self.paths
        if knowledge.paths == "esprit":
            subspace = DelaySubspace(self.sound(noise_var, knowledge.sounding_symbols, rng))
            paths = self.resolve(subspace, min(subspace.count(), MOST_PATHS))
        count = max(1, len(paths.powers) + knowledge.extra_paths)
        kept = np.sort(np.argsort(-paths.powers, kind="stable")[:count])
        invented = count - len(kept)
        delays = np.append(paths.delays[kept], rng.uniform(0, self.modem.prefix, invented))
        powers = np.append(paths.powers[kept], np.full(invented, paths.powers.min()))
        return Paths(
            delays + knowledge.delay_error_samples * rng.standard_normal(count),
            powers * (1 + knowledge.power_error),
        )


def _marked(name: str, error: float) -> str:
    return f"{name} (wrongly)" if error else name
