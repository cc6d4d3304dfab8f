"""Faults to plant, so that a host's handling of them can be tested."""

import re
from collections.abc import Iterable

import numpy as np

from fadeloop.emulator.chip import Lanes
from fadeloop.errors import InputError

STALL, DISCONNECT, DROP, CORRUPT = KINDS = "stall", "disconnect", "drop", "corrupt"


class Faults:
    """From texts such as `drop:3`. Buffers count from 1, over all clients."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._at_buffer: dict[int, str] = {}
        self._corruption_periods: list[int] = []
        self._buffers = self._words = 0
        for text in texts:
            found = re.fullmatch(rf"({'|'.join(KINDS)}):0*([1-9][0-9]{{0,17}})", text.strip())
            if not found:
                raise InputError(
                    f"--fault is {text!r}; it must be KIND:N, with KIND one of "
                    f"{', '.join(KINDS)} and N from 1, such as drop:3"
                )
            kind, number = found[1], int(found[2])
            if kind == CORRUPT:
                self._corruption_periods.append(number)
            elif (other := self._at_buffer.setdefault(number, kind)) != kind:
                raise InputError(
                    f"buffer {number} cannot both {other} and {kind}; move one --fault"
                )

    def next_buffer(self) -> str | None:
        """Count a receive buffer, and give the fault that befalls it."""
        self._buffers += 1
        return self._at_buffer.get(self._buffers)

    def corrupt(self, samples: Lanes) -> None:
        """Flip the lowest bit of every Nth word that is not zero, the wrapper's idle word."""
        if self._corruption_periods:
            busy = np.flatnonzero(samples.any(axis=1))
            numbers = self._words + 1 + np.arange(len(busy))
            samples[busy[(numbers[:, None] % self._corruption_periods == 0).any(axis=1)], 0] ^= 1
            self._words += len(busy)
