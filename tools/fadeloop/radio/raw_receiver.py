"""A board as a path for samples, which the models decode. Any bitstream will do."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.errors import FadeloopError
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS
from fadeloop.radio.device import STALE_SAMPLES, padded
from fadeloop.radio.loop import Loop
from fadeloop.radio.sounding import LEAST_LIKENESS, align
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.modem import CoreModem

_TRIES = 8


class RawReceiver:
    """A whole block comes back in one buffer, within which no sample is ever dropped."""

    def __init__(self, loop: Loop, link: Link, model: Callable[[str], CoreModem]) -> None:
        self._loop, self._bits, self._model = loop, link.air.adc.bits, model
        self._latest: tuple[Trial, Trial] | None = None

    def __call__(self, trial: Trial, estimator: str) -> Reception:
        modem = self._model(estimator)
        sent = modem.samples(trial)
        if not self._latest or self._latest[0] is not trial:  # estimators share the samples
            self._latest = trial, modem.with_samples(trial, self._round_trip(sent))
        received = self._latest[1]
        reception = modem(received)
        if self._loop.cable:  # whose gain and phase are no part of the trial's channel
            return replace(reception, channel=None)
        wrong = (modem.samples(received) != sent).any(axis=1)
        return replace(reception, mismatches=int(wrong.sum()))

    def _round_trip(self, samples: Integers) -> Integers:
        device, cycle, cable = self._loop.receiver.device, padded(samples), self._loop.cable
        self._loop.sender.send(cycle, self._bits)
        # Digital repeats are alike, so the end of one may be joined to the start of the next.
        device.listen(STALE_SAMPLES + len(cycle) * (2 if cable else 1), queued=2)
        for _ in range(_TRIES):
            received = device.read()[STALE_SAMPLES:] >> CONVERTER_BITS - self._bits
            start, _, likeness = align(cycle, received[: len(cycle)])
            if likeness >= LEAST_LIKENESS:
                return received.take(start + np.arange(len(samples)), axis=0, mode="wrap")
        advice = "check the cable, and raise radio.tx_gain_db" if cable else "restart it"
        raise FadeloopError(f"what {device.uri} receives is not what was sent; {advice}")
