"""The firmware releases that the emulator can behave as, by what their iiod does differently."""

from dataclasses import dataclass

from fadeloop.errors import require


@dataclass(frozen=True)
class Firmware:
    """The differences were read in libiio's iiod/ops.c, at the tags v0.21 and v0.26."""

    name: str
    iiod_version: str
    reports_busy: bool
    """Setting the number of blocks gives EBUSY while a buffer is open, and just after its close.

    A later iiod tries again for 50 ms, and then answers 0 whether or not it has set the number.
    """
    failure_ends_buffer: bool
    """A read or a write that the kernel fails destroys the buffer. A later iiod keeps it."""


FIRMWARES = {
    each.name: each
    for each in (
        Firmware("v0.33", "0.21", reports_busy=True, failure_ends_buffer=True),
        Firmware("v0.39", "0.26", reports_busy=False, failure_ends_buffer=False),
    )
}
LATEST = FIRMWARES["v0.39"]


def find_firmware(name: str) -> Firmware:
    key = "v" + name.strip().lower().removeprefix("v")
    require(key in FIRMWARES, "--firmware", name, " or ".join(FIRMWARES))
    return FIRMWARES[key]
