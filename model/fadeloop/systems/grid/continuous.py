"""The `pilot-grid` receivers on one unbroken stream of any length, taken a piece at a time."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.chain import Chain
from fadeloop.blocks.dc_blocker import DcBlocker
from fadeloop.blocks.derotator import Derotator
from fadeloop.blocks.ports import Streams
from fadeloop.estimators.synchronisation import Gate, Listener
from fadeloop.fixed.format import Saturations
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.modem import Continuous, FoundFrame


class FloatStream:
    """For estimators that are given nothing about the frame at hand."""

    def __init__(self, link: GridLink, estimator: str) -> None:
        assert link.synchroniser
        self._receiver, self._estimator = link.receiver, estimator
        self._given, self._listener = link.disclose(estimator), Listener(link.synchroniser)
        self.gate = self._listener.gate

    def push(self, samples: Integers) -> list[FoundFrame]:
        """The frames that these (samples, 2) ADC samples complete."""
        receiver = self._receiver
        return [
            receiver.detect(detection, receiver.grid(frame), self._estimator, self._given)
            for detection, frame in self._listener.push(receiver.adc.complex(samples))
        ]


class GoldenStream(Continuous):
    """It gives the beats that the chain would give for the whole stream at once."""

    def __init__(self, chain: Chain, frames: Callable[[Streams], list[FoundFrame]]) -> None:
        self._frames = frames
        self._dc_blocker, self._derotator = chain.find(DcBlocker), chain.find(Derotator)
        self._finder = finder = self._derotator.finder
        self._framed = Chain([each for each in chain.stages if not each.block.continuous])
        self.gate = Gate(finder.correlator.synchroniser, finder.registers["threshold"].value)
        self._dc, self._level = np.zeros(2, np.int64), np.zeros(1, np.int64)
        self._recent = np.zeros((0, 2), np.int64)

    def outputs(self, samples: Integers) -> list[tuple[int, Streams, Saturations]]:
        finder, correlator = self._finder, self._finder.correlator
        centred = self._dc_blocker.resume(samples, self._dc)
        recent = np.concatenate([self._recent, centred])
        sums = correlator.sums(recent)[len(self._recent) :]
        self._recent = recent[-correlator.synchroniser.memory :]
        levels = finder.levels(centred, self._level)
        frames = self.gate.push(finder.metric(sums), centred, sums, levels)
        return [(start, *self._frame(start, frame, *at_peak)) for start, frame, at_peak in frames]

    def frame(self, position: int, outputs: Streams, saturations: Saturations) -> FoundFrame:
        ((detection, reception),) = self._frames(outputs)
        detection = detection._replace(position=position)  # the hardware's count wraps
        return FoundFrame(detection, replace(reception, saturations=saturations))

    def _frame(
        self, position: int, samples: Integers, sums: Integers, levels: Integers
    ) -> tuple[Streams, Saturations]:
        saturations: Saturations = Counter()
        found = {
            "i": np.column_stack([samples, np.arange(len(samples)) == 0]),
            "peaks": self._finder.peaks(np.array([position]), sums[None]),
            "gains": self._finder.gains(levels[None]),
        }
        turned = self._derotator(found, saturations)
        outputs = self._framed({"aligned": turned["o"]}, saturations)
        return outputs | {"detections": turned["detections"]}, saturations
