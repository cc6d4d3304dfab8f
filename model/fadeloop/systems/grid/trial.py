"""One frame of the `pilot-grid` link: what arrives, and how a receiver's output is scored."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.compiling import compiled
from fadeloop.estimators.synchronisation import Detection
from fadeloop.fixed.format import Saturations
from fadeloop.systems.link import Reception, Trial
from fadeloop.systems.modem import FoundFrame
from fadeloop.waveforms.frame import Frame


@dataclass(frozen=True, eq=False)
class Observation:
    samples: Integers
    """The ADC's, (samples, 2)."""
    clipped: Saturations
    cache: dict[str, Any] = field(default_factory=dict, init=False)
    """What receivers have computed from them, so that estimators can share a front end. It is
    keyed by name, so only the receivers of one link may be given this observation."""


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """The true timing, carrier offset and level, which a synchroniser only estimates."""

    frame: Frame
    start: int
    """The sample at which the frame begins, after its preamble."""
    carrier: float
    gain: float
    """Over the one that the receiver presumes."""
    delay: int = 0
    """Of a user's blocks in the receiver, by which it finds the frame later."""

    def undo(self, estimate: Complex, detection: Detection) -> Complex:
        """An estimate without the gain, timing and rotation that its receiver saw it through."""
        frame, residue = self.frame, self.carrier - detection.offset
        position = detection.position - self.delay
        in_time = self.carrier * position + residue * frame.row_times
        in_frequency = (position - self.start) * frame.layout.carriers / frame.subcarriers
        gain = self.gain * detection.gain
        if gain == 1 and not in_time.any() and not in_frequency.any():
            return estimate
        rows, columns = np.exp(-2j * np.pi * in_time), np.exp(-2j * np.pi * in_frequency) / gain
        return _scaled(np.reshape(estimate, (len(rows), len(columns))), rows, columns)


@dataclass(frozen=True, eq=False, kw_only=True)
class GridTrial(Trial):
    """Its `channel` is the response at each used resource element, less the carrier offset."""

    observation: Observation
    alignment: Alignment
    noise_var: float

    def match(self, detections: Sequence[Detection]) -> int | None:
        """Which of a receiver's detections is this frame, if any."""
        start, reach = self.alignment.start, self.alignment.frame.hop
        near = range(start - reach, start + self.alignment.delay + reach + 1)
        return next((i for i, each in enumerate(detections) if each.position in near), None)

    def score(
        self, frames: Sequence[FoundFrame], saturations: Saturations, unfinished: Sequence[int] = ()
    ) -> Reception:
        """A frame that was not found reads as zeros, so half of its bits are wrong.

        `unfinished` has the positions of any frames that were found too late to be whole.
        """
        index = self.match([each.detection for each in frames])
        if index is None:
            found = Reception(
                bits=np.zeros_like(self.bits),
                symbols=np.zeros(0, complex),
                lost_frames=1,
                loss_cause=self._loss_cause(
                    [*(each.detection.position for each in frames), *unfinished]
                ),
            )
        else:
            detection, found = frames[index]
            if found.channel is not None:
                found = replace(found, channel=self.alignment.undo(found.channel, detection))
        return replace(
            found, saturations=saturations, false_frames=len(frames) - (index is not None)
        )

    def _loss_cause(self, positions: Sequence[int]) -> str:
        if not positions:
            return "no preamble passed receiver.threshold"
        side = "early" if positions[0] < self.alignment.start else "late"
        return f"the preamble was found more than {self.alignment.frame.hop} samples {side}"


@compiled(fastmath={"contract"})
def _scaled(grid: Complex, rows: Complex, columns: Complex) -> Complex:
    result = np.empty(grid.shape, np.complex128)
    for n in range(len(rows)):
        for k in range(len(columns)):
            result[n, k] = grid[n, k] * rows[n] * columns[k]
    return result
