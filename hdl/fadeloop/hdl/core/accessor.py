"""The registers by name, over any way to read and write a word."""

from collections.abc import Callable

from fadeloop.core.words import WORD_BITS
from fadeloop.errors import FadeloopError, require
from fadeloop.hdl.core.registers import RegisterMap

_FEWEST_PERIODS = 2
_WRONG = {
    "id": "there is no fadeloop core at this address",
    "version": "the core was built by another version of fadeloop",
    "configuration": "the core was built for another scenario or estimator",
}


class Accessor:
    """`read(address)` and `write(address, word)` take byte offsets from the core's base."""

    def __init__(
        self, registers: RegisterMap, read: Callable[[int], int], write: Callable[[int, int], None]
    ) -> None:
        self._registers, self._read, self._write = registers, read, write

    def __getitem__(self, name: str) -> int:
        """A counter reads as it was at the last snapshot."""
        addresses = self._registers[name].addresses
        return sum(self._read(address) << WORD_BITS * i for i, address in enumerate(addresses))

    def __setitem__(self, name: str, code: int) -> None:
        register = self._registers[name]
        require(register.kind in ("setting", "command"), "the register", name, "a writable one")
        least, most = _FEWEST_PERIODS if name == "periods" else 0, (1 << register.bits) - 1
        require(least <= code <= most, name, code, f"from {least} to {most}")
        self._write(register.address, code)

    def identify(self) -> None:
        """Refuse any core but the one that these registers describe."""
        for register in self._registers.of_kind("constant"):
            if (found := self[register.name]) != register.value:
                raise FadeloopError(
                    f"{_WRONG[register.name]}: its {register.name} register reads "
                    f"0x{found:08x}, not 0x{register.value:08x}"
                )

    def start(self, **switches: bool) -> None:
        """Begin afresh, with the counters at zero and with `periods` and `run` as last written."""
        control = self._word("control", switches)
        self.switch()
        self["command"] = self._word("command", {"reset": True, "clear": True})
        self["control"] = control

    def switch(self, **switches: bool) -> None:
        """Set these bits of `control`, such as receive=True, and clear the others."""
        self["control"] = self._word("control", switches)

    def snapshot(self, *, clear: bool = False) -> None:
        self["command"] = self._word("command", {"snapshot": True, "clear": clear})

    def counters(self, *, clear: bool = False) -> dict[str, int]:
        """All counters as they were on one clock, however slowly they are read."""
        self.snapshot(clear=clear)
        return {each.name: self[each.name] for each in self._registers.of_kind("counter")}

    def _word(self, name: str, flags: dict[str, bool]) -> int:
        masks = self._registers[name].masks
        for flag in flags:
            require(flag in masks, f"a bit of {name}", flag, f"one of {', '.join(masks)}")
        return sum(masks[flag] for flag, wanted in flags.items() if wanted)
