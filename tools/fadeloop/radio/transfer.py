"""A file over the coded link. Nothing is acknowledged, so it may be sent more than once."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from fadeloop.errors import FadeloopError
from fadeloop.fec.files import Assembly
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS, LANE_BITS
from fadeloop.radio.attributes import LOOPBACK, RX, TX
from fadeloop.radio.cable import sounding_for
from fadeloop.radio.device import MOST_QUEUED, Device
from fadeloop.radio.listener import Listener, sounding_samples
from fadeloop.radio.packet_ends import Core, Decoder, Sender, packets_of
from fadeloop.radio.rates import sample_rate, streaming_rate
from fadeloop.radio.setup import Setup, borrowed
from fadeloop.systems.link import Link

_MOST_NAMED = 20
_LOOPBACK_BUFFER_SAMPLES = 4096, 32_768
_LOOPBACK_BLOCKS, _LOOPBACK_S = 3, 0.05  # how long a frame is waited for


class Transfer(NamedTuple):
    radio: str
    packets: int
    """Of the file, or 0 if none came."""
    notes: list[str]
    decoder: str | None = None
    """`core` or `golden model`, unless this was only sending."""
    missing: Sequence[tuple[int, int]] = ()
    content: bytes | None = None
    encoder: str | None = None
    """The same, unless this was only receiving."""
    overflows: int = 0
    """How often the receiving radio lost samples that the host had not made room for."""
    advice: str | None = None
    """The likely cause of any missing packets, if more is known than that they are missing."""


def send(
    link: Link,
    estimators: Sequence[str],
    content: bytes,
    uri: str,
    *,
    repeats: int,
    advance: Callable[[int], None],
) -> Transfer:
    """From the transmit connector. `advance` counts packets.

    Each repeat begins with a sounding, by which a receiver sets its gain and corrects its crystal.
    """
    packets_of(link)
    rate_hz = streaming_rate(link.air)
    with closing(Device(uri)) as device, borrowed(device, rate_hz, TX) as setup:
        setup.transmit(link.air.radio)
        core = Core.held(setup, link, estimators)
        sender = Sender(setup, link, content, core)
        sounding, length = sounding_for(link.air).samples, len(sender.block([]))
        for _ in range(repeats):
            for start in range(0, sounding_samples(rate_hz), length):
                device.push(sounding[(start + np.arange(length)) % len(sounding)], CONVERTER_BITS)
            sender.pause()
            with sender.transmitting():
                for numbers in sender.frames(list(range(len(sender.payloads)))):
                    device.push(sender.block(numbers), LANE_BITS)
                    advance(len(numbers))
                sender.pause()
    return Transfer(device.description, len(sender.payloads), setup.notes, encoder=sender.encoder)


def receive(
    link: Link, estimators: Sequence[str], uri: str, seconds: float, tell: Callable[[str], None]
) -> Transfer:
    """From the receive connector, until a file is whole, or no packet comes for so long."""
    packets_of(link)
    rate_hz = streaming_rate(link.air)
    with closing(Device(uri)) as device, borrowed(device, rate_hz, RX) as setup:
        setup.receive(link.air.radio)
        core = Core.held(setup, link, estimators)
        decoder, listener = (
            Decoder(link, estimators[0], core),
            Listener(setup, link.air, rate_hz, core),
        )
        deadline = time.monotonic() + seconds
        with suppress(KeyboardInterrupt), listener.running() as arrivals:
            tuning = f"{link.air.radio.carrier_hz / 1e6:g} MHz and {rate_hz / 1e6:g} MS/s"
            tell(f"Listening at {tuning}. Ctrl-C ends it.")
            # By when each buffer arrived, so a decoder that is behind sees all that came in time.
            for arrival in arrivals:
                if arrival.is_sounding or decoder.take(arrival.lanes.astype(np.int64)):
                    deadline = arrival.moment + seconds
                if decoder.assembly.content is not None or arrival.moment > deadline:
                    break
    for cable in listener.cables:
        setup.notes += [str(cable), *cable.faults]
    if listener.overflows:
        setup.notes.append(f"Overflows, in which the radio lost samples: {listener.overflows:,}.")
    advice = _advice(listener, decoder.assembly, rate_hz)
    return _outcome(setup, decoder)._replace(overflows=listener.overflows, advice=advice)


def loop_back(
    link: Link,
    estimators: Sequence[str],
    content: bytes,
    uri: str,
    *,
    repeats: int,
    advance: Callable[[int], None],
) -> Transfer:
    """Through one radio's digital loopback. A repeat has only the packets that are missing."""
    packets_of(link)
    rate_hz = sample_rate(link.air, through_core=True)
    with closing(Device(uri)) as device, borrowed(device, rate_hz, RX, TX) as setup:
        setup.change(LOOPBACK, 1)
        core = Core.held(setup, link, estimators)
        sender = Sender(setup, link, content, core)
        decoder = Decoder(link, estimators[0], core)
        assembly, count = decoder.assembly, len(sender.payloads)
        buffer = int(np.clip(link.air.frame_samples // 8, *_LOOPBACK_BUFFER_SAMPLES))
        if core:
            core.receive(True)
        sender.pause(1)  # the first push is slow, and would use up the first frame's patience
        with sender.transmitting():
            for _ in range(repeats):
                for numbers in sender.frames([n for n in range(count) if n not in assembly.pieces]):
                    block, before = sender.block(numbers), len(assembly.pieces)
                    device.listen(buffer, MOST_QUEUED)  # afresh, or it would be full of silence
                    device.push(block, LANE_BITS)
                    patience = _LOOPBACK_BLOCKS * len(block) + round(_LOOPBACK_S * rate_hz)
                    for _ in range(patience // buffer + 1):
                        decoder.take(device.read())
                        if all(number in assembly.pieces for number in numbers):
                            break
                    advance(len(assembly.pieces) - before)
    assembly.count = count
    return _outcome(setup, decoder)._replace(encoder=sender.encoder)


def _outcome(setup: Setup, decoder: Decoder) -> Transfer:
    assembly = decoder.assembly
    about = setup.device.description, assembly.count, setup.notes, decoder.name
    return Transfer(*about, assembly.missing, assembly.content)


def _advice(listener: Listener, assembly: Assembly, rate_hz: int) -> str | None:
    if assembly.content is not None:
        return None
    if listener.overflows:
        return (
            f"the radio's queue overflowed, since this host or its link does not keep up with "
            f"{rate_hz / 1e6:g} MS/s; give both ends a lower radio.sample_rate_hz"
        )
    if listener.cables and listener.cables[-1].faults:
        return listener.cables[-1].faults[0]
    if assembly.count and not listener.has_heard_a_sounding:
        return "no sounding was heard; start `receive` first, or send with more --repeats"
    return None


def check_whole(transfer: Transfer) -> None:
    if transfer.content is not None:
        return
    if not transfer.packets:
        usual = "give both ends one scenario, and check the cable and the gains"
        raise FadeloopError(f"no packet came; {transfer.advice or usual}")
    if not transfer.missing:
        raise FadeloopError("every packet came, but the file is damaged: its SHA-256 is wrong")
    runs = [f"{a}" if a == b else f"{a} to {b}" for a, b in transfer.missing]
    named = ", ".join(runs[:_MOST_NAMED]) + ", ..." * (len(runs) > _MOST_NAMED)
    count = sum(last - first + 1 for first, last in transfer.missing)
    raise FadeloopError(
        f"{count:,} of {transfer.packets:,} packets are missing ({named}), so no file was "
        f"written; {transfer.advice or 'send it with more --repeats'}"
    )
