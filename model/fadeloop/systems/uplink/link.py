"""The `uplink` link: the users' transmitters and channels, and the base station's receivers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex, Real
from fadeloop.channels import blockfading
from fadeloop.channels.noise import complex_gaussian
from fadeloop.channels.theory import rayleigh_ber
from fadeloop.estimators.coarse import coarse_offsets
from fadeloop.estimators.interleaved import detect, own_subcarriers, spread
from fadeloop.estimators.offsets import OffsetFilter
from fadeloop.estimators.tracker import Tracker
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.uplink.config import UplinkScenario
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import ORDERS, Qam


@dataclass(frozen=True, eq=False, kw_only=True)
class UplinkTrial(Trial):
    """Its `channel` is each cell's response as its user's offset has turned it by mid-symbol."""

    samples: Complex
    """(symbols, prefix + subcarriers)."""
    taps: Complex
    """(symbols, users, taps)."""
    responses: Complex
    """Of each user's taps on its own subcarriers, (symbols, users, share)."""
    offsets: Real
    """(symbols, users), in subcarrier spacings."""
    noise_var: float


class UplinkLink(Link):
    scenario: UplinkScenario

    def __init__(
        self, scenario: UplinkScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        waveform = scenario.waveform
        self.modem = Ofdm(subcarriers=waveform.subcarriers, prefix=waveform.prefix)
        self.qam = Qam(ORDERS[waveform.modulation])

    @property
    def bits_per_block(self) -> int:
        return self.scenario.waveform.symbols * self.modem.subcarriers * self.qam.bits_per_symbol

    @property
    def energy_per_bit(self) -> float:
        return self.modem.hop / (self.modem.subcarriers * self.qam.bits_per_symbol)

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        return ("perfect", "cfo-hinf", "cfo-ekf") if backend == "float" else ()

    def side_information(self, estimator: str) -> tuple[str, ...]:
        known = ("symbol timing", "the true channel")
        if estimator == "perfect":
            return (*known, "the true offsets", "noise variance")
        error_db = self.scenario.estimator.noise_error_db
        return (*known, f"noise variance, {error_db:+g} dB off" if error_db else "noise variance")

    def theory(self, snr_db: float) -> float | None:
        return rayleigh_ber(self.qam, snr_db)

    def transmit(self, snr_db: float, rng: np.random.Generator) -> UplinkTrial:
        waveform, channel, modem = self.scenario.waveform, self.scenario.channel, self.modem
        shape = waveform.symbols, waveform.users
        bits = rng.integers(0, 2, self.bits_per_block, np.uint8)
        sent = modem.synthesize(spread(self.qam.map(bits).reshape(*shape, -1)).swapaxes(0, 1))
        taps = complex_gaussian(rng, (*shape, channel.taps), 1 / channel.taps)
        faded = blockfading.convolve(sent, taps.swapaxes(0, 1))
        noise_var = 10 ** (-snr_db / 10)
        noise = complex_gaussian(rng, faded.shape[1:], noise_var)
        draws = (
            rng.uniform(-1, 1, shape) if channel.offsets == "uniform" else rng.normal(size=shape)
        )
        offsets = channel.offset_spread * draws
        times = np.arange(-modem.prefix, modem.subcarriers) / modem.subcarriers
        responses = own_subcarriers(blockfading.response(taps, modem.subcarriers))
        return UplinkTrial(
            bits=bits,
            channel=_at_mid_symbol(responses, offsets),
            samples=np.sum(faded * np.exp(2j * np.pi * offsets.T[..., None] * times), 0) + noise,
            taps=taps,
            responses=responses,
            offsets=offsets,
            noise_var=noise_var,
        )

    def receive(self, trial: Trial, estimator: str) -> Reception:
        assert isinstance(trial, UplinkTrial)
        if estimator == "perfect":
            cells, estimate = self._detect(trial, trial.offsets, trial.noise_var), None
        else:
            for path in self.passes(trial, estimator):
                offsets = path[..., -1]
            cells = self._detect(trial, offsets, self._judged_noise_var(trial))
            estimate = _at_mid_symbol(trial.responses, offsets)
        symbols = cells.ravel()
        return Reception(bits=self.qam.demap(symbols), symbols=symbols, channel=estimate)

    def passes(self, trial: UplinkTrial, estimator: str) -> Iterator[Real]:
        """The blind estimates, (symbols, users, steps): the start, then each pass by sample."""
        settings, noise_var = self.scenario.estimator, self._judged_noise_var(trial)
        start: Real = np.zeros(trial.taps.shape[:2])
        if settings.start == "coarse":
            start = coarse_offsets(trial.samples, trial.taps, self.modem.prefix, noise_var)
        yield start[..., None]

        is_ekf = estimator == "cfo-ekf"
        tracker = OffsetFilter(
            start,
            initial_var=settings.initial_var,
            weight=noise_var if is_ekf else settings.weight,
            gamma=math.inf if is_ekf else settings.gamma,
        )
        for _ in range(settings.iterations):
            decided = self.qam.map(self.qam.demap(self._detect(trial, tracker.offsets, noise_var)))
            rebuilt = scipy.fft.ifft(spread(trial.responses * decided), norm="ortho")
            if not settings.carry_variance:
                tracker.variances.fill(settings.initial_var)
            yield tracker.update(trial.samples[:, self.modem.prefix :], rebuilt)

    def _detect(self, trial: UplinkTrial, offsets: Real, noise_var: float) -> Complex:
        bodies = trial.samples[:, self.modem.prefix :]
        return detect(bodies, trial.responses, offsets, noise_var, self.qam)

    def _judged_noise_var(self, trial: UplinkTrial) -> float:
        return trial.noise_var * 10 ** (self.scenario.estimator.noise_error_db / 10)


def _at_mid_symbol(responses: Complex, offsets: Real) -> Complex:
    """(symbols, subcarriers), by FFT bin."""
    return (responses * np.exp(1j * np.pi * offsets[..., None])).mT.reshape(len(offsets), -1)
