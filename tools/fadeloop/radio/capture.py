"""Raw samples from the receive connector, as a SigMF recording."""

import errno
import time
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from fadeloop.errors import require
from fadeloop.radio import attributes as at
from fadeloop.radio.device import MOST_QUEUED, SAMPLE_BYTES, Device, LostError, RefusedError
from fadeloop.radio.rates import sample_rate
from fadeloop.radio.setup import borrowed
from fadeloop.radio.sounding import clipped
from fadeloop.recordings.writer import BLOCK_KEY, GAP_KEY, NAMESPACE, SigmfWriter
from fadeloop.systems.radio import AirInterface

MOST_SAMPLES = 1 << 24
"""A Pluto's largest DMA block."""
_LEAST_BLOCK = 4096
_POLL_S, _SLACK_S = 0.02, 1.0


class Captured(NamedTuple):
    recording: str
    """The path of the metadata."""
    samples: int
    sample_rate_hz: int
    carrier_hz: int
    clipped: int
    """Samples with I or Q at full scale."""
    rx_gain_db: float
    bandwidth_hz: int
    datetime: str
    """Of the first sample, by the host's clock."""
    blocks: int
    """Of the DMA. Only within one is it certain that no sample is missing."""
    breaks: list[int]
    """The samples before which others are likely to be missing."""
    notes: list[str]


class _Queue(NamedTuple):
    block: int
    held: int
    """The samples that the board had taken before any was read."""
    began: datetime


def check_length(samples: float) -> None:
    need = f"from 1 to {MOST_SAMPLES}, which a Pluto can hold without a gap"
    require(1 <= samples <= MOST_SAMPLES, "--samples", samples, need)


def capture(
    air: AirInterface,
    uri: str,
    samples: int,
    stem: Callable[[], Path],
    advance: Callable[[int], None],
) -> Captured:
    """`stem` is asked where to write only once the radio is ready. Any bitstream will do."""
    check_length(samples)
    rate_hz = sample_rate(air, through_core=False)
    with closing(Device(uri)) as device, borrowed(device, rate_hz, at.RX) as setup:
        setup.receive(air.radio)
        rate_hz, carrier_hz = int(device[at.RATE]), int(device[at.RX_CARRIER])
        gain_db, bandwidth_hz = float(device[at.RX_GAIN]), int(device[at.RX_BANDWIDTH])
        queue = _fill(device, samples, rate_hz)
        began = queue.began.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        breaks, at_full_scale = list(range(queue.held, samples, queue.block)), 0
        fields = {
            "core:hw": device.description,
            f"{NAMESPACE}:rx_gain_db": gain_db,
            f"{NAMESPACE}:bandwidth_hz": bandwidth_hz,
            BLOCK_KEY: queue.block,
        }
        with SigmfWriter(stem(), rate_hz=rate_hz, frequency_hz=carrier_hz, fields=fields) as writer:
            writer.capture({"core:datetime": began})
            while writer.samples < samples:
                if writer.samples >= queue.held:
                    writer.capture({GAP_KEY: True})
                block = device.read()[: samples - writer.samples]
                at_full_scale += clipped(block)
                writer.write(block)
                advance(len(block))
    notes = setup.notes + _notes(queue, samples, at_full_scale)
    tuning = rate_hz, carrier_hz, at_full_scale, gain_db, bandwidth_hz, began
    blocks = -(-samples // queue.block)
    return Captured(str(writer.meta_path), samples, *tuning, blocks, breaks, notes)


def _fill(device: Device, samples: int, rate_hz: int) -> _Queue:
    """The fewest blocks that the kernel will grant, full.

    It may grant smaller or fewer than were asked for, with no error. Only the bytes that come to
    wait in its queue show that.
    """
    block = max(samples + samples % 2, _LEAST_BLOCK)
    while True:
        try:
            # One block alone, so that what comes to wait is the size of one.
            queue = _await(device, block, 1, rate_hz)
            break
        except RefusedError as refusal:
            if refusal.errno != errno.ENOMEM or block <= _LEAST_BLOCK:
                raise
            block = -(-block // 4) * 2
    if queue.held >= samples:
        return queue
    return _await(device, queue.held, min(-(-samples // queue.held), MOST_QUEUED), rate_hz)


def _await(device: Device, block: int, blocks: int, rate_hz: int) -> _Queue:
    """iiod sends nothing until a block is full, so a read that came first might time out."""
    device.listen(block, blocks)
    began, deadline = datetime.now(UTC), time.monotonic() + block * blocks / rate_hz + _SLACK_S
    if not device.has(at.QUEUED_BYTES):  # a kernel before 4.16, which must be taken at its word
        time.sleep(block / rate_hz)
        return _Queue(block, block * blocks, began)
    while True:
        is_late, held = time.monotonic() > deadline, int(device[at.QUEUED_BYTES]) // SAMPLE_BYTES
        if held >= block * blocks or (held and (is_late or blocks == 1)):
            return _Queue(block, held, began)
        if is_late:
            raise LostError(device.uri, f"{device.uri} stalled, and gave no samples; restart it")
        time.sleep(_POLL_S)


def _notes(queue: _Queue, samples: int, at_full_scale: int) -> list[str]:
    notes = []
    if queue.held < samples:
        notes.append(
            f"The radio had room for only {queue.held:,} samples. After those, samples are likely "
            f"to be missing before each block of {queue.block:,}; the recording marks the places."
        )
    elif queue.block < samples:
        notes.append(
            f"The radio granted blocks of {queue.block:,} samples. All were queued beforehand, so "
            "a gap between two is unlikely, but nothing would show one."
        )
    if at_full_scale:
        notes.append(f"{at_full_scale:,} samples are at full scale; lower radio.rx_gain_db")
    return notes
