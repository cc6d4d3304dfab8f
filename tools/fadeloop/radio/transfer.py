"""A file over the coded link. Nothing is acknowledged, so it may be sent more than once.

A radio that holds the link's core encodes and decodes the packets itself. For any other, the golden
transmitter and receiver do.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.core import pack_labels, pack_samples
from fadeloop.core.words import unpack_samples
from fadeloop.errors import FadeloopError, InputError
from fadeloop.fec.files import Assembly, to_payloads
from fadeloop.fec.packets import PacketFormat
from fadeloop.fixed.format import Saturations
from fadeloop.hdl.ad936x.packets import Pacing
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS, LANE_BITS
from fadeloop.radio.attributes import LOOPBACK, RX, TX
from fadeloop.radio.cable import calibrate, hear, sounding_for
from fadeloop.radio.device import MOST_QUEUED, STALE_SAMPLES, Device, padded
from fadeloop.radio.identity import configuration, configured_core, holds_a_block, matching
from fadeloop.radio.loop import check_suits
from fadeloop.radio.rates import sample_rate
from fadeloop.radio.setup import Setup, borrowed
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.grid.modem import GridModem

_BUFFER_SAMPLES = 4096, 32_768
_MOST_NAMED = 20
_SOUNDING_S, _FEWEST_SOUNDING_SAMPLES = 0.4, 400_000
_KERNEL_BLOCKS = 4
"""So many may still wait to be played when a push returns."""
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


def packets_of(link: GridLink) -> PacketFormat:
    if link.packets is None:
        raise InputError('coding.rate is "none", and a file needs packets; try fbmc-coded')
    check_suits(link.scenario, finds_frames=True)
    return link.packets


def send(
    link: GridLink,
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
    rate_hz = sample_rate(link.scenario, through_core=True)
    with closing(Device(uri)) as device, borrowed(device, rate_hz, TX) as setup:
        setup.transmit(link.scenario.radio)
        core = _Core.held(setup, link, estimators)
        sender = _Sender(setup, link, content, core)
        sounding, length = sounding_for(link).samples, len(sender.block([]))
        sounded = max(round(_SOUNDING_S * rate_hz), _FEWEST_SOUNDING_SAMPLES)
        for _ in range(repeats):
            for start in range(0, sounded, length):
                device.push(sounding[(start + np.arange(length)) % len(sounding)], CONVERTER_BITS)
            sender.pause()
            with sender.transmitting():
                for numbers in sender.frames(list(range(len(sender.payloads)))):
                    device.push(sender.block(numbers), LANE_BITS)
                    advance(len(numbers))
                sender.pause()
    return Transfer(device.description, len(sender.payloads), setup.notes, encoder=sender.encoder)


def receive(
    link: GridLink, estimators: Sequence[str], uri: str, seconds: float, tell: Callable[[str], None]
) -> Transfer:
    """From the receive connector, until a file is whole, or no packet comes for so long."""
    packets_of(link)
    rate_hz = sample_rate(link.scenario, through_core=True)
    with closing(Device(uri)) as device, borrowed(device, rate_hz, RX) as setup:
        setup.receive(link.scenario.radio)
        core = _Core.held(setup, link, estimators)
        receiver, sounding = _Receiver(setup, link, estimators[0], core), sounding_for(link)
        with suppress(KeyboardInterrupt):
            tell(f"Listening at {link.scenario.radio.carrier_hz / 1e6:g} MHz. Ctrl-C ends it.")
            deadline = time.monotonic() + seconds
            while not hear(device, sounding):
                if time.monotonic() > deadline:
                    return receiver.outcome()
            cable = calibrate(None, setup, link)
            setup.notes += [str(cable), *cable.faults]
            receiver.listen()
            deadline = time.monotonic() + seconds
            while receiver.assembly.content is None and time.monotonic() < deadline:
                if receiver.read():
                    deadline = time.monotonic() + seconds
    return receiver.outcome()


def loop_back(
    link: GridLink,
    estimators: Sequence[str],
    content: bytes,
    uri: str,
    *,
    repeats: int,
    advance: Callable[[int], None],
) -> Transfer:
    """Through one radio's digital loopback. A repeat has only the packets that are missing."""
    packets_of(link)
    rate_hz = sample_rate(link.scenario, through_core=True)
    with closing(Device(uri)) as device, borrowed(device, rate_hz, RX, TX) as setup:
        setup.change(LOOPBACK, 1)
        core = _Core.held(setup, link, estimators)
        sender = _Sender(setup, link, content, core)
        receiver = _Receiver(setup, link, estimators[0], core)
        assembly, count = receiver.assembly, len(sender.payloads)
        sender.pause(1)  # the first push is slow, and would use up the first frame's patience
        with sender.transmitting():
            for _ in range(repeats):
                for numbers in sender.frames([n for n in range(count) if n not in assembly.pieces]):
                    block, before = sender.block(numbers), len(assembly.pieces)
                    receiver.listen()  # afresh, or the queue would be full of silence by now
                    device.push(block, LANE_BITS)
                    patience = _LOOPBACK_BLOCKS * len(block) + round(_LOOPBACK_S * rate_hz)
                    for _ in range(patience // receiver.buffer + 1):
                        receiver.read()
                        if all(number in assembly.pieces for number in numbers):
                            break
                    advance(len(assembly.pieces) - before)
    assembly.count = count
    return receiver.outcome()._replace(encoder=sender.encoder)


class _Core:
    """The link's core in a radio. Switching either half restarts both."""

    def __init__(self, setup: Setup, modem: GridModem) -> None:
        self.modem, self.mailbox = modem, setup.device.mailbox
        self._registers = core = configured_core(setup, modem)
        self.run = core["run"] = (core["run"] + 1) % 256
        self.receiving = self._sending = False

    @classmethod
    def held(cls, setup: Setup, link: GridLink, estimators: Sequence[str]) -> "_Core | None":
        device = setup.device
        if device.mailbox.version is None:
            return None
        usable = not (setup.is_shared or holds_a_block(device))
        if usable and (modem := matching(configuration(device), link, estimators)):
            return cls(setup, modem)
        why = "is in another program's use" if setup.is_shared else "is for other settings"
        setup.notes.append(f"The radio's core {why}, and was passed by.")
        return None

    def receive(self) -> None:
        self.receiving = True
        self._switch()

    def send(self, sending: bool) -> None:
        self._sending = sending
        self._switch()

    def _switch(self) -> None:
        sending = self._sending
        self.mailbox.route(records=self.receiving, transmitter=sending, packets=sending)
        self._registers.start(receive=self.receiving, transmit=sending, streamed_bits=sending)


class _Sender:
    def __init__(self, setup: Setup, link: GridLink, content: bytes, core: _Core | None) -> None:
        self._device, self._format = setup.device, packets_of(link)
        self.payloads = to_payloads(content, self._format.payload_bytes)
        if core and not core.mailbox.takes_packets:
            setup.notes.append("This bitstream's transmitter takes no packets; build it again.")
            core = None
        self._core, self._modem = core, core.modem if core else GridModem(link, "ls")
        self.encoder = "core" if core else "golden model"
        self._per_frame = link.frame.layout.periods // self._format.periods

    def frames(self, numbers: list[int]) -> Iterator[list[int]]:
        for start in range(0, len(numbers), self._per_frame):
            yield numbers[start : start + self._per_frame]

    def block(self, numbers: list[int]) -> Integers:
        """The DMA's lanes for a frame between silences, so a pause after it does no harm."""
        payloads = [self.payloads[n] for n in numbers] + [b""] * (self._per_frame - len(numbers))
        bodies, modem = self._format.bodies(payloads).reshape(-1, 1).astype(np.int64), self._modem
        if self._core:
            return unpack_samples(Pacing(modem.framing).block(pack_labels(bodies, 8)))
        assert modem.transmitter
        samples = modem.transmitter({"labels": bodies}, Saturations())["dac"]
        lanes = samples << LANE_BITS - modem.link.adc.bits
        return padded(np.pad(lanes, ((STALE_SAMPLES, STALE_SAMPLES), (0, 0))))

    def pause(self, blocks: int = _KERNEL_BLOCKS + 1) -> None:
        """By default until all that was pushed before has been played."""
        silence = 0 * self.block([])
        for _ in range(blocks):
            self._device.push(silence, LANE_BITS)

    @contextmanager
    def transmitting(self) -> Iterator[None]:
        """Meanwhile the DMA may carry only `block`s and silence. After an error `Setup` ends it."""
        if self._core:
            self._core.send(True)
        yield
        if self._core:
            self._core.send(False)


class _Receiver:
    def __init__(self, setup: Setup, link: GridLink, estimator: str, core: _Core | None) -> None:
        self._setup, self._device, self.assembly = setup, setup.device, Assembly()
        self.buffer = int(np.clip(link.frame.samples // 8, *_BUFFER_SAMPLES))
        self._core, self._modem = core, core.modem if core else GridModem(link, estimator)
        self._golden = None if core else self._modem.continuous()
        self._words = np.zeros(0, np.uint32)

    def listen(self) -> None:
        if self._core and not self._core.receiving:
            self._core.receive()
        self._device.listen(self.buffer, MOST_QUEUED)

    def read(self) -> bool:
        """Take one buffer, and say whether it held any packet of a file."""
        lanes = self._device.read()
        if self._golden:
            frames = self._golden.push(lanes >> CONVERTER_BITS - self._modem.link.adc.bits)
            receptions = [frame.reception for frame in frames]
        else:
            assert self._core
            words, records = pack_samples(lanes), self._modem.framing.records
            words = np.concatenate([self._words, words[words != 0]])
            self._words = words[1 - records.words :]  # which may hold the start of a record
            whole = records.parse(words, self._core.run).frames
            receptions = [self._modem.interpret(frame.decisions) for frame in whole]
        payloads = (payload for each in receptions for payload in each.payloads if payload)
        return sum(map(self.assembly.add, payloads)) > 0

    def outcome(self) -> Transfer:
        assembly, decoder = self.assembly, "golden model" if self._golden else "core"
        about = self._device.description, assembly.count, self._setup.notes, decoder
        return Transfer(*about, assembly.missing, assembly.content)


def check_whole(transfer: Transfer) -> None:
    if transfer.content is not None:
        return
    if not transfer.packets:
        raise FadeloopError(
            "no packet came; give both ends one scenario, and check the cable and the gains"
        )
    if not transfer.missing:
        raise FadeloopError("every packet came, but the file is damaged: its SHA-256 is wrong")
    runs = [f"{a}" if a == b else f"{a} to {b}" for a, b in transfer.missing]
    named = ", ".join(runs[:_MOST_NAMED]) + ", ..." * (len(runs) > _MOST_NAMED)
    count = sum(last - first + 1 for first, last in transfer.missing)
    raise FadeloopError(
        f"{count:,} of {transfer.packets:,} packets are missing ({named}), so no file was "
        "written; send it with more --repeats"
    )
