"""The base station's receivers of the `uplink` link."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex, Real
from fadeloop.channels import blockfading
from fadeloop.estimators.coarse import coarse_offsets
from fadeloop.estimators.interleaved import detect, own_subcarriers, spread
from fadeloop.estimators.offsets import OffsetFilter
from fadeloop.systems.link import Reception, SideInformation
from fadeloop.systems.uplink.config import Estimator
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import Qam

Make = Callable[..., Any]
"""Takes the arguments of `OffsetFilter`, and gives one or the hardware in its place."""


@dataclass(frozen=True, eq=False)
class UplinkReceiver:
    """It observes (symbols, prefix + subcarriers) samples.

    The true channel is (symbols, users, taps). Offsets are (symbols, users), in spacings.
    """

    settings: Estimator
    ofdm: Ofdm
    qam: Qam

    def __call__(
        self, samples: Complex, estimator: str, given: SideInformation, make: Make = OffsetFilter
    ) -> Reception:
        responses, estimate = self.responses(given["the true channel"]), None
        if estimator == "perfect":
            offsets, noise_var = given["the true offsets"], given["noise variance"]
        else:
            for path in self.passes(samples, estimator, given, make):
                offsets = path[..., -1]
            noise_var, estimate = self._noise_var(given), at_mid_symbol(responses, offsets)
        bodies = samples[:, self.ofdm.prefix :]
        symbols = detect(bodies, responses, offsets, noise_var, self.qam).ravel()
        return Reception(bits=self.qam.demap(symbols), symbols=symbols, channel=estimate)

    def passes(
        self, samples: Complex, estimator: str, given: SideInformation, make: Make = OffsetFilter
    ) -> Iterator[Real]:
        """The blind estimates, (symbols, users, steps): the start, then each pass by sample."""
        settings, noise_var, taps = self.settings, self._noise_var(given), given["the true channel"]
        start: Real = np.zeros(taps.shape[:2])
        if settings.start == "coarse":
            start = coarse_offsets(samples, taps, self.ofdm.prefix, noise_var)
        yield start[..., None]

        is_ekf = estimator == "cfo-ekf"
        tracker = make(
            start,
            initial_var=settings.initial_var,
            weight=noise_var if is_ekf else settings.weight,
            gamma=math.inf if is_ekf else settings.gamma,
        )
        bodies, responses = samples[:, self.ofdm.prefix :], self.responses(taps)
        for _ in range(settings.iterations):
            equalised = detect(bodies, responses, tracker.offsets, noise_var, self.qam)
            decided = self.qam.map(self.qam.demap(equalised))
            rebuilt = scipy.fft.ifft(spread(responses * decided), norm="ortho")
            if not settings.carry_variance:
                tracker.forget()
            yield tracker.update(bodies, rebuilt)

    def responses(self, taps: Complex) -> Complex:
        """Of each user's taps on its own subcarriers, (symbols, users, share)."""
        return own_subcarriers(blockfading.response(taps, self.ofdm.subcarriers))

    def _noise_var(self, given: SideInformation) -> float:
        return given["noise variance"] * 10 ** (self.settings.noise_error_db / 10)


def at_mid_symbol(responses: Complex, offsets: Real) -> Complex:
    """The responses as the offsets have turned them, (symbols, subcarriers) by FFT bin."""
    return (responses * np.exp(1j * np.pi * offsets[..., None])).mT.reshape(len(offsets), -1)
