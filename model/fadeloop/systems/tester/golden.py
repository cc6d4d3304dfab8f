"""The tester's golden model.

A stretch begins with a reset, so it follows from its seed and its number alone:

    | preamble, frame, gap | preamble, frame, gap | ... | tail |
    |<------- slot ------->|

The noise runs throughout, and each slot has a new draw of the fading.
"""

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.channel import LONGEST_DELAY
from fadeloop.blocks.ports import Register, Streams
from fadeloop.core.records import PACKET_MAGIC
from fadeloop.core.stretches import FRAME_BITS, SAMPLE_BITS, Counts, checksum
from fadeloop.core.words import WORD_BITS, prbs_labels
from fadeloop.errors import InputError, require
from fadeloop.fixed.format import Saturations
from fadeloop.systems.modem import Modem
from fadeloop.systems.tester.channel import ChannelModel

PREFIX = "bert_"
"""Of the names of its registers in the core."""
SEED_A_DB = 40_000_003
"""A point's seed is the run's, plus so much for each dB of its SNR."""

# The golden model holds a whole stretch, at about 300 bytes a sample.
_USUAL_SAMPLES = 1 << 21


class Setting(NamedTuple):
    """All that the stretches of one point have in common."""

    snr_db: float
    seed: int
    """The run's."""
    frames: int
    """In a stretch."""


class Replay(NamedTuple):
    counts: Counts
    frame_errors: list[int | None]
    """For each frame that was sent. None if it was lost."""
    streams: Streams
    """Every wire of the receiver."""
    saturations: Saturations


class Tester:
    """Making one raises `InputError` if the modem or its channel can have no tester."""

    def __init__(self, modem: Modem) -> None:
        self.modem, framing = modem, modem.framing
        self.records = records = framing.records
        self.burst = framing.preamble_samples + framing.frame_samples
        # In the gap, a frame's echoes die away before the fading changes.
        self.slot = self.burst + framing.period_samples
        self.channel = ChannelModel(modem, span=self.slot)
        if fading := self.channel.fading:
            self.slot += -self.slot % fading.hold
        self.window = 1 << (framing.period_samples - 1).bit_length()
        """A frame counts as found if its position is among so many samples around the true one."""
        self.first_window = framing.preamble_samples + self.channel.lag - self.window // 2
        # The receiver gives a frame out a preamble's length late. The rest is to spare.
        self.tail = 2 * framing.preamble_samples + self.window + LONGEST_DELAY
        self.frame_bits = records.periods * records.per_period * records.label_bits
        self.frame_packets = records.periods if records.magic == PACKET_MAGIC else 0
        room = (1 << SAMPLE_BITS) - 1 - self.tail
        self.most_frames = min(room // self.slot, (1 << FRAME_BITS) - 1)
        if not self.most_frames:
            raise InputError(
                f"a frame with its preamble and gap has {self.slot:,} samples, and the tester "
                f"takes {room:,}; lower waveform.symbols"
            )
        self._sent = lru_cache(1)(self._send)

    @property
    def usual_frames(self) -> int:
        """In a stretch of a long run."""
        return min(max(_USUAL_SAMPLES // self.slot, 1), self.most_frames)

    def samples(self, frames: int) -> int:
        """Of a stretch."""
        return frames * self.slot + self.tail

    def registers(self, setting: Setting) -> dict[str, Register]:
        """The channel's and the stretches', by their names in the core."""
        frames, most = setting.frames, self.most_frames
        require(
            1 <= frames <= most, "the number of frames in a stretch", frames, f"from 1 to {most}"
        )
        channel = dict(self.channel.chain.with_registers(self._tuning(setting)).registers)
        del channel["seed_high"]  # which is the stretch's number
        channel["seed"] = channel["seed"]._replace(description="Of the noise and the fading.")
        own = {
            "frames": Register(FRAME_BITS, frames, "Frames in a stretch."),
            "burst": Register(SAMPLE_BITS, self.burst, "Samples in a frame with its preamble."),
            "slot": Register(SAMPLE_BITS, self.slot, "Samples from one frame to the next."),
            "samples": Register(
                SAMPLE_BITS, self.samples(frames), f"In a stretch: its slots, and {self.tail} more."
            ),
        }
        return {PREFIX + name: each for name, each in (channel | own).items()}

    def replay(self, setting: Setting, number: int) -> Replay:
        """One stretch, as the hardware runs it."""
        receiver, records, roles = self.modem.receiver, self.records, self.modem.receiver.roles
        sent, saturations = self._sent(setting.frames)
        channel = self.channel.chain.with_registers(self._tuning(setting) | {"seed_high": number})
        samples = channel({"i": sent}, Counter())["o"]
        saturations = Counter(saturations)
        streams = receiver.trace({roles.samples: samples}, saturations)

        names = [field.name for field in records.detection.fields]
        offsets = streams[roles.detections][:, names.index("position")] - self.first_window
        offsets = offsets[offsets < (setting.frames - 1) * self.slot + self.window]
        found = (offsets >= 0) & (offsets % self.slot < self.window)
        shape = len(offsets), records.periods, records.per_period, len(records.decision.fields)
        decisions = streams[roles.data][: np.prod(shape[:-1])]
        signature = checksum(receiver.inputs[roles.samples], samples)
        signature ^= checksum(records.decision, decisions)
        if soft := self.modem.soft_wire:
            beats = streams[soft.wire][: len(offsets) * records.periods * soft.per_record]
            signature ^= checksum(receiver.ports[soft.wire], beats)

        decisions = decisions.reshape(shape)[found]
        wrong = decisions[..., -1] ^ self._labels.reshape(shape[1:3])
        errors = sum(((wrong >> bit) & 1).sum(axis=2) for bit in range(records.label_bits))
        is_bad = (errors > 0) | (decisions[..., -1, 0] == 0)
        by_slot = dict(zip(offsets[found] // self.slot, np.sum(errors, 1).tolist(), strict=True))
        limits = receiver.inputs[roles.samples].fields[0].limits
        counts = Counts(
            checksum=signature,
            errors=sum(by_slot.values()),
            saturated=int(saturations.total() > 0),
            packet_errors=int(is_bad.sum()) if self.frame_packets else 0,
            false_frames=len(offsets) - len(by_slot),
            clipped=int(np.isin(samples, limits).any(axis=1).sum()),
            found_frames=len(by_slot),
        )
        return Replay(counts, [*map(by_slot.get, range(setting.frames))], streams, saturations)

    @property
    def _labels(self) -> Integers:
        records = self.records
        return prbs_labels(records.periods * records.per_period, records.label_bits)

    def _tuning(self, setting: Setting) -> dict[str, int]:
        """Each point has a seed of its own, which the C driver makes in the same way."""
        level = self.channel.noise_level(setting.snr_db)
        seed = sum(divmod(setting.seed, 1 << WORD_BITS)) + round(setting.snr_db * SEED_A_DB)
        return {"noise_level": level, "seed": seed % (1 << WORD_BITS)}

    def _send(self, frames: int) -> tuple[Integers, Saturations]:
        """Every stretch sends the same."""
        transmitter, saturations = self.modem.transmitter, Counter[str]()
        assert transmitter
        labels = {transmitter.roles.data: np.tile(self._labels, (frames, 1))}
        bursts = transmitter(labels, saturations)[transmitter.roles.samples]
        slots = np.pad(
            bursts.reshape(frames, self.burst, 2), ((0, 0), (0, self.slot - self.burst), (0, 0))
        )
        return np.pad(slots.reshape(-1, 2), ((0, self.tail), (0, 0))), saturations
