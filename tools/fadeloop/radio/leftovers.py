"""Noticing a radio that a run never gave back, as after SIGKILL or a lost network, and mending it.

A run marks each side that it uses in a scratch register of the FPGA, which no driver touches. So
any host can see the mark, and a restart of the board, which mends everything, also clears it.
"""

import time
from collections.abc import Iterable
from typing import NamedTuple

from fadeloop.radio import attributes as at
from fadeloop.radio.attributes import RX, TX
from fadeloop.radio.device import Device

NO_CALIBRATION = "manual_tx_quad"
_MENDED = (
    "An earlier run ended without giving {} back. That is now mended: {}. The rate, carriers and "
    "bandwidths from before that run are not known."
)
_SCRATCH = {RX: 0x0008, TX: 0x4008}
_MARK = int.from_bytes(b"FADE")
_BOOT_TX_GAIN_DB = -10
# Five seconds in all. A look at RX holds its buffer for a moment, so the later ones are sparse.
_PAUSES_S = (0.05,) * 4 + (0.3,) * 16


class Survey(NamedTuple):
    idle: list[str]
    """The sides that nothing is streaming through."""
    abandoned: list[str]
    """Those of them that stayed marked."""


def mark(device: Device, sides: Iterable[str], *, in_use: bool) -> None:
    for side in sides:
        device.write_register(_SCRATCH[side], _MARK * in_use)


def survey(device: Device) -> Survey:
    """A marked side is watched: a live run has no buffer while it sets up, or between blocks."""
    idle, marked = list(_SCRATCH), []
    for pause_s in (*_PAUSES_S, None):
        idle = [side for side in idle if not device.is_streaming(side)]
        marked = [side for side in idle if _is_marked(device, side)]
        if not marked or pause_s is None:
            break
        time.sleep(pause_s)
    return Survey(idle, marked)


def is_in_use(device: Device, side: str) -> bool:
    """By a program that streams, or by a run that is still setting up."""
    return _is_marked(device, side) or device.is_streaming(side)


def is_routed(device: Device) -> bool:
    """Whether a core is in the sample path."""
    return device.mailbox.version is not None and any(device.mailbox.routes.values())


def mend(device: Device, found: Survey) -> str | None:
    """Gives a sentence, if there was any need. A mark made since the survey is a live run's."""
    idle, left = found
    is_alone = len(idle) == len(_SCRATCH)
    if is_alone:  # the first release left no mark
        is_muted = device[at.CALIBRATION].startswith(NO_CALIBRATION)
        if is_routed(device) or (is_muted and device[at.LOOPBACK] == "1"):
            left = list(idle)
    if not left:
        return None
    done = []
    if TX in left:
        device[at.TX_OFF] = 1
        for gain in filter(device.has, at.TX_GAINS):
            device[gain] = _BOOT_TX_GAIN_DB
        done.append(f"its transmitter is off, with a gain of {_BOOT_TX_GAIN_DB} dB")
    if RX in left:
        device[at.GAIN_MODE] = "slow_attack"
        done.append("its AGC is on")
        at_boot = device.facts.get(f"{at.PHY},{at.CRYSTAL.name}")
        if is_alone and at_boot and device[at.CRYSTAL] != at_boot:
            device[at.CRYSTAL] = at_boot
            done.append(f"{at.CRYSTAL.name} is as at boot")
    if is_alone:
        if is_routed(device):
            device.mailbox.route()
        device[at.LOOPBACK], device[at.CALIBRATION] = 0, "auto"
        done.append("it is out of loopback")
    mark(device, left, in_use=False)
    return _MENDED.format(device.uri, "; ".join(done))


def _is_marked(device: Device, side: str) -> bool:
    return device.read_register(_SCRATCH[side]) == _MARK
