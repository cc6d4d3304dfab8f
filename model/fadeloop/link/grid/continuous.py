"""The `pilot-grid` receivers on one unbroken stream of any length, taken a piece at a time."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.estimators.synchronisation import Detection, Gate, Listener
from fadeloop.fixed.blocks.synchroniser import DcBlocker, Derotator
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.streams import Chain, Streams
from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.link.grid.link import GridBlock, GridLink
from fadeloop.link.system import Reception


class Heard(NamedTuple):
    """A frame in a stream. Its position counts from the stream's first sample."""

    detection: Detection
    reception: Reception


class FloatStream:
    """For estimators that are told nothing about the frame at hand."""

    def __init__(self, link: GridLink, estimator: str) -> None:
        assert link.synchroniser
        self._link, self._estimator = link, estimator
        self._listener = Listener(link.synchroniser)
        self.gate = self._listener.gate

    def push(self, codes: Integers) -> list[Heard]:
        """The frames that these (samples, 2) converter codes complete."""
        link, heard = self._link, []
        for detection, samples in self._listener.push(link.adc.complex(codes)):
            block = _Found.at(link, detection, samples)
            heard.append(Heard(detection, link.receive(block, self._estimator)))
        return heard


class GoldenStream:
    """It gives the words that the golden chain would give for the whole stream at once."""

    def __init__(self, golden: GoldenReceiver) -> None:
        chain, self._golden = golden.chain, golden
        self._dc_blocker, self._derotator = chain.find(DcBlocker), chain.find(Derotator)
        self._finder = finder = self._derotator.finder
        self._framed = Chain(tuple(each for each in chain.stages if not each.block.continuous))
        self.gate = Gate(finder.correlator.synchroniser, finder.settings["threshold"].value)
        self._dc, self._level = np.zeros(2, np.int64), np.zeros(1, np.int64)
        self._recent = np.zeros((0, 2), np.int64)

    def push(self, codes: Integers) -> list[Heard]:
        """The frames that these (samples, 2) converter codes complete."""
        return [self.heard(*frame) for frame in self.words(codes)]

    def words(self, codes: Integers) -> list[tuple[int, Streams, Saturations]]:
        """For each of those frames, its position and what leaves the chain."""
        finder, correlator = self._finder, self._finder.correlator
        centred = self._dc_blocker.resume(codes, self._dc)
        recent = np.concatenate([self._recent, centred])
        sums = correlator.sums(recent)[len(self._recent) :]
        self._recent = recent[-correlator.synchroniser.memory :]
        levels = finder.levels(centred, self._level)
        frames = self.gate.push(finder.metric(sums), centred, sums, levels)
        return [(position, *self._frame(position, *signals)) for position, signals in frames]

    def heard(self, position: int, outputs: Streams, saturations: Saturations) -> Heard:
        detection = self._derotator.detection(outputs["detections"][0])
        block = _Found.at(self._golden.link, detection, np.zeros(0, complex))
        reception = self._golden.reception(block, outputs, saturations)
        return Heard(detection._replace(position=position), reception)  # the word's count wraps

    def _frame(
        self, position: int, samples: Integers, sums: Integers, levels: Integers
    ) -> tuple[Streams, Saturations]:
        saturations: Saturations = Counter()
        found = {
            "i": np.column_stack([samples, np.arange(len(samples)) == 0]),
            "peaks": self._finder.peaks(np.array([position]), sums[:1]),
            "gains": self._finder.gains(levels[:1]),
        }
        turned = self._derotator(found, saturations)
        outputs = self._framed({"aligned": turned["o"]}, saturations)
        return outputs | {"detections": turned["detections"]}, saturations


@dataclass(frozen=True, eq=False, kw_only=True)
class _Found(GridBlock):
    """A frame that has been through the synchroniser, and of which no truth is known."""

    detection: Detection
    samples: Complex

    @classmethod
    def at(cls, link: GridLink, detection: Detection, samples: Complex) -> "_Found":
        return cls(
            link=link,
            detection=detection,
            samples=samples,
            start=detection.position,
            bits=np.zeros(0, np.uint8),
            channel=np.zeros(0, complex),
            codes=np.zeros((0, 2), np.int64),
            clipped=Counter(),
            noise_var=0.0,
        )

    @cached_property
    def found(self) -> tuple[list[Detection], list[Complex]]:
        link = self.link
        return [self.detection], [link.frame.demodulate(self.samples / link.receiver_gain)]

    def comparable(self, estimate: Complex, detection: Detection) -> Complex:
        return estimate
