"""The core on a board as a receiver.

A block is sent over and over, and its records are gathered from whichever repeats arrive.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.errors import FadeloopError
from fadeloop.fixed.core import Capture, ReceivedFrame, pack_samples
from fadeloop.fixed.core.records import RUN_BITS
from fadeloop.fixed.streams import Streams
from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.link.grid.link import GridBlock
from fadeloop.link.system import Reception
from fadeloop.radio.device import MOST_QUEUED
from fadeloop.radio.guard import guard, padded
from fadeloop.radio.identity import configured_core
from fadeloop.radio.setup import Setup
from fadeloop.testbench import designs

# The kernel's queue then holds four repeats, so a slow link to the host loses nothing.
_BUFFERS_A_REPEAT, _BUFFER_SAMPLES = 16, (1024, 32_768)
_REPEATS_FOR_SILENCE, _MOST_REPEATS = 3, 16


class CoreReceiver:
    """Its bits are the board's own. Its saturations are the golden model's for the same block."""

    def __init__(self, setup: Setup, golden: GoldenReceiver, *, rf_cable: bool) -> None:
        self._device, self._golden, self._rf_cable = setup.device, golden, rf_cable
        self._records = designs.core(golden).records
        self._core = configured_core(setup, golden)
        self._run = self._core["run"]
        self._gaps = 0
        self.resent = 0
        """Blocks in which the core found a frame that the model did not, and that went again."""
        self._device.mailbox.route(records=True)

    def __call__(self, block: GridBlock, estimator: str) -> Reception:
        _, saturations = self._golden.trace(block)
        self._gaps = 0
        if self._rf_cable:
            streams, mismatches = self._through_cable(block), None
        else:
            streams, mismatches = self._compared(block)
        reception = self._golden.reception(block, streams, saturations)
        return replace(reception, mismatches=mismatches, gaps=self._gaps)

    def _compared(self, block: GridBlock) -> tuple[Streams, int]:
        """The core's frames, each at the model's position, and the words that differ.

        The core starts at an unknown place in a repeat. A frame is taken only if its position
        shows that the core has heard the whole guard before it. But a false frame, which a low
        threshold may give when the core starts, can outlast the short guard. Such a block goes
        again behind the long one, and then every frame after the first repeat counts.
        """
        for is_long in (False, True):
            before = guard(self._golden.link, outlasts_a_frame=is_long)
            cycle = padded(np.concatenate([before, block.codes]))
            heard = {"samples": np.concatenate([cycle, before])}
            expected = _Expected(self._golden.chain(heard, Counter()), self._size)
            if not is_long and not expected.ends_in_time:
                continue
            for frames, repeats in self._gather(cycle):
                streams, mismatches, strangers = expected.compare(frames, len(cycle) * is_long)
                if strangers and not is_long:
                    self.resent += 1
                    break
                if streams and (expected.frames or repeats >= _REPEATS_FOR_SILENCE):
                    streams["detections"][:, 0] -= len(before)
                    return streams, mismatches
                if not frames and repeats >= _REPEATS_FOR_SILENCE and not self._gaps:
                    raise FadeloopError(
                        f"the core in {self._device.uri} found no frame where the golden model "
                        "finds one; run `fadeloop pluto prbs` to test it alone"
                    )
        raise AssertionError("the long guard always decides")

    def _through_cable(self, block: GridBlock) -> Streams:
        """No repeat is quite like another here, and the model cannot know what the core heard."""
        decisions, arrived = np.zeros((self._size, 2), np.int64), np.zeros(self._size, bool)
        for frames, repeats in self._gather(padded(block.codes)):
            # An earlier frame may have had only part of its preamble, or unsettled DC.
            frames = [each for each in frames if each.detection["position"] >= len(block.codes)]
            for frame in reversed(frames):
                decisions[frame.arrived] = frame.decisions[frame.arrived]
                arrived |= frame.arrived
            if arrived.all():
                _, *rest = frames[0].detection.values()
                return {"detections": np.array([[block.start, *rest]]), "decisions": decisions}
            if not frames and repeats >= _REPEATS_FOR_SILENCE:
                break
        return {"detections": np.zeros((0, 3), np.int64), "decisions": decisions[:0]}

    def _gather(self, cycle: Integers) -> Iterator[tuple[list[ReceivedFrame], float]]:
        """Play the cycle. After each buffer, gives all frames so far and the repeats received."""
        device = self._device
        device.send(cycle, self._golden.link.adc.bits)
        self._run = (self._run + 1) % (1 << RUN_BITS)
        self._core["run"] = self._run
        self._core.start(receive=True)
        least, most = _BUFFER_SAMPLES
        device.listen(min(max(len(cycle) // _BUFFERS_A_REPEAT, least), most), MOST_QUEUED)

        words, samples, earlier_gaps = np.zeros(0, np.uint32), 0, self._gaps
        capture = Capture([], [], 0)
        while samples < _MOST_REPEATS * len(cycle):
            buffer = pack_samples(device.read())
            samples += len(buffer)
            if buffer.any():
                words = np.concatenate([words, buffer[buffer != 0]])
                capture = self._records.parse(words, self._run)
            self._gaps = earlier_gaps + len(capture.gaps)
            yield capture.frames, samples / len(cycle)
        overflows = self._core.counters()["overflows"]
        raise FadeloopError(
            f"{_MOST_REPEATS} repeats from {device.uri} did not make up one frame "
            f"({len(capture.gaps)} gaps, {overflows} overflows); lower radio.sample_rate_hz"
        )

    @property
    def _size(self) -> int:
        return self._records.periods * self._records.per_period


class _Expected:
    """The golden model's frames in one repeat. There is one, unless it is lost or others false."""

    def __init__(self, streams: Streams, size: int) -> None:
        self._decisions = streams["decisions"].reshape(-1, size, 2)
        self.frames = len(self._decisions)
        self._detections = streams["detections"][: self.frames]
        self.ends_in_time = self.frames == len(streams["detections"])

    def compare(self, frames: list[ReceivedFrame], earliest: int) -> tuple[Streams, int, int]:
        """The board's streams, empty until they are whole; its wrong words; its unknown frames.

        Where the core began is not known, so a position cannot be compared, but a wrong one
        would spoil every decision. All else is compared, in every repeat that arrives.
        """
        detections, decisions = self._detections.copy(), np.zeros_like(self._decisions)
        arrived = np.zeros(decisions.shape[:2], bool)
        mismatches = strangers = 0
        for frame in reversed(frames):  # so that the first to arrive is the one that is kept
            position, *found = frame.detection.values()
            if position < earliest:
                continue
            if not self.frames:
                strangers += 1
                mismatches += 1 + int(frame.arrived.sum())
                continue
            wrong = ((frame.decisions != self._decisions).any(axis=2) & frame.arrived).sum(axis=1)
            index = wrong.argmin()
            if position < self._detections[index, 0]:
                continue
            is_stranger = found != self._detections[index, 1:].tolist()
            strangers += is_stranger
            mismatches += is_stranger + int(wrong[index])
            detections[index, 1:] = found
            decisions[index, frame.arrived] = frame.decisions[frame.arrived]
            arrived[index] |= frame.arrived
        streams = {"detections": detections, "decisions": decisions.reshape(-1, 2)}
        return streams if arrived.all() else {}, mismatches, strangers
