"""A board as a path for samples, which the models decode. Any bitstream will do."""

from dataclasses import replace

import numpy as np
import scipy.fft

from fadeloop.arrays import Integers
from fadeloop.errors import FadeloopError
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS
from fadeloop.radio.device import Device, padded
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.grid.trial import GridTrial
from fadeloop.systems.link import Reception

_STALE_SAMPLES = 1024  # more than the FIFOs between the two DMAs hold
_LEAST_LIKENESS, _TRIES = 0.5, 8


class RawReceiver:
    """A whole block comes back in one buffer, within which no sample is ever dropped."""

    def __init__(self, device: Device, link: GridLink, *, rf_cable: bool) -> None:
        self._device, self._link, self._rf_cable = device, link, rf_cable
        self._models: dict[str, GridModem] = {}
        self._latest: tuple[GridTrial, GridTrial] | None = None

    def __call__(self, trial: GridTrial, estimator: str) -> Reception:
        if not self._latest or self._latest[0] is not trial:  # estimators share the samples
            returned = replace(
                trial.observation, samples=self._round_trip(trial.observation.samples)
            )
            self._latest = trial, replace(trial, observation=returned)
        received = self._latest[1]
        reception = self._decode(received, estimator)
        if self._rf_cable:  # whose gain and phase are no part of the block's channel
            return replace(reception, channel=None)
        return replace(
            reception,
            mismatches=int(
                (received.observation.samples != trial.observation.samples).any(axis=1).sum()
            ),
        )

    def _decode(self, trial: GridTrial, estimator: str) -> Reception:
        if estimator not in self._models:
            self._models[estimator] = GridModem(self._link, estimator)
        return self._models[estimator](trial)

    def _round_trip(self, codes: Integers) -> Integers:
        device, cycle, bits = self._device, padded(codes), self._link.adc.bits
        device.send(cycle, bits)
        # Digital repeats are alike, so the end of one may be joined to the start of the next.
        device.listen(_STALE_SAMPLES + len(cycle) * (2 if self._rf_cable else 1), queued=2)
        for _ in range(_TRIES):
            received = device.read()[_STALE_SAMPLES:] >> CONVERTER_BITS - bits
            start, likeness = align(cycle, received[: len(cycle)])
            if likeness >= _LEAST_LIKENESS:
                return received.take(start + np.arange(len(codes)), axis=0, mode="wrap")
        advice = "check the cable and radio.rx_gain_db" if self._rf_cable else "restart it"
        raise FadeloopError(f"what {device.uri} receives is not what it was sent; {advice}")


def align(sent: Integers, received: Integers) -> tuple[int, float]:
    """Where a cycle begins in one received turn of it, and their correlation there, from 0 to 1."""
    ours, theirs = (
        scipy.fft.fft((each - each.mean(axis=0)) @ [1, 1j]) for each in (sent, received)
    )
    correlation = np.abs(scipy.fft.ifft(theirs * ours.conj()))
    most = np.linalg.norm(ours) * np.linalg.norm(theirs) / len(sent)
    return int(correlation.argmax()), float(correlation.max() / most) if most else 0.0
