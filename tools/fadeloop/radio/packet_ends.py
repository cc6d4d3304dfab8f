"""The two ends of the coded link in a radio: packets to the DMA's lanes, and lanes to packets.

A radio that holds the link's core encodes and decodes the packets itself. For any other, the golden
transmitter and receiver do.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.core import pack_labels, pack_samples
from fadeloop.core.words import unpack_samples
from fadeloop.errors import InputError
from fadeloop.fec.files import Assembly, to_payloads
from fadeloop.fec.packets import PacketFormat
from fadeloop.fixed.format import Saturations
from fadeloop.hdl.ad936x.packets import Pacing
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS, LANE_BITS
from fadeloop.radio.device import STALE_SAMPLES, padded
from fadeloop.radio.identity import configuration, configured_core, holds_a_block, matching
from fadeloop.radio.loop import check_suits
from fadeloop.radio.setup import Setup
from fadeloop.systems.link import Link
from fadeloop.systems.modem import CoreModem
from fadeloop.systems.registry import core_modem_of

_KERNEL_BLOCKS = 4
"""So many may still wait to be played when a push returns."""
PAUSE_BLOCKS = _KERNEL_BLOCKS + 1


def packets_of(link: Link) -> PacketFormat:
    if link.air.packets is None:
        raise InputError('coding.rate is "none", and a file needs packets; try fbmc-coded')
    check_suits(link.air, finds_frames=True)
    return link.air.packets


class Core:
    """The link's core in a radio. Switching either half restarts both."""

    def __init__(self, setup: Setup, modem: CoreModem) -> None:
        self.modem, self.mailbox = modem, setup.device.mailbox
        self._registers = core = configured_core(setup, modem)
        self.run = core["run"] = (core["run"] + 1) % 256
        self._receiving = self._sending = False

    @classmethod
    def held(cls, setup: Setup, link: Link, estimators: Sequence[str]) -> "Core | None":
        device = setup.device
        if device.mailbox.version is None:
            return None
        usable = not (setup.is_shared or holds_a_block(device))
        if usable and (modem := matching(configuration(device), link, estimators)):
            return cls(setup, modem)
        why = "is in another program's use" if setup.is_shared else "is for other settings"
        setup.notes.append(f"The radio's core {why}, and was passed by.")
        return None

    def receive(self, receiving: bool) -> None:
        """Whether the receive DMA gets the core's records, or else the samples."""
        self._receiving = receiving
        self._switch()

    def send(self, sending: bool) -> None:
        self._sending = sending
        self._switch()

    def _switch(self) -> None:
        sending = self._sending
        self.mailbox.route(records=self._receiving, transmitter=sending, packets=sending)
        self._registers.start(receive=self._receiving, transmit=sending, streamed_bits=sending)


class Sender:
    def __init__(self, setup: Setup, link: Link, content: bytes, core: Core | None) -> None:
        self._device, self._format = setup.device, packets_of(link)
        self.payloads = to_payloads(content, self._format.payload_bytes)
        if core and not core.mailbox.takes_packets:
            setup.notes.append("This bitstream's transmitter takes no packets; build it again.")
            core = None
        # Every estimator's modem has the same transmitter.
        self._core, self._modem = (
            core,
            core.modem if core else core_modem_of(link, link.estimators("fixed")[0]),
        )
        self.encoder = "core" if core else "golden model"
        self._per_frame = self._modem.framing.records.periods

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
        roles = modem.transmitter.roles
        samples = modem.transmitter({roles.data: bodies}, Saturations())[roles.samples]
        lanes = samples << LANE_BITS - modem.link.air.adc.bits
        return padded(np.pad(lanes, ((STALE_SAMPLES, STALE_SAMPLES), (0, 0))))

    def pause(self, blocks: int = PAUSE_BLOCKS) -> None:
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


class Decoder:
    """It never talks to the radio, so it may run beside a thread that does."""

    def __init__(self, link: Link, estimator: str, core: Core | None) -> None:
        self.assembly, self.name = Assembly(), "core" if core else "golden model"
        self._core, self._modem = core, core.modem if core else core_modem_of(link, estimator)
        self._golden = None if core else self._modem.continuous()
        self._words = np.zeros(0, np.uint32)

    def take(self, lanes: Integers) -> bool:
        """One buffer. Says whether it held any packet of a file."""
        if self._golden:
            frames = self._golden.push(lanes >> CONVERTER_BITS - self._modem.link.air.adc.bits)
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
