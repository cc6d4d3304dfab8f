"""Playing a recording from the transmit connector, over and over."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.errors import FadeloopError
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS
from fadeloop.radio import attributes as at
from fadeloop.radio.device import Device, padded
from fadeloop.radio.rates import nearest_rate, runs_at
from fadeloop.radio.setup import borrowed
from fadeloop.recordings.converter import Converter
from fadeloop.recordings.opening import open_recording
from fadeloop.recordings.recording import Request
from fadeloop.systems.radio import Radio

MOST_SAMPLES = 1 << 22
"""The largest DMA block that every board grants. A cyclic transmission is one block."""
_POLL_S = 0.5


class Played(NamedTuple):
    radio: str
    samples: int
    """In one repeat, at the radio's rate."""
    sample_rate_hz: int
    carrier_hz: int
    tx_gain_db: float
    clipped: int
    """Values of I or Q that did not fit the DAC."""
    seconds: float
    notes: list[str]


def play(
    request: Request, radio: Radio, uri: str, seconds: float, tell: Callable[[str], None]
) -> Played:
    """For so long, or until Ctrl-C. `tell` is called once it is on the air."""
    samples, rate_hz, clipped = _load(request, radio)
    with closing(Device(uri)) as device, borrowed(device, rate_hz, at.TX) as setup:
        setup.transmit(radio)
        device.send(padded(samples))
        carrier_hz, began = int(device[at.TX_CARRIER]), time.monotonic()
        with suppress(KeyboardInterrupt):
            tuning = f"{carrier_hz / 1e6:g} MHz and {rate_hz / 1e6:g} MS/s"
            tell(f"Transmitting at {tuning}. Ctrl-C ends it.")
            while (left := began + seconds - time.monotonic()) > 0:
                time.sleep(min(left, _POLL_S))
                _check_on_the_air(device, rate_hz)
        lasted = time.monotonic() - began
    settings = rate_hz, carrier_hz, radio.tx_gain_db
    notes = request.notes + setup.notes
    return Played(device.description, len(samples), *settings, clipped, lasted, notes)


def _check_on_the_air(device: Device, rate_hz: int) -> None:
    """This also notices a radio that has gone."""
    if device[at.TX_OFF] != "0" or not runs_at(device, rate_hz):
        raise FadeloopError(
            f"another program turned the transmitter of {device.uri} off, or changed its rate; "
            "start `transmit` again, and start the other only once it is on the air"
        )


def _load(request: Request, radio: Radio) -> tuple[Integers, int, int]:
    """The DAC's samples, their rate, and how many values were clipped."""
    recording = open_recording(request)
    assert recording.rate_hz
    rate_hz = nearest_rate(radio, recording.rate_hz)
    converter = Converter(request, recording, rate_hz=rate_hz, bits=CONVERTER_BITS)
    if converter.converted > MOST_SAMPLES:
        raise request.error(
            f"it has {converter.converted:,} samples at {rate_hz:,} Hz, and a radio repeats at "
            f"most {MOST_SAMPLES:,}; give a shorter one"
        )
    if converter.ratio != 1:
        request.note(f"It was resampled from {recording.rate_hz:,.0f} Hz to {rate_hz:,} Hz.")
    if converter.ratio < 1:
        request.note(f"Whatever lay over {rate_hz / 2:,.0f} Hz from its centre was not sent.")
    samples = np.concatenate([chunk for _, chunks in converter.stretches() for chunk in chunks])
    if clipped := converter.clipped.total():
        request.note(f"Values of I or Q that were too large for the DAC, and clipped: {clipped:,}.")
    return samples, rate_hz, clipped
