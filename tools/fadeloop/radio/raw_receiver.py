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
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.grid.trial import GridTrial
from fadeloop.systems.link import Reception
from fadeloop.systems.modem import Modem

_TRIES = 8


class RawReceiver:
    """A whole block comes back in one buffer, within which no sample is ever dropped."""

    def __init__(self, loop: Loop, link: GridLink, model: Callable[[str], Modem]) -> None:
        self._loop, self._bits, self._model = loop, link.adc.bits, model
        self._latest: tuple[GridTrial, GridTrial] | None = None

    def __call__(self, trial: GridTrial, estimator: str) -> Reception:
        sent = trial.observation.samples
        if not self._latest or self._latest[0] is not trial:  # estimators share the samples
            returned = replace(trial.observation, samples=self._round_trip(sent))
            self._latest = trial, replace(trial, observation=returned)
        received = self._latest[1]
        reception = self._model(estimator)(received)
        if self._loop.cable:  # whose gain and phase are no part of the trial's channel
            return replace(reception, channel=None)
        wrong = (received.observation.samples != sent).any(axis=1)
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
