"""A way back for what is sent: a radio's digital loopback, or a cable from it or from another."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

import numpy as np

from fadeloop.errors import InputError, require
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS
from fadeloop.radio.attributes import LOOPBACK, RX, TX
from fadeloop.radio.cable import Cable, calibrate
from fadeloop.radio.device import STALE_SAMPLES, Device
from fadeloop.radio.library import check_uri
from fadeloop.radio.setup import Setup, borrowed
from fadeloop.systems.radio import AirInterface


class Loop(NamedTuple):
    sender: Device
    receiver: Setup
    cable: Cable | None
    """None in digital loopback."""
    notes: list[str]
    """On what was found in the radios, and what is left there."""


def check_suits(air: AirInterface, *, finds_frames: bool) -> None:
    bits, most = air.adc.bits, CONVERTER_BITS
    require(bits <= most, "adc.bits", bits, f"at most {most} on an AD936x")
    has_timing = air.finds_frames or not finds_frames
    require(has_timing, "receiver.synchronise", False, "true, for frames to be found on a radio")


def check_sender(tx_uri: str | None, *, rf_cable: bool) -> None:
    if tx_uri is not None:
        check_uri(tx_uri, "--tx-uri")
        if not rf_cable:
            raise InputError("--tx-uri needs --rf-cable, which turns that radio's transmitter on")


@contextmanager
def looped(
    device: Device, air: AirInterface, rate_hz: int, *, rf_cable: bool, tx_uri: str | None = None
) -> Iterator[Loop]:
    """`device` receives, and also sends unless `tx_uri` names another radio."""
    with ExitStack() as stack:
        if tx_uri is None or tx_uri == device.uri:
            sender = receiver = stack.enter_context(borrowed(device, rate_hz, RX, TX))
            notes = receiver.notes
        else:
            other = stack.enter_context(closing(Device(tx_uri)))
            receiver = stack.enter_context(borrowed(device, rate_hz, RX))
            sender = stack.enter_context(borrowed(other, rate_hz, TX))
            notes = receiver.notes + sender.notes
        cable = None
        if rf_cable:
            receiver.receive(air.radio)
            sender.transmit(air.radio)
            cable = calibrate(sender.device, receiver, air)
        else:
            receiver.change(LOOPBACK, 1)
        # Open buffers show other programs that the radio is in use. And only while one is open
        # does the DAC listen to the FPGA's sample path, and so to the core.
        sender.device.send(np.zeros((STALE_SAMPLES, 2), np.int64))
        device.listen(STALE_SAMPLES, queued=2)
        yield Loop(sender.device, receiver, cable, notes)
