"""Whether a radio is healthy, and what it can do. Any bitstream will do."""

from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from fadeloop.errors import FadeloopError, InputError
from fadeloop.radio import attributes as at
from fadeloop.radio import identity
from fadeloop.radio.cable import Cable
from fadeloop.radio.device import STALE_SAMPLES, Device, LostError
from fadeloop.radio.loop import Loop, check_sender, looped
from fadeloop.radio.rates import sample_rate
from fadeloop.radio.sounding import FULL_SCALE, align
from fadeloop.systems.link import Link
from fadeloop.systems.radio import LOWEST_RATE_HZ

_SAMPLES = 16_384
_WORST_EVM_PERCENT = 10.0
_ANY_RADIO = "capture", "transmit", "run --raw"
_WITH_A_CORE = "run", "prbs"


@dataclass
class Health:
    """What could not be found out, or was not asked, is None."""

    uri: str
    model: str | None = None
    firmware: str | None = None
    emulator: bool | None = None
    core: str | None = None
    """What it was built for."""
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The least and the most of each setting in the [radio] table."""
    commands: list[str] = field(default_factory=list)
    """Those that this radio can serve."""
    loopback_samples: int = 0
    loopback_errors: int | None = None
    cable: Cable | None = None
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def examine(link: Link, uri: str, *, rf_cable: bool, tx_uri: str | None) -> Health:
    check_sender(tx_uri, rf_cable=rf_cable)
    health, rate_hz = Health(uri), sample_rate(link.air, through_core=False)
    try:
        with closing(Device(uri)) as device:
            _describe(device, link, health)
            with looped(device, link.air, rate_hz, rf_cable=False) as loop:
                health.notes += loop.notes
                _check_loopback(loop, health)
            if rf_cable:
                with looped(device, link.air, rate_hz, rf_cable=True, tx_uri=tx_uri) as loop:
                    health.notes += [note for note in loop.notes if note not in health.notes]
                    _check_cable(loop, health)
    except InputError:
        raise
    except FadeloopError as error:
        health.problems.append(str(error))
    return health


def _describe(device: Device, link: Link, health: Health) -> None:
    health.model, health.firmware = device.facts.get("hw_model"), device.facts.get("fw_version")
    health.emulator, health.commands = device.is_emulator, list(_ANY_RADIO)
    health.limits = {
        # The lowest rate that the driver offers depends on whether the chip's FIR is on just now.
        "sample_rate_hz": (LOWEST_RATE_HZ, device.limits(at.RATE)[1]),
        "carrier_hz": device.limits(at.RX_CARRIER),
        "tx_gain_db": device.limits(at.TX_GAINS[0]),
        "rx_gain_db": device.limits(at.RX_GAIN),
    }
    if device.mailbox.version is None:
        return
    try:
        found = identity.configuration(device)
    except LostError:
        raise
    except FadeloopError as error:  # the radio itself may be well
        health.notes.append(f"{error}.")
        return
    if modem := identity.matching(found, link, link.estimators("fixed")):
        health.core = f"this scenario with {modem.estimator}"
    else:
        health.core = " with ".join(identity.among_built_ins(found) or [f"0x{found:08x}"])
    health.commands += _WITH_A_CORE


def _check_loopback(loop: Loop, health: Health) -> None:
    """Random samples over the whole range, so that every line of the data port is tried."""
    sent = np.random.default_rng(0).integers(-FULL_SCALE, FULL_SCALE, (_SAMPLES, 2))
    device = loop.receiver.device
    device.send(sent)
    device.listen(STALE_SAMPLES + _SAMPLES, queued=2)
    received = device.read()[STALE_SAMPLES:]
    wrong = (np.roll(received, -align(sent, received).start, axis=0) != sent).any(axis=1)
    health.loopback_samples, health.loopback_errors = _SAMPLES, int(wrong.sum())
    if wrong.any():
        health.problems.append(
            f"{wrong.sum():,} of {_SAMPLES:,} samples came back wrong through the digital "
            f"loopback; restart {device.uri}, or try a lower radio.sample_rate_hz"
        )


def _check_cable(loop: Loop, health: Health) -> None:
    health.cable = cable = loop.cable
    assert cable
    health.problems += cable.faults
    if not cable.faults and cable.evm_percent > _WORST_EVM_PERCENT:
        health.problems.append(
            f"the EVM is {cable.evm_percent:.0f} %, over {_WORST_EVM_PERCENT:g} %; raise "
            "radio.tx_gain_db, or use less attenuation"
        )
