"""Noticing a radio that a run never gave back, as after SIGKILL or a lost network, and mending it.

A run marks each side that it uses in a scratch register of the FPGA, which no driver touches. So
any host can see the mark, and a restart of the board, which mends everything, also clears it.
"""

import time
from collections.abc import Collection, Iterable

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
_LOOKS, _BETWEEN_LOOKS_S = 4, 0.05


def mark(device: Device, sides: Iterable[str], *, in_use: bool) -> None:
    for side in sides:
        device.write_register(_SCRATCH[side], _MARK * in_use)


def is_idle(device: Device, side: str) -> bool:
    """A live run closes its buffers for a moment between blocks, so a marked side is watched."""
    for _ in range(_LOOKS):
        if device.is_streaming(side):
            return False
        if not _is_marked(device, side):
            break
        time.sleep(_BETWEEN_LOOKS_S)
    return True


def is_routed(device: Device) -> bool:
    """Whether a core is in the sample path."""
    return device.mailbox.version is not None and any(device.mailbox.routes.values())


def mend(device: Device, idle: Collection[str]) -> str | None:
    """Of the sides that nothing is streaming through. Gives a sentence, if there was any need."""
    left = [side for side in idle if _is_marked(device, side)]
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
