"""Raw samples from the receive connector, as a SigMF recording."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fadeloop.errors import require
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS
from fadeloop.radio.device import MOST_QUEUED, Device
from fadeloop.radio.setup import RATE, RX_CARRIER, borrowed, sample_rate
from fadeloop.recordings.writer import SigmfWriter
from fadeloop.systems.grid.config import GridScenario

MOST_SAMPLES = 1 << 24
"""Raw samples have no sequence numbers to show a gap, so all must fit the board's own queue."""
_LEAST_BUFFER = 4096


class Captured(NamedTuple):
    recording: str
    """The path of the metadata."""
    samples: int
    sample_rate_hz: int
    carrier_hz: int
    clipped: int
    """Samples with I or Q at full scale."""


def check_length(samples: float) -> None:
    need = f"from 1 to {MOST_SAMPLES}, which a board can hold without a gap"
    require(1 <= samples <= MOST_SAMPLES, "--samples", samples, need)


def capture(
    scenario: GridScenario,
    uri: str,
    samples: int,
    stem: Callable[[], Path],
    advance: Callable[[int], None],
) -> Captured:
    """`stem` is asked where to write only once the radio is ready. Any bitstream will do."""
    check_length(samples)
    rate_hz, full_scale = sample_rate(scenario, through_core=False), 1 << CONVERTER_BITS - 1
    with closing(Device(uri)) as device, borrowed(device) as setup:
        setup.pass_samples(rate_hz)
        setup.receive(scenario.radio)
        rate_hz, carrier_hz, clipped = int(device[RATE]), int(device[RX_CARRIER]), 0
        buffer = max(-(-samples // MOST_QUEUED), _LEAST_BUFFER)
        device.listen(buffer, queued=max(-(-samples // buffer), 2))
        fields = {"core:hw": device.description}
        with SigmfWriter(stem(), rate_hz=rate_hz, frequency_hz=carrier_hz, fields=fields) as writer:
            while writer.samples < samples:
                codes = device.read()[: samples - writer.samples]
                clipped += int((np.abs(codes) >= full_scale - 1).any(axis=1).sum())
                writer.write(codes)
                advance(len(codes))
    return Captured(str(writer.meta_path), samples, rate_hz, carrier_hz, clipped)
