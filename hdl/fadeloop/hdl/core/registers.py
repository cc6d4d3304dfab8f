"""The core's registers. The HDL, the accessor, the C header and the manual all follow this."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from fadeloop.blocks.ports import Register
from fadeloop.core.records import RUN_BITS
from fadeloop.core.words import WORD_BITS
from fadeloop.errors import InputError, require

ADDRESS_BITS = 8
WORD_BYTES = WORD_BITS // 8
ID = int.from_bytes(b"FADE")
VERSION = 1

Kind = Literal["constant", "setting", "command", "counter", "status"]


@dataclass(frozen=True)
class MappedRegister:
    """A counter may be wider than a word. Its low word then comes first."""

    name: str
    address: int
    kind: Kind
    bits: int
    description: str
    value: int = 0
    """After a hardware reset."""
    fraction_bits: int = 0
    flags: tuple[tuple[str, str], ...] = ()
    """The name and meaning of each bit, from bit 0."""

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + -(-self.bits // 8), WORD_BYTES)

    @property
    def masks(self) -> dict[str, int]:
        return {name: 1 << bit for bit, (name, _) in enumerate(self.flags)}


_CONTROL = (
    ("receive", "Pass samples to the receiver. At 0 they are taken and dropped."),
    ("transmit", "Send frames. At 0 the frame in progress is finished."),
    ("streamed_bits", "From the next frame on, send the bits of s_axis_bits and not the PRBS."),
)
_COMMAND = (
    ("reset", "Empty and restart the receiver and the transmitter. Registers keep their values."),
    ("snapshot", "Copy all counters, on one clock, to where they are read."),
    ("clear", "Zero the counters. With snapshot, no event is lost between the two."),
)
_COMMON = (
    MappedRegister("id", 0x00, "constant", 32, "FADE in ASCII.", ID),
    MappedRegister("version", 0x04, "constant", 32, "Of the registers and the records.", VERSION),
    MappedRegister("configuration", 0x08, "constant", 32, "A hash of what the core was built for."),
    MappedRegister("control", 0x10, "setting", len(_CONTROL), "Switches.", flags=_CONTROL),
    MappedRegister("command", 0x14, "command", len(_COMMAND), "Write 1 to act.", flags=_COMMAND),
    MappedRegister("run", 0x18, "setting", RUN_BITS, "A tag that every record carries."),
    MappedRegister(
        "frames_received", 0x20, "counter", 32, "Frames whose last record has been made."
    ),
    MappedRegister(
        "frames_sent", 0x24, "counter", 32, "Frames whose last bit the transmitter took."
    ),
    MappedRegister("overflows", 0x28, "counter", 32, "Clocks on which a sample in had to wait."),
    MappedRegister(
        "underflows", 0x2C, "counter", 32, "Clocks on which a sample out was not ready."
    ),
    MappedRegister(
        "saturations", 0x30, "counter", 32, "Clocks on which a block reported saturation."
    ),
    MappedRegister("prbs_bits", 0x38, "counter", 48, "Bits received."),
    MappedRegister("prbs_errors", 0x40, "counter", 48, "Bits received that differ from the PRBS."),
)
HELD = ("periods", "run")
"""Settings that take effect at the next soft reset."""

# A slot stays empty in a core that lacks its setting. Any other settings follow, by name.
_FIRST_SLOT = 0x80
_SLOTS = (
    "periods",
    "threshold",
    "step",
    "forgetting",
    "parameter_growth",
    "driving_rate",
    "inverse_gamma_squared",
)


class RegisterMap:
    """The registers of a core with these settings, in order of address.

    `special` ones have their own addresses, before the settings', or replace common ones.
    """

    def __init__(
        self,
        settings: Mapping[str, Register],
        configuration: int,
        special: Iterable[MappedRegister] = (),
    ) -> None:
        fits = 0 <= configuration < 1 << WORD_BITS
        require(fits, "the configuration hash", configuration, "an unsigned 32-bit number")
        self._registers = {register.name: register for register in (*_COMMON, *special)}
        self._registers["configuration"] = replace(self["configuration"], value=configuration)
        addresses = range(_FIRST_SLOT, 1 << ADDRESS_BITS, WORD_BYTES)
        others, room = sorted(settings.keys() - set(_SLOTS)), len(addresses) - len(_SLOTS)
        require(len(others) <= room, "the number of new settings", len(others), f"at most {room}")
        for name, address in zip([*_SLOTS, *others], addresses, strict=False):
            require(name not in self._registers, "a setting's name", name, "unlike any register's")
            if name in settings:
                bits, value, text, point = settings[name]
                self._registers[name] = MappedRegister(
                    name, address, "setting", bits, text, value, point
                )

    def __iter__(self) -> Iterator[MappedRegister]:
        return iter(self._registers.values())

    def __getitem__(self, name: str) -> MappedRegister:
        if name not in self._registers:
            raise InputError(
                f"no register is named {name!r}; they are {', '.join(self._registers)}"
            )
        return self._registers[name]

    def of_kind(self, *kinds: Kind) -> list[MappedRegister]:
        return [register for register in self if register.kind in kinds]
