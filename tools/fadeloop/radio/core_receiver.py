"""The core on a board as a receiver.

A block is sent over and over, and its records are gathered from whichever repeats arrive.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.ports import Streams
from fadeloop.core import Capture, ReceivedFrame, pack_samples
from fadeloop.core.records import RUN_BITS
from fadeloop.errors import FadeloopError
from fadeloop.radio.cycle import Cycle
from fadeloop.radio.device import MOST_QUEUED, padded
from fadeloop.radio.identity import configured_core
from fadeloop.radio.loop import Loop
from fadeloop.radio.replayed_cycle import ReplayedCycle
from fadeloop.systems.link import Reception, Trial
from fadeloop.systems.modem import CoreModem

# The kernel's queue then holds four repeats, so a slow link to the host loses nothing.
_BUFFERS_A_REPEAT, _BUFFER_SAMPLES = 16, (1024, 32_768)
_REPEATS_FOR_SILENCE, _MOST_REPEATS = 4, 16


class CoreReceiver:
    """Its bits are the board's own. Its saturations are the golden model's for the same block."""

    def __init__(self, loop: Loop, modem: CoreModem) -> None:
        self._loop, self._device, self._modem = loop, loop.receiver.device, modem
        self._records = modem.framing.records
        self._core = configured_core(loop.receiver, modem)
        self._run = self._core["run"]
        self._has_own_blocks = any(not each.transmits for each in modem.own_stages)
        self._gaps = self._resent = self._tipped = 0
        self._device.mailbox.route(records=True)

    def __call__(self, trial: Trial, estimator: str) -> Reception:
        _, saturations = self._modem.trace(trial)
        self._gaps = 0
        if self._loop.cable:
            streams, mismatches = self._through_cable(trial), None
        else:
            streams, mismatches = self._compared(trial)
        reception = self._modem.reception(trial, streams, saturations)
        return replace(reception, mismatches=mismatches, gaps=self._gaps)

    @property
    def notes(self) -> list[str]:
        differing = (
            "Blocks in which the guard tipped a marginal peak, so that `pluto` and `fixed` decide "
            "differently although the board agrees with the golden model"
        )
        if self._has_own_blocks:
            differing = (
                "On a radio your own stages keep their state from earlier samples, while `fixed` "
                "starts each trial from a reset. The comparison with the golden model allows for "
                "that. Trials in which it changed the receiver's output"
            )
        counts = {
            "Blocks sent again behind a longer guard, after a frame that the model does not find, "
            "as a low receiver.threshold can give": self._resent,
            differing: self._tipped,
        }
        return [f"{text}: {count:,}." for text, count in counts.items() if count]

    def _compared(self, trial: Trial) -> tuple[Streams, int]:
        """The core's frames, and its words that differ from the model's.

        A low threshold gives false frames, and one of those can outlast the short guard. A block
        where that may have happened goes again behind the long guard, and then every frame counts.
        """
        for long_guard in (False, True):
            cycle = self._cycle(trial, long_guard)
            if not cycle.is_guarded:
                continue
            for frames, repeats in self._gather(cycle.samples):
                verdict, waited = cycle.compare(frames), repeats >= _REPEATS_FOR_SILENCE
                if verdict.strangers and not long_guard:
                    self._resent += 1
                    break
                if verdict.streams and (cycle.has_frames or waited):
                    self._tipped += not cycle.is_as_from_reset(self._modem.trace(trial)[0])
                    return verdict.streams, verdict.mismatches
                if waited and not frames:
                    raise FadeloopError(
                        f"the core in {self._device.uri} found no frame where the golden model "
                        "finds one; run `fadeloop pluto prbs` to test it alone"
                    )
        raise AssertionError("the long guard always decides")

    def _cycle(self, trial: Trial, long_guard: bool) -> Cycle:
        modem, samples = self._modem, self._modem.samples(trial)
        if self._has_own_blocks:
            return ReplayedCycle(modem, samples, frame_start=modem.payload(trial).start)
        return Cycle(modem, samples, long_guard=long_guard)

    def _through_cable(self, trial: Trial) -> Streams:
        """No repeat is quite like another here, and the model cannot know what the core heard."""
        modem, roles = self._modem, self._modem.receiver.roles
        samples = modem.samples(trial)
        size = self._records.periods * self._records.per_period
        decisions, arrived = np.zeros((size, 2), np.int64), np.zeros(size, bool)
        for frames, repeats in self._gather(padded(samples)):
            # An earlier frame may have had only part of its preamble, or unsettled DC.
            frames = [each for each in frames if each.detection["position"] >= len(samples)]
            for frame in reversed(frames):
                decisions[frame.arrived] = frame.decisions[frame.arrived]
                arrived |= frame.arrived
            if arrived.all():
                _, *rest = frames[0].detection.values()
                return {
                    roles.detections: np.array([[modem.payload(trial).start, *rest]]),
                    roles.data: decisions,
                }
            if not frames and repeats >= _REPEATS_FOR_SILENCE:
                break
        return {roles.detections: np.zeros((0, 3), np.int64), roles.data: decisions[:0]}

    def _gather(self, cycle: Integers) -> Iterator[tuple[list[ReceivedFrame], float]]:
        """Play the cycle. After each buffer, gives all frames so far and the repeats received."""
        device = self._device
        self._loop.sender.send(cycle, self._modem.link.air.adc.bits)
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
