"""The `uplink` link: the users' transmitters and channels, and the base station's receivers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex, Real
from fadeloop.channels import blockfading
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators.coarse import coarse_offsets
from fadeloop.estimators.interleaved import detect, own_subcarriers, spread
from fadeloop.estimators.offsets import OffsetFilter
from fadeloop.link.system import Backend, Block, Link, Reception
from fadeloop.link.theory import rayleigh_ber
from fadeloop.link.uplink.settings import UplinkScenario
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import ORDERS, Qam


@dataclass(frozen=True, eq=False, kw_only=True)
class UplinkBlock(Block):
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
    def __init__(self, scenario: UplinkScenario) -> None:
        self.scenario = scenario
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

    def told(self, estimator: str) -> tuple[str, ...]:
        known = ("symbol timing", "the true channel")
        if estimator == "perfect":
            return (*known, "the true offsets", "noise variance")
        error_db = self.scenario.estimator.noise_error_db
        return (*known, f"noise variance, {error_db:+g} dB off" if error_db else "noise variance")

    def theory(self, snr_db: float) -> float | None:
        return rayleigh_ber(self.qam, snr_db)

    def transmit(self, snr_db: float, rng: np.random.Generator) -> UplinkBlock:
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
        return UplinkBlock(
            bits=bits,
            channel=_at_mid_symbol(responses, offsets),
            samples=np.sum(faded * np.exp(2j * np.pi * offsets.T[..., None] * times), 0) + noise,
            taps=taps,
            responses=responses,
            offsets=offsets,
            noise_var=noise_var,
        )

    def receive(self, block: Block, estimator: str) -> Reception:
        assert isinstance(block, UplinkBlock)
        if estimator == "perfect":
            cells, estimate = self._detect(block, block.offsets, block.noise_var), None
        else:
            for path in self.passes(block, estimator):
                offsets = path[..., -1]
            cells = self._detect(block, offsets, self._judged_noise_var(block))
            estimate = _at_mid_symbol(block.responses, offsets)
        symbols = cells.ravel()
        return Reception(bits=self.qam.demap(symbols), symbols=symbols, channel=estimate)

    def passes(self, block: UplinkBlock, estimator: str) -> Iterator[Real]:
        """The blind estimates, (symbols, users, steps): the start, then each pass by sample."""
        settings, noise_var = self.scenario.estimator, self._judged_noise_var(block)
        start: Real = np.zeros(block.taps.shape[:2])
        if settings.start == "coarse":
            start = coarse_offsets(block.samples, block.taps, self.modem.prefix, noise_var)
        yield start[..., None]

        is_ekf = estimator == "cfo-ekf"
        tracker = OffsetFilter(
            start,
            initial_var=settings.initial_var,
            weight=noise_var if is_ekf else settings.weight,
            gamma=math.inf if is_ekf else settings.gamma,
        )
        for _ in range(settings.iterations):
            decided = self.qam.map(self.qam.demap(self._detect(block, tracker.offsets, noise_var)))
            rebuilt = scipy.fft.ifft(spread(block.responses * decided), norm="ortho")
            if not settings.carry_variance:
                tracker.variances.fill(settings.initial_var)
            yield tracker.update(block.samples[:, self.modem.prefix :], rebuilt)

    def _detect(self, block: UplinkBlock, offsets: Real, noise_var: float) -> Complex:
        bodies = block.samples[:, self.modem.prefix :]
        return detect(bodies, block.responses, offsets, noise_var, self.qam)

    def _judged_noise_var(self, block: UplinkBlock) -> float:
        return block.noise_var * 10 ** (self.scenario.estimator.noise_error_db / 10)


def _at_mid_symbol(responses: Complex, offsets: Real) -> Complex:
    """(symbols, subcarriers), by FFT bin."""
    return (responses * np.exp(1j * np.pi * offsets[..., None])).mT.reshape(len(offsets), -1)
